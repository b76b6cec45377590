"""Takes samples into a lane's ring, and describes each second of them."""

import math

import numpy as np
from numpy.typing import NDArray

from pulsefleet.beats.calibration import CUFF, PENDING, PRESSURE, fit_cuff, in_force, label, reseat
from pulsefleet.beats.measures import time_of
from pulsefleet.beats.quality import CLIPPED, FLAT, GAP, IMPLAUSIBLE, MOTION, NOISE, OK, too_small
from pulsefleet.beats.state import RING, Record
from pulsefleet.runtime.jit import kernel

BRIDGE_S = 0.045  # Missing samples are bridged for this long: one sample at 25 Hz.
LARGEST = 1e30  # Beyond this a sample is as good as missing, and sums of it would overflow.
SETTLING_SECONDS = 3  # Holds an upstroke even at 25/min, and so tells which way is up.
FLIP_LEAN = 0.2  # Falls must be steeper than rises by this much (as a log) to turn a signal over.
DETACHED_SECONDS = 5  # At a rail or below zero for this long, the sensor has left the artery.


@kernel
def take(lane: Record, samples: NDArray[np.float32], start: int, stop: int) -> int:
    """Average samples into the ring until the second is full. Returns the first not taken."""
    ring, stride, written = lane["ring"], lane["stride"], lane["written"]
    total, count, last = lane["partial_sum"], lane["partial_count"], lane["last_value"]
    stop = min(stop, start + (lane["second_to"] - written) * stride - count)
    share, missing = 1 / stride, lane["missing_run"]
    for i in range(np.uint64(start), np.uint64(stop)):
        total += samples[i]
        count += 1
        if count == stride:
            if abs(total) < LARGEST:
                last, missing = total * share, 0
            else:
                missing += 1
                if missing > BRIDGE_S * lane["rate_hz"]:
                    last = math.nan
            ring[written & (RING - 1)] = last
            written += 1
            total, count = 0.0, 0
    lane["partial_sum"], lane["partial_count"], lane["last_value"] = total, count, last
    lane["written"], lane["missing_run"] = written, missing
    return stop


@kernel
def upright(lane: Record, final: bool) -> float:
    """Which way is up, or 0 while that is unknown. Call it once a second.

    A pulse rises faster than it falls. Light and impedance fall as the artery fills, and some
    devices turn them over while others do not; pressure is taken as declared.
    """
    if lane["signal"] == PRESSURE:
        return -1.0 if lane["gain_mmhg"] < 0 else 1.0
    ring, span = lane["ring"], max(1, int(0.04 * lane["rate_hz"] + 0.5))
    rise = fall = 0.0
    for i in range(max(lane["second_from"], span), lane["written"], lane["step"]):
        change = ring[i & (RING - 1)] - ring[(i - span) & (RING - 1)]
        if change > rise:
            rise = change
        if -change > fall:
            fall = -change
    rises, falls = lane["rises"], lane["falls"]
    rises[lane["seconds"] % 3], falls[lane["seconds"] % 3] = rise, fall
    if lane["polarity"] == 0 and lane["seconds"] + 1 < SETTLING_SECONDS and not final:
        return 0.0
    rise, fall = max(rises[0], rises[1], rises[2]), max(falls[0], falls[1], falls[2])
    if rise > 0 and fall > 0:
        lane["votes"] += 1
        vote = min(max(math.log(rise / fall), -0.7), 0.7)
        lane["lean"] += (vote - lane["lean"]) / min(lane["votes"], 12)
    polarity = lane["polarity"] if lane["polarity"] != 0 else 1.0
    return float(-polarity if polarity * lane["lean"] < -FLIP_LEAN else polarity)


@kernel
def describe(lane: Record, wearing: Record, row: Record) -> None:
    """Fill a row of the band table for the second just read."""
    ring, length = lane["ring"], lane["written"] - lane["second_from"]
    present, railed, total, bends = 0, 0, 0.0, 0.0
    low, high = math.inf, -math.inf
    before = earlier = float(ring[lane["second_from"] & (RING - 1)])
    for i in range(lane["second_from"], lane["written"]):
        value = float(ring[i & (RING - 1)])
        if not math.isnan(value):
            present += 1
            total += value
            low, high = min(low, value), max(high, value)
            bends += abs(value - 2 * before + earlier)
            railed += (value >= lane["adc_max"]) | (value <= lane["adc_min"])
            before, earlier = value, before
    level, swing = total / present, high - low if present else math.nan

    time_s = lane["origin_s"] + lane["written"] / lane["rate_hz"]
    if wearing["cuff"] == PENDING and not lane["backlog"]:
        fit_cuff(lane, wearing, time_s)
    state, gain, offset = in_force(lane, wearing, time_s)
    level_mmhg = level * gain + offset
    detached = railed == length or (state == CUFF and level_mmhg < 0)
    lane["detached_seconds"] = lane["detached_seconds"] + 1 if detached else 0
    if lane["detached_seconds"] == DETACHED_SECONDS and time_s > wearing["cuff_s"]:
        reseat(wearing, time_s)

    pulse_s = lane["last_pulse_s"]
    for i in range(lane["queued"]):
        if lane["queue_strength"][i] > 0.5 * lane["trusted_strength"] > 0:
            pulse_s = time_of(lane, lane["queue_at"][i])
    pulsing = time_s - pulse_s < 1.5 * lane["usual_period_s"] + 0.5
    if present < 0.9 * length:
        reason = GAP
    elif railed > 0.05 * length:
        reason = CLIPPED
    elif not pulsing and (too_small(lane, swing, gain) or swing < 0.15 * lane["trusted_amplitude"]):
        reason = FLAT
    elif level_mmhg < 0 or level_mmhg > 300:
        reason = IMPLAUSIBLE
    elif swing > 3 * lane["trusted_amplitude"] > 0:
        reason = MOTION
    elif not pulsing and bends > 0.2 * swing * present:
        reason = NOISE
    elif lane["open"] and lane["last_reason"] != GAP:
        reason = int(lane["last_reason"])
    else:
        reason = OK

    label(row, lane, wearing, time_s)
    row["time_s"], row["received_s"] = time_s, lane["received_s"]
    row["last_pulse_s"], row["reason"] = pulse_s, reason
    row["level"] = level if math.isnan(gain) else level_mmhg
    row["swing"] = swing if math.isnan(gain) else swing * abs(gain)
    row["battery_percent"], row["calibration"] = lane["battery_percent"], state
    row["calibration_expires_s"] = wearing["expires_s"] if state == CUFF else math.nan
    row["gain_mmhg"], row["offset_mmhg"] = gain, offset
