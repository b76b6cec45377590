"""One attempt to hand one alert to one endpoint."""

import asyncio
import contextlib
import ipaddress
import json
import logging
import ssl
import time
from email.utils import parsedate_to_datetime
from functools import cache
from pathlib import Path

import httpx

from pulsefleet.messages.events import Alert
from pulsefleet.notifier.formats import render
from pulsefleet.notifier.settings import Endpoint, NotifierSettings
from pulsefleet.notifier.signing import signed_headers

MAX_RETRY_AFTER_S = 600.0  # No receiver may put alarms off for longer.
MAX_REPLY_BYTES = 65_536  # A reply is read only so that the connection can be used again.
_ABOUT_THE_MESSAGE = (400, 409, 413, 415, 422)

# httpx logs each URL, and a chat service's URL is its credential.
logging.getLogger("httpx").setLevel(logging.WARNING)
logging.getLogger("httpcore").setLevel(logging.WARNING)


class DeliveryError(Exception):
    """The text names the cause, and never the URL."""

    def __init__(self, cause: str, *, refused: bool = False, retry_after_s: float = 0.0) -> None:
        super().__init__(cause)
        self.refused = refused
        """The endpoint is up and objects to this message, so others may still get through."""
        self.retry_after_s = retry_after_s


class Client:
    def __init__(self, endpoint: Endpoint, settings: NotifierSettings) -> None:
        self._endpoint = endpoint
        self._url = httpx.URL(endpoint.url.get_secret_value().strip())
        self._keys = endpoint.signing_keys()
        self._console_url = str(settings.console_url) if settings.console_url else None
        self._timeout_s = settings.timeout_s
        self._http = httpx.AsyncClient(
            verify=_tls_context(endpoint.ca_file),
            trust_env=not _is_loopback(self._url.host),
            follow_redirects=False,
            timeout=None,
            headers={"user-agent": "pulsefleet"},
        )

    async def send(self, alert: Alert) -> None:
        """Return once the endpoint has answered 2xx, or raise DeliveryError."""
        for document in render(alert, self._endpoint, self._console_url):
            body = json.dumps(document, separators=(",", ":")).encode()
            headers = {"content-type": "application/json"}
            if self._keys:
                headers = signed_headers(self._keys, alert.id, time.time(), body)
                headers["content-type"] = "application/cloudevents+json"
            reply = await self._post(body, headers)
            if not reply.is_success:
                note = " (redirects are not followed)" if 300 <= reply.status_code < 400 else ""
                raise DeliveryError(
                    f"answered HTTP {reply.status_code}{note}",
                    refused=reply.status_code in _ABOUT_THE_MESSAGE,
                    retry_after_s=_retry_after_s(reply.headers.get("retry-after", "")),
                )

    async def close(self) -> None:
        await self._http.aclose()

    async def _post(self, body: bytes, headers: dict[str, str]) -> httpx.Response:
        request = self._http.build_request("POST", self._url, content=body, headers=headers)
        deadline = asyncio.get_running_loop().time() + self._timeout_s
        try:
            async with asyncio.timeout_at(deadline):
                reply = await self._http.send(request, stream=True)
        except TimeoutError:
            raise DeliveryError(f"did not answer within {self._timeout_s:g} s") from None
        except (httpx.HTTPError, OSError) as error:
            raise DeliveryError(
                f"cannot be reached: {str(error) or type(error).__name__}"
            ) from None
        # The status is the answer. Nothing that happens to the rest of the reply changes it.
        with contextlib.suppress(TimeoutError, httpx.HTTPError, OSError):
            async with contextlib.aclosing(reply), asyncio.timeout_at(deadline):
                async for _ in reply.aiter_raw():
                    if reply.num_bytes_downloaded > MAX_REPLY_BYTES:
                        break
        return reply


@cache
def _tls_context(ca_file: Path | None) -> ssl.SSLContext:
    return ssl.create_default_context(cafile=ca_file)


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _retry_after_s(header: str) -> float:
    """Seconds or an HTTP date (RFC 9110). Anything else asks for nothing."""
    try:
        wait_s = (
            float(header)
            if header.isdecimal()
            else parsedate_to_datetime(header).timestamp() - time.time()
        )
    except (ValueError, OverflowError):
        return 0.0
    return min(max(wait_s, 0.0), MAX_RETRY_AFTER_S)
