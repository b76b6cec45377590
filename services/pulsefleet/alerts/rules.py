"""Every condition that is judged from the beats topic: at each beat, or at each second."""

import math

from pulsefleet.alerts.catalogue import ABSENT, HIGH, LOW, MEDIUM, UNKNOWN, Kind
from pulsefleet.alerts.intervals import judge_interval
from pulsefleet.alerts.levels import note, settle
from pulsefleet.alerts.pulse import count_beat, judge_pulse
from pulsefleet.alerts.state import Record
from pulsefleet.messages.codes import Calibration
from pulsefleet.runtime.jit import kernel

PRESSURE_MARGIN_MMHG = 3.0
PRESSURE_WEIGHT = 0.3  # Of the latest beat; evens out a breath.
CURRENT_S = 5.0  # A beat this old still speaks for the present, even at 20/min.
HYPOTENSION_S = 30.0
HYPERTENSION_S = 60.0
RECOVERY_S = 15.0
LOW_SPO2_S = 10.0  # On top of the 8 s median, so that a dip of a few breaths passes.
SPO2_MARGIN_PERCENT = 1.0
SIGNAL_RECOVERY_S = 10.0
BATTERY_LOW_PERCENT = 15.0
BATTERY_CHARGED_PERCENT = 25.0
BATTERY_S = 5.0  # A cell's voltage dips while the radio sends.
CALIBRATION_NOTICE_S = 900.0


@kernel
def judge_beat(track: Record, watch: Record, beat: Record) -> None:
    count_beat(track, beat)
    judge_interval(track, watch, beat)
    end_s = beat.onset_s + beat.period_s
    # Noise passes for a beat now and then, but seldom several times in a row.
    if track.run >= 3:
        track.signal_s = end_s
    if beat.usable and math.isfinite(beat.sbp + beat.dbp + beat.map):
        if not end_s - track.pressure_s < CURRENT_S:
            track.sbp, track.dbp, track.map = beat.sbp, beat.dbp, beat.map
        track.sbp += PRESSURE_WEIGHT * (beat.sbp - track.sbp)
        track.dbp += PRESSURE_WEIGHT * (beat.dbp - track.dbp)
        track.map += PRESSURE_WEIGHT * (beat.map - track.map)
        track.pressure_s = end_s
    if math.isfinite(beat.spo2_percent):
        _oxygen(track, watch, beat)


@kernel
def _oxygen(track: Record, watch: Record, beat: Record) -> None:
    kind = Kind.LOW_SPO2.value
    margin = SPO2_MARGIN_PERCENT * (track.level[kind] > ABSENT)
    low = beat.spo2_percent < watch.spo2_low_percent + margin
    if low:
        note(track, kind, beat.spo2_percent, watch.spo2_low_percent, math.nan)
    settle(track, kind, HIGH if low else ABSENT, float(beat.period_s), LOW_SPO2_S, RECOVERY_S)


@kernel
def judge_second(track: Record, watch: Record, row: Record, poor_after_s: float) -> None:
    judge_pulse(track, watch, row)
    if row.time_s - track.pressure_s < CURRENT_S:
        _pressure(track, watch)
    if not watch.dormant:
        _poor_signal(track, row, poor_after_s)
        _upkeep(track, row)
    track.fresh = 0


@kernel
def _pressure(track: Record, watch: Record) -> None:
    kind = Kind.HYPOTENSION.value
    margin = PRESSURE_MARGIN_MMHG * (track.level[kind] > ABSENT)
    low = track.map < watch.map_low_mmhg + margin or track.sbp < watch.sbp_low_mmhg + margin
    if low:
        note(track, kind, track.sbp, track.dbp, track.map)
    settle(track, kind, HIGH if low else ABSENT, 1.0, HYPOTENSION_S, RECOVERY_S)

    kind = Kind.HYPERTENSION.value
    margin = PRESSURE_MARGIN_MMHG * (track.level[kind] > ABSENT)
    high = track.sbp >= watch.sbp_high_mmhg - margin or track.dbp >= watch.dbp_high_mmhg - margin
    if high:
        note(track, kind, track.sbp, track.dbp, track.map)
    settle(track, kind, MEDIUM if high else ABSENT, 1.0, HYPERTENSION_S, RECOVERY_S)


@kernel
def _poor_signal(track: Record, row: Record, after_s: float) -> None:
    kind, unusable_s = Kind.POOR_SIGNAL.value, row.time_s - track.signal_s
    if unusable_s < CURRENT_S:
        wanted = ABSENT
    elif unusable_s >= after_s and track.level[Kind.NO_PULSE.value] == ABSENT:
        wanted = MEDIUM
        note(track, kind, unusable_s, math.nan, math.nan)
    else:
        wanted = track.level[kind]
    settle(track, kind, wanted, 1.0, 1.0, SIGNAL_RECOVERY_S)


@kernel
def _upkeep(track: Record, row: Record) -> None:
    wanted = UNKNOWN
    if row.battery_percent <= BATTERY_LOW_PERCENT:
        wanted = LOW
        note(track, Kind.BATTERY_LOW.value, row.battery_percent, math.nan, math.nan)
    elif row.battery_percent >= BATTERY_CHARGED_PERCENT:
        wanted = ABSENT
    settle(track, Kind.BATTERY_LOW.value, wanted, 1.0, BATTERY_S, BATTERY_S)

    due = (
        row.calibration == Calibration.EXPIRED.value
        or row.calibration == Calibration.VOIDED.value
        or row.calibration_expires_s - row.time_s <= CALIBRATION_NOTICE_S
    )
    if row.calibration != Calibration.PENDING.value:
        settle(track, Kind.CALIBRATION_DUE.value, LOW if due else ABSENT, 1.0, 1.0, 1.0)
