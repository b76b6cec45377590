"""The results that the pages show beside the vital signs. A new column needs one line here."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import numpy as np

from pulsefleet.console.readings import Readings
from pulsefleet.messages.codes import PARAMETERS
from pulsefleet.messages.patterns import LEVEL_NAMES, PATTERN_NAMES, band_names
from pulsefleet.messages.pressure_classes import CLASS_NAMES


@dataclass(frozen=True)
class Finding:
    """A column of numbers, codes or text. It is shown only while it has a current value.

    A column `NAME_spread` beside it adds its interval, and `NAME_limit` its threshold.
    """

    group: str
    """The heading of its panel on the bed page."""
    table: str
    """One of `latest.SOURCES`."""
    column: str
    label: str
    unit: str
    standing: Literal["measured", "estimate", "experimental"]
    """All but `measured` are marked as such wherever the value appears."""
    spec: str = ".0f"
    names: Mapping[int, str] | None = None
    """For a column of codes. A code with no name is not shown."""
    vital: bool = False
    """Shown among the vital signs, on the ward page too."""


CENTRAL = "Central pressure"
RISK = "Risk screening"
SHAPE = "Central shape from impedance"
WAVE = "Pulse waveform"
OPTICAL = "Optical vitals"
MODEL = "Circulation model"

_CGS = {"R": "dyn·s/cm⁵", "L": "dyn·s²/cm⁵", "C": "cm⁵/dyn"}
_wave = partial(Finding, WAVE, "usable_beat", standing="measured")
_screen = partial(Finding, "PPG screening", "screening", standing="experimental")
_optical = partial(Finding, OPTICAL, "usable_beat", standing="experimental")

FINDINGS = (
    _optical("spo2_percent", "SpO₂", "%", standing="measured", vital=True),
    _optical("spo2_below_range", "SpO₂ under 70 %", "", names={1: "very low; the number is rough"}),
    _optical("spo2_uncalibrated_percent", "SpO₂, uncalibrated", "%"),
    _optical("formula_map_estimate", "Mean guessed from the rate, formula", "mmHg"),
    _optical("fuzzy_sbp_estimate", "Systolic guessed from the rate", "mmHg"),
    _optical("fuzzy_dbp_estimate", "Diastolic guessed from the rate", "mmHg"),
    _optical("fuzzy_map_estimate", "Mean guessed from the rate, fuzzy", "mmHg"),
    Finding(OPTICAL, "band", "pwv_m_per_s", "Pulse wave velocity", "m/s", "experimental", ".1f"),
    Finding(CENTRAL, "aortic", "pulse_pressure", "Aortic pulse pressure", "mmHg", "estimate"),
    Finding(CENTRAL, "aortic", "amplification", "Amplification", "×", "estimate", ".2f"),
    Finding(CENTRAL, "aortic", "augmentation_index", "Augmentation index", "%", "experimental"),
    Finding(RISK, "assessment", "RL2", "RL2, pulmonary veins", _CGS["R"], "estimate", ".2f"),
    Finding(RISK, "assessment", "RA1", "RA1, aorta", _CGS["R"], "estimate", ".2f"),
    Finding(RISK, "assessment", "resistance", "Systemic resistance", _CGS["R"], "estimate"),
    Finding(RISK, "assessment", "compliance", "Arterial compliance", _CGS["C"], "estimate", ".3g"),
    Finding(RISK, "assessment", "contractility", "Contractility", "× usual", "estimate", ".2f"),
    Finding(SHAPE, "shape", "form_factor", "Form factor", "", "experimental", ".2f"),
    Finding(SHAPE, "shape", "map", "Mean, scaled to the last cuff reading", "mmHg", "experimental"),
    Finding(
        WAVE, "assessment", "pulse_pattern", "Pattern", "", "experimental", names=PATTERN_NAMES
    ),
    _screen("pattern", "Pattern", "", names=PATTERN_NAMES),
    _screen("level", "Pressure level", "mmHg", names=LEVEL_NAMES),
    _screen("sbp_band", "Systolic band", "mmHg", names=band_names("sbp_band")),
    _screen("dbp_band", "Diastolic band", "mmHg", names=band_names("dbp_band")),
    _screen("map_band", "Mean band", "mmHg", names=band_names("map_band")),
    _wave("pressure_class", "Pressure class, last 30 s", "", names=CLASS_NAMES),
    _wave("pressure_low", "Low pressure, last 30 s", "", names={1: "yes"}),
    _wave("pressure_load", "Pressure load", "", spec=".0%"),
    _wave("rise_s", "Time to systolic peak", "s", spec=".3f"),
    _wave("ejection_s", "Ejection duration", "s", spec=".3f"),
    _wave("dicrotic_peak_s", "Time to dicrotic peak", "s", spec=".3f"),
    _wave("systolic_fraction", "Systolic fraction", "", spec=".2f"),
    _wave("upstroke_mmhg_per_s", "Upstroke slope", "mmHg/s"),
    _wave("downstroke_mmhg_per_s", "Downstroke slope", "mmHg/s"),
    _wave("notch_depth_mmhg", "Notch depth", "mmHg", spec=".1f"),
    _wave("systolic_area_mmhg_s", "Systolic area", "mmHg·s", spec=".1f"),
    _wave("diastolic_area_mmhg_s", "Diastolic area", "mmHg·s", spec=".1f"),
    *(
        Finding(MODEL, "assessment", name, name, _CGS[name[0]], "estimate", ".4g")
        for name in PARAMETERS
        if name not in ("RL2", "RA1")
    ),
)


def findings(now: Readings, *, vital: bool) -> list[list[dict[str, Any]]]:
    """For each band in `now`, the findings that have a value: the vital ones, or the others."""
    shown: list[list[dict[str, Any]]] = [[] for _ in now.live]
    for finding in FINDINGS:
        if finding.vital == vital:
            rows = now.tables[finding.table]
            for index in np.flatnonzero(now.present[finding.table]):
                if value := _value(finding, rows[index]):
                    shown[index].append(_heading(finding) | value)
    return shown


def _heading(finding: Finding) -> dict[str, Any]:
    names = ("group", "table", "column", "label", "unit", "standing")
    return {name: getattr(finding, name) for name in names}


def _value(finding: Finding, row: np.void) -> dict[str, Any]:
    value = row[finding.column]
    if finding.names is not None:
        value = value.item()
        return {"text": finding.names[value]} if value in finding.names else {}
    if isinstance(value, bytes):
        return {"text": value.decode(errors="replace")} if value else {}
    if not np.isfinite(value):
        return {}

    def beside(suffix: str) -> float:
        name = f"{finding.column}_{suffix}"
        return float(row[name]) if name in (row.dtype.names or ()) else np.nan

    shown, spec = {"text": format(value, finding.spec)}, finding.spec
    if np.isfinite(spread := beside("spread")):
        shown["interval"] = f"{value / spread:{spec}} to {value * spread:{spec}}"
    if np.isfinite(limit := beside("limit")):
        shown["limit"] = format(limit, spec)
    return shown
