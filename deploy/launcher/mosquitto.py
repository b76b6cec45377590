"""Mosquitto, run from the configuration that Compose uses."""

import getpass
import shutil
from pathlib import Path

from deploy.launcher.installing import CHECKOUT, MissingServerError, debian_program
from deploy.launcher.server import HOST, LockableServer

_PLUGIN = "mosquitto_dynamic_security.so"
_LOCKS = ("certfile", "keyfile", "allow_anonymous", "plugin")


class Mosquitto(LockableServer):
    @staticmethod
    def install() -> list[str]:
        return debian_program("mosquitto", "mosquitto")

    def env(self, account: str = "bridge") -> dict[str, str]:
        """When secure, `bridge` reads, `simulator` publishes and `admin` enrols bands."""
        username = f"pulsefleet-{account}"
        password = f"file:{self.secrets}/mqtt-{account}-password"
        locks = self._locks("mqtt", tls="true", username=username, password=password)
        return {"PULSEFLEET_MQTT__HOST": HOST, "PULSEFLEET_MQTT__PORT": str(self.port), **locks}

    def _prepare(self) -> list[str]:
        command = self.install()
        text = (CHECKOUT / "deploy/mosquitto/mosquitto.conf").read_text()
        text = text.replace("listener 8883", f"listener {self.port} {HOST}")
        text = text.replace("/mosquitto/data", str(self.workdir))
        if self.secure:
            text = text.replace("/run/secrets", str(self.secrets))
            text = text.replace(f"/usr/lib/{_PLUGIN}", str(_plugin(Path(command[-1]))))
            if not (accounts := self.workdir / "accounts.json").exists():
                shutil.copy(self.secrets / "mosquitto-accounts.json", accounts)
        else:
            lines = [line for line in text.splitlines() if not line.startswith(_LOCKS)]
            text = "\n".join([*lines, "allow_anonymous true\n"])
        (self.workdir / "mosquitto.conf").write_text(f"{text}user {getpass.getuser()}\n")
        return [*command, "-c", "mosquitto.conf"]

    def _ready(self) -> bool:
        return " running" in self._said()


def _plugin(program: Path) -> Path:
    prefix = program.resolve().parents[1]
    for path in (*prefix.glob(f"lib*/{_PLUGIN}"), *prefix.glob(f"lib/*/{_PLUGIN}")):
        return path
    raise MissingServerError(f"{program} came without {_PLUGIN}")
