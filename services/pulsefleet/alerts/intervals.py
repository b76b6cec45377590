"""The conditions that lie in the time between beats: rate and rhythm. Judged at every beat."""

import math

from pulsefleet.alerts.catalogue import ABSENT, HIGH, MEDIUM, Kind
from pulsefleet.alerts.levels import note, settle
from pulsefleet.alerts.state import RING, Record
from pulsefleet.runtime.jit import kernel

RATE_MARGIN_BPM = 5.0
RATE_RECOVERY_S = 30.0
RELAPSE_S = 600.0  # This soon after the last alarm, recovery takes three times as long.
RATE_BEATS = 8  # Averaged for recovery, so that one odd interval does not restart the wait.

# What an interval past the limit adds to the evidence: just past it, per unit of its relative
# excess, and at most. The alarm is raised at 1.
SLOW_EVIDENCE = (0.1, 1.2, 0.5)  # Two intervals at least, so that one dropped beat is not enough.
FAST_EVIDENCE = (0.08, 1.0, 0.34)  # Three at least: the shortest run that is called a tachycardia.
SLOW_RELIEF = 0.5  # An interval within the limit takes evidence away, up to this.
FAST_RELIEF = 0.2  # Less, since the weak pulses of a fast run are often missed.
UNTIMED_RELIEF = 0.05

TIMED_QUALITY = 0.5  # The onset of an arrhythmia spoils a beat's shape sooner than its timing.
FAIR_QUALITY = 0.6  # The slow beats of a bradycardia are large, and keep more of their shape.
SURE_QUALITY = 0.82  # Movement seldom gives several such beats in a row.
PLAIN_QUALITY = 0.93  # Only beats this good say what the usual rate is.
NEAR_LIMIT = 0.75  # Below this share of the limit, a sudden run of poor beats is likelier movement.

UNLIKE = 0.06  # Two intervals differ when they are this share apart; breathing moves them less.
IRREGULAR_SHARE, REGULAR_SHARE = 0.58, 0.35
MIN_PAIRS = 36
CLEAN_RUN, CLEAN_QUALITY = 3, 0.8
IRREGULAR_S = 20.0
REGULAR_S = 60.0
RHYTHM_EVERY = 4  # Beats between looks at the whole ring.


@kernel
def judge_interval(track: Record, watch: Record, beat: Record) -> None:
    """Call after `count_beat`. Noise imitates a fast pulse, and an irregular one even better, so
    each rule has its own idea of a beat that is good enough."""
    # An unusable beat's quality is given at half its worth.
    quality, at = beat.quality * (1 if beat.usable else 2), track.beats % RING
    worse = min(quality, track.quality) if beat.interval_s > 0 else 0.0
    timed = worse > TIMED_QUALITY or (track.run >= 2 and beat.interval_s > 0)
    track.interval_s[at] = beat.interval_s if timed else math.nan
    track.clean[at] = worse > CLEAN_QUALITY and track.run >= CLEAN_RUN
    track.quality, track.beats = quality, track.beats + 1
    already_fast = 60 / track.usual_s > NEAR_LIMIT * watch.rate_high_bpm
    if track.clean[at] and worse > PLAIN_QUALITY:
        step_s = beat.interval_s - track.usual_s
        track.usual_s = track.usual_s + 0.1 * step_s if math.isfinite(step_s) else beat.interval_s

    fair = timed and (worse > FAIR_QUALITY or track.run >= 2)
    _rate(track, Kind.BRADYCARDIA.value, fair, watch.rate_low_bpm, watch.rate_very_low_bpm)
    timed = timed if already_fast else worse > SURE_QUALITY
    _rate(track, Kind.TACHYCARDIA.value, timed, watch.rate_high_bpm, watch.rate_very_high_bpm)
    if track.beats % RHYTHM_EVERY == 0 and track.clean[at]:
        _rhythm(track)


@kernel
def _rate_bpm(track: Record, beats: int) -> float:
    total_s, count = 0.0, 0
    for back in range(beats):
        interval_s = track.interval_s[(track.beats - 1 - back) % RING]
        if interval_s > 0:
            total_s, count = total_s + interval_s, count + 1
    return 60 * count / total_s


@kernel
def _rate(track: Record, kind: int, timed: bool, limit_bpm: float, far_bpm: float) -> None:
    """A cumulative sum (Page 1954) for each limit: the further past it, the sooner the alarm."""
    fast = kind == Kind.TACHYCARDIA.value
    least, slope, most = FAST_EVIDENCE if fast else SLOW_EVIDENCE
    sign, evidence, level = 1 if fast else -1, track.evidence[int(fast)], track.level[kind]
    interval_s = track.interval_s[(track.beats - 1) % RING]
    for which in range(2):
        excess = sign * (1 - interval_s * (far_bpm if which else limit_bpm) / 60)
        relief = FAST_RELIEF if fast else SLOW_RELIEF
        gain = min(least + slope * excess, most) if excess > 0 else max(excess - least, -relief)
        evidence[which] = min(max(evidence[which] + (gain if timed else -UNTIMED_RELIEF), 0.0), 1.0)
    if not timed:
        return

    rate_bpm = _rate_bpm(track, 3 if fast else 2)
    if level == ABSENT and evidence[0] >= 1 and sign * (rate_bpm - limit_bpm) > 0:
        wanted = HIGH if sign * (rate_bpm - far_bpm) > 0 else MEDIUM
    elif level == MEDIUM and evidence[1] >= 1 and sign * (rate_bpm - far_bpm) > 0:
        wanted = HIGH
    elif level == ABSENT:
        return
    else:
        rate_bpm, wanted = _rate_bpm(track, RATE_BEATS), level
        if sign * (limit_bpm - rate_bpm) >= RATE_MARGIN_BPM:
            wanted = ABSENT
        elif sign * (far_bpm - rate_bpm) >= RATE_MARGIN_BPM:
            wanted = MEDIUM
    note(track, kind, rate_bpm, far_bpm if wanted == HIGH else limit_bpm, math.nan)
    relapse = track.time_s - track.ended_s[int(fast)] < RELAPSE_S
    settle(track, kind, wanted, min(interval_s, 2.0), 0.0, RATE_RECOVERY_S * (3 if relapse else 1))
    if track.level[kind] == ABSENT:
        track.ended_s[int(fast)] = track.time_s


@kernel
def _rhythm(track: Record) -> None:
    """Irregular means that most intervals differ from those one, two and three beats before.

    An ectopic beat spoils only the few pairs around it, and one that comes every second or third
    beat repeats itself, so neither counts.
    """
    share = 1.0
    for lag in range(1, 4):
        pairs = unlike = 0
        for back in range(RING - lag):
            i, j = (track.beats - 1 - back) % RING, (track.beats - 1 - back - lag) % RING
            if track.clean[i] and track.clean[j]:
                later, earlier = track.interval_s[i], track.interval_s[j]
                pairs += 1
                unlike += abs(later - earlier) > 0.5 * UNLIKE * (later + earlier)
        if pairs < MIN_PAIRS:
            return
        share = min(share, unlike / pairs)
    kind, rate_bpm = Kind.IRREGULAR_RHYTHM.value, _rate_bpm(track, RING)
    holds = track.level[kind] > ABSENT
    wanted = MEDIUM if share >= (REGULAR_SHARE if holds else IRREGULAR_SHARE) else ABSENT
    note(track, kind, rate_bpm, 100 * share, math.nan)
    settle(track, kind, wanted, RHYTHM_EVERY * 60 / rate_bpm, IRREGULAR_S, REGULAR_S)
