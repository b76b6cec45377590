"""Mosquitto, run from the configuration that Compose uses."""

import getpass
from pathlib import Path

from deploy.launcher.installing import CHECKOUT, debian_program
from deploy.launcher.server import HOST, Server

_SECURITY = ("certfile", "keyfile", "allow_anonymous", "plugin")


class Mosquitto(Server):
    def __init__(self, workdir: Path, *, port: int | None = None) -> None:
        super().__init__(workdir, port)

    @staticmethod
    def install() -> list[str]:
        return debian_program("mosquitto", "mosquitto")

    def env(self) -> dict[str, str]:
        return {"PULSEFLEET_MQTT__HOST": HOST, "PULSEFLEET_MQTT__PORT": str(self.port)}

    def _prepare(self) -> list[str]:
        shipped = (CHECKOUT / "deploy/mosquitto/mosquitto.conf").read_text()
        shipped = shipped.replace("listener 8883", f"listener {self.port} {HOST}")
        shipped = shipped.replace("/mosquitto/data/", f"{self.workdir}/")
        lines = [line for line in shipped.splitlines() if not line.startswith(_SECURITY)]
        lines += ["allow_anonymous true", f"user {getpass.getuser()}", ""]
        (self.workdir / "mosquitto.conf").write_text("\n".join(lines))
        return [*self.install(), "-c", "mosquitto.conf"]

    def _ready(self) -> bool:
        return " running" in self._said()
