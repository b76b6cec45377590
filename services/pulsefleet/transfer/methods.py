"""The four conversions that Sooriamoorthy (2021) compares. Each treats a beat as periodic."""

import math
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from pulsefleet.transfer import curves
from pulsefleet.transfer.stored import Array, Stored
from pulsefleet.transfer.waves import (
    Floats,
    Spectra,
    advance,
    from_foot,
    harmonics_hz,
    spectra_of,
    waves_of,
)


class Conversion(Stored):
    @property
    def starts_at_foot(self) -> bool:
        """Whether the result starts at the aortic foot, or keeps the peripheral beat's time."""
        return True

    def __call__(self, waves: Floats, period_s: Floats) -> Floats:
        """Aortic beats for peripheral ones, a row each, in mmHg and of as many points."""
        raise NotImplementedError


class Gtf(Conversion):
    """Generalised transfer function: aortic over peripheral by frequency, and zero past its end."""

    freq_hz: Array
    peripheral_gain: Array
    peripheral_phase_rad: Array
    includes_transit: bool = False
    """The phase holds the travel time down the arm, so the aortic foot has to be found."""

    @model_validator(mode="after")
    def _is_a_curve(self) -> Self:
        shapes = {self.freq_hz.shape, self.peripheral_gain.shape, self.peripheral_phase_rad.shape}
        if shapes != {(self.freq_hz.size,)} or (np.diff(self.freq_hz) <= 0).any():
            raise ValueError("needs rising frequencies, each with a gain and a phase")
        if self.freq_hz[0] != 0 or (self.peripheral_gain <= 0).any():
            raise ValueError("needs to start at 0 Hz and to have positive gains")
        return self

    @classmethod
    def measured(cls, site: curves.Site) -> Self:
        """The curve of Karamanoglu (1993)."""
        return cls(
            freq_hz=curves.FREQ_HZ,
            peripheral_gain=np.array(curves.GAIN[site]),
            peripheral_phase_rad=np.array(curves.PHASE_RAD[site]),
            includes_transit=True,
        )

    def filter(self, spectra: Spectra, period_s: Floats) -> Spectra:
        # The margin keeps a harmonic that lies on the curve's end despite a rounded period.
        top_hz = self.freq_hz[-1] * (1 + 1e-6)
        count = min(spectra.shape[1], int(top_hz * period_s.max(initial=0)) + 1)
        freq = harmonics_hz(count, period_s)
        gain = np.interp(freq, self.freq_hz, self.peripheral_gain)
        phase = np.interp(freq, self.freq_hz, self.peripheral_phase_rad)
        return np.asarray(spectra[:, :count] * ((freq <= top_hz) / gain * np.exp(-1j * phase)))

    def __call__(self, waves: Floats, period_s: Floats) -> Floats:
        aortic = self.filter(spectra_of(waves), period_s)
        return waves_of(from_foot(aortic) if self.includes_transit else aortic, waves.shape[1])


class Eif(Conversion):
    """Electrical impedance function: a gain that decays over the beat, from a Windkessel.

    The full form is zero at the foot. Its term that dies within 20 ms is left out.
    """

    R: float = Field(4.583, gt=0)
    L: float = Field(5.934, gt=0)
    C: float = Field(0.000421, gt=0)
    r: float = Field(6.268, gt=0)

    @model_validator(mode="after")
    def _does_not_ring(self) -> Self:
        if not self._discriminant() > 0:
            raise ValueError("these values make the Windkessel oscillate")
        return self

    @property
    def starts_at_foot(self) -> bool:
        return False

    def _discriminant(self) -> float:
        return (self.L + self.C * self.R * self.r) ** 2 - 4 * self.C * self.L * self.r**2

    def gain(self, time_s: Floats) -> Floats:
        root = math.sqrt(self._discriminant())
        growth = self.R / (2 * self.L) + (root - self.L) / (2 * self.C * self.L * self.r)
        return self.r / root * np.exp(growth * time_s)

    def __call__(self, waves: Floats, period_s: Floats) -> Floats:
        return waves / self.gain(period_s[:, None] * np.arange(waves.shape[1]) / waves.shape[1])


class Npma(Conversion):
    """N-point moving average (Williams 2011): a centred mean over 1/n of a second."""

    n: float = Field(4, ge=1)

    @property
    def starts_at_foot(self) -> bool:
        return False

    def __call__(self, waves: Floats, period_s: Floats) -> Floats:
        spectra = spectra_of(waves)
        response = np.sinc(harmonics_hz(spectra.shape[1], period_s) / self.n)
        return waves_of(spectra * response, waves.shape[1])


class Atf(Conversion):
    """A lossless tube that ends in a reflection (Gao 2016).

    The aortic pressure is [p(t + delay) + reflection * p(t - delay)] / (1 + reflection).
    """

    delay_s: float = Field(0.025, ge=0, le=0.15)
    reflection: float = Field(0.65, ge=0, le=1)
    keeps_foot: bool = False
    """Delay the result by the travel time, so that its foot stays at the start of the beat."""

    @property
    def starts_at_foot(self) -> bool:
        return self.keeps_foot

    def __call__(self, waves: Floats, period_s: Floats) -> Floats:
        spectra = tube(spectra_of(waves), period_s, self.delay_s, self.reflection)
        ahead = spectra if self.keeps_foot else advance(spectra, self.delay_s / period_s)
        return waves_of(ahead, waves.shape[1])


def tube(
    spectra: Spectra, period_s: Floats, delay_s: Floats | float, reflection: Floats | float
) -> Spectra:
    """[p(t) + reflection * p(t - 2 delay)] / (1 + reflection), with one tube or one per beat."""
    echo = np.reshape(reflection, (-1, 1))
    return np.asarray((spectra + echo * advance(spectra, -2 * delay_s / period_s)) / (1 + echo))
