"""The stream processors by name. A process imports only those that it runs."""

import importlib

from pulsefleet.cli.settings import Settings
from pulsefleet.cli.warming import warm_up
from pulsefleet.runtime.service import Service

PROCESSORS = ("beats", "transfer", "inference", "alerts", "notifier", "recorder")


def make_service(name: str, settings: Settings) -> Service:
    section = getattr(settings, "influx" if name == "recorder" else name)
    service: Service = importlib.import_module(f"pulsefleet.{name}.service").service(section)
    if name == "inference":
        from pulsefleet.inference.stage import check_limits

        check_limits(settings.inference, settings.transfer.method)
    warm_up(name, settings)
    return service
