"""Whether a pulse is believable, and whether its beat can be used.

Nothing here asks for a regular rhythm or a normal pressure: fibrillation, ectopic beats and shock
are signal. What marks a real pulse is that its upstroke is shaped like others near it.
"""

import math

from pulsefleet.beats.state import SHAPE, SLOPES, Record
from pulsefleet.messages.codes import Reason
from pulsefleet.runtime.jit import kernel

OK, FLAT, CLIPPED, MOTION, NOISE, GAP, IMPLAUSIBLE = (int(reason) for reason in Reason)

SHAPE_FROM_S, SHAPE_STEP_S = -0.1, 0.025  # Around the steepest point; the same at any pulse rate.
ALIKE = 0.8
COHERENT = 0.88
MIN_PULSE_MMHG = 2.0  # Less is the ripple of a ventilator or a pump on a line without a pulse.
MIN_PULSE_COUNTS = 3.0  # Less is the ADC's last bit.
MAX_ROUGHNESS = 0.12  # Sample-to-sample noise as a share of the pulse.


@kernel
def appraise(lane: Record, at: float, strength: float) -> None:
    """Compare an accepted upstroke with the two before it and with the running template."""
    shapes, slopes = lane["shapes"], lane["slopes"]
    per_s = lane["rate_hz"] / lane["step"]
    position, last = at / lane["step"] + SHAPE_FROM_S * per_s, lane["scanned"] // lane["step"] - 1
    older, newer = lane["pulses"] & 1, 1 - (lane["pulses"] & 1)
    power = with_older = with_newer = with_template = template_power = 0.0
    for k in range(SHAPE):
        place = min(max(position + k * SHAPE_STEP_S * per_s, 0.0), last)
        index = int(place)
        slope = float(slopes[index & (SLOPES - 1)])
        slope += (place - index) * (slopes[(index + 1) & (SLOPES - 1)] - slope)
        power += slope * slope
        with_older += slope * shapes[older, k]
        with_newer += slope * shapes[newer, k]
        with_template += slope * shapes[2, k]
        template_power += shapes[2, k] * shapes[2, k]
        shapes[older, k] = slope
    scale = 1 / math.sqrt(power) if power > 0 else 0.0
    first = template_power == 0
    if not first:
        with_template /= math.sqrt(template_power)
    likeness = max(with_older, with_newer, with_template) * scale
    for k in range(SHAPE):
        shapes[older, k] *= scale
        shapes[2, k] += 0.15 * (shapes[older, k] - shapes[2, k])
    if first:
        likeness = lane["coherence"] = math.nan
    elif math.isnan(lane["coherence"]):
        lane["coherence"] = likeness
    else:
        lane["coherence"] += 0.25 * (likeness - lane["coherence"])
    lane["likeness"] = likeness
    sizeable = strength > 0.2 * lane["trusted_strength"] > 0
    lane["credible"] = sizeable or (lane["coherence"] > 0.93 and likeness > 0.93)


@kernel
def verdict(
    lane: Record, amplitude: float, gain: float, roughness: float, tilt: float
) -> tuple[int, float]:
    """The Reason and the quality of a whole, unclipped beat."""
    likeness = 0.9 if math.isnan(lane["likeness"]) else lane["likeness"]
    coherence = 0.9 if math.isnan(lane["coherence"]) else lane["coherence"]
    quality = min(max(likeness, 0.0), 1.0) * max(0.0, 1 - 0.3 * roughness / MAX_ROUGHNESS)
    if too_small(lane, amplitude, gain):
        return FLAT, 0.0
    if roughness > MAX_ROUGHNESS:
        return NOISE, quality
    large = amplitude > 2.5 * lane["trusted_amplitude"] > 0
    if (large and likeness < 0.95) or abs(tilt) > 1.5 * max(amplitude, lane["trusted_amplitude"]):
        return MOTION, quality
    if coherence < COHERENT and likeness < 0.97:
        return NOISE, quality
    if not lane["credible"] and lane["trusted_strength"] > 0:
        return NOISE, quality
    return OK, quality


@kernel
def too_small(lane: Record, swing: float, gain: float) -> bool:
    """Whether a swing in counts is too small to be a pulse on any scale that is known."""
    digitised = lane["adc_max"] > lane["adc_min"]
    return bool(
        not swing > 0
        or swing * abs(gain) < MIN_PULSE_MMHG
        or (digitised and swing < MIN_PULSE_COUNTS)
    )
