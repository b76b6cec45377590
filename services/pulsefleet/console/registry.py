"""The registry as the topic holds it: who wears each band, where, and under which limits."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import Annotated

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, StringConstraints

from pulsefleet.messages.codes import DEVICE_ID
from pulsefleet.messages.events import Registration
from pulsefleet.messages.limits import Limits

MAX_TEXT = 100
MAX_BANDS = 100_000


def _one_line(text: str) -> str:
    if any(unicodedata.category(char) in ("Cc", "Zl", "Zp") for char in text):
        raise ValueError("must be one line, without control characters")
    return unicodedata.normalize("NFC", text)


def _device_id(text: str) -> str:
    if not DEVICE_ID.fullmatch(text):
        raise ValueError(
            "must be 1 to 64 letters, digits or _ . : - and start with a letter or a digit"
        )
    return text


Text = Annotated[
    str, StringConstraints(strip_whitespace=True, max_length=MAX_TEXT), AfterValidator(_one_line)
]
DeviceId = Annotated[str, AfterValidator(_device_id)]


class Assignment(BaseModel):
    """A field that is left out keeps its value; an empty one is cleared."""

    model_config = ConfigDict(extra="forbid")

    patient: Text | None = Field(None, description="A reference such as a record number.")
    ward: Text | None = None
    bed: Text | None = None
    sensor_model: Text | None = None


class BandAssignment(Assignment):
    device: DeviceId


@lru_cache(maxsize=4 * MAX_BANDS)
def natural(text: str) -> str:
    """A sort key that puts bed 2 before bed 10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(12), text.casefold())


class Registry:
    def __init__(self) -> None:
        self._wards: dict[str, Registration] = {}
        self.bands: dict[str, Registration.Band] = {}

    def apply(self, record: Registration) -> None:
        if record.HasField("ward"):
            # Every partition has a copy, so an older one can arrive after a newer.
            known = self._wards.get(record.ward.name)
            if known is None or record.updated_s >= known.updated_s:
                self._wards[record.ward.name] = record
        elif record.band == Registration.Band(device=record.band.device):
            self.bands.pop(record.band.device, None)
        else:
            self.bands[record.band.device] = record.band

    def band(self, device: str) -> Registration.Band:
        """The band's entry; a blank one if it has none."""
        return self.bands.get(device) or Registration.Band(device=device)

    def worn_by(self, patient: str) -> list[Registration.Band]:
        return [band for band in self.bands.values() if band.patient == patient]

    def holds(self, record: Registration) -> bool:
        if record.HasField("ward"):
            return self.ward_limits(record.ward.name) == dict(record.ward.limits)
        return self.band(record.band.device) == record.band

    def ward_limits(self, ward: str) -> dict[str, float]:
        return _known(self._wards[ward].ward.limits) if ward in self._wards else {}

    def patient_limits(self, device: str) -> dict[str, float]:
        return _known(self.band(device).limits)

    def assigned(self, assignments: Iterable[BandAssignment]) -> list[Registration.Band]:
        """The entries that these assignments change.

        Limits belong to the patient: they leave a band with its wearer, and follow a patient who
        is given a second band or who swaps bands within one call.
        """
        limits = {band.patient: band.limits for band in self.bands.values() if band.limits}
        changed = []
        for assignment in assignments:
            before, after = self.band(assignment.device), Registration.Band()
            after.CopyFrom(before)
            for name, value in assignment.model_dump(exclude_none=True).items():
                setattr(after, name, value)
            if after.patient != before.patient:
                after.limits.clear()
                after.limits.update(limits.get(after.patient, {}) if after.patient else {})
            if after != before:
                changed.append(after)
        return changed


def _known(limits: Mapping[str, float]) -> dict[str, float]:
    return {name: limits[name] for name in Limits.model_fields if name in limits}
