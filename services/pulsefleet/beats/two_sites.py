"""Pulse wave velocity, for a device with two optical sensors on one clock (Al-Jaafreh 2009)."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pulsefleet.beats.state import SEQ_MASK
from pulsefleet.messages.batches import BeatBatch, FrameBatch
from pulsefleet.messages.codes import OPTICAL, Signal

BLOCK_S = 8.0
MIN_BEATS = 4
MIN_DELAY_SAMPLES = 3.0  # A shorter delay cannot be timed.
MAX_DELAY_S = 0.25  # Over a metre of soft artery, and under the shortest beat.
MAX_SCATTER = 0.25  # Of the delay, between beats. More than this is noise.
SMOOTHING_S = 0.012


def _feet(samples: NDArray[np.float32], rate_hz: float) -> NDArray[np.float64]:
    """In samples: where the tangent to each upstroke meets the level of the trough before it."""
    from scipy.ndimage import gaussian_filter1d
    from scipy.signal import find_peaks

    level = gaussian_filter1d(samples.astype(float), max(1.0, SMOOTHING_S * rate_hz))
    slope, reach = np.gradient(level), round(MAX_DELAY_S * rate_hz)
    steepest, _ = find_peaks(slope, height=0.6 * np.quantile(slope, 0.99), distance=reach)
    steepest = steepest[(steepest >= reach) & (slope[steepest] > 0)]
    troughs = np.array([level[at - reach : at].min() for at in steepest])
    return np.asarray(steepest - (level[steepest] - troughs) / slope[steepest])


def velocity_m_per_s(pair: NDArray[np.float32], rate_hz: float, distance_m: float) -> float:
    """The distance over the median delay between two rows of samples; NaN if it cannot be told."""
    near, far = (_feet(samples, rate_hz) for samples in pair)
    if min(len(near), len(far)) < MIN_BEATS:
        return math.nan
    delays = far[np.abs(far - near[:, None]).argmin(axis=1)] - near
    delay = float(np.median(delays))
    agreeing = (np.abs(delays - delay) <= MAX_SCATTER * abs(delay)).sum()
    timed = MIN_DELAY_SAMPLES <= abs(delay) <= MAX_DELAY_S * rate_hz
    steady = agreeing >= max(MIN_BEATS, 0.75 * len(delays))
    return distance_m * rate_hz / abs(delay) if timed and steady else math.nan


@dataclass
class _Stream:
    run: list[float]
    """Boot, next frame and rate: what the next frame must have to carry on."""
    heard_s: float
    pair: NDArray[np.float32] = field(default_factory=lambda: np.empty((2, 0), np.float32))
    results: list[list[float]] = field(default_factory=list)
    """When each of the last blocks was whole, and its velocity."""


class TwoSites:
    """Works on runs of consecutive frames. One out of order starts the next block afresh."""

    def __init__(self) -> None:
        self._streams: dict[str, _Stream] = {}

    def fill(self, source: FrameBatch, batch: BeatBatch) -> None:
        frames = source.frames
        for row in np.flatnonzero(frames["signal"] == Signal.PPG_DISTAL).tolist():
            if row and frames["signal"][row - 1] in OPTICAL:
                self._take(source, frames[row - 1], frames[row])
        if not self._streams:
            return
        for second in batch.bands:
            stream = self._streams.get(batch.devices[second["device"]])
            for whole_s, velocity in stream.results if stream and not second["backlog"] else ():
                if 0 <= second["received_s"] - whole_s < 2 * BLOCK_S:
                    second["pwv_m_per_s"] = velocity
        for stream in self._streams.values():
            del stream.results[:-2]

    def _take(self, source: FrameBatch, near: Any, far: Any) -> None:
        if any(near[name] != far[name] for name in ("device", "seq", "count")):
            return
        device, heard_s = source.devices[far["device"]], float(far["received_s"])
        run = [float(far[name]) for name in ("boot_id", "seq", "rate_hz")]
        stream = self._streams.setdefault(device, _Stream(run, heard_s))
        if run != stream.run:
            stream.pair = stream.pair[:, :0]
        stream.run, stream.heard_s = [run[0], (int(run[1]) + 1) & SEQ_MASK, run[2]], heard_s
        new = [source.samples[row["start"] :][: row["count"]] for row in (near, far)]
        stream.pair = np.concatenate([stream.pair, new], axis=1)
        while stream.pair.shape[1] >= (size := round(BLOCK_S * run[2])):
            block, stream.pair = stream.pair[:, :size], stream.pair[:, size:]
            velocity = velocity_m_per_s(block, run[2], float(far["distance_m"]))
            stream.results.append([heard_s, velocity])

    def forget(self, before_s: float) -> None:
        self._streams = {k: s for k, s in self._streams.items() if s.heard_s >= before_s}

    def save(self) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
        document = {k: [s.run, s.heard_s, s.results] for k, s in self._streams.items()}
        return document, {f"sites/{k}": s.pair for k, s in self._streams.items()}

    def load(self, document: dict[str, Any], arrays: dict[str, NDArray[Any]]) -> None:
        self._streams = {
            device: _Stream(run, heard_s, arrays[f"sites/{device}"], results)
            for device, (run, heard_s, results) in document.items()
        }
