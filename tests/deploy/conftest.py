import os
import subprocess
import sys
from functools import partial
from pathlib import Path

import pytest

from deploy.launcher import Mosquitto
from deploy.launcher.installing import CHECKOUT, debian_program
from tests.deploy.clients import pulsefleet


@pytest.fixture(scope="session")
def tool():
    """Run a validator of the dev extra in the checkout; return what it prints if it passes."""

    def run(name, *arguments, stdin=None):
        done = subprocess.run(
            [Path(sys.executable).with_name(name), *arguments],
            input=stdin,
            cwd=CHECKOUT,
            env={"PATH": os.defpath, "LANG": "C.UTF-8"},
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    return run


@pytest.fixture(scope="session")
def program(installed):
    return partial(installed, debian_program)


@pytest.fixture(scope="module")
def broker(tmp_path_factory, installed):
    """Mosquitto with the shipped configuration."""
    installed(Mosquitto.install)
    with Mosquitto(tmp_path_factory.mktemp("broker"), secure=True) as running:
        yield running


@pytest.fixture
def enrol(broker):
    """Enrol a band and return its password."""

    def run(device):
        printed, password = pulsefleet(broker.env("admin"), "band", "enrol", device).output.split(
            ","
        )
        assert printed == device
        return password.strip()

    return run
