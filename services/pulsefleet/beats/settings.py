"""The [beats] table of the settings."""

from pulsefleet.runtime.settings import Section


class BeatsSettings(Section):
    pass
