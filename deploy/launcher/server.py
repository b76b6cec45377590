"""One server process on loopback: start it, wait until it answers, and end it."""

import atexit
import contextlib
import os
import secrets
import signal
import socket
import ssl
import subprocess
import time
from abc import ABC, abstractmethod
from collections.abc import Mapping
from pathlib import Path
from typing import Self

import httpx

from deploy.launcher.installing import CHECKOUT
from deploy.secrets import generate

HOST = "127.0.0.1"
START_S = 180  # A JVM on a busy two-core machine.
STOP_S = 20

# Below the range for outgoing connections, one of which could take a stopped server's port.
_PORTS = range(12_000, 32_000)
_handed_out: set[int] = set()


def free_port() -> int:
    """A port that nothing listens on and that this process has not been given before."""
    while True:
        port = secrets.choice(_PORTS)
        if port not in _handed_out:
            _handed_out.add(port)
            with contextlib.suppress(OSError), socket.create_server((HOST, port)):
                return port


def answers(url: str, ca_file: Path | None = None) -> bool:
    verify = ssl.create_default_context(cafile=ca_file) if ca_file else False
    try:
        return httpx.get(url, verify=verify, timeout=2, trust_env=False).is_success
    except httpx.TransportError:
        return False


class Server(ABC):
    """Keeps its settings, data and log in `workdir`, and its port over restarts."""

    def __init__(self, workdir: Path, *, port: int | None = None) -> None:
        self.name = type(self).__name__
        self.workdir = Path(workdir).resolve() / self.name.lower()
        self.log = self.workdir / "server.log"
        self.port = port or free_port()
        self._log_start = 0
        self._process: subprocess.Popen[bytes] | None = None

    @staticmethod
    @abstractmethod
    def install() -> object:
        """Fetch the server unless it is here already, or raise MissingServerError."""

    @abstractmethod
    def env(self) -> dict[str, str]:
        """The variables that point pulsefleet at this server."""

    @abstractmethod
    def _prepare(self) -> list[str]:
        """Write the server's files and return the command that runs it."""

    @abstractmethod
    def _ready(self) -> bool: ...

    @property
    def pid(self) -> int | None:
        """The process id while the server runs."""
        return self._process.pid if self._process and self._process.poll() is None else None

    def start(self) -> Self:
        """Return once the server answers. After `stop` or `kill` it carries on with its data."""
        if self.pid:
            return self
        self.kill()
        self.workdir.mkdir(parents=True, exist_ok=True)
        command = self._prepare()
        try:
            socket.create_server((HOST, self.port)).close()
        except OSError as error:
            raise RuntimeError(f"{self.name} cannot use port {self.port}: {error}") from error
        with self.log.open("ab") as log:
            self._log_start = log.tell()
            self._process = subprocess.Popen(
                command,
                cwd=self.workdir,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                process_group=0,  # Not a session: Linux weighs `nice` only within one.
            )
        atexit.register(self.kill)
        try:
            self._wait_until_ready()
        except BaseException:
            self.kill()
            raise
        return self

    def stop(self) -> None:
        """Ask the server to finish, and kill it if it does not."""
        if self._process:
            self._process.terminate()
            with contextlib.suppress(subprocess.TimeoutExpired):
                self._process.wait(STOP_S)
        self.kill()

    def kill(self) -> None:
        """End the server and its children at once, as a crash would."""
        if self._process:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(self._process.pid, signal.SIGKILL)
            self._process.wait()
            self._process = None
            atexit.unregister(self.kill)

    def failure(self, what: str) -> str:
        return f"{self.name} {what}; {self.log} ends:\n{self._said()[-3000:]}"

    def __enter__(self) -> Self:
        return self.start()

    def __exit__(self, *_: object) -> None:
        self.stop()

    def _said(self) -> str:
        """What the server has logged since it last started."""
        return self.log.read_bytes()[self._log_start :].decode(errors="replace")

    def _wait_until_ready(self) -> None:
        deadline = time.monotonic() + START_S
        while not self._ready():
            if not self.pid or time.monotonic() > deadline:
                what = f"was not ready in {START_S} s" if self.pid else "exited"
                raise RuntimeError(self.failure(what))
            time.sleep(0.05)


class LockableServer(Server):
    """With `secure` it demands TLS and a login, as under Compose. `env` then carries both."""

    def __init__(self, workdir: Path, *, port: int | None = None, secure: bool = False) -> None:
        super().__init__(workdir, port=port)
        self.secure = secure
        self.secrets = self.workdir.parent / "secrets"
        self.ca_file = self.secrets / "ca.pem" if secure else None
        generate(self.secrets)

    def _localised(self, shipped: str, changes: Mapping[str, object]) -> str:
        """A file of deploy/ with this machine's ports and paths in place of the container's."""
        text = (CHECKOUT / "deploy" / shipped).read_text()
        for theirs, ours in {"/run/secrets": self.secrets, **changes}.items():
            text = text.replace(theirs, str(ours))
        return text

    def _locks(self, section: str, **settings: str) -> dict[str, str]:
        settings = {"ca_file": str(self.ca_file), **settings} if self.secure else {}
        return {f"PULSEFLEET_{section}__{key}".upper(): value for key, value in settings.items()}

    def _secret(self, name: str) -> str:
        return (self.secrets / name).read_text()
