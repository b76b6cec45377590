import itertools
import time
from contextlib import ExitStack, contextmanager
from types import SimpleNamespace

import pytest

from deploy.launcher import Mosquitto
from deploy.launcher.stack import Servers, Stack
from pulsefleet.messages.events import Registration
from pulsefleet.simulation.scenarios import SCENARIOS
from pulsefleet.simulation.wristband import Wristband
from tests.receiver import Receiver
from tests.stack.rig import AWKWARD_NAME, QUICK_RISK, SCREENING, Embedded, Feeder, publish, settle

_numbers = itertools.count()


@pytest.fixture(scope="session")
def servers(tmp_path_factory, installed):
    """With TLS and logins, and shared by all tests. One that stops a server starts it again."""
    servers = Servers(tmp_path_factory.mktemp("servers"), secure=True)
    for server in servers.all:
        installed(server.install)
    with servers:
        yield servers


@pytest.fixture(scope="session")
def new_stack(servers, tmp_path_factory):
    """`with new_stack() as stack`: an installation with its own broker, topics and database."""

    @contextmanager
    def make(**env):
        name = f"test{next(_numbers)}"
        workdir = tmp_path_factory.mktemp(name)
        own = {
            "PULSEFLEET_KAFKA__PREFIX": name,
            "PULSEFLEET_KAFKA__PARTITIONS": "3",
            "PULSEFLEET_INFLUX__BUCKET": name,
            "PULSEFLEET_INFLUX__WHOLE_BEATS": "true",
        }
        with (
            Mosquitto(workdir, secure=True) as mosquitto,
            Stack(workdir / "services", servers.env() | mosquitto.env() | own | env) as stack,
        ):
            stack.mosquitto = mosquitto
            yield stack

    return make


@pytest.fixture
def receiver():
    with Receiver() as running:
        yield running


@pytest.fixture(scope="session")
def ward(new_stack, tmp_path_factory):
    """Seven running services, and the embedded system, after 90 s of the same simulated bands."""
    conditions = ("healthy", "hypotension", "cvd_risk", "ppg", "oximeter", "bioimpedance")
    bands = [Wristband(name, SCENARIOS[name]) for name in conditions]
    entries = [
        Registration(
            updated_s=time.time(),
            band=Registration.Band(device=name, patient=f"p-{name}", ward="North", bed=str(number)),
        )
        for number, name in enumerate(conditions)
    ]
    entries[4].band.sensor_model = "simulator"
    entries[1].band.ward = entries[1].band.bed = AWKWARD_NAME
    with ExitStack() as running:
        receiver = running.enter_context(Receiver())
        env = receiver.env() | QUICK_RISK | SCREENING | {"PULSEFLEET_BRIDGE__BURST_FRAMES": "4000"}
        stack = running.enter_context(new_stack(**env))
        publish(stack, *entries)
        with Embedded(
            tmp_path_factory.mktemp("embedded"), entries, QUICK_RISK | SCREENING
        ) as embedded:
            stack.start()
            with Feeder(stack, embedded) as feeder:
                feeder.send_past(bands, seconds=90)
            settle(stack, embedded, frames=feeder.sent)
        yield SimpleNamespace(
            stack=stack, receiver=receiver, embedded=embedded, bands=conditions, end_s=feeder.end_s
        )
