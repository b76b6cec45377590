"""Whether a pulse is believable, and whether its beat can be used.

Nothing here asks for a regular rhythm or a normal pressure: fibrillation, ectopic beats and shock
are signal. What marks a real pulse is that its upstroke is shaped like others near it (after the
template matching of Orphanidou 2015, over a fixed time so that the rhythm does not matter).
"""

import math
from typing import NamedTuple

import numpy as np

from pulsefleet.beats.state import SHAPE, SLOPES, Record
from pulsefleet.messages.codes import Reason
from pulsefleet.runtime.jit import kernel

OK, FLAT, CLIPPED, MOTION, NOISE, GAP, IMPLAUSIBLE = (int(reason) for reason in Reason)

SHAPE_FROM_S, SHAPE_STEP_S = -0.15, 0.03  # Around the steepest point; the same at any pulse rate.
CANDIDATE, LAST, BEFORE_LAST, TEMPLATE = range(4)
"""The rows of a lane's `shapes`. Each has a mean of 0, and all but the template a length of 1."""
TEMPLATE_RATE = 0.15  # A new shape is learned within about ten pulses.

ALIKE = 0.9  # Noise reaches this correlation about once in fifty rises,
ALIKE_RUN = 3  # and hardly ever this many times running.
COHERENT = 0.8  # The running correlation of noise stays below this, and that of pulses above.
UNPROVEN = 0.7  # Where that running correlation starts.
CERTAIN = 0.96  # One pulse this alike needs no run of others.
SIMILAR = 0.7  # Most weak early beats reach this, and most noise does not.
EARLY = 0.85  # Of the usual period. A small beat this early may have any shape.
SIZEABLE, SMALL = 0.5, 0.08  # Of the trusted strength: credible in any shape, or in a similar one.

MIN_PULSE_MMHG = 2.0  # Less is the ripple of a ventilator or a pump on a line without a pulse.
MIN_PULSE_STEPS = 2.9  # Less is the ADC's last bits.
MAX_ROUGHNESS = 0.12  # Sample-to-sample noise as a share of the pulse.
# Movement, in shares of the pulse. A beat of the usual shape is spared the first two.
MAX_GROWTH = 2.0
MAX_SHIFT = 0.8  # Of the foot, from the feet before it.
MAX_TILT = 1.5  # From the foot to the end.
MAX_SAG = 0.6  # Below both of them.
MIN_FALL, FALL_S = 0.25, 0.6  # A beat this long has fallen by this much of its own rise.
MAX_REBOUND = 0.9  # A second rise of this share is a second pulse, too early for any heart.


class Outline(NamedTuple):
    """What a beat is judged by. Sizes are in counts."""

    period_s: float
    amplitude: float
    roughness: float
    shift: float
    tilt: float
    sag: float
    rebound: float


@kernel
def least_pulse(lane: Record, gain: float) -> float:
    """The smallest swing in counts that can be a pulse, on every scale that is known."""
    least = MIN_PULSE_STEPS * lane["quantum"] * lane["stride"]
    return float(max(least, MIN_PULSE_MMHG / abs(gain)) if abs(gain) > 0 else least)


@kernel
def compare(lane: Record, at: float) -> None:
    """Correlate a candidate's slopes with the last two pulses' and with the running template."""
    shapes, slopes = lane["shapes"], lane["slopes"]
    per_s = lane["rate_hz"] / lane["step"]
    position, last = at / lane["step"] + SHAPE_FROM_S * per_s, lane["scanned"] // lane["step"] - 1
    first, total = lane["valid_from"] // lane["step"], 0.0
    scale = 1 / lane["queue_strength"][0]  # Keeps squares within single precision.
    for k in range(SHAPE):
        place = min(max(position + k * SHAPE_STEP_S * per_s, first), last)
        index = int(place)
        slope = float(slopes[index & (SLOPES - 1)])
        slope += (place - index) * (slopes[(index + 1) & (SLOPES - 1)] - slope)
        shapes[CANDIDATE, k] = slope * scale
        total += slope * scale
    mean = np.float32(total / SHAPE)
    power = with_last = with_before = with_template = template_power = np.float32(0)
    for k in range(SHAPE):
        shapes[CANDIDATE, k] -= mean
        value = shapes[CANDIDATE, k]
        power += value * value
        with_last += value * shapes[LAST, k]
        with_before += value * shapes[BEFORE_LAST, k]
        with_template += value * shapes[TEMPLATE, k]
        template_power += shapes[TEMPLATE, k] * shapes[TEMPLATE, k]
    unit = np.float32(1 / math.sqrt(power) if power > 0 else 0.0)
    for k in range(SHAPE):
        shapes[CANDIDATE, k] *= unit
    if template_power > 0:
        with_template /= np.sqrt(template_power)
    lane["kinship"] = with_last * unit
    lane["likeness"] = max(with_last, with_before, with_template) * unit


@kernel
def appraise(lane: Record, strength: float) -> tuple[bool, bool]:
    """Take in the candidate as a pulse: whether it is credible, and whether it is worth a row.

    What is left when a pulse stops is small and shapeless. It must not pass for a pulse, while
    small pulses that keep their shape must.
    """
    shapes, likeness = lane["shapes"], lane["likeness"]
    first = lane["pulse_strength"] == 0
    size = strength / lane["trusted_strength"] if lane["trusted_strength"] > 0 else math.nan
    rate = np.float32(TEMPLATE_RATE * size if size < 1 else TEMPLATE_RATE)
    for k in range(SHAPE):
        shapes[TEMPLATE, k] += rate * (shapes[CANDIDATE, k] - shapes[TEMPLATE, k])
        shapes[BEFORE_LAST, k], shapes[LAST, k] = shapes[LAST, k], shapes[CANDIDATE, k]
    # Averaged as a logarithm, so that one odd beat among close matches counts for little.
    discord = math.log(1.002 - (UNPROVEN if first else min(likeness, 1.0)))
    lane["discord"] += (1.0 if first else 0.2) * (discord - lane["discord"])
    lane["alike_run"] = lane["alike_run"] + 1 if likeness > ALIKE else 0
    credible = (
        size > SIZEABLE
        or (size > SMALL and likeness > SIMILAR)
        or lane["alike_run"] >= ALIKE_RUN
        or (math.isnan(size) and likeness > CERTAIN)
    )
    return credible, credible or not size < SMALL


@kernel
def _moved(lane: Record, outline: Outline) -> bool:
    usual = lane["trusted_amplitude"]
    scale = max(outline.amplitude, usual)
    strange = outline.amplitude > MAX_GROWTH * usual or abs(outline.shift) > MAX_SHIFT * scale
    return bool(
        (strange and usual > 0 and lane["beat_likeness"] < ALIKE)
        or abs(outline.tilt) > MAX_TILT * scale
        or outline.sag > MAX_SAG * scale
        or (outline.period_s > FALL_S and outline.tilt > (1 - MIN_FALL) * outline.amplitude)
    )


@kernel
def verdict(lane: Record, outline: Outline, gain: float) -> tuple[int, float]:
    """The Reason and quality of a beat, whatever clipping and gaps may have done to it."""
    amplitude, usual = outline.amplitude, lane["trusted_amplitude"]
    if not amplitude > least_pulse(lane, gain):
        return FLAT, 0.0
    likeness, coherence = min(lane["beat_likeness"], 1.0), 1 - math.exp(lane["discord"])
    quality = max(likeness, 0.0) * max(0.0, 1 - 0.3 * outline.roughness / MAX_ROUGHNESS)
    if outline.roughness > MAX_ROUGHNESS:
        return NOISE, quality
    if _moved(lane, outline):
        return MOTION, quality
    coherent = coherence > COHERENT or (likeness > CERTAIN and coherence > UNPROVEN - 0.1)
    early = lane["interval_s"] < EARLY * lane["usual_period_s"] and amplitude < usual
    if not coherent or (likeness < SIMILAR and not early):
        return MOTION if amplitude > usual > 0 else NOISE, quality
    if usual > 0 and not lane["credible"]:
        return NOISE, quality
    return IMPLAUSIBLE if outline.rebound > MAX_REBOUND * max(amplitude, usual) else OK, quality
