"""Wires the stage to its topics."""

from pulsefleet.messages.topics import Topic
from pulsefleet.runtime.service import Service, StageWorker
from pulsefleet.transfer.settings import TransferSettings
from pulsefleet.transfer.stage import TransferStage


def service(settings: TransferSettings) -> Service:
    TransferStage(settings)  # A missing or wrong model is refused now, not at the first partition.
    inputs = (Topic.BEATS, Topic.COMMANDS, Topic.REGISTRY)
    return Service("transfer", inputs, lambda _: StageWorker(TransferStage(settings)))
