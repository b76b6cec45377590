"""The recorder service: every result goes to InfluxDB before its offset is committed."""

import asyncio
from collections.abc import Sequence

import structlog
from prometheus_client import Counter

from pulsefleet.messages.batches import Batch
from pulsefleet.messages.topics import Message
from pulsefleet.recorder.influx import Influx, RejectedError
from pulsefleet.recorder.lines import forget_series, lines_of
from pulsefleet.recorder.settings import InfluxSettings
from pulsefleet.recorder.tables import INPUTS, tables_of
from pulsefleet.runtime.service import Service, Worker

log = structlog.get_logger()

POINTS = Counter("pulsefleet_points_written", "Points sent to InfluxDB.")
REJECTED = Counter("pulsefleet_rejected_writes", "Writes of which InfluxDB refused some points.")

WRITE_EVERY_S = 2
_ROWS_PER_WRITE = 8_000
_FORGET_EVERY_S = 300


class InfluxWorker(Worker):
    def __init__(self, settings: InfluxSettings) -> None:
        self._influx = Influx(settings)
        self._batches: list[Batch] = []
        self._rows = 0
        self._lines: list[str] = []
        self._period = 0.0

    async def handle(self, message: Message) -> Sequence[Message]:
        if self._rows + len(self._lines) >= _ROWS_PER_WRITE:
            await self.flush()
        if isinstance(message, Batch):
            if rows := sum(len(table.rows) for table in tables_of(message)):
                self._batches.append(message)
                self._rows += rows
        else:
            self._lines += lines_of(message)
        return ()

    async def tick(self, now_s: float) -> Sequence[Message]:
        if self._period != (period := now_s // _FORGET_EVERY_S):
            self._period = period
            forget_series()
        return ()

    async def flush(self) -> None:
        self._lines += lines_of(*self._batches, whole_beats=self._influx.settings.whole_beats)
        self._batches, self._rows = [], 0
        if not self._lines:
            return
        try:
            await asyncio.to_thread(self._influx.write, self._lines)
        except RejectedError as error:
            REJECTED.inc()
            log.error("some points were refused", cause=str(error))
        POINTS.inc(len(self._lines))
        self._lines = []

    async def close(self) -> None:
        self._influx.close()


def service(settings: InfluxSettings) -> Service:
    return Service(
        "recorder",
        INPUTS,
        lambda _: InfluxWorker(settings),
        checkpoint_s=WRITE_EVERY_S,
        stateful=False,
    )
