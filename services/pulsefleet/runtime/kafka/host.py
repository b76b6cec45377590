"""Runs one service on the partitions that its group gives this process."""

import asyncio
from collections.abc import Collection
from contextlib import suppress

from pulsefleet.runtime import guards, metrics
from pulsefleet.runtime.health import Health
from pulsefleet.runtime.kafka.group import Group
from pulsefleet.runtime.kafka.log import Log
from pulsefleet.runtime.kafka.partition import Partition
from pulsefleet.runtime.kafka.state import Input
from pulsefleet.runtime.service import Service, UnavailableError

_WATCH_EVERY_S = 2.0


class KafkaHost:
    def __init__(self, service: Service, kafka: Log, health: Health) -> None:
        self._service, self._kafka, self._health = service, kafka, health
        self._partitions: dict[int, Partition] = {}
        self._joined = False
        self._failed: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        self._group = Group(
            service,
            kafka.settings,
            on_assigned=self._assign,
            on_revoked=self._revoke,
            on_record=self._deliver,
        )

    async def run(self) -> None:
        """Run until cancelled, or until a worker fails in a way that waiting cannot mend."""
        tasks = [asyncio.create_task(self._group.run()), asyncio.create_task(self._watch())]
        for task in tasks:
            task.add_done_callback(self._report)
        try:
            await self._failed
        finally:
            for task in tasks:
                task.cancel()
            await self._revoke()
            await self._group.leave()

    def _report(self, task: asyncio.Task[None]) -> None:
        if not task.cancelled() and (error := task.exception()) and not self._failed.done():
            self._failed.set_exception(error)

    def _assign(self, numbers: Collection[int]) -> None:
        for number in set(numbers) - self._partitions.keys() if not self._failed.done() else ():
            partition = Partition(self._service, number, self._kafka, self._group.commit)
            partition.task.add_done_callback(self._report)
            self._partitions[number] = partition
        self._joined = True
        metrics.PARTITIONS.set(len(self._partitions))

    async def _revoke(self) -> None:
        leaving, self._partitions = self._partitions, {}
        self._joined = self._health.ready = False
        await asyncio.gather(*(partition.stop() for partition in leaving.values()))
        metrics.PARTITIONS.set(0)
        for gauge in (metrics.LAG, metrics.POSITION, metrics.DELAY, metrics.STATE_BYTES):
            gauge.clear()

    async def _deliver(self, number: int, record: Input) -> None:
        if partition := self._partitions.get(number):
            await partition.put(record)

    async def _watch(self) -> None:
        """Alive means that each partition is up to date, advancing, or waiting for a server."""
        before: dict[int, int] = {}
        while True:
            await asyncio.sleep(_WATCH_EVERY_S if self._health.ready else 0.2)
            well = True
            with suppress(UnavailableError):
                lags = await self._lags()
                now = {n: sum(p.positions.values()) for n, p in self._partitions.items()}
                well = self._joined and all(
                    now[number] != before.get(number) or not lags.get(number) for number in now
                )
                before = now
            restored = all(partition.restored.is_set() for partition in self._partitions.values())
            self._health.ready = self._joined and restored
            if well or guards.is_waiting():
                self._health.touch()

    async def _lags(self) -> dict[int, int]:
        """Publish the lag of every input; return that of the main one."""
        partitions = dict(self._partitions)
        places = [(topic, number) for number in partitions for topic in self._service.inputs]
        ends = await self._kafka.ends(places or [(self._service.inputs[0], 0)])
        lags = {}
        for (topic, number), end in zip(places, ends, strict=False):
            position = partitions[number].positions.get(topic)
            lags[topic, number] = 0 if position is None else max(0, end - position)
            if number in self._partitions:
                metrics.LAG.labels(topic, number).set(lags[topic, number])
                metrics.POSITION.labels(topic, number).set(position or 0)
        return {number: lags[self._service.inputs[0], number] for number in partitions}
