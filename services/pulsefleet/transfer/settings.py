"""The [transfer] table of the settings."""

from typing import Literal, Self

from pydantic import Field, FilePath, model_validator

from pulsefleet.runtime.settings import Section


class TransferSettings(Section):
    method: Literal["gtf", "eif", "npma", "atf", "learned"] = "gtf"
    """How a peripheral beat becomes an aortic one. At the wrist, `learned` needs `model`."""
    site: Literal["radial", "brachial"] = "radial"
    """The artery that the bands sit on."""
    model: FilePath | None = None
    """A file from `pulsefleet fit transfer`, in place of the shipped constants."""
    atf_per_subject: bool = False
    """With `atf`: choose the tube for each wearer from their own diastole. Experimental."""
    window_s: float = Field(10, ge=5, le=300)
    """Each window of this length gives one averaged beat, and so one risk assessment."""
    impedance_map: Literal[
        "generic", "closest", "closest_whole", "network", "split", "polynomial", "off"
    ] = "generic"
    """How a bio-impedance beat becomes a central pulse shape. Experimental."""
    impedance_model: FilePath | None = None
    """A file from `pulsefleet fit bioimpedance`, in place of the maps fitted on simulation."""
    impedance_cuff_valid_s: float = Field(1800, gt=0)
    """How long a cuff reading puts that shape in mmHg. The values do not follow the pressure."""
    pulse_patterns: bool = False
    """Experimental: name the shape of the pressure beat, and raise the `pulse_pattern` advisory."""
    ppg_screening: bool = False
    """Experimental: classify the pattern and pressure of optical bands. It never alerts."""
    ppg_least_skewness: float = 0
    """The quality gate of that screening. The thesis' 0.9 rejects many clean pulses."""

    @model_validator(mode="after")
    def _choices_go_together(self) -> Self:
        if self.atf_per_subject and self.method != "atf":
            raise ValueError('atf_per_subject needs method = "atf"')
        if self.impedance_map in ("split", "polynomial") and not self.impedance_model:
            raise ValueError(
                f"the {self.impedance_map} map uses each wearer's own curves: set impedance_model"
            )
        return self
