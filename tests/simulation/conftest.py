import time

import pytest
from paho.mqtt.client import CallbackAPIVersion, Client

from deploy.launcher import Mosquitto
from pulsefleet.runtime.settings import MqttSettings


class Listener:
    """Everything under bands/, in order, through a session that outlives the broker."""

    def __init__(self, port):
        self.messages = []
        self._subscribed = False
        self.client = Client(CallbackAPIVersion.VERSION2, "listener", clean_session=False)
        self.client.reconnect_delay_set(1, 1)
        self.client.on_message = lambda _c, _u, m: self.messages.append((m.topic, m.payload))
        self.client.on_subscribe = lambda *_: setattr(self, "_subscribed", True)
        self.client.connect("127.0.0.1", port)
        self.client.subscribe("bands/#", qos=1)
        self.client.loop_start()
        self.until(lambda: self._subscribed)

    def payloads(self, topic):
        return [payload for heard, payload in list(self.messages) if heard == topic]

    def until(self, condition):
        deadline = time.monotonic() + 60
        while not condition():
            assert time.monotonic() < deadline, f"heard only {len(self.messages)} messages"
            time.sleep(0.01)

    def frames(self, device):
        """A band's frames, once it has signed off."""
        self.until(lambda: self.payloads(f"bands/{device}/status")[-1:] == [b"offline"])
        return self.payloads(f"bands/{device}/frames")


@pytest.fixture
def broker(tmp_path, installed, monkeypatch):
    installed(Mosquitto.install)
    with Mosquitto(tmp_path) as server:
        for name, value in server.env().items():
            monkeypatch.setenv(name, value)
        yield server


@pytest.fixture
def mqtt(broker):
    return MqttSettings(port=broker.port)


@pytest.fixture
def listener(broker):
    listener = Listener(broker.port)
    yield listener
    listener.client.disconnect()
    listener.client.loop_stop()
