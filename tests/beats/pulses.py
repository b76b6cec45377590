"""Pulses whose every landmark is known, and ways to put them through the stage."""

from dataclasses import dataclass

import numpy as np

from pulsefleet.beats.settings import BeatsSettings
from pulsefleet.beats.stage import BeatsStage
from pulsefleet.messages.batches import BAND, BEAT, FrameBatch
from pulsefleet.messages.codes import Signal
from pulsefleet.messages.framing import cut_frames

NOW_S = 1_800_000_000.0


@dataclass
class Pulse:
    samples: np.ndarray
    rate_hz: float
    peaks_s: np.ndarray

    def span(self, from_s, to_s):
        return slice(round(from_s * self.rate_hz), round(to_s * self.rate_hz))


def pulse(
    bpm=72, seconds=30, rate_hz=250, *, low=80, height=40, dicrotic=0.35, stretch=False, noise=0
):
    """Two bell curves a beat. Systole keeps its length at slow rates, unless `stretch`."""
    period_s = 60 / bpm
    starts_s = np.arange(-1, seconds / period_s + 1) * period_s
    unit_s = period_s if stretch else min(period_s, 1.0)
    shape = {"low": low, "dicrotic": dicrotic, "unit_s": unit_s, "noise": noise}
    return beats_at(starts_s, height, seconds, rate_hz, **shape)


def beats_at(
    starts_s, heights, seconds, rate_hz=250, *, low=80, dicrotic=0.35, unit_s=0.8, noise=0
):
    time_s = np.arange(round(seconds * rate_hz)) / rate_hz
    samples = low + noise * np.random.default_rng(1).standard_normal(len(time_s))
    for start_s, height in np.broadcast(starts_s, heights):
        near = slice(*np.searchsorted(time_s, [start_s - unit_s, start_s + 2 * unit_s]))
        phase = (time_s[near] - start_s) / unit_s
        waves = np.exp(-(((phase - 0.2) / np.where(phase < 0.2, 0.07, 0.11)) ** 2))
        samples[near] += height * (waves + dicrotic * np.exp(-(((phase - 0.5) / 0.12) ** 2)))
    peaks_s = np.asarray(starts_s) + 0.2 * unit_s
    return Pulse(samples, rate_hz, peaks_s[(peaks_s > 0) & (peaks_s < seconds)])


def joined(answers, device=None):
    """The beats and the seconds of some answers, or only those of one device."""
    tables = []
    for name, dtype in (("beats", BEAT), ("bands", BAND)):
        parts = []
        for answer in answers:
            rows = getattr(answer, name)
            if device is not None:
                rows = rows[np.array(answer.devices, object)[rows["device"]] == device]
                rows["device"] = 0
            parts.append(rows.tobytes())
        tables.append(np.frombuffer(b"".join(parts), dtype))
    return tables


def feed(messages, stage=None, flush=True):
    stage = stage or BeatsStage(BeatsSettings())
    answers = [answer for message in messages for answer in stage.process(message)]
    return [*answers, *stage.flush()] if flush else answers


def analysed(signal, kind=Signal.PRESSURE, **options):
    return joined(feed([cut_frames({"a": signal.samples}, signal.rate_hz, signal=kind, **options)]))


def singly(batch):
    """A batch for each frame, closed as the frame is received."""
    frames = batch.frames
    return [
        FrameBatch(float(frames["received_s"][i]), batch.devices, frames[i : i + 1], batch.samples)
        for i in range(len(frames))
    ]


def assert_found(beats, peaks_s, from_s=1.0, to_s=None, within_s=0.03):
    """Each true peak of the stretch has one usable beat, and there is no other beat."""
    to_s = peaks_s[-2] + 0.11 if to_s is None else to_s
    expected = peaks_s[(peaks_s > from_s) & (peaks_s < to_s)]
    inside = beats[(beats["peak_s"] > expected[0] - 0.1) & (beats["peak_s"] < expected[-1] + 0.1)]
    assert len(inside) == len(expected)
    np.testing.assert_allclose(inside["peak_s"], expected, atol=within_s, rtol=0)
    assert inside["reason"].tolist() == [0] * len(inside)
    return inside


def assert_same(rows, others, ignore=()):
    assert len(rows) == len(others)
    for name in set(rows.dtype.names) - set(ignore):
        assert np.array_equal(rows[name], others[name], equal_nan=True), name
