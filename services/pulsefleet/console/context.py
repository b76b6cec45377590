"""What a route may ask for: the caller in a given role, the fleet, a known band."""

from collections.abc import Awaitable, Callable
from typing import Annotated

from fastapi import Depends, HTTPException, Request
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from pulsefleet.console.access import Access, Caller
from pulsefleet.console.fleet import Fleet
from pulsefleet.console.settings import Role
from pulsefleet.runtime.history import History
from pulsefleet.runtime.service import UnavailableError

COOKIE = "pulsefleet_session"

_bearer = HTTPBearer(auto_error=False, description="Made by `pulsefleet user NAME --token`.")


def _caller(role: Role) -> Callable[..., Awaitable[Caller]]:
    async def check(
        request: Request, bearer: Annotated[HTTPAuthorizationCredentials | None, Depends(_bearer)]
    ) -> Caller:
        access: Access = request.app.state.access
        caller = access.identify(
            bearer.credentials if bearer else None, request.cookies.get(COOKIE)
        )
        if caller is None:
            raise HTTPException(401, "sign in, or send a token", {"WWW-Authenticate": "Bearer"})
        if not caller.may(role):
            raise HTTPException(
                403, f"this needs the {role} role; {caller.name} is a {caller.role}"
            )
        return caller

    return check


as_viewer = Depends(_caller("viewer"))
Viewer = Annotated[Caller, as_viewer]
Nurse = Annotated[Caller, Depends(_caller("nurse"))]
Admin = Annotated[Caller, Depends(_caller("admin"))]


async def _fleet(request: Request) -> Fleet:
    fleet: Fleet = request.app.state.fleet
    if not fleet.loaded.is_set():
        # An empty list would read as "no alarms".
        raise UnavailableError("the console has not read the registry and the alarms yet")
    return fleet


async def _history(request: Request) -> History:
    history: History = request.app.state.history
    return history


TheFleet = Annotated[Fleet, Depends(_fleet)]
TheHistory = Annotated[History, Depends(_history)]


async def _known(device: str, fleet: TheFleet) -> str:
    if not fleet.knows(device):
        raise HTTPException(404, "no such band is registered or sending")
    return device


KnownDevice = Annotated[str, Depends(_known)]
