"""A webhook receiver on loopback. The standardwebhooks package checks its signatures."""

import base64
import contextlib
import json
import socket
import threading
import time
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from standardwebhooks import Webhook, WebhookVerificationError

SECRET = "whsec_" + base64.b64encode(b"a key that only the tests use....").decode()


@dataclass(frozen=True)
class Request:
    path: str
    headers: dict[str, str]
    body: bytes
    status: int
    verified: bool
    received_s: float

    @property
    def json(self):
        return json.loads(self.body)


class Receiver:
    """Use `with`. After `stop`, `start` listens on the same port and keeps what had arrived."""

    def __init__(self, secret=SECRET):
        self.secret = secret
        self.port = 0
        self.requests = []
        self.respond = lambda body: (204, {})
        """Replace it to answer otherwise: parsed body in, status and headers out."""
        self._server = None
        self._connections = set()

    @property
    def url(self):
        return f"http://127.0.0.1:{self.port}/hook"

    def endpoint(self, **more):
        """A table for `notifier.endpoints`."""
        signed = more.get("format", "cloudevents") == "cloudevents"
        return {"url": self.url} | ({"secret": self.secret} if signed else {}) | more

    def env(self, name="test"):
        """The same as environment variables."""
        prefix = f"PULSEFLEET_NOTIFIER__ENDPOINTS__{name.upper()}__"
        return {prefix + key.upper(): value for key, value in self.endpoint().items()}

    def alerts(self, **wanted):
        """The `data` of each alarm event that verified and was accepted, in order of arrival."""
        events = [r.json for r in list(self.requests) if r.verified and r.status < 300]
        found = [e["data"] for e in events if e["type"].startswith("pulsefleet.alarm.")]
        return [data for data in found if wanted.items() <= data.items()]

    def wait_for(self, count=1, timeout_s=60, **wanted):
        """Block until `count` such alerts have come. In a coroutine, use `asyncio.to_thread`."""
        deadline = time.monotonic() + timeout_s
        while len(found := self.alerts(**wanted)) < count:
            if time.monotonic() > deadline:
                seen = [(data["device"], data["kind"], data["event"]) for data in self.alerts()]
                raise TimeoutError(f"wanted {count} alerts with {wanted}; received {seen}")
            time.sleep(0.02)
        return found

    def start(self):
        self._server = _Server(("127.0.0.1", self.port), _Handler)
        self._server.receiver = self
        self.port = self._server.server_port
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def stop(self):
        if self._server:
            self._server.shutdown()
            self._server.server_close()
            self._server = None
        for connection in list(self._connections):
            with contextlib.suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)

    __enter__ = start

    def __exit__(self, *_):
        self.stop()


class _Server(ThreadingHTTPServer):
    request_queue_size = 128


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def handle(self):
        connections = self.server.receiver._connections
        connections.add(self.connection)
        with contextlib.suppress(OSError):
            super().handle()
        connections.discard(self.connection)

    def do_POST(self):
        receiver, now_s = self.server.receiver, time.time()
        headers = {name.lower(): value for name, value in self.headers.items()}
        body = self.rfile.read(int(headers["content-length"]))
        if len(body) < int(headers["content-length"]):
            return  # The sender was killed in mid-request.
        try:
            Webhook(receiver.secret).verify(body, headers)
            verified = True
        except WebhookVerificationError:
            verified = False
        status, reply_headers = receiver.respond(json.loads(body))
        receiver.requests.append(Request(self.path, headers, body, status, verified, now_s))
        self.send_response(status)
        for name, value in ({"content-length": "0"} | reply_headers).items():
            self.send_header(name, value)
        self.end_headers()

    def log_message(self, *_):
        pass
