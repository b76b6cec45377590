"""Faults on real servers while frames flow, compared with a system that was left in peace.

PULSEFLEET_FAULTS=full kills one service at a time and makes each outage last a minute.
"""

import os
import time
from collections import defaultdict

import pytest

from deploy.launcher.stack import PIPELINE
from pulsefleet.messages.topics import Topic
from pulsefleet.simulation.scenarios import SCENARIOS
from pulsefleet.simulation.wristband import Wristband
from tests.stack.rig import (
    QUICK_RISK,
    Embedded,
    Feeder,
    assert_same_results,
    patient_alerts,
    points,
    settle,
    stored,
    until,
)

FULL = os.environ.get("PULSEFLEET_FAULTS") == "full"
OUTAGE_S = 60 if FULL else 5
PARTITIONS = 3

pytestmark = pytest.mark.timeout(1800 if FULL else 900)


def watching(processes):
    """Whether these processes have every partition between them, and are up to date on each."""
    delays = [delay for p in processes for delay in p.metric("pulsefleet_delay_seconds")]
    return len(delays) == PARTITIONS and max(delays) < 2


def shared(processes):
    return all(p.metric("pulsefleet_partitions") == [1] for p in processes) and watching(processes)


def kill_and_restart(stack, names):
    """A service keeps nothing on its disk, so each restart is also one with the disk wiped."""
    for name in names:
        stack[name].kill()
        time.sleep(0.37)
    assert {path.suffix for path in stack.workdir.iterdir()} == {".log"}
    for name in names:
        stack[name].start()
    for name in names:
        stack[name].wait_until_ready()


def scale_out_and_back(stack):
    """Of three workers, one is killed and one asked to leave."""
    stack.start(["beats", "beats", "alerts", "alerts"])
    for name in ("beats", "alerts"):
        first, killed, leaving = (p for p in stack.processes if p.name == name)
        until(lambda group=(first, killed, leaving): shared(group), f"three {name} workers")
        killed.kill()
        killed_s = time.monotonic()
        until(lambda group=(first, leaving): watching(group), f"a {name} worker to take over")
        print(f"{name}: watched again {time.monotonic() - killed_s:.1f} s after the kill")
        assert leaving.stop() == 0
        until(lambda group=(first,): watching(group), f"one {name} worker to do it all")


def lose_one_of_two_bridges(stack, bands):
    """The spare carries on alone. Back again, the first passes on its queue of late copies."""
    stack["bridge"].kill()
    bands.append(Wristband("one-bridge", SCENARIOS["tachycardia"]))
    until(lambda: "one-bridge" in str(points(stack, "band")), "a band through the spare bridge")
    stack["bridge"].start().wait_until_ready()


def restart(server, *, crash=False):
    (server.kill if crash else server.stop)()
    time.sleep(OUTAGE_S / 3 if FULL else 0)
    server.start()


def test_faults_change_nothing_that_is_stored_or_delivered(servers, new_stack, receiver, tmp_path):
    conditions = ("healthy", "cvd_risk", "bradycardia", "hypertension", "fibrillation", "ppg")
    bands = [Wristband(f"{name}-{n}", SCENARIOS[name]) for name in conditions for n in (1, 2)]
    with (
        new_stack(**receiver.env(), **QUICK_RISK) as stack,
        Embedded(tmp_path, env=QUICK_RISK) as undisturbed,
    ):
        stack.start()
        with Feeder(stack, undisturbed) as feeder:
            feeder.start_live(bands)
            until(lambda: points(stack, "assessment"), "the first results")

            for names in [[name] for name in PIPELINE] if FULL else [PIPELINE]:
                bands.append(Wristband(f"after-{names[0]}", SCENARIOS["tachycardia"]))
                kill_and_restart(stack, names)
            until(lambda: watching([stack["alerts"]]), "the restarted services")

            stack.start(["bridge"])
            lose_one_of_two_bridges(stack, bands)
            restart(stack.mosquitto)
            restart(servers.kafka, crash=True)
            until(lambda: watching([stack["alerts"]]), "the services to find Kafka again")
            receiver.wait_for(device="one-bridge", kind="tachycardia", event="raised")

            try:
                servers.influx.kill()
                servers.triton.kill()
                back_s = time.monotonic() + OUTAGE_S
                bands.append(Wristband("urgent", SCENARIOS["tachycardia"]))
                scale_out_and_back(stack)
                receiver.wait_for(device="urgent", kind="tachycardia", event="raised")
                time.sleep(max(0, back_s - time.monotonic()))
            finally:
                servers.influx.start()
                servers.triton.start()

        until(lambda: len(frames_in_kafka(stack)) >= feeder.sent, "every frame")
        settle(stack, undisturbed)
        assert len(frames_in_kafka(stack)) == feeder.sent
        assert not stored(stack, Topic.DEAD_LETTERS)
        for process in stack.processes:
            assert not any(process.metric("pulsefleet_missed_records_total"))
        assert_same_results(stack, undisturbed, [band.device for band in bands], feeder.end_s)

        expected = patient_alerts(undisturbed.receiver, feeder.end_s)
        assert len({device for device, *_ in expected.values()}) >= 9
        until(
            lambda: len(patient_alerts(receiver, feeder.end_s)) >= len(expected), "the webhooks", 30
        )
        assert patient_alerts(receiver, feeder.end_s) == expected
        assert_repeats_are_the_same(receiver)
        recorded = [point["id"] for point in points(stack, "alert")]
        assert len(recorded) == len(set(recorded))
        assert set(recorded) >= set(expected)


def test_bridges_that_share_a_subscription_divide_the_frames(new_stack):
    with new_stack(PULSEFLEET_BRIDGE__SHARED="true") as stack:
        bridges = stack.start(["bridge", "bridge"])
        with Feeder(stack) as feeder:
            feeder.send_past([Wristband(name) for name in "abc"], seconds=20)
        until(lambda: len(frames_in_kafka(stack)) == feeder.sent, "every frame", 30)
        taken = [sum(bridge.metric("pulsefleet_frames_received_total")) for bridge in bridges]
        assert sum(taken) == feeder.sent
        assert min(taken) > 0


def frames_in_kafka(stack):
    return {
        (batch.devices[row["device"]], int(row["seq"]))
        for batch in stored(stack, Topic.FRAMES)
        for row in batch.frames
    }


def assert_repeats_are_the_same(receiver):
    """A step of an alarm keeps its first id and body, and first arrives after the step before."""
    bodies, steps = defaultdict(set), defaultdict(list)
    for request in receiver.requests:
        assert request.verified
        if request.json["type"].startswith("pulsefleet.alarm."):
            alarm, step = request.json["data"]["alarm_id"], request.json["data"]["sequence"]
            if (alarm, step) not in bodies:
                steps[alarm].append(step)
            bodies[alarm, step].add((request.headers["webhook-id"], request.body))
    assert all(len(versions) == 1 for versions in bodies.values())
    assert all(order == sorted(order) for order in steps.values())
