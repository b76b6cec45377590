"""One column of each band's last seconds of beats, for the optical vitals."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pulsefleet.messages.batches import BeatBatch


class Recent:
    def __init__(self, window_s: float) -> None:
        self._window_s = window_s
        self.streams: dict[str, list[Any]] = {}
        """By band and lane: the wearer, when it was last added to, the onsets and the values."""

    def add(
        self, batch: BeatBatch, chosen: NDArray[np.intp], column: str
    ) -> Iterator[tuple[int, str, list[float]]]:
        """For each chosen beat: its index, its band, and the values of the window that it ends."""
        if not len(chosen):
            return
        names = ("device", "backlog", "wearer", "onset_s", column)
        rows = zip(chosen.tolist(), *(batch.beats[n][chosen].tolist() for n in names), strict=True)
        for index, number, backlog, wearer, onset_s, value in rows:
            device = batch.devices[number]
            stream = self.streams.get(key := f"{device}/{backlog:d}")
            if stream is None or stream[0] != wearer or stream[2][-1] >= onset_s:
                stream = self.streams[key] = [wearer, 0.0, [], []]
            stream[1], onsets_s, values = batch.clock_s, stream[2], stream[3]
            onsets_s.append(onset_s)
            values.append(value)
            while onsets_s[0] <= onset_s - self._window_s:
                del onsets_s[0], values[0]
            yield index, device, values

    def forget(self, before_s: float) -> None:
        self.streams = {key: each for key, each in self.streams.items() if each[1] >= before_s}
