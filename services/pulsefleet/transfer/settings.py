"""The [transfer] table of the settings."""

from typing import Literal

from pydantic import Field

from pulsefleet.runtime.settings import Section


class TransferSettings(Section):
    method: Literal["gtf", "eif", "npma", "atf", "learned"] = "gtf"
    """How a peripheral beat becomes an aortic one."""
    site: Literal["radial", "brachial"] = "radial"
    """The artery that the bands sit on."""
    window_s: float = Field(10, ge=5, le=300)
    """Each window of this length gives one averaged beat, and so one risk assessment."""
