"""The findings panel of the bed page. A new scalar column is shown by adding one line here."""

from dataclasses import dataclass
from typing import Literal

from typing_extensions import TypedDict

from pulsefleet.console.readings import Readings, numbers

Standing = Literal["measured", "estimate", "experimental"]


@dataclass(frozen=True)
class Finding:
    table: Literal["usable_beat", "aortic", "window", "assessment"]
    column: str
    label: str
    unit: str
    digits: int
    standing: Standing
    """All but `measured` are marked as such beside the value."""
    spread: str | None = None
    """The column that holds the value's uncertainty, shown after ±."""
    limit: str | None = None
    """The column that holds the threshold of a screening rule."""


CGS = "dyn·s/cm⁵"

FINDINGS = (
    Finding("aortic", "pulse_pressure", "Aortic pulse pressure", "mmHg", 0, "estimate"),
    Finding("aortic", "amplification", "Pulse pressure amplification", "×", 2, "estimate"),
    Finding("aortic", "augmentation_index", "Augmentation index", "%", 0, "estimate"),
    Finding("assessment", "RL2", "RL2, pulmonary veins", CGS, 2, "estimate", limit="RL2_limit"),
    Finding("assessment", "RA1", "RA1, aorta", CGS, 2, "estimate", limit="RA1_limit"),
)


class Shown(TypedDict):
    table: str
    label: str
    unit: str
    digits: int
    standing: Standing
    value: float | None
    spread: float | None
    limit: float | None


def findings(now: Readings) -> list[Shown]:
    """Every finding of the first band in `now`, with None where there is no current value."""

    def value(finding: Finding, column: str | None) -> float | None:
        return numbers(getattr(now, finding.table)[column], finding.digits)[0] if column else None

    return [
        {
            "table": finding.table,
            "label": finding.label,
            "unit": finding.unit,
            "digits": finding.digits,
            "standing": finding.standing,
            "value": value(finding, finding.column),
            "spread": value(finding, finding.spread),
            "limit": value(finding, finding.limit),
        }
        for finding in FINDINGS
    ]
