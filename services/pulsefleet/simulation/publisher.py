"""Bands on the air: each has its own MQTT connection and last will, as a real one has."""

import asyncio
import itertools
import selectors
import socket
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Protocol

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode

from pulsefleet.messages.codes import DEVICE_ID
from pulsefleet.messages.wire.frame_pb2 import Frame
from pulsefleet.runtime.errors import UserError
from pulsefleet.runtime.mqtt import sign_in
from pulsefleet.runtime.settings import MqttSettings

MAX_BANDS = 1000
"""A virtual band costs a thousandth of a core, and one of the usual 1,024 open files."""

_ANSWER_S = 10.0  # How long a broker may take to accept a connection or to acknowledge.
_RETRY_S = 2.0
_WINDOW = 20  # Unacknowledged frames on the wire; a band that runs fast waits at this many.


class Band(Protocol):
    @property
    def device(self) -> str: ...

    def frames(self, start_s: float) -> Iterator[list[Frame]]:
        """For each second, the frames to send at its end. With none the band is off the air."""


@dataclass
class Tally:
    sent: int = 0
    acknowledged: int = 0


def check_devices(devices: Iterable[str]) -> list[str]:
    """The ids as a list, or a UserError if the bridge would refuse one or they are too many."""
    checked = list(itertools.islice(devices, MAX_BANDS + 1))
    if len(checked) > MAX_BANDS:
        raise UserError(f"one process can publish up to {MAX_BANDS:,} bands")
    for device in checked:
        if not DEVICE_ID.fullmatch(device):
            raise UserError(
                f"{device!r} is no device id: use up to 64 letters, digits and _.:-"
                " and start with a letter or a digit"
            )
    return checked


def new_client(mqtt: MqttSettings, client_id: str) -> Client:
    """A client with the settings' address, TLS and login, not yet connected."""
    client = Client(CallbackAPIVersion.VERSION2, client_id)
    client.max_inflight_messages_set(_WINDOW)
    sign_in(client, mqtt)
    client.connect_async(mqtt.host or "127.0.0.1", mqtt.port)
    return client


def connect(client: Client) -> None:
    """Return once the broker has accepted the client, or raise a UserError that says why not."""
    broker = f"the MQTT broker at {client.host}:{client.port}"
    answers: list[ReasonCode] = []
    client.on_connect = lambda _client, _data, _flags, code, _properties: answers.append(code)
    try:
        client.reconnect()
    except (OSError, UnicodeError) as error:
        raise UserError(f"cannot reach {broker}: {error}") from error
    deadline = time.monotonic() + _ANSWER_S
    while not answers and client.socket() and time.monotonic() < deadline:
        _exchange(client, 0.1)
    if not answers:
        raise UserError(f"{broker} did not answer; check mqtt.port and mqtt.tls")
    if answers[0].is_failure:
        raise UserError(f"{broker} refused the connection: {answers[0]}")


def _exchange(client: Client, wait_s: float = 0) -> None:
    if wait_s and (link := client.socket()):
        with selectors.DefaultSelector() as selector:
            selector.register(link, selectors.EVENT_READ)
            selector.select(wait_s)
    client.loop_read()
    client.loop_write()
    client.loop_misc()


class _Radio:
    """One band's connection. Frames wait in the client while the broker is away."""

    def __init__(self, device: str, mqtt: MqttSettings, tally: Tally) -> None:
        self._topic, self._tally = f"bands/{device}", tally
        self._waiting: set[int] = set()
        self._retry_at = 0.0
        self._client = new_client(mqtt, device)
        self._client.will_set(f"{self._topic}/status", "offline", qos=1, retain=True)
        self._client.on_publish = self._acknowledged

    def open(self) -> None:
        connect(self._client)
        self._client.publish(f"{self._topic}/status", "online", qos=1, retain=True)

    def send(self, frames: list[Frame], stop: threading.Event) -> None:
        for frame in frames:
            info = self._client.publish(f"{self._topic}/frames", frame.SerializeToString(), qos=1)
            self._tally.sent += 1
            self._waiting.add(info.mid)
        _exchange(self._client)
        self._drain(_WINDOW, stop.is_set)
        self._reopen()

    def drop(self) -> None:
        """Lose the link without a goodbye, so that the broker publishes the will."""
        self._drain(0)
        if isinstance(link := self._client.socket(), socket.socket):
            with suppress(OSError):
                link.shutdown(socket.SHUT_RDWR)
            _exchange(self._client)

    def close(self) -> None:
        if self._waiting:
            self._reopen()
        if self._client.is_connected():
            info = self._client.publish(f"{self._topic}/status", "offline", qos=1, retain=True)
            self._drain(0)
            self._wait(lambda: info.rc != 0 or info.is_published())
            self._client.disconnect()

    def _reopen(self) -> None:
        if not self._client.is_connected() and time.monotonic() >= self._retry_at:
            try:
                self.open()
            except UserError:
                self._retry_at = time.monotonic() + _RETRY_S

    def _drain(self, down_to: int, give_up: Callable[[], bool] = bool) -> None:
        self._wait(lambda: len(self._waiting) <= down_to or give_up())

    def _wait(self, done: Callable[[], bool]) -> None:
        """Talk to the broker until `done`. One that stops answering counts as lost."""
        deadline, waiting = time.monotonic() + _ANSWER_S, len(self._waiting)
        while not done() and self._client.is_connected():
            _exchange(self._client, 0.05)
            if len(self._waiting) < waiting:
                deadline, waiting = time.monotonic() + _ANSWER_S, len(self._waiting)
            elif time.monotonic() > deadline:
                self._client.disconnect()

    def _acknowledged(self, _client: Client, _data: Any, mid: int, *_: Any) -> None:
        if mid in self._waiting:
            self._waiting.remove(mid)
            self._tally.acknowledged += 1


def transmit(
    bands: Sequence[Band],
    mqtt: MqttSettings,
    *,
    duration_s: int | None = None,
    speed: float = 1.0,
    stop: threading.Event | None = None,
) -> Tally:
    """Publish `duration_s` of each band's signal, at `speed` times real time, or until `stop`.

    Bands take turns evenly through the second. A fast run is dated back so that it ends in the
    present, like a backlog.
    """
    check_devices(band.device for band in bands)
    if speed != 1 and duration_s is None:
        raise UserError("a run that is faster than real time needs a duration")
    tally, stop = Tally(), stop or threading.Event()
    radios = [_Radio(band.device, mqtt, tally) for band in bands]
    try:
        for radio in radios:
            radio.open()
        began, start_s = time.monotonic(), time.time() - (duration_s or 0) * (1 - 1 / speed)
        turn_s = 1 / speed / max(len(bands), 1)
        turns = {
            radio: (index * turn_s, band.frames(start_s + index * turn_s))
            for index, (radio, band) in enumerate(zip(radios, bands, strict=True))
        }
        for second in itertools.islice(itertools.count(1), duration_s):
            for radio, (phase_s, seconds) in list(turns.items()):
                frames = next(seconds, None)
                if stop.wait(began + second / speed + phase_s - time.monotonic()):
                    return tally
                if frames is None:
                    radio.close()
                    del turns[radio]
                elif frames:
                    radio.send(frames, stop)
                else:
                    radio.drop()
            if not turns:
                break
    finally:
        for radio in radios:
            radio.close()
    return tally


async def publish(
    bands: Sequence[Band], mqtt: MqttSettings, *, duration_s: int | None = None, speed: float = 1.0
) -> Tally:
    """`transmit` in a thread of its own. When cancelled, the bands sign off first."""
    stop = threading.Event()
    running = asyncio.ensure_future(
        asyncio.to_thread(transmit, bands, mqtt, duration_s=duration_s, speed=speed, stop=stop)
    )
    try:
        return await asyncio.shield(running)
    finally:
        stop.set()
        await asyncio.wait([running])
