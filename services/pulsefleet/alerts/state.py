"""What the rules remember about each band, as records that the kernels read and write."""

import numpy as np

from pulsefleet.alerts.catalogue import KIND_SLOTS, VALUES
from pulsefleet.messages.limits import Limits

RING = 64
"""Beats remembered: enough for the rhythm rule, which looks furthest back."""

TRACK = np.dtype(
    [
        ("time_s", "f8"),  # How far the signal has been judged.
        ("since_s", "f8"),  # Start of the present unbroken stretch of signal.
        ("usable_s", "f8"),  # End of the latest usable beat.
        ("signal_s", "f8"),  # The latest time at which the signal was worth having.
        ("pause_s", "f8"),  # The longest interval among this second's beats.
        ("beats", "i8"),  # Ever seen; modulo RING, the place of the next.
        ("fresh", "i8"),  # How many of them ended in this second.
        ("end_s", "f8", RING),
        ("interval_s", "f4", RING),
        ("quality", "f4", RING),
        ("amplitude", "f4", RING),
        ("sbp", "f4", RING),
        ("dbp", "f4", RING),
        ("map", "f4", RING),
        ("usable", "u1", RING),
        ("level", "i1", KIND_SLOTS),
        ("rising_s", "f4", KIND_SLOTS),  # Evidence so far for a higher level, and for a lower.
        ("falling_s", "f4", KIND_SLOTS),
        ("numbers", "f4", (KIND_SLOTS, VALUES)),
    ],
    align=True,
)
"""One stream of a band's signal. A band has two: what came in order, and its backlog."""

TALLY = np.dtype(
    [(name, "f8") for name in ("start_s", "good_s", "at_risk_s", "RL2", "RA1", "raised_s")]
)
"""The good windows of one period of `cvd_risk`; the parameters are sums weighted by time."""

WATCH = np.dtype(
    [
        *((name, "f8") for name in Limits.model_fields),
        ("wearer", "u8"),
        ("heard_s", "f8"),  # Log time of the latest live signal; NaN when none is expected.
        ("used_s", "f8"),  # Log time of the latest usable beat.
        ("old_s", "f8"),  # Log time of the latest old signal; NaN once its alarms are closed.
        ("late_until_s", "f8"),  # Signal time of the latest second that came late.
        ("shifted_s", "f8"),  # Signal time of the latest shifted window, while `risk_trend` holds.
        ("at_risk", "?"),  # `cvd_risk` holds.
        ("registered", "?"),
        ("dormant", "?"),  # Reports, but has been out of use for long.
        ("held", "?"),  # Fell silent together with most others.
        ("shown", "i1", (3, KIND_SLOTS)),  # By lane, the levels that the alarm book knows of.
    ],
    align=True,
)
"""A band as a whole: its limits, when it was last heard, and what is signalled about it."""
