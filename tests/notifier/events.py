"""Alerts to deliver, and a notifier to hand them to."""

import asyncio
from contextlib import asynccontextmanager

from pulsefleet.messages.events import Alert
from pulsefleet.notifier.service import service
from pulsefleet.notifier.settings import NotifierSettings

HOSTILE_BED = '<img src=x onerror=alert(1)>, "a b"=c'
_STATES = {"acknowledged", "paused", "latched", "cleared"}


def alert(alarm="one", sequence=1, event="raised", **fields):
    usual = {
        "device": "band-7",
        "patient": "MRN-0042",
        "ward": "north",
        "bed": "12",
        "kind": "hypotension",
        "category": "physiological",
        "priority": "high",
        "state": event if event in _STATES else "active",
        "time_s": 1_800_000_000.5,
        "raised_s": 1_800_000_000.5,
        "summary": "Low pressure: 80/50 mmHg, mean 60",
        "values": {"map_mmhg": 60},
    }
    ids = {"id": f"{alarm}-{sequence}", "alarm_id": alarm, "sequence": sequence}
    return Alert(event=event, **ids, **usual | fields)


def life(alarm, **fields):
    steps = ("raised", "acknowledged", "cleared")
    return [alert(alarm, number, event, **fields) for number, event in enumerate(steps, 1)]


@asynccontextmanager
async def notifier(endpoints, *alerts, snapshot=None, **settings):
    worker = service(NotifierSettings(endpoints=endpoints, **settings)).worker(0)
    try:
        if snapshot:
            worker.restore(snapshot)
        for message in alerts:
            await worker.handle(message)
        yield worker
    finally:
        await worker.close()


async def until(condition):
    async with asyncio.timeout(30):
        while not (found := condition()):  # noqa: ASYNC110
            await asyncio.sleep(0.01)
    return found
