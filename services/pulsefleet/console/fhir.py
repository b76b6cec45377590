"""A patient's stored vitals as FHIR R4 Observations, one of each kind per minute."""

import re
import uuid
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Annotated, Any

from fastapi import APIRouter, Query, Request
from starlette.responses import JSONResponse

from pulsefleet.console.context import TheFleet, TheHistory, as_viewer
from pulsefleet.console.registry import Text
from pulsefleet.messages.codes import wearer_of
from pulsefleet.runtime.errors import UserError
from pulsefleet.runtime.history import Series

PREFIX = "/fhir"
STEP_S = 60
DEFAULT_SPAN_S = 3600
MAX_SPAN_S = 7 * 86_400
MAX_COUNT = 1000

LOINC = "http://loinc.org"
MDC = "urn:iso:std:iso:11073:10101"
CATEGORIES = "http://terminology.hl7.org/CodeSystem/observation-category"
_IDS = uuid.UUID("5d0f3a52-7c0e-4b53-9a4e-1f6b2c8d7e41")

Resource = dict[str, Any]


@dataclass(frozen=True)
class Kind:
    series: Series
    system: str
    code: str
    text: str
    method: str
    components: Mapping[str, tuple[str, str]]
    """For a pressure panel, each column's code and text."""

    def coded(self, token: str) -> bool:
        return token in (self.code, f"{self.system}|{self.code}", f"{self.system}|")


_WRIST = "Mean over a minute of the usable beats of a wrist pulse waveform"
KINDS = (
    Kind("beat", LOINC, "8867-4", "Heart rate", _WRIST, {}),
    Kind(
        "beat",
        LOINC,
        "85354-9",
        "Blood pressure",
        f"{_WRIST}, calibrated to mmHg",
        {
            "sbp": ("8480-6", "Systolic blood pressure"),
            "dbp": ("8462-4", "Diastolic blood pressure"),
            "map": ("8478-0", "Mean blood pressure"),
        },
    ),
    Kind(
        "aortic",
        MDC,
        "150028",
        "Aortic blood pressure (estimate)",
        "Estimated from the wrist pulse waveform by a transfer function; not measured",
        {
            "sbp": ("150029", "Aortic systolic pressure (estimate)"),
            "dbp": ("150030", "Aortic diastolic pressure (estimate)"),
            "map": ("150031", "Aortic mean pressure (estimate)"),
        },
    ),
)
_SEARCH = {"patient": "reference", "code": "token", "category": "token", "date": "date"}


class FhirResponse(JSONResponse):
    media_type = "application/fhir+json"


router = APIRouter(prefix=PREFIX, tags=["fhir"], default_response_class=FhirResponse)


def outcome(status: int, detail: str) -> Resource:
    codes = {401: "login", 403: "forbidden", 404: "not-found", 503: "transient"}
    issue = {"severity": "error", "code": codes.get(status, "invalid"), "diagnostics": detail}
    return {"resourceType": "OperationOutcome", "issue": [issue]}


@router.get("/metadata")
async def get_capabilities(request: Request) -> Resource:
    observation = {
        "type": "Observation",
        "interaction": [{"code": "search-type"}],
        "searchParam": [{"name": name, "type": kind} for name, kind in _SEARCH.items()],
    }
    return {
        "resourceType": "CapabilityStatement",
        "status": "active",
        "date": datetime.now(UTC).date().isoformat(),
        "kind": "instance",
        "software": {"name": "pulsefleet", "version": request.app.version},
        "implementation": {"description": "Vital signs from pulse wristbands"},
        "fhirVersion": "4.0.1",
        "format": ["json"],
        "rest": [{"mode": "server", "resource": [observation]}],
    }


@router.get("/Observation", dependencies=[as_viewer])
async def search_observations(
    request: Request,
    fleet: TheFleet,
    history: TheHistory,
    patient: Annotated[Text, Query(min_length=1, description="The registry's reference.")],
    date: Annotated[list[str], Query(default_factory=list, description="Default: the last hour.")],
    code: str = "",
    category: str = "vital-signs",
    count: Annotated[int, Query(alias="_count", ge=1)] = 200,
    offset: Annotated[int, Query(alias="_offset", ge=0)] = 0,
) -> Resource:
    """A searchset of the whole minutes that lie within `date`, newest first."""
    if unknown := set(request.query_params) - {*_SEARCH, "_count", "_offset", "_format"}:
        raise UserError(f"{min(unknown)} is not a search parameter here")
    since_s, until_s = _period(date, fleet.clock())
    count = min(count, MAX_COUNT)
    wanted = {"vital-signs", f"{CATEGORIES}|vital-signs"} & set(category.split(","))
    kinds = [k for k in KINDS if wanted and (not code or any(map(k.coded, code.split(","))))]
    points = {
        series: await history.trend(series, "", wearer_of(patient), since_s, until_s, STEP_S)
        for series in {kind.series for kind in kinds if since_s < until_s}
    }
    found = [
        (kind, point)
        for kind in kinds
        for point in points.get(kind.series, ())
        if since_s <= point["time_s"] < until_s
        and all(column in point for column in kind.components or ("rate_bpm",))
    ]
    found.sort(key=lambda match: -match[1]["time_s"])

    links = [{"relation": "self", "url": str(request.url)}]
    if offset + count < len(found):
        # The period is pinned, so that the pages do not shift as minutes pass.
        pinned = request.url.remove_query_params(["date", "_offset"])
        period = f"date=ge{_instant(since_s)}&date=lt{_instant(until_s)}"
        links.append({"relation": "next", "url": f"{pinned}&{period}&_offset={offset + count}"})
    bundle = {"resourceType": "Bundle", "type": "searchset", "total": len(found), "link": links}
    resources = [_observation(patient, *match) for match in found[offset : offset + count]]
    entries = [
        {"fullUrl": f"urn:uuid:{r['id']}", "resource": r, "search": {"mode": "match"}}
        for r in resources
    ]
    return bundle | {"entry": entries} if entries else bundle


def _observation(patient: str, kind: Kind, point: Mapping[str, float]) -> Resource:
    def concept(code: str, text: str) -> Resource:
        return {"coding": [{"system": kind.system, "code": code}], "text": text}

    def quantity(column: str, unit: str, ucum: str) -> Resource:
        value = round(point[column], 1)
        return {"value": value, "unit": unit, "system": "http://unitsofmeasure.org", "code": ucum}

    start_s = point["time_s"]
    resource = {
        "resourceType": "Observation",
        "id": str(uuid.uuid5(_IDS, f"{kind.code}/{start_s:.0f}/{patient}")),
        "status": "preliminary",  # No clinician has verified it.
        "category": [{"coding": [{"system": CATEGORIES, "code": "vital-signs"}]}],
        "code": concept(kind.code, kind.text),
        "subject": {"type": "Patient", "identifier": {"value": patient}},
        "effectivePeriod": {"start": _instant(start_s), "end": _instant(start_s + STEP_S - 1)},
        "method": {"text": kind.method},
    }
    if not kind.components:
        return resource | {"valueQuantity": quantity("rate_bpm", "beats/minute", "/min")}
    components = [
        {"code": concept(*coding), "valueQuantity": quantity(column, "mmHg", "mm[Hg]")}
        for column, coding in kind.components.items()
    ]
    return resource | {"component": components}


def _instant(time_s: float) -> str:
    return datetime.fromtimestamp(time_s, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def _period(dates: list[str], now_s: float) -> tuple[int, int]:
    bounds = [bound for date in dates for bound in _bounds(date)]
    until_s = min([now_s, *(time_s for side, time_s in bounds if side == "until")])
    starts = [time_s for side, time_s in bounds if side == "since"]
    since_s = max(starts, default=until_s - DEFAULT_SPAN_S)
    if until_s - since_s > MAX_SPAN_S:
        raise UserError(f"date may span {MAX_SPAN_S // 86_400} days at most")
    return -int(-since_s // STEP_S) * STEP_S, int(until_s // STEP_S) * STEP_S


def _bounds(date: str) -> Iterator[tuple[str, float]]:
    """A date stands for its whole day and a time for its second; without a zone, in UTC."""
    # An unescaped + in a query reads as a space.
    match = re.fullmatch(r"(eq|ge|gt|le|lt|)(\d{4}-\d\d-\d\d(T.+)?)", date.replace(" ", "+"))
    try:
        start = datetime.fromisoformat(match[2] if match else "")
    except ValueError:
        match = None
    if match is None:
        raise UserError("date must be like ge2026-01-31 or lt2026-01-31T08:00:00Z")
    start_s = start.replace(tzinfo=start.tzinfo or UTC).timestamp()
    end_s = start_s + (1 if match[3] else 86_400)
    if match[1] not in ("le", "lt"):
        yield "since", end_s if match[1] == "gt" else start_s
    if match[1] not in ("ge", "gt"):
        yield "until", start_s if match[1] == "lt" else end_s
