"""The last few beats of the bands that somebody is looking at."""

from collections import OrderedDict, deque
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pulsefleet.messages.batches import BeatBatch

WATCH_S = 15  # A band is dropped this long after the last look.
MAX_WATCHED = 512
KEPT_BEATS = 48  # Twelve seconds at 240 a minute.


class Beat(NamedTuple):
    wearer: int
    onset_s: float
    period_s: float
    usable: bool
    calibrated: bool
    wave: NDArray[np.float32]


class Waves:
    def __init__(self) -> None:
        self._looked_s: OrderedDict[str, float] = OrderedDict()
        self._beats: dict[str, deque[Beat]] = {}

    def watch(self, devices: Iterable[str], now_s: float) -> None:
        """Start or go on collecting these bands' beats."""
        for device in devices:
            self._looked_s[device] = now_s
            self._looked_s.move_to_end(device)
            self._beats.setdefault(device, deque(maxlen=KEPT_BEATS))
        self._drop_unwatched(now_s)

    def recent(self, device: str, wearer: int) -> list[Beat]:
        return [beat for beat in self._beats.get(device, ()) if beat.wearer == wearer]

    def apply(self, batch: BeatBatch, now_s: float) -> None:
        self._drop_unwatched(now_s)
        if not self._beats or not len(batch.beats):
            return
        watched = np.fromiter(map(self._beats.__contains__, batch.devices), bool)
        for row in batch.beats[watched[batch.beats["device"]] & ~batch.beats["backlog"]]:
            beats, onset_s = self._beats[batch.devices[row["device"]]], float(row["onset_s"])
            replayed = beats and onset_s <= beats[-1].onset_s <= now_s
            if not replayed and np.isfinite(row["wave"]).all():
                beats.append(
                    Beat(
                        int(row["wearer"]),
                        onset_s,
                        float(row["period_s"]),
                        bool(row["usable"]),
                        bool(np.isfinite(row["sbp"])),
                        row["wave"].copy(),
                    )
                )

    def _drop_unwatched(self, now_s: float) -> None:
        while self._looked_s:
            device, looked_s = next(iter(self._looked_s.items()))
            if now_s - looked_s < WATCH_S and len(self._looked_s) <= MAX_WATCHED:
                return
            del self._looked_s[device], self._beats[device]
