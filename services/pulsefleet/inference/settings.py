"""The [inference] table of the settings."""

from pulsefleet.runtime.settings import Section


class InferenceSettings(Section):
    pass
