"""Finds the upstrokes that begin beats.

Every rise of the smoothed signal is a candidate, whose strength is the energy of its slope (after
the slope sum of Zong 2003). A candidate is judged against the pulses before it and, when that
leaves doubt, against the second of signal after it.
"""

import math

from pulsefleet.beats.state import QUEUE, RECENT, RING, SLOPES, Record
from pulsefleet.runtime.jit import kernel

SEARCH_RATE_HZ = 50.0  # The search runs at this rate or a little over, where the signal allows.
SMOOTHING_HZ = 8.0  # Keeps the upstroke of a pulse at 220/min and little above it.
REFRACTORY_S = 0.2  # 300/min.
QUICK_S = 0.35  # A plain pulse is accepted this long after its steepest point,
PATIENT_S = 1.1  # and any other is judged after this long.

MORE, DUE, MISSING = 0, 1, 2
"""Why a scan stopped."""
REJECT, ACCEPT, WAIT = 0, 1, 2


@kernel
def tune(lane: Record) -> None:
    """Set the search's rate and its second-order Butterworth low-pass."""
    lane["step"] = max(1, int(lane["rate_hz"] / SEARCH_RATE_HZ))
    k = math.tan(math.pi * min(SMOOTHING_HZ * lane["step"] / lane["rate_hz"], 0.3))
    norm = 1 / (1 + math.sqrt(2) * k + k * k)
    lane["filter"][0] = k * k * norm
    lane["filter"][1] = 2 * (k * k - 1) * norm
    lane["filter"][2] = (1 - math.sqrt(2) * k + k * k) * norm


@kernel
def scan(lane: Record) -> int:
    """Queue candidates until the ring is read, the first of them is due, or samples are missing."""
    ring, slopes, step = lane["ring"], lane["slopes"], lane["step"]
    b, a1, a2 = lane["filter"][0], lane["filter"][1], lane["filter"][2]
    in1, in2 = lane["slope_in"][0], lane["slope_in"][1]
    out1, out2 = lane["slope_out"][0], lane["slope_out"][1]
    level, energy, steepest = lane["level"], lane["energy"], lane["steepest"]
    at, scale, stop = lane["scanned"], lane["polarity"] / step, MORE
    index = at // step
    while at + step <= lane["written"]:
        if at >= lane["due"]:
            stop = DUE
            break
        value = 0.0
        for i in range(at, at + step):
            value += ring[i & (RING - 1)]
        value *= scale
        if math.isnan(value):
            if lane["running"]:
                stop = MISSING
                break
            slope = 0.0
        else:
            if not lane["running"]:
                lane["running"], lane["valid_from"] = True, at
                level = value
                in1 = in2 = out1 = out2 = energy = steepest = 0.0
            slope = b * (value - level + 2 * in1 + in2) - a2 * out2 - a1 * out1
            if abs(slope) < 1e-30:
                slope = 0.0  # On a flat line the filter would decay into slow subnormal numbers.
            in1, in2, out1, out2, level = value - level, in1, slope, out1, value
        slopes[index & (SLOPES - 1)] = slope
        if slope > 0:
            energy += slope * slope
            if slope > steepest:
                steepest, lane["steepest_at"] = slope, index
        elif energy > 0:
            if index - lane["steepest_at"] < SLOPES // 4:
                _enqueue(lane, math.sqrt(energy))
            energy = steepest = 0.0
        at += step
        index += 1
    lane["slope_in"][0], lane["slope_in"][1] = in1, in2
    lane["slope_out"][0], lane["slope_out"][1] = out1, out2
    lane["level"], lane["energy"], lane["steepest"], lane["scanned"] = level, energy, steepest, at
    return stop


@kernel
def _enqueue(lane: Record, strength: float) -> None:
    """Queue the rise that has just ended. Of two too close to both be beats, the stronger stays."""
    index, slopes = lane["steepest_at"], lane["slopes"]
    before, after = slopes[(index - 1) & (SLOPES - 1)], slopes[(index + 1) & (SLOPES - 1)]
    bend = 2.0 * slopes[index & (SLOPES - 1)] - before - after
    shift = min(max(0.5 * (after - before) / bend, -0.5), 0.5) if bend > 0 else 0.0
    at, place = (index + shift) * lane["step"], lane["queued"]
    if place and (at - lane["queue_at"][place - 1] < REFRACTORY_S * lane["rate_hz"] or place == QUEUE):
        place -= 1
        if strength <= lane["queue_strength"][place]:
            return
    lane["queue_at"][place], lane["queue_strength"][place] = at, strength
    lane["queued"] = place + 1
    if place == 0:
        lane["due"], lane["patient"] = at + QUICK_S * lane["rate_hz"], False


@kernel
def judge(lane: Record, final: bool) -> int:
    """Whether the first candidate is a pulse."""
    at, strength, rate_hz = lane["queue_at"][0], lane["queue_strength"][0], lane["rate_hz"]
    since_s, period_s = (at - lane["pulse_at"]) / rate_hz, lane["usual_period_s"]
    usual = lane["usual_strength"]
    if since_s < REFRACTORY_S:
        return REJECT
    if not (lane["patient"] or final):
        plain = lane["pulses"] >= 3 and strength > 0.7 * usual and since_s > 0.75 * period_s
        return ACCEPT if plain and lane["queued"] == 1 else WAIT
    ahead, until_s = 0.0, math.inf
    for i in range(lane["queued"] - 1, 0, -1):
        ahead = max(ahead, lane["queue_strength"][i])
        if lane["queue_strength"][i] > 1.5 * strength:
            until_s = (lane["queue_at"][i] - at) / rate_hz
    if lane["pulses"] == 0:
        return ACCEPT if strength > 0.6 * ahead else REJECT
    scale = min(usual, max(lane["pulse_strength"], ahead))
    if since_s > 2.6:
        return ACCEPT if strength > 0.6 * ahead else REJECT
    if since_s < min(0.5, 0.7 * period_s):
        need = 0.7
    elif since_s < 0.7 * period_s or until_s < 0.5 * period_s:
        need = 0.4
    else:
        need = 0.12
    return ACCEPT if strength > need * scale else REJECT


@kernel
def dequeue(lane: Record) -> None:
    lane["queued"] -= 1
    for i in range(lane["queued"]):
        lane["queue_at"][i] = lane["queue_at"][i + 1]
        lane["queue_strength"][i] = lane["queue_strength"][i + 1]
    lane["due"] = lane["queue_at"][0] + QUICK_S * lane["rate_hz"] if lane["queued"] else math.inf
    lane["patient"] = False


@kernel
def median(values: Record, count: int) -> float:
    """The upper median of the first few values, by counting."""
    for i in range(count):
        below = equal = 0
        for j in range(count):
            below += values[j] < values[i]
            equal += values[j] == values[i]
        if below <= count // 2 < below + equal:
            return float(values[i])
    return math.nan


@kernel
def learn(lane: Record, at: float, strength: float) -> None:
    """Take an accepted pulse into the usual strength and period."""
    spacing_s = (at - lane["pulse_at"]) / lane["rate_hz"]
    if spacing_s > 2.6 and strength < 0.3 * lane["usual_strength"]:
        lane["pulses"] = 0
    place = lane["pulses"] % RECENT
    lane["strengths"][place] = strength
    lane["spacings_s"][place] = spacing_s if spacing_s < 3 else lane["usual_period_s"]
    lane["pulses"] += 1
    count = min(lane["pulses"], RECENT)
    lane["usual_strength"] = median(lane["strengths"], count)
    lane["usual_period_s"] = median(lane["spacings_s"], count)
    lane["pulse_at"], lane["pulse_strength"] = at, strength
