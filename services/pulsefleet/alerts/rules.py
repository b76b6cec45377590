"""The conditions that are judged from beats, once for each second of signal.

A rule says which level it wants now, or UNKNOWN when the signal cannot tell. `_settle` turns that
into the condition's level, with a delay each way. UNKNOWN moves nothing, so losing the signal
never ends a condition. A condition that holds also has its limit moved by a margin, so a value
that hovers gives one alarm.
"""

from typing import Any

import numpy as np

from pulsefleet.alerts.catalogue import ABSENT, HIGH, LOW, MEDIUM, UNKNOWN, Kind
from pulsefleet.alerts.state import RING
from pulsefleet.messages.codes import Calibration
from pulsefleet.runtime.jit import kernel

NO_PULSE_S = 4.0
RATE_MARGIN_BPM = 5.0
PRESSURE_MARGIN_MMHG = 3.0
PRESSURE_SPAN_S = 5.0
HYPOTENSION_S = 30.0
HYPERTENSION_S = 60.0
RECOVERY_S = 15.0
BATTERY_LOW_PERCENT = 15.0
BATTERY_CHARGED_PERCENT = 25.0
CALIBRATION_NOTICE_S = 900.0


@kernel
def judge(track: Any, watch: Any, row: Any, poor_after_s: float) -> None:
    """Bring every condition of a track up to this second."""
    _no_pulse(track, row)
    _rate(track, watch)
    _pressure(track, watch)
    _equipment(track, watch, row, poor_after_s)


@kernel
def _settle(track: Any, kind: int, wanted: int, rise_s: float, fall_s: float) -> None:
    level = track.level[kind]
    if wanted == UNKNOWN:
        return
    # A good second takes back one bad one, not all: a value mostly past its limit still alarms.
    track.rising_s[kind] = max(0.0, track.rising_s[kind] + (1.0 if wanted > level else -1.0))
    track.falling_s[kind] = track.falling_s[kind] + 1.0 if wanted < level else 0.0
    if (wanted > level and track.rising_s[kind] >= rise_s) or track.falling_s[kind] >= fall_s:
        track.level[kind] = wanted
        track.rising_s[kind] = track.falling_s[kind] = 0.0


@kernel
def _note(track: Any, kind: int, first: float, second: float, third: float) -> None:
    track.numbers[kind, 0], track.numbers[kind, 1], track.numbers[kind, 2] = first, second, third


@kernel
def _back(track: Any, beats: int) -> int:
    """The place in the ring of the beat that came `beats` before the latest."""
    return int((track.beats - 1 - beats) % RING)


@kernel
def _no_pulse(track: Any, row: Any) -> None:
    good = 0
    for k in range(8):
        good += track.usable[_back(track, k)]
    pause_s = row.time_s - max(row.last_pulse_s, track.since_s)
    wanted = UNKNOWN
    if pause_s >= NO_PULSE_S and good >= 5:
        wanted = HIGH
    elif pause_s < 2.5 and track.fresh and good >= 5:
        wanted = ABSENT
    _note(track, Kind.NO_PULSE.value, pause_s, np.nan, np.nan)
    _settle(track, Kind.NO_PULSE.value, wanted, 1.0, 5.0)


@kernel
def _rate(track: Any, watch: Any) -> None:
    total_s, count = 0.0, 0
    for k in range(5):
        at = _back(track, k)
        if track.usable[at] and track.interval_s[at] > 0:
            total_s += track.interval_s[at]
            count += 1
    if count < 4 or track.time_s - track.usable_s > 4:
        return
    rate = 60 * count / total_s
    level = track.level[Kind.BRADYCARDIA.value]
    wanted = ABSENT
    if rate < watch.rate_very_low_bpm + RATE_MARGIN_BPM * (level == HIGH):
        wanted = HIGH
    elif rate < watch.rate_low_bpm + RATE_MARGIN_BPM * (level > ABSENT):
        wanted = MEDIUM
    _note(track, Kind.BRADYCARDIA.value, rate, watch.rate_low_bpm, np.nan)
    _settle(track, Kind.BRADYCARDIA.value, wanted, 2.0, RECOVERY_S)
    level = track.level[Kind.TACHYCARDIA.value]
    wanted = ABSENT
    if rate > watch.rate_very_high_bpm - RATE_MARGIN_BPM * (level == HIGH):
        wanted = HIGH
    elif rate > watch.rate_high_bpm - RATE_MARGIN_BPM * (level > ABSENT):
        wanted = MEDIUM
    _note(track, Kind.TACHYCARDIA.value, rate, watch.rate_high_bpm, np.nan)
    _settle(track, Kind.TACHYCARDIA.value, wanted, 4.0, RECOVERY_S)


@kernel
def _pressure(track: Any, watch: Any) -> None:
    sbp = dbp = mean = 0.0
    count = 0
    for k in range(RING):
        at = _back(track, k)
        if not track.end_s[at] > track.time_s - PRESSURE_SPAN_S:
            break
        if track.usable[at] and np.isfinite(track.sbp[at] + track.dbp[at] + track.map[at]):
            sbp, dbp, mean = sbp + track.sbp[at], dbp + track.dbp[at], mean + track.map[at]
            count += 1
    if count == 0:
        return
    sbp, dbp, mean = sbp / count, dbp / count, mean / count

    kind = Kind.HYPOTENSION.value
    margin = PRESSURE_MARGIN_MMHG * (track.level[kind] > ABSENT)
    low = mean < watch.map_low_mmhg + margin or sbp < watch.sbp_low_mmhg + margin
    if low:
        _note(track, kind, sbp, dbp, mean)
    _settle(track, kind, HIGH if low else ABSENT, HYPOTENSION_S, RECOVERY_S)

    kind = Kind.HYPERTENSION.value
    margin = PRESSURE_MARGIN_MMHG * (track.level[kind] > ABSENT)
    high = sbp >= watch.sbp_high_mmhg - margin or dbp >= watch.dbp_high_mmhg - margin
    if high:
        _note(track, kind, sbp, dbp, mean)
    _settle(track, kind, MEDIUM if high else ABSENT, HYPERTENSION_S, RECOVERY_S)


@kernel
def _equipment(track: Any, watch: Any, row: Any, poor_after_s: float) -> None:
    if watch.dormant:
        return
    unusable_s = row.time_s - track.signal_s
    wanted = UNKNOWN
    if unusable_s >= poor_after_s and track.level[Kind.NO_PULSE.value] == ABSENT:
        wanted = MEDIUM
    elif unusable_s < 4:
        wanted = ABSENT
    _note(track, Kind.POOR_SIGNAL.value, unusable_s, np.nan, np.nan)
    _settle(track, Kind.POOR_SIGNAL.value, wanted, 1.0, 10.0)

    wanted = UNKNOWN
    if row.battery_percent <= BATTERY_LOW_PERCENT:
        wanted = LOW
        _note(track, Kind.BATTERY_LOW.value, row.battery_percent, np.nan, np.nan)
    elif row.battery_percent >= BATTERY_CHARGED_PERCENT:
        wanted = ABSENT
    _settle(track, Kind.BATTERY_LOW.value, wanted, 5.0, 5.0)

    due = (
        row.calibration == Calibration.EXPIRED.value
        or row.calibration == Calibration.VOIDED.value
        or row.calibration_expires_s - row.time_s <= CALIBRATION_NOTICE_S
    )
    if row.calibration != Calibration.PENDING.value:
        _settle(track, Kind.CALIBRATION_DUE.value, LOW if due else ABSENT, 1.0, 1.0)
