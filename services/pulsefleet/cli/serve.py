"""`pulsefleet serve NAME`: one service of the distributed system."""

import asyncio
import gc
import threading
from contextlib import closing
from typing import TYPE_CHECKING, Annotated

import typer

from pulsefleet.cli.lifetime import run_until_stopped
from pulsefleet.cli.services import make_service
from pulsefleet.cli.settings import ConfigOption, Settings, load_settings
from pulsefleet.cli.warming import warm_up
from pulsefleet.runtime.errors import UserError
from pulsefleet.runtime.health import SERVICES, Health, serve_health
from pulsefleet.runtime.logs import start_logging
from pulsefleet.runtime.service import Service

if TYPE_CHECKING:
    from pulsefleet.runtime.kafka.log import Log

app = typer.Typer(add_completion=False)


@app.command()
def serve(
    name: Annotated[str, typer.Argument(help=f"One of {', '.join(SERVICES)}.")],
    config: ConfigOption = None,
) -> None:
    """Run one service on Kafka. Start more of it to share the work."""
    if name not in SERVICES:
        raise UserError(f"there is no service called {name}; choose from {', '.join(SERVICES)}")
    settings = load_settings(config)
    start_logging(settings.log_level, name)
    gc.set_threshold(50_000)  # A batch makes thousands of small objects, and no cycles.
    with serve_health(settings.health, name) as health:
        service = None if name in ("bridge", "console") else make_service(name, settings)
        run_until_stopped(_serve(name, service, settings, health))


async def _serve(name: str, service: Service | None, settings: Settings, health: Health) -> None:
    from pulsefleet.runtime.guards import patiently
    from pulsefleet.runtime.kafka.log import Log

    kafka = Log(settings.kafka)

    async def connect() -> None:
        health.touch()
        await kafka.open()

    await patiently(connect)
    try:
        if name == "bridge":
            await _bridge(settings, kafka.partitions, health)
        elif service is None:
            await _console(settings, kafka, health)
        else:
            from pulsefleet.runtime.kafka.host import KafkaHost

            gc.freeze()  # Full collections need not walk the libraries' objects.
            await KafkaHost(service, kafka, health).run()
    finally:
        await kafka.close()


async def _bridge(settings: Settings, partitions: int, health: Health) -> None:
    from pulsefleet.bridge.producer import Producer
    from pulsefleet.bridge.service import run_bridge

    stop = threading.Event()

    def run() -> None:
        with closing(Producer(settings.kafka)) as producer:
            run_bridge(
                settings.mqtt,
                settings.bridge,
                send=producer.send,
                partitions=partitions,
                share=settings.kafka.prefix if settings.bridge.shared else None,
                health=health,
                stop=stop,
            )

    warm_up("bridge", settings)
    gc.freeze()
    try:
        await asyncio.to_thread(run)
    finally:
        stop.set()


async def _console(settings: Settings, kafka: "Log", health: Health) -> None:
    from pulsefleet.console.server import console
    from pulsefleet.recorder.influx import Influx
    from pulsefleet.recorder.trends import InfluxHistory
    from pulsefleet.runtime.kafka.bus import KafkaBus

    with closing(Influx(settings.influx)) as influx:
        async with console(settings.console, KafkaBus(kafka), InfluxHistory(influx)) as url:
            print(f"Console: {url}", flush=True)
            health.ready = True
            while True:
                health.touch()
                await asyncio.sleep(1)
