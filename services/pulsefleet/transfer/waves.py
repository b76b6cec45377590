"""Operations on beats. A beat is a row of evenly spaced points that covers one period."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from pulsefleet.runtime.jit import kernel

Floats: TypeAlias = NDArray[np.float64]
Spectra: TypeAlias = NDArray[np.complex128]


def spectra_of(waves: Floats) -> Spectra:
    """Harmonics, scaled so that they do not depend on the number of points."""
    return np.fft.rfft(waves, norm="forward")


def waves_of(spectra: Spectra, points: int) -> Floats:
    return np.fft.irfft(spectra, points, norm="forward")


def harmonics_hz(count: int, period_s: Floats) -> Floats:
    return np.arange(count) / period_s[:, None]


def advance(spectra: Spectra, cycles: Floats) -> Spectra:
    """Rotate each beat so that it starts at the given fraction of its period."""
    turns = np.ones(spectra.shape, np.complex128)
    turns[:, 1:] = np.exp(2j * np.pi * cycles)[:, None]
    return spectra * np.cumprod(turns, axis=1)


def from_foot(spectra: Spectra, smooth: Spectra | None = None) -> Spectra:
    """Rotate each beat to start at its foot, which is sought in `smooth` when that is given."""
    return advance(spectra, _feet(waves_of(spectra if smooth is None else smooth, 128)))


@kernel
def _feet(waves: Floats) -> Floats:
    """Where the tangent to the steepest rise meets the trough before it (Chiu 1991), in cycles."""
    count, points = waves.shape
    feet = np.zeros(count)
    for row in range(count):
        wave = waves[row]
        steepest, slope = 0, 0.0
        for k in range(points):
            if wave[k] - wave[k - 1] > slope:
                steepest, slope = k, wave[k] - wave[k - 1]
        if slope > 0:
            trough = wave[steepest]
            for back in range(1, points // 4):
                trough = min(trough, wave[steepest - back])
            feet[row] = (steepest - (wave[steepest] - trough) / slope) / points
    return feet
