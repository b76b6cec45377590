"""The [transfer] table of the settings."""

from pulsefleet.runtime.settings import Section


class TransferSettings(Section):
    pass
