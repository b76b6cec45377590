"""The command line in this process, and an MQTT client that reports what the broker answers."""

import queue
import uuid

from paho.mqtt.client import CallbackAPIVersion, Client, MQTTv5
from typer.testing import CliRunner

from pulsefleet.cli.main import app

WAIT_S = 30


def pulsefleet(env, *arguments):
    return CliRunner().invoke(app, arguments, env=env, catch_exceptions=False)


class Peer:
    def __init__(self, broker, username=None, password=None, client_id=None):
        self.answers, self.messages = queue.Queue(), queue.Queue()
        client = self._client = Client(
            CallbackAPIVersion.VERSION2,
            client_id or username or "anonymous",
            protocol=MQTTv5,
            reconnect_on_failure=False,
        )
        if username:
            client.username_pw_set(username, password)
        client.tls_set(str(broker.ca_file))
        client.on_connect = client.on_publish = client.on_disconnect = self._note
        client.on_subscribe = lambda *event: self.answers.put(str(event[3][0]))
        client.on_message = lambda *event: self.messages.put((event[2].topic, event[2].payload))
        client.connect("127.0.0.1", broker.port)
        client.loop_start()
        self.greeting = self.answer()

    @classmethod
    def bridge(cls, broker):
        """Hears everything that the bands publish."""
        password = (broker.secrets / "mqtt-bridge-password").read_text()
        peer = cls(broker, "pulsefleet-bridge", password, f"pulsefleet-{uuid.uuid4().hex}")
        assert peer.subscribe("bands/#") == "Granted QoS 1"
        return peer

    def answer(self):
        return self.answers.get(timeout=WAIT_S)

    def message(self):
        return self.messages.get(timeout=WAIT_S)

    def publish(self, topic, payload=b"frame"):
        self._client.publish(topic, payload, qos=1)
        return self.answer()

    def subscribe(self, topic):
        self._client.subscribe(topic, qos=1)
        return self.answer()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._client.disconnect()
        self._client.loop_stop()

    def _note(self, *event):
        self.answers.put(str(event[3]))
