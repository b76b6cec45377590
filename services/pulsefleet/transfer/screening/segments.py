"""Joins an optical band's usable beats into segments at 125 Hz, and describes their beats."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pulsefleet.messages.batches import OPTICAL_BEAT, WAVE_POINTS, BeatBatch
from pulsefleet.messages.codes import OPTICAL
from pulsefleet.messages.columns import Rows, blank
from pulsefleet.transfer.screening import features, landmarks
from pulsefleet.transfer.screening.landmarks import RATE_HZ, Floats, Indices

SEGMENT = 12 * RATE_HZ
"""Also the span of the z-score and of the notch's steadiness. Its last 2 s start no window."""
_JOINED_S = 0.02  # A beat that starts this near the end of the last one carries on from it.


def describe(ppg: Floats, least_skewness: float) -> Iterator[tuple[Indices, Floats, Floats]]:
    """For each beat of a segment that passes the gate: landmarks, features and spectrum."""
    z = landmarks.conditioned(ppg)
    if landmarks.skewness_index(z) > least_skewness:
        for marks in landmarks.find_landmarks(z, landmarks.PPG_LAG):
            if len(window := z[marks[0] :][: features.WINDOW]) == features.WINDOW:
                yield marks, features.beat_features(z, marks), features.window_matrix(window)


@dataclass
class _Stream:
    wearer: int
    start_s: float
    end_s: float
    heard_s: float = 0.0
    samples: Floats = field(default_factory=lambda: np.empty(0))


class Segments:
    def __init__(self, least_skewness: float) -> None:
        self._least_skewness = least_skewness
        self._streams: dict[str, _Stream] = {}

    def add(self, batch: BeatBatch) -> Rows:
        tables = [blank(OPTICAL_BEAT)]
        for last, start_s, ppg in self.whole_segments(batch):
            for marks, shape, matrix in describe(ppg, self._least_skewness):
                row = blank(OPTICAL_BEAT, 1)
                for name in ("device", "wearer", "backlog"):
                    row[name] = last[name]
                row["onset_s"], row["shape"] = start_s + marks[0] / RATE_HZ, shape
                row["spectrum"] = features.window_features(matrix)
                tables.append(row)
        return np.concatenate(tables, dtype=OPTICAL_BEAT)

    def whole_segments(self, batch: BeatBatch) -> Iterator[tuple[Any, float, Floats]]:
        """Each segment that the batch completes: its last beat, its start and its samples."""
        beats = batch.beats
        for index in np.flatnonzero(beats["usable"] & np.isin(beats["signal"], OPTICAL)):
            beat = beats[index]
            key = f"{batch.devices[beat['device']]}/{int(beat['backlog'])}"
            onset_s, wearer = float(beat["onset_s"]), int(beat["wearer"])
            stream = self._streams.get(key)
            if not stream or stream.wearer != wearer or abs(onset_s - stream.end_s) > _JOINED_S:
                stream = self._streams[key] = _Stream(wearer, onset_s, onset_s)
            stream.end_s, stream.heard_s = onset_s + float(beat["period_s"]), batch.clock_s
            count = int(np.ceil((stream.end_s - stream.start_s) * RATE_HZ))
            since_s = stream.start_s - onset_s + np.arange(len(stream.samples), count) / RATE_HZ
            places = since_s / beat["period_s"] * WAVE_POINTS
            stream.samples = np.append(
                stream.samples, np.interp(places, np.arange(WAVE_POINTS), beat["wave"])
            )
            if len(stream.samples) >= SEGMENT:
                yield beat, stream.start_s, stream.samples[:SEGMENT]
                stream.samples = stream.samples[SEGMENT - features.WINDOW :]
                stream.start_s += (SEGMENT - features.WINDOW) / RATE_HZ

    def forget(self, before_s: float) -> None:
        self._streams = {k: s for k, s in self._streams.items() if s.heard_s >= before_s}

    def save(self) -> tuple[dict[str, Any], dict[str, Rows]]:
        document = {k: [s.wearer, s.start_s, s.end_s, s.heard_s] for k, s in self._streams.items()}
        return document, {f"optical/{k}": s.samples for k, s in self._streams.items()}

    def load(self, document: dict[str, Any], arrays: dict[str, Rows]) -> None:
        self._streams = {
            key: _Stream(wearer, start_s, end_s, heard_s, arrays[f"optical/{key}"])
            for key, (wearer, start_s, end_s, heard_s) in document.items()
        }
