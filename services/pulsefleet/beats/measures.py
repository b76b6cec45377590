"""The landmarks and pressures of one beat, read from the signal as it was sampled."""

import math

import numpy as np
from numpy.typing import NDArray

from pulsefleet.beats.calibration import in_force, label
from pulsefleet.beats.features import add_features
from pulsefleet.beats.light import add_light
from pulsefleet.beats.quality import CLIPPED, GAP, IMPLAUSIBLE, OK, Outline, verdict
from pulsefleet.beats.state import RECENT, RING, Record
from pulsefleet.messages.batches import WAVE_POINTS
from pulsefleet.runtime.jit import kernel

MAX_PERIOD_S = 3.0  # A beat that no other follows ends here.
SEARCH_DELAY_S = 0.032  # Of the low-pass that upstrokes are found through.
SLOPE_SPAN_S = 0.016  # Slopes are taken over this long either side, which averages out noise.
FOOT_SLOPE = 0.1  # The foot is where the slope last was this share of the upstroke's.
LONGEST_FOOT_S = 0.55  # From the foot to the steepest point.
PEAK_S, NOTCH_S = 0.45, 0.6  # From the foot, at the latest, unless the upstroke is slow too.
PLATEAU_S = 0.03  # A top that keeps exactly one value this long is clipped if it has corners:
CORNER_STEPS = 12  # a round top is under ten ADC steps lower at twice its flat width.
NOTCH_DEPTH = 0.005  # Share of the pulse by which the signal must rise again after a notch.
FLOOR_RATE = 0.3  # Quick enough to follow breathing.
RATE_WINDOW_S = 8.0
PLAUSIBLE_MMHG = (5.0, 320.0)


@kernel
def time_of(lane: Record, position: float) -> float:
    """A ring sample is the average of `stride` samples, and lies at their middle."""
    return float(lane["origin_s"] + (position + 0.5 - 0.5 / lane["stride"]) / lane["rate_hz"])


@kernel
def _lag(lane: Record) -> float:
    """The time constant of the band's declared low-pass, in ring samples."""
    declared = lane["lowpass_hz"] >= 2
    return lane["rate_hz"] / (2 * math.pi * lane["lowpass_hz"]) if declared else 0.0


@kernel
def find_foot(lane: Record, at: float) -> float:
    """Walk down an upstroke to where it began; NaN if that was before the signal did."""
    ring, rate_hz = lane["ring"], lane["rate_hz"]
    span = max(1, int(SLOPE_SPAN_S * rate_hz + 0.5))
    first = max(lane["valid_from"] + span, int(at - LONGEST_FOOT_S * rate_hz))
    cut = first == lane["valid_from"] + span
    if lane["open"]:
        first = max(first, int(lane["foot"] + 0.15 * rate_hz))
    start = min(int(at - SEARCH_DELAY_S * rate_hz + 0.5), lane["scanned"] - 1 - span)
    steepest = later = 0.0
    for i in range(start, first - 1, -1):
        slope = lane["polarity"] * (ring[(i + span) & (RING - 1)] - ring[(i - span) & (RING - 1)])
        steepest = max(steepest, slope)
        if slope < FOOT_SLOPE * steepest and steepest > 0:
            crossing = i + (FOOT_SLOPE * steepest - slope) / (later - slope)
            return float(max(crossing - 0.4 * _lag(lane), first))
        later = slope
    return math.nan if cut and not lane["open"] else float(first)


@kernel
def _unroll(lane: Record, first: int, count: int, beat: NDArray[np.float32]) -> tuple[float, bool]:
    """Copy a beat out of the ring: upright, from zero, and with the declared low-pass undone.

    A first-order low-pass turns x into y with x = y + tau * dy/dt. Also returns the noise of the
    samples, and whether they are clipped.
    """
    ring, polarity = lane["ring"], lane["polarity"]
    span = max(1, int(SLOPE_SPAN_S * lane["rate_hz"] + 0.5))
    base, lowest, highest = ring[first & (RING - 1)], lane["valid_from"], lane["scanned"] - 1
    for k in range(count + 2 * span):
        beat[k] = polarity * (ring[min(max(first + k - span, lowest), highest) & (RING - 1)] - base)
    top = bottom = beat[span]
    bends, lead = 0.0, np.float32(_lag(lane) / (2 * span))
    for k in range(span, count + span):
        top, bottom = max(top, beat[k]), min(bottom, beat[k])
        bends += abs(beat[k - 1] + beat[k + 1] - beat[k] - beat[k])
    at_top = 0
    for k in range(span, count + span):
        at_top += beat[k] == top
    plateau = at_top >= max(3.0, PLATEAU_S * lane["rate_hz"])
    if plateau:
        near, near_top = 0, top - CORNER_STEPS * lane["quantum"] * lane["stride"]
        for k in range(span, count + span):
            near += beat[k] >= near_top
        plateau = near < 1.7 * at_top
    for k in range(count):
        beat[k] = beat[k + span] + lead * (beat[k + 2 * span] - beat[k])
    ends = (base + polarity * top, base + polarity * bottom)
    railed = max(ends) >= lane["adc_max"] or min(ends) <= lane["adc_min"]
    return 0.5 * bends / count, railed or plateau


@kernel
def _vertex(beat: NDArray[np.float32], index: int, span: int, count: int) -> tuple[float, float]:
    """Place and value of an extreme, by the least-squares parabola through the samples near it."""
    span = min(span, index, count - 1 - index)
    if span < 1:
        return float(index), float(beat[index])
    total = first = second = squares = fourths = 0.0
    for k in range(-span, span + 1):
        value = beat[index + k]
        total, first, second = total + value, first + k * value, second + k * k * value
        squares, fourths = squares + k * k, fourths + k * k * k * k
    points = 2 * span + 1
    bend = (points * second - squares * total) / (points * fourths - squares * squares)
    slope, middle = first / squares, (total - bend * squares) / points
    shift = min(max(-0.5 * slope / bend, -1.0), 1.0) if bend != 0 else 0.0
    return index + shift, middle + shift * (slope + shift * bend)


@kernel
def _notch(beat: NDArray[np.float32], first: int, last: int, depth: float) -> float:
    """The first dip after the peak that the signal climbs out of by `depth`; NaN without one."""
    lowest, place = math.inf, first
    for k in range(first, last):
        value = 0.25 * (beat[k - 1] + beat[k + 1]) + 0.5 * beat[k]
        if value < lowest:
            lowest, place = value, k
        elif value > lowest + depth and place > first:
            return float(place)
    return math.nan


@kernel
def _decay(beat: NDArray[np.float32], first: int, last: int) -> tuple[float, float]:
    """The lowest value after the peak, and the largest rise."""
    lowest, rebound = beat[first], np.float32(0)
    for k in range(np.uint64(first), np.uint64(last)):
        lowest = min(lowest, beat[k])
        rebound = max(rebound, beat[k] - lowest)
    return float(lowest), float(rebound)


@kernel
def _rate_bpm(lane: Record, time_s: float) -> float:
    """Beats over time, so that early beats and the pauses after them count for what they are."""
    total_s, beats = 0.0, 0
    for i in range(min(lane["timed"], RECENT)):
        if time_s - lane["interval_ends_s"][i] < RATE_WINDOW_S:
            total_s += lane["intervals_s"][i]
            beats += 1
    return 60 * beats / total_s if beats >= 2 else math.nan


@kernel
def measure(
    lane: Record, wearing: Record, end: float, whole: bool, beat: NDArray[np.float32], row: Record
) -> None:
    """Describe the open beat, which ends at `end`, in a row of the beat table."""
    rate_hz, foot, polarity = lane["rate_hz"], lane["foot"], lane["polarity"]
    first = int(foot)
    count, period = int(end) - first + 2, end - foot
    noise, clipped = _unroll(lane, first, count, beat)
    span = max(1, int(SLOPE_SPAN_S * rate_hz + 0.5))

    top, latest = 0, max(PEAK_S * rate_hz, 2.5 * (lane["beat_at"] - foot))
    for k in range(min(count, int(min(0.75 * period, latest)) + 2)):
        if beat[k] > beat[top]:
            top = k
    peak, high = _vertex(beat, top, span, count)
    low = float(beat[0])
    for k in range(min(span, count - 1) + 1):
        low = min(low, beat[k])
    amplitude = high - low
    last = min(int(min(0.75 * period, max(NOTCH_S * rate_hz, 2.5 * top))), count - 1)
    notch = _notch(beat, top + span, last, NOTCH_DEPTH * amplitude + 2 * noise)

    onset_s = time_of(lane, foot)
    _, gain, offset = in_force(lane, wearing, onset_s)
    base = float(lane["ring"][first & (RING - 1)])
    scale, zero = polarity * gain, base * gain + offset
    if math.isnan(gain):
        scale, zero = 1.0, polarity * base
    wave, total, step, start = row["wave"], 0.0, period / WAVE_POINTS, foot - first
    for k in range(WAVE_POINTS):
        place = start + k * step
        index = np.uint32(place)
        value = beat[index] + (place - index) * (beat[index + np.uint32(1)] - beat[index])
        total += value
        wave[k] = zero + scale * value
    mean = total / WAVE_POINTS

    label(row, lane, wearing, onset_s)
    row["onset_s"], row["peak_s"] = onset_s, time_of(lane, max(first + peak, foot))
    row["found_s"] = lane["origin_s"] + lane["second_to"] / rate_hz
    row["notch_s"] = time_of(lane, first + notch)
    row["period_s"], row["interval_s"] = period / rate_hz, lane["interval_s"]
    row["amplitude"] = scale * amplitude
    row["sbp"] = row["dbp"] = row["map"] = math.nan
    if not math.isnan(gain):
        row["sbp"], row["dbp"] = zero + scale * high, zero + scale * low
        row["map"] = zero + scale * mean

    lowest, rebound = _decay(beat, top, max(top, count - 1))
    tail = float(beat[count - 2])
    # A pulse drawn with few samples bends sharply at each of them.
    roughness = max(0.0, noise / amplitude - 20 / count**2)
    shift = polarity * base + low - lane["floor"]
    lane["floor"] += shift if lane["trusted_amplitude"] == 0 else FLOOR_RATE * shift
    sag = min(low, tail) - lowest
    outline = Outline(period / rate_hz, amplitude, roughness, shift, tail - low, sag, rebound)
    reason, quality = verdict(lane, outline, gain)
    pulse = reason == OK
    if clipped:
        reason = CLIPPED
    elif pulse and (row["dbp"] < PLAUSIBLE_MMHG[0] or row["sbp"] > PLAUSIBLE_MMHG[1]):
        reason = IMPLAUSIBLE
    elif pulse and not whole:
        reason = GAP
    row["reason"], row["usable"] = reason, reason == OK
    row["quality"] = max(quality, 0.5) if reason == OK else 0.49 * quality

    if pulse:
        weight = 0.2 if lane["trusted_strength"] > 0 else 1.0
        lane["trusted_strength"] += weight * (lane["beat_strength"] - lane["trusted_strength"])
        lane["trusted_amplitude"] += weight * (amplitude - lane["trusted_amplitude"])
        if lane["last_was_pulse"] and lane["interval_s"] < MAX_PERIOD_S:
            k = lane["timed"] % RECENT
            lane["intervals_s"][k], lane["interval_ends_s"][k] = lane["interval_s"], onset_s
            lane["timed"] += 1
    row["rate_bpm"] = _rate_bpm(lane, onset_s) if pulse else math.nan
    lane["last_reason"], lane["last_was_pulse"] = reason, pulse
    if reason == OK:
        k = lane["kept"] % RECENT
        lane["kept_s"][k] = onset_s
        lane["kept_counts"][k, 0] = base + polarity * high
        lane["kept_counts"][k, 1] = base + polarity * low
        lane["kept_counts"][k, 2] = base + polarity * mean
        lane["kept"] += 1
    add_light(lane, foot, end, row)
    add_features(lane["features"], row)
