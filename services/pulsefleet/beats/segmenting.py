"""The signal kernel: runs every job of a plan, and writes the beats and seconds that result.

All positions are sample counts and every decision falls due at a given sample, so the results do
not depend on where frames end.
"""

import math

import numpy as np
from numpy.typing import NDArray

from pulsefleet.beats.calibration import PRESSURE
from pulsefleet.beats.measures import MAX_PERIOD_S, find_foot, measure, time_of
from pulsefleet.beats.quality import appraise
from pulsefleet.beats.seconds import describe, take, upright
from pulsefleet.beats.state import CONTINUE, FRESH, MAX_RING_RATE_HZ, NO_ROW, Record
from pulsefleet.beats.upstrokes import (
    ACCEPT,
    DUE,
    MISSING,
    MORE,
    PATIENT_S,
    WAIT,
    dequeue,
    judge,
    learn,
    scan,
    tune,
)
from pulsefleet.messages.columns import Rows
from pulsefleet.runtime.jit import kernel

MIN_CUT_BEAT_S = 0.1  # A beat that the end of the signal cuts shorter has no peak to report.


@kernel
def _begin(lane: Record, frame: Record, fresh: bool) -> None:
    """Count samples from zero again. A fresh lane has been zeroed."""
    if fresh:
        lane["signal"] = frame["signal"]
        lane["stride"] = math.ceil(frame["rate_hz"] / MAX_RING_RATE_HZ)
        lane["rate_hz"] = frame["rate_hz"] / lane["stride"]
        lane["usual_period_s"], lane["last_pulse_s"] = 0.8, math.nan
        lane["due"], lane["pulse_at"] = math.inf, -math.inf
        if frame["signal"] == PRESSURE:
            lane["polarity"] = -1.0 if frame["gain_mmhg"] < 0 else 1.0
        tune(lane)
    lane["partial_sum"], lane["last_value"] = 0.0, math.nan
    lane["partial_count"] = lane["written"] = lane["scanned"] = 0
    lane["seconds"] = lane["second_from"] = 0
    lane["second_to"] = math.ceil(lane["rate_hz"])


@kernel
def _advance(
    lane: Record, wearing: Record, final: bool, scratch: NDArray[np.float32], beats: Rows, made: int
) -> int:
    """Search what the ring holds. With `final`, the signal ends there: nothing is left waiting."""
    rate_hz = lane["rate_hz"]
    while True:
        stop = scan(lane)
        ending = stop == MISSING or (stop == MORE and final)
        at, strength = lane["queue_at"][0], lane["queue_strength"][0]
        foot, accepted = math.nan, False
        if lane["queued"] and (stop == DUE or ending):
            answer = judge(lane, ending)
            if answer == WAIT:
                lane["due"], lane["patient"] = at + PATIENT_S * rate_hz, True
                continue
            dequeue(lane)
            if answer != ACCEPT:
                continue
            accepted, foot = True, find_foot(lane, at)

        if lane["open"]:
            longest = lane["foot"] + MAX_PERIOD_S * rate_hz
            # Called at least once a second, so the beat is still in the ring.
            overdue = lane["scanned"] > longest + 0.3 * rate_hz and not (
                lane["queued"] and lane["queue_at"][0] < longest + 0.3 * rate_hz
            )
            if accepted or ending or overdue:
                end = min(foot if accepted else lane["scanned"] - 1.0, longest)
                whole = accepted or end == longest
                if whole or end - lane["foot"] > MIN_CUT_BEAT_S * rate_hz:
                    measure(lane, wearing, end, whole, scratch, beats[made])
                    made += 1
                lane["open"] = False
        if accepted:
            appraise(lane, at, strength)
            if lane["credible"]:
                lane["last_pulse_s"] = time_of(lane, at)
            since_s = (at - lane["pulse_at"]) / rate_hz
            lane["interval_s"] = since_s if since_s < math.inf else math.nan
            lane["open"], lane["foot"] = not math.isnan(foot), foot
            learn(lane, at, strength)
        elif ending:
            lane["running"], lane["pulse_at"] = False, -math.inf
            if stop == MORE:
                return made
        elif stop == MORE:
            return made


@kernel
def analyse(
    jobs: Rows,
    frames: Rows,
    samples: NDArray[np.float32],
    lanes: Rows,
    lane_bytes: NDArray[np.uint8],
    wearings: Rows,
    scratch: NDArray[np.float32],
    beats: Rows,
    bands: Rows,
) -> tuple[int, int]:
    """Returns how many rows of `beats` and of `bands` it filled."""
    made = seconds = np.int64(0)
    for j in range(len(jobs)):
        job = jobs[j]
        lane, wearing = lanes[job["lane"]], wearings[job["slot"]]
        lane["device"] = job["device"]
        if lane["in_use"] and (job["row"] == NO_ROW or job["begin"] != CONTINUE):
            if lane["polarity"] == 0:
                lane["polarity"] = upright(lane, np.bool_(True))
            made = _advance(lane, wearing, np.bool_(True), scratch, beats, made)
        if job["row"] == NO_ROW:
            lane["in_use"] = False
            continue

        frame = frames[job["row"]]
        if job["begin"] == FRESH:
            for i in range(job["lane"] * lanes.itemsize, (job["lane"] + 1) * lanes.itemsize):
                lane_bytes[i] = 0
        if job["begin"] != CONTINUE:
            _begin(lane, frame, job["begin"] == FRESH)
        lane["in_use"], lane["device"], lane["backlog"] = True, job["device"], job["backlog"]
        lane["origin_s"], lane["received_s"] = job["origin_s"], frame["received_s"]
        lane["gain_mmhg"], lane["offset_mmhg"] = frame["gain_mmhg"], frame["offset_mmhg"]
        lane["adc_min"], lane["adc_max"] = frame["adc_min"], frame["adc_max"]
        lane["lowpass_hz"], lane["battery_percent"] = frame["lowpass_hz"], frame["battery_percent"]

        start = np.int64(frame["start"])
        stop = start + frame["count"]
        while start < stop:
            start = take(lane, samples, start, stop)
            full = lane["written"] == lane["second_to"]
            polarity = upright(lane, np.bool_(False)) if full else lane["polarity"]
            if lane["polarity"] == 0:
                lane["polarity"] = polarity
            if polarity != 0:
                made = _advance(lane, wearing, polarity != lane["polarity"], scratch, beats, made)
                lane["polarity"] = polarity
            if full:
                describe(lane, wearing, bands[seconds])
                seconds += 1
                lane["seconds"] += 1
                lane["second_from"] = lane["written"]
                lane["second_to"] = math.ceil((lane["seconds"] + 1) * lane["rate_hz"])
    return int(made), int(seconds)
