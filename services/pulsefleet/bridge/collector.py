"""Collects MQTT messages into one batch per partition. No I/O and no clock."""

from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from prometheus_client import Counter

from pulsefleet.bridge.decoding import MAX_PAYLOAD_BYTES, DecodedFrame, RefusedError, decode_frame
from pulsefleet.bridge.settings import BridgeSettings
from pulsefleet.messages.batches import FRAME, FrameBatch
from pulsefleet.messages.codes import DEVICE_ID
from pulsefleet.messages.events import DeadLetter
from pulsefleet.messages.topics import partition_of
from pulsefleet.runtime.metrics import DEAD_LETTERS

RECEIVED = Counter("pulsefleet_frames_received", "Messages taken from the MQTT broker.")
ACCEPTED = Counter("pulsefleet_frames_accepted", "Frames put into a batch; the rest are refused.")

Output: TypeAlias = tuple[int, FrameBatch | DeadLetter]
"""A partition, and what goes to it."""

TOPIC_FILTERS = ("bands/+/frames", "bands/+/frames/json")

IDLE_BATCH_S = 0.5
# A full batch stays under a quarter of the topics' limit for a record. So do its beats, which
# take more room than their samples at low rates: hence the limit on the signal's length.
MAX_BATCH_BYTES = 2_000_000
MAX_BATCH_SIGNAL_S = 1500.0
_ROW_BYTES = FRAME.itemsize + 64  # With the longest device id.
_KEPT_OF_OVERSIZED = 1024


@dataclass(slots=True)
class _Band:
    partition: int
    allowance: float
    """Frames that it may still send: a token bucket."""
    heard_s: float


@dataclass
class _OpenBatch:
    devices: dict[str, int] = field(default_factory=dict)
    rows: list[tuple[Any, ...]] = field(default_factory=list)
    samples: list[NDArray[np.int32]] = field(default_factory=list)
    count: int = 0
    signal_s: float = 0.0

    def add(self, device: str, frame: DecodedFrame, now_s: float) -> None:
        index = self.devices.setdefault(device, len(self.devices))
        head = (index, *frame[:3], now_s, *frame[3:7])
        for channel in frame.channels:
            size = len(channel.samples)
            self.rows.append((*head, *channel[:5], self.count, size))
            self.samples.append(channel.samples)
            self.count += size
        self.signal_s += size / frame.rate_hz

    @property
    def full(self) -> bool:
        size = 4 * self.count + _ROW_BYTES * len(self.rows)
        return size >= MAX_BATCH_BYTES or self.signal_s >= MAX_BATCH_SIGNAL_S

    def close(self, now_s: float) -> FrameBatch:
        if not self.rows:
            return FrameBatch(now_s)
        samples = np.concatenate(self.samples, dtype=np.float32)
        return FrameBatch(now_s, list(self.devices), np.array(self.rows, FRAME), samples)


class Collector:
    def __init__(self, settings: BridgeSettings, partitions: int) -> None:
        self._settings = settings
        self._open = [_OpenBatch() for _ in range(partitions)]
        self._closed_s = [-np.inf] * partitions
        self._outputs: list[Output] = []
        self._bands: dict[str, _Band] = {}
        self._swept_s = 0.0
        self._received = self._accepted = 0

    def add(self, topic: str, payload: bytes, now_s: float) -> None:
        """Take one message from a topic that matches TOPIC_FILTERS."""
        self._received += 1
        levels = topic.split("/")
        device = levels[1] if len(levels) > 1 else ""
        try:
            partition = self._admit(device, now_s)
            frame = decode_frame(payload, levels[-1] == "json")
        except RefusedError as refusal:
            self._refuse(device, topic, payload, now_s, refusal)
            return
        self._accepted += 1
        self._open[partition].add(device, frame, now_s)
        if self._open[partition].full:
            self._close(partition, now_s)

    def take(self, now_s: float, *, listening: bool = True) -> list[Output]:
        """Everything collected. Empty batches say "nothing came", so they need `listening`."""
        for partition, batch in enumerate(self._open):
            idle = abs(now_s - self._closed_s[partition]) >= IDLE_BATCH_S
            if batch.rows or (listening and idle):
                self._close(partition, now_s)
        self._forget_idle_bands(now_s)
        RECEIVED.inc(self._received)
        ACCEPTED.inc(self._accepted)
        self._received = self._accepted = 0
        outputs, self._outputs = self._outputs, []
        return outputs

    def _admit(self, device: str, now_s: float) -> int:
        rate, burst = self._settings.frames_per_s, self._settings.burst_frames
        band = self._bands.get(device)
        if band is None:
            if not DEVICE_ID.fullmatch(device):
                raise RefusedError(
                    "bad_device",
                    f"the + in {TOPIC_FILTERS[0]} must be 1 to 64 letters, digits or _.:-"
                    " and start with a letter or a digit",
                )
            band = self._bands[device] = _Band(partition_of(device, len(self._open)), burst, now_s)
        band.allowance = min(burst, band.allowance + rate * max(0.0, now_s - band.heard_s))
        band.heard_s = now_s
        if band.allowance < 1:
            raise RefusedError("too_fast", f"over {rate:g} frames/s, after a burst of {burst}")
        band.allowance -= 1
        return band.partition

    def _refuse(
        self, device: str, topic: str, payload: bytes, now_s: float, refusal: RefusedError
    ) -> None:
        DEAD_LETTERS.labels(refusal.reason).inc()
        letter = DeadLetter(
            device=device[:64],
            received_s=now_s,
            mqtt_topic=topic[:256],
            reason=refusal.reason,
            detail=str(refusal),
            payload=payload if len(payload) <= MAX_PAYLOAD_BYTES else payload[:_KEPT_OF_OVERSIZED],
            size=len(payload),
        )
        self._outputs.append((partition_of(letter.device, len(self._open)), letter))

    def _close(self, partition: int, now_s: float) -> None:
        self._outputs.append((partition, self._open[partition].close(now_s)))
        self._open[partition], self._closed_s[partition] = _OpenBatch(), now_s

    def _forget_idle_bands(self, now_s: float) -> None:
        """A band whose allowance is full again is no different from one never heard."""
        if abs(now_s - self._swept_s) < 60:
            return
        self._swept_s = now_s
        rate, burst = self._settings.frames_per_s, self._settings.burst_frames
        self._bands = {
            device: band
            for device, band in self._bands.items()
            if now_s - band.heard_s < 60 or band.allowance + rate * (now_s - band.heard_s) < burst
        }
