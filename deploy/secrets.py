"""Make every password, key and certificate of an installation: `python -m deploy.secrets`."""

import base64
import hashlib
import json
import re
import secrets
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated

import typer
from argon2 import PasswordHasher

from deploy.certificates import new_authority, new_server

PASSWORDS = (
    *("mqtt-admin-password", "mqtt-bridge-password", "mqtt-simulator-password"),
    *("kafka-password", "triton-key", "influx-token", "influx-password"),
    "influx-grafana-password",
    *("console-password", "console-session-key", "grafana-password"),
)
SERVERS = ("mosquitto", "kafka", "triton", "influxdb", "console", "grafana")
ROLES = Path(__file__).with_name("mosquitto") / "roles.json"
AUTHORITY_KEY = "authority/ca.key"
"""In a folder of its own, which `kubectl create secret --from-file` leaves out."""

_NO_ENDPOINTS = (
    "# Each webhook is a [notifier.endpoints.NAME] table; docs/settings.md has the keys.\n"
)
_HOST = re.compile(r"[A-Za-z0-9*._-]{1,253}|[0-9A-Fa-f]*:[0-9A-Fa-f]*:[0-9A-Fa-f:.]*")


def generate(folder: Path, hosts: Sequence[str] = ()) -> list[str]:
    """Write the files that `folder` lacks and return their names. None is ever overwritten."""
    if wrong := [host for host in hosts if not _HOST.fullmatch(host)]:
        raise ValueError(f"{wrong[0]!r} is not a host name or an address")
    folder.mkdir(parents=True, exist_ok=True)
    # The folder keeps other users out. The files must stay readable, because Compose mounts
    # them as they are into containers that run as several different users.
    folder.chmod(0o700)
    made = []

    def file(name: str, make: Callable[..., str], *arguments: object) -> str:
        path = folder / name
        if path.is_dir():  # Docker makes one when it is asked to mount a missing file.
            path.rmdir()
        if not path.exists():
            path.write_text(make(*arguments))
            path.chmod(0o644)
            made.append(name)
        return path.read_text().strip()

    words = {name: file(name, secrets.token_hex, 24) for name in PASSWORDS}
    file("kafka-username", str, "pulsefleet")  # KEDA reads it from the secret.
    file("console.toml", _console_accounts, words["console-password"])
    file("notifier.toml", str, _NO_ENDPOINTS)
    file("mosquitto-accounts.json", _mosquitto_accounts, words)

    if not (folder / "ca.pem").is_file():
        if signed := [f"{name}.pem" for name in SERVERS if (folder / f"{name}.pem").is_file()]:
            raise ValueError(f"ca.pem is gone: put it back, or delete {', '.join(signed)} too")
        certificate, key = new_authority()
        (folder / AUTHORITY_KEY).parent.mkdir(mode=0o700, exist_ok=True)
        (folder / AUTHORITY_KEY).unlink(missing_ok=True)
        file(AUTHORITY_KEY, str, key)
        file("ca.pem", str, certificate)
    for server in SERVERS:
        file(f"{server}.pem", _signed, folder, [server, "localhost", "127.0.0.1", *hosts])
    return made


def _signed(folder: Path, hosts: list[str]) -> str:
    authority = (folder / "ca.pem").read_text(), (folder / AUTHORITY_KEY).read_text()
    return "".join(new_server(authority, hosts))


def _console_accounts(password: str) -> str:
    hashed = PasswordHasher().hash(password)
    return f'[[console.users]]\nname = "admin"\nrole = "admin"\nhash = "{hashed}"\n'


def _mosquitto_accounts(words: dict[str, str]) -> str:
    """The first state of Mosquitto's dynamic-security plugin: the roles, and an account in each."""
    accounts = json.loads(ROLES.read_text())
    accounts["clients"] = []
    for role in accounts["roles"]:
        name = role["rolename"]
        password = words[f"mqtt-{name.removeprefix('pulsefleet-')}-password"]
        # The plugin's own scheme. Few rounds suffice, since the passwords are 192 random bits.
        salt, rounds = secrets.token_bytes(12), 101
        digest = hashlib.pbkdf2_hmac("sha512", password.encode(), salt, rounds)
        accounts["clients"].append(
            {
                "username": name,
                "password": base64.b64encode(digest).decode(),
                "salt": base64.b64encode(salt).decode(),
                "iterations": rounds,
                "roles": [{"rolename": name}],
            }
        )
    return json.dumps(accounts, indent=2)


def main(
    folder: Annotated[Path, typer.Argument(help="Where the files go.")] = Path(".secrets"),
    host: Annotated[
        list[str] | None,
        typer.Option(help="Another name or address for the certificates. May be repeated."),
    ] = None,
) -> None:
    """Make the secrets that are missing. docs/security.md says how to replace one."""
    try:
        made = generate(folder, host or ())
    except (OSError, ValueError) as error:
        raise typer.BadParameter(str(error)) from error
    print(f"{folder}: made {', '.join(made) or 'nothing, since every file is there'}")
    if host and (kept := [f"{name}.pem" for name in SERVERS if f"{name}.pem" not in made]):
        print(f"--host did not change {', '.join(kept)}: delete those that need the new name")


if __name__ == "__main__":
    typer.run(main)
