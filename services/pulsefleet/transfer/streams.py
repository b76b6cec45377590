"""A row of state for each stream of beats: a band's live signal, or its backlog."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pulsefleet.messages.columns import Rows
from pulsefleet.transfer import windows

# Longer than the longest frame, so that a band that sends long frames is not taken for quiet.
QUIET_S = 15.0
IDLE_S = 600.0
# When a whole ward drops off at once, its windows leave over several batches of a safe size.
MOST_CLOSED_AT_ONCE = 200


class Streams:
    """Averages each stream over windows, and holds a row of `memory` for it until it is idle."""

    def __init__(self, window_s: float, memory: np.dtype[np.void]) -> None:
        self.window_s = window_s
        self.memory: Rows = np.zeros(0, memory)
        self._windows: Rows = np.zeros(0, windows.OPEN)
        self._heard_s = np.zeros(0)
        self._open = np.zeros(0, np.bool_)
        self._keys: list[tuple[str, bool]] = []
        self._slots: dict[tuple[str, bool], int] = {}

    def add(
        self, devices: Sequence[str], beats: Rows, clock_s: float
    ) -> tuple[NDArray[np.intp], Rows]:
        """Take beats in. Return the slot of each, and the averages of the windows they close."""
        names = [devices[index] for index in beats["device"].tolist()]
        keys = list(zip(names, beats["backlog"].tolist(), strict=True))
        for key in keys:
            if key not in self._slots:
                self._admit(key)
        slots = np.array([self._slots[key] for key in keys], np.intp)
        self._heard_s[slots], self._open[slots] = clock_s, True
        return slots, windows.add(self._windows, slots, beats, self.window_s)

    def close_quiet(self, clock_s: float) -> Rows:
        """The averages of the open windows whose streams have had no beat for a while."""
        quiet = np.flatnonzero(self._open & (self._heard_s < clock_s - QUIET_S))
        return self._close(quiet[:MOST_CLOSED_AT_ONCE])

    def close_all(self) -> Rows:
        return self._close(np.flatnonzero(self._open))

    def label(self, rows: Rows, averages: Rows, devices: list[str]) -> None:
        """Say whose window each row is, adding to `devices` any that it lacks."""
        index = {name: position for position, name in enumerate(devices)}
        keys = [self._keys[slot] for slot in averages["slot"].tolist()]
        for name, _ in keys:
            if name not in index:
                index[name] = len(devices)
                devices.append(name)
        rows["device"] = [index[name] for name, _ in keys]
        rows["backlog"] = [backlog for _, backlog in keys]
        for column in ("wearer", "start_s", "duration_s", "beats", "quality", "period_s"):
            rows[column] = averages[column]

    def evict_idle(self, clock_s: float) -> None:
        """Forget idle streams. The others move to new slots."""
        count = len(self._keys)
        keep = np.flatnonzero(self._open[:count] | (self._heard_s[:count] >= clock_s - IDLE_S))
        if len(keep) < count:
            arrays = {name: array[keep] for name, array in self._arrays().items()}
            self.restore([self._keys[slot] for slot in keep], arrays)

    def state(self) -> tuple[list[tuple[str, bool]], dict[str, NDArray[Any]]]:
        count = len(self._keys)
        return self._keys, {name: array[:count] for name, array in self._arrays().items()}

    def restore(self, keys: Sequence[Sequence[Any]], arrays: dict[str, NDArray[Any]]) -> None:
        self._keys = [(name, backlog) for name, backlog in keys]
        self._slots = {key: slot for slot, key in enumerate(self._keys)}
        self._hold(arrays)

    def _arrays(self) -> dict[str, NDArray[Any]]:
        return {
            "memory": self.memory,
            "windows": self._windows,
            "heard_s": self._heard_s,
            "open": self._open,
        }

    def _hold(self, arrays: dict[str, NDArray[Any]]) -> None:
        self.memory = arrays["memory"].view(self.memory.dtype)
        self._windows = arrays["windows"].view(windows.OPEN)
        self._heard_s, self._open = arrays["heard_s"], arrays["open"]

    def _admit(self, key: tuple[str, bool]) -> None:
        if len(self._keys) == len(self._open):
            spare = 8 + len(self._keys) // 2
            arrays = self._arrays().items()
            self._hold({name: np.append(a, np.zeros(spare, a.dtype)) for name, a in arrays})
        self._slots[key] = len(self._keys)
        self._keys.append(key)

    def _close(self, slots: NDArray[np.intp]) -> Rows:
        self._open[slots] = False
        if not len(slots):
            return np.empty(0, windows.AVERAGE)
        return windows.close(self._windows, slots, self.window_s)
