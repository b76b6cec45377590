"""Bands that misbehave, side by side in real time. All carry the signal of the band `clean`."""

import itertools
import json
import random
import time
from collections import Counter
from types import SimpleNamespace

import pytest

from pulsefleet.messages.wire.frame_pb2 import Frame
from pulsefleet.simulation.wristband import Wristband
from tests.stack.rig import Feeder, points, settle

SECONDS = 20
YEAR_S = 365 * 86_400
FLOOD = 5000


def changed(frame, **changes):
    copy = Frame.FromString(frame.SerializeToString())
    for name, value in changes.items():
        setattr(copy, name, value)
    return copy


def sent_in(second, frames, backlog):
    """What each band publishes at the end of this second."""
    frame, late = frames[second], second >= 10
    swapped = {6: [], 7: [frame, frames[6]]}
    return {
        "clean": [frame],
        "doubled": [frame, frame, frames[max(0, second - 3)]],
        "reordered": swapped.get(second, [frame]),
        "missing": [] if second in (10, 11) else [frame],
        "rebooted": [changed(frame, boot_id=1, seq=second - 10) if late else frame],
        "years-behind": [changed(frame, time_s=frame.time_s - 10 * YEAR_S)],
        "years-ahead": [changed(frame, time_s=frame.time_s + 10 * YEAR_S)],
        "jumping": [changed(frame, time_s=frame.time_s + 3600 * late)],
        "backlog": [frame, *(backlog[(second - 5) * 360 :][:360] if 5 <= second < 15 else ())],
    }


@pytest.fixture(scope="module")
def run(ward):
    stack, bridge = ward.stack, ward.stack["bridge"]
    start_s = round(time.time()) + 6
    frames = [f for (f,) in itertools.islice(Wristband("a").frames(start_s), SECONDS)]
    old = [f for (f,) in itertools.islice(Wristband("b").frames(start_s - 7200), 60)]
    backlog = [changed(old[n % 60], seq=n, time_s=start_s - 7200 + n) for n in range(3600)]
    tiny = Frame(sample_rate_hz=100, adc_bits=8, channels=[{"signal": "PRESSURE", "samples": [1]}])
    garbage = [
        (frames[0].SerializeToString()[:99], ""),
        (bytes(300_000), ""),
        (b"[" * 100_000, "/json"),
        (random.Random(0).randbytes(500), ""),
    ]
    names = ("frames_received", "frames_accepted", "dead_letters")
    before = [sum(bridge.metric(f"pulsefleet_{name}_total")) for name in names]
    with Feeder(stack) as feeder:
        for second in range(SECONDS):
            time.sleep(max(0, start_s + second + 1 - time.time()))
            for device, payloads in sent_in(second, frames, backlog).items():
                for payload in payloads:
                    feeder.send(device, payload)
            if second == 2:
                for payload, suffix in garbage:
                    feeder.send("garbage", payload, suffix)
            if second == 16:
                for seq in range(FLOOD):
                    feeder.send("flood", changed(tiny, seq=seq))
    settle(stack, frames=before[0] + feeder.sent)
    after = [sum(bridge.metric(f"pulsefleet_{name}_total")) for name in names]
    beats = {}
    for point in points(stack, "beat"):
        if point["usable"] == "true":
            beats.setdefault(point["device"], []).append(point["time_ms"] / 1000 - start_s)
    counts = [now - then for now, then in zip(after, before, strict=True)]
    return SimpleNamespace(beats=beats, sent=feeder.sent, counts=counts)


def test_neighbours_that_misbehave_cost_a_clean_band_no_beat(run):
    true_s = Wristband("a").record(SECONDS).beats_s
    assert len(run.beats["clean"]) >= ((true_s > 0) & (true_s < SECONDS - 1.5)).sum() - 1


@pytest.mark.parametrize("device", ["doubled", "reordered"])
def test_doubled_and_reordered_frames_change_nothing(run, device):
    assert run.beats[device] == run.beats["clean"]


@pytest.mark.parametrize("device", ["missing", "rebooted"])
def test_a_break_costs_only_the_beats_around_it(run, device):
    def away(beats):
        return [onset_s for onset_s in beats if not 8 < onset_s < 13.5]

    assert away(run.beats[device]) == pytest.approx(away(run.beats["clean"]), abs=0.03)
    assert device == "rebooted" or not [s for s in run.beats[device] if 10 < s < 12]


@pytest.mark.parametrize("device", ["years-behind", "years-ahead", "jumping"])
def test_a_wrong_clock_is_replaced_by_the_time_of_arrival(run, device):
    assert len(run.beats[device]) >= len(run.beats["clean"]) - 4
    assert -3 < min(run.beats[device]) < max(run.beats[device]) < SECONDS + 3


def test_an_hours_backlog_is_stored_at_its_own_time_beside_the_live_signal(run):
    old = [onset_s for onset_s in run.beats["backlog"] if onset_s < -60]
    assert run.beats["backlog"][len(old) :] == run.beats["clean"]
    assert len(old) > 60 * 60
    assert (min(old), max(old)) == pytest.approx((-7200, -3600), abs=3)


def test_every_frame_is_accepted_or_listed_with_its_reason(run, ward):
    letters = [json.loads(x) for x in ward.stack.command("dead-letters", "--json").splitlines()]
    reasons = Counter((letter["device"], letter["reason"]) for letter in letters)
    assert 0 < reasons.pop(("flood", "too_fast")) <= FLOOD - 4000
    assert reasons == {("garbage", "malformed"): 3, ("garbage", "too_large"): 1}
    assert run.counts == [run.sent, run.sent - len(letters), len(letters)]


def test_refused_frames_can_be_sent_again(run, ward):
    stack = ward.stack
    before = sum(stack["bridge"].metric("pulsefleet_frames_received_total"))
    said = stack.command(
        "dead-letters", "--device", "garbage", "--resend", **stack.mosquitto.env("simulator")
    )
    assert said.splitlines() == ["Sent 3 again.", "Left out 1 that are not whole frames."]
    settle(stack, frames=before + 3)
    assert stack.command("dead-letters", "--reason", "malformed").count("garbage") == 6
