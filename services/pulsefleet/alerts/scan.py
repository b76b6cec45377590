"""Runs a batch of beats through the rules, and lists the conditions that changed."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from pulsefleet.alerts.catalogue import ABSENT, BACKLOG, KIND_SLOTS, LATE, LIVE
from pulsefleet.alerts.rules import judge
from pulsefleet.alerts.state import RING
from pulsefleet.messages.columns import Rows
from pulsefleet.runtime.jit import kernel

Change: TypeAlias = tuple[float, int, int, int, int, float, float, float, float]
"""Log time, slot, lane, kind, level, signal time, and three numbers of evidence."""

BREAK_S = 2.5  # Rows come a second apart; a longer step means that signal is missing.
STALE_S = 60.0  # Evidence from before a break this long says nothing about now.


@kernel
def scan(
    beats: Rows,
    rows: Rows,
    slots: NDArray[np.int64],
    watches: Rows,
    tracks: Rows,
    clock_s: float,
    late_after_s: float,
    poor_after_s: float,
) -> list[Change]:
    """Each band's beats and seconds are taken in the order in which they were found.

    That order belongs to the signal, so how it was cut into batches changes nothing.
    """
    changes = [(0.0, 0, 0, 0, 0, 0.0, 0.0, 0.0, 0.0) for _ in range(0)]
    first = np.full((len(slots), 2), -1)
    following = np.full(len(beats), -1)
    for i in range(len(beats) - 1, -1, -1):
        beat = beats[i]
        if is_wearers(watches[slots[beat.device]], beat.wearer):
            following[i] = first[beat.device, int(beat.backlog)]
            first[beat.device, int(beat.backlog)] = i

    for row in rows:
        slot, stream = slots[row.device], int(row.backlog)
        watch, track = watches[slot], tracks[slot, stream]
        if not is_wearers(watch, row.wearer) or not np.isfinite(row.time_s):
            continue
        at_s = row.received_s if row.received_s < clock_s else clock_s
        if row.backlog and abs(row.time_s - track.time_s) > STALE_S:
            _close(changes, at_s, slot, BACKLOG, watch, track)
            track.level[:] = ABSENT
        _step(track, row.time_s)
        i = first[row.device, stream]
        while i >= 0 and not beats[i].onset_s + beats[i].period_s > row.time_s:
            _remember(track, watch, beats[i], clock_s)
            i = following[i]
        first[row.device, stream] = i
        judge(track, watch, row, poor_after_s)
        track.fresh, track.pause_s = 0, 0.0

        late = row.received_s - row.time_s > late_after_s
        lane = BACKLOG if row.backlog else LATE if late else LIVE
        if lane == LIVE:
            watch.heard_s, watch.held = clock_s, False
            _close(changes, at_s, slot, LATE, watch, track)
        else:
            watch.old_s = clock_s
        if lane == LATE:
            watch.late_until_s = row.time_s
        _show(changes, at_s, slot, lane, watch, track)

    for device in range(len(slots)):
        for stream in range(2):
            i = first[device, stream]
            while i >= 0:
                _remember(tracks[slots[device], stream], watches[slots[device]], beats[i], clock_s)
                i = following[i]
    return changes


@kernel
def is_wearers(watch: Any, wearer: int) -> bool:
    """False for results that were on their way when the band changed hands."""
    return bool(wearer == watch.wearer or not watch.registered)


@kernel
def _step(track: Any, time_s: float) -> None:
    step_s = time_s - track.time_s
    if not 0 <= step_s <= BREAK_S:
        track.since_s = time_s - 1.0
        # Missing signal is `band_silent`'s business, and does not count as poor signal.
        track.signal_s = track.signal_s + step_s - 1.0 if np.isfinite(step_s) else track.since_s
    if not 0 <= step_s <= STALE_S:
        track.rising_s[:] = 0.0
        track.falling_s[:] = 0.0
        track.usable[:] = 0
        track.quality[:] = 0.0
        track.end_s[:] = np.nan
        track.usable_s = np.nan
    track.time_s = time_s


@kernel
def _remember(track: Any, watch: Any, beat: Any, clock_s: float) -> None:
    at = track.beats % RING
    track.beats += 1
    track.fresh += 1
    track.end_s[at] = beat.onset_s + beat.period_s
    track.interval_s[at] = beat.interval_s
    track.quality[at] = beat.quality
    track.amplitude[at] = beat.amplitude
    track.usable[at] = beat.usable
    track.sbp[at], track.dbp[at], track.map[at] = beat.sbp, beat.dbp, beat.map
    if beat.interval_s > track.pause_s:
        track.pause_s = beat.interval_s
    if beat.usable:
        track.usable_s = track.signal_s = track.end_s[at]
        watch.used_s, watch.dormant = clock_s, False


@kernel
def _show(changes: list[Change], at_s: float, slot: int, lane: int, watch: Any, track: Any) -> None:
    """List where the track differs from what is signalled. A track never wants `band_silent`."""
    for kind in range(KIND_SLOTS):
        level = int(track.level[kind])
        if level != watch.shown[lane, kind]:
            watch.shown[lane, kind] = level
            a, b, c = track.numbers[kind]
            changes.append(
                (at_s, slot, lane, kind, level, track.time_s, float(a), float(b), float(c))
            )


@kernel
def _close(
    changes: list[Change], at_s: float, slot: int, lane: int, watch: Any, track: Any
) -> None:
    end_s = watch.late_until_s if lane == LATE else track.time_s
    for kind in range(KIND_SLOTS):
        if watch.shown[lane, kind] != ABSENT:
            watch.shown[lane, kind] = ABSENT
            changes.append((at_s, slot, lane, kind, ABSENT, end_s, np.nan, np.nan, np.nan))
