"""The routes that only the page uses. They are private, and change with it."""

import asyncio
import time
from collections import Counter
from typing import Annotated, Any

import numpy as np
from fastapi import APIRouter, HTTPException, Query, Request, Response
from pydantic import Field
from pydantic_core import to_json

from pulsefleet.console import schema, views
from pulsefleet.console.access import ATTEMPT_WINDOW_S, Access, TooManyAttemptsError
from pulsefleet.console.alarms import wants_attention
from pulsefleet.console.context import COOKIE, TheFleet, Viewer, as_viewer
from pulsefleet.console.findings import findings
from pulsefleet.console.fleet import Fleet
from pulsefleet.console.readings import numbers, read
from pulsefleet.console.registry import natural
from pulsefleet.messages.codes import FLEET, wearer_of
from pulsefleet.messages.limits import Limits

MAX_TILES = 600
MAX_TRACES = 48
REFRESH_S = 1.0
SOONEST_S = 0.25  # Bounds the work that a storm of alarms can cause.

router = APIRouter(prefix="/page", include_in_schema=False)


class Login(schema.Body):
    name: str = Field(max_length=100)
    password: str = Field(max_length=1024)


@router.post("/session", status_code=204)
async def sign_in(body: Login, request: Request, response: Response) -> None:
    access: Access = request.app.state.access
    address = request.client.host if request.client else ""
    try:
        session = await access.sign_in(body.name, body.password, address)
    except TooManyAttemptsError:
        wait = {"Retry-After": str(ATTEMPT_WINDOW_S)}
        raise HTTPException(429, "too many attempts; wait a minute", wait) from None
    if session is None:
        raise HTTPException(401, "wrong name or password")
    secure = request.url.scheme == "https"
    response.set_cookie(COOKIE, *session, secure=secure, httponly=True, samesite="strict")


@router.delete("/session", status_code=204)
async def sign_out(request: Request, response: Response) -> None:
    request.app.state.access.sign_out(request.cookies.get(COOKIE, ""))
    response.delete_cookie(COOKIE)


@router.get("/session")
async def get_session(caller: Viewer, request: Request) -> dict[str, Any]:
    return {
        "name": caller.name,
        "role": caller.role,
        "accounts": request.app.state.access.required,
        "limits": Limits.model_json_schema()["properties"],
    }


@router.get("/view", dependencies=[as_viewer])
async def get_view(
    fleet: TheFleet,
    watch: Annotated[list[str], Query(max_length=MAX_TRACES, default_factory=list)],
    ward: str | None = None,
    search: str = "",
    device: str | None = None,
    seen: int | None = None,
) -> Response:
    """One screen. Given the revision last `seen`, answers in a second, or sooner on an alarm.

    The server sets the pace because a browser slows the timers of a hidden tab, and alarms must
    sound there too. Each `watch` is `device@time`, and asks for that band's beats after that time.
    """
    if seen is not None:
        until = time.monotonic() + REFRESH_S
        await asyncio.sleep(SOONEST_S)
        while seen == fleet.revision and time.monotonic() < until:  # noqa: ASYNC110
            await asyncio.sleep(0.05)
    if device is None:
        devices = views.by_urgency(fleet, ward, search)
    else:
        devices = [device] if fleet.knows(device) else []
    view = {
        "time_s": fleet.clock(),
        "feed": fleet.feed,
        "revision": fleet.revision,
        "total": len(devices),
        "bands": views.bands(fleet, devices[:MAX_TILES]),
        "traces": _traces(fleet, watch, coarse=device is None),
        "detail": _detail(fleet, device) if device and devices else None,
        **_overview(fleet, ward),
    }
    return Response(to_json(view, inf_nan_mode="null"), media_type="application/json")


def _overview(fleet: Fleet, ward: str | None) -> dict[str, Any]:
    """The ward's alarms, whatever the search, and whichever bed is open."""
    everywhere = fleet.alarms.current()
    here = [a for a in everywhere if ward in (None, a.ward) or a.device == FLEET]
    calling = [alert for alert in here if wants_attention(alert)]
    calls = Counter(alert.ward for alert in everywhere if wants_attention(alert))
    wards = sorted({band.ward for band in fleet.registry.bands.values()} - {""}, key=natural)
    return {
        "wards": [{"name": name, "calling": calls[name]} for name in wards],
        "open": Counter(alert.priority for alert in here),
        "calling": [views.alarm(alert) for alert in calling[:4]],
        "calls": [(alert.alarm_id, alert.sequence, alert.priority) for alert in calling],
        "system": [views.alarm(alert) for alert in here if alert.device == FLEET],
    }


def _traces(fleet: Fleet, watch: list[str], coarse: bool) -> dict[str, Any]:
    now_s, step, traces = fleet.clock(), 2 if coarse else 1, {}
    asked = {device: since for device, _, since in (entry.partition("@") for entry in watch)}
    devices = [device for device in asked if device in fleet.latest.slots]
    now = read(fleet, devices)
    for device, signal_s in zip(devices, numbers(now.band["time_s"] + now.age_s, 3), strict=True):
        try:
            since_s = float(asked[device])
        except ValueError:
            raise HTTPException(422, "watch: expected device@time") from None
        beats = fleet.waves.watch(device, wearer_of(fleet.registry.band(device).patient), now_s)
        traces[device] = {
            "signal_s": signal_s,
            "beats": [
                beat._asdict() | {"wave": numbers(beat.wave[::step], 1 if beat.calibrated else 4)}
                for beat in beats
                if beat.onset_s > since_s
            ],
        }
    return traces


def _detail(fleet: Fleet, device: str) -> dict[str, Any]:
    now, registry = read(fleet, [device]), fleet.registry
    window = now.window[0]
    average = {
        "period_s": float(window["period_s"]),
        "beats": int(window["beats"]),
        "aortic": numbers(window["aortic"], 1),
        "radial": numbers(window["peripheral"], 1),
    }
    ward_limits = registry.ward_limits(registry.band(device).ward)
    return {
        "average": average if np.isfinite(window["start_s"]) else None,
        "method": fleet.method,
        "model": now.assessment["model"][0].decode(errors="replace"),
        "findings": findings(now),
        "calibration_expires_s": numbers(now.band["calibration_expires_s"], 0)[0],
        "limits": views.limits(registry.patient_limits(device), ward_limits),
    }
