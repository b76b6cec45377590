import asyncio
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from typer.testing import CliRunner

from deploy.launcher import Mosquitto, free_port
from pulsefleet.cli.simulate import app
from pulsefleet.messages.wire.frame_pb2 import Frame
from pulsefleet.runtime.errors import UserError
from pulsefleet.runtime.settings import MqttSettings
from pulsefleet.simulation.publisher import Tally, publish, transmit
from pulsefleet.simulation.scenarios import Scenario
from pulsefleet.simulation.wristband import Wristband


def test_simulate_deals_scenarios_to_bands_and_a_fast_run_ends_in_the_present(listener):
    began_s = time.time()
    arguments = "healthy ppg --bands 3 --duration 50 --speed 1000 --rate 100 --prefix w"
    result = CliRunner().invoke(app, arguments.split())
    assert result.exit_code == 0
    assert "150 frames sent, 150 acknowledged" in result.output
    for device, signal in {"w-01": 1, "w-02": 2, "w-03": 1}.items():
        frames = [Frame.FromString(payload) for payload in listener.frames(device)]
        assert [frame.seq for frame in frames] == list(range(50))
        assert {(f.channels[0].signal, len(f.channels[0].samples)) for f in frames} == {
            (signal, 100)
        }
        assert began_s <= frames[-1].time_s + 1 <= time.time()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--prefix a/b", "no device id"),
        ("--bands 999999999999", "up to 1,000 bands"),
        ("--speed 5", "needs a duration"),
        ("healthy ppg --bands 1", "too few"),
    ],
)
def test_simulate_refuses_impossible_arguments(broker, arguments, cause):
    with pytest.raises(UserError, match=cause):
        CliRunner().invoke(app, arguments.split(), catch_exceptions=False)


def test_a_band_out_of_reach_leaves_its_will_and_then_sends_its_backlog(listener, mqtt):
    steps = [{"at_s": 2, "link": "buffering"}, {"at_s": 60, "link": "up"}]
    band = Wristband("b", Scenario.model_validate({"step": steps}))
    assert transmit([band], mqtt, duration_s=61, speed=100) == Tally(61, 61)
    listener.until(lambda: len(listener.payloads("bands/b/status")) == 4)
    assert listener.payloads("bands/b/status") == [b"online", b"offline"] * 2
    assert [Frame.FromString(payload).seq for payload in listener.frames("b")] == list(range(61))


def test_no_frame_is_lost_when_the_broker_restarts(broker, listener, mqtt):
    def heard():
        return {Frame.FromString(payload).seq for payload in listener.payloads("bands/b/frames")}

    with ThreadPoolExecutor() as pool:
        running = pool.submit(transmit, [Wristband("b")], mqtt, duration_s=50, speed=10)
        listener.until(heard)
        broker.stop()
        broker.start()
        assert running.result() == Tally(50, 50)
    listener.until(lambda: heard() == set(range(50)))


async def test_cancelled_bands_sign_off(listener, mqtt):
    running = asyncio.create_task(publish([Wristband("b")], mqtt))
    await asyncio.to_thread(listener.until, lambda: listener.payloads("bands/b/frames"))
    running.cancel()
    await asyncio.wait([running])
    assert running.cancelled()
    assert await asyncio.to_thread(listener.frames, "b")


def test_an_absent_broker_is_named():
    port = free_port()
    with pytest.raises(UserError, match=f"cannot reach the MQTT broker at 127.0.0.1:{port}"):
        transmit([Wristband("b")], MqttSettings(port=port), duration_s=1)


@pytest.mark.usefixtures("broker")
def test_a_locked_broker_takes_the_simulator_account_and_refuses_others(tmp_path):
    with Mosquitto(tmp_path / "locked", secure=True) as locked:
        login = {k.rpartition("__")[2].lower(): v for k, v in locked.env("simulator").items()}
        tally = transmit([Wristband("b")], MqttSettings(**login), duration_s=30, speed=1000)
        assert tally == Tally(30, 30)
        with pytest.raises(UserError, match="refused the connection"):
            transmit([Wristband("b")], MqttSettings(**login | {"password": "no"}), duration_s=1)
