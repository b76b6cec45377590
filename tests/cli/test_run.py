"""The embedded system as a process."""

import json
import subprocess
import sys

import httpx

from pulsefleet.simulation.scenarios import SCENARIOS
from pulsefleet.simulation.wristband import Wristband
from tests.stack.rig import Embedded, Feeder, until


def command(system, *arguments):
    done = subprocess.run(
        [sys.executable, "-m", "pulsefleet", *arguments, "--embedded"],
        env=system.process.env,
        capture_output=True,
        text=True,
        check=True,
    )
    return [json.loads(line) for line in done.stdout.splitlines()]


def test_history_alarms_and_the_outbox_survive_a_kill(tmp_path):
    with Embedded(tmp_path) as system:
        system.receiver.stop()
        with Feeder(embedded=system) as feeder:
            feeder.send_past([Wristband("fast", SCENARIOS["tachycardia"])], seconds=40)
            feeder.send("broken", b"\xff")
        until(lambda: command(system, "dead-letters", "--json"), "the last frame")
        alerts = command(system, "tail", "alerts", "--stored")
        (raised,) = [a for a in alerts if (a["kind"], a["event"]) == ("tachycardia", "raised")]
        beats = system.points("beat")
        assert len(beats) > 70

        system.process.kill()
        system.receiver.start()
        system.process.start().wait_until_ready()

        (delivered,) = system.receiver.wait_for(kind="tachycardia", event="raised")
        assert delivered["alarm_id"] == raised["alarm_id"]
        assert system.points("beat")[: len(beats)] == beats
        console = f"http://127.0.0.1:{system.env['PULSEFLEET_CONSOLE__PORT']}"
        assert raised["alarm_id"] in httpx.get(f"{console}/api/v1/alarms", trust_env=False).text
        assert system.process.stop() == 0
