"""Publishes refused frames again, no faster than the bridge takes them from one band."""

import threading
import time
from collections import Counter
from collections.abc import Sequence
from typing import Any

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode

from pulsefleet.runtime.mqtt import sign_in
from pulsefleet.runtime.settings import MqttSettings

_DEADLINE_S = 10
_PACE = 0.8  # Of the limit, which leaves room for the band's own frames.


def resend(frames: Sequence[tuple[str, bytes]], mqtt: MqttSettings, frames_per_s: float) -> None:
    """`frames` are topics with their payloads. Raises OSError."""
    answered, answers = threading.Event(), []

    def on_connect(_client: Any, _data: Any, _flags: Any, code: ReasonCode, _p: Any) -> None:
        answers.append(code)
        answered.set()

    client = Client(CallbackAPIVersion.VERSION2)
    sign_in(client, mqtt)
    client.on_connect = on_connect
    client.connect(mqtt.host or "127.0.0.1", mqtt.port)
    client.loop_start()
    try:
        if not answered.wait(_DEADLINE_S) or answers[0].is_failure:
            raise ConnectionError(answers[0] if answers else "it does not answer")
        sent: Counter[str] = Counter()
        turns = []
        for topic, _ in frames:
            turns.append(sent[topic])
            sent[topic] += 1
        started_s = time.monotonic()
        for turn, (topic, payload) in sorted(zip(turns, frames, strict=True)):
            time.sleep(max(0, started_s + turn / (frames_per_s * _PACE) - time.monotonic()))
            receipt = client.publish(topic, payload, qos=1)
            if not receipt.rc:
                receipt.wait_for_publish(_DEADLINE_S)
            if receipt.rc or not receipt.is_published():
                raise ConnectionError("the connection broke")
    finally:
        client.disconnect()
        client.loop_stop()
