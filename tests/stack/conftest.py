import itertools

import pytest

from deploy.launcher import MissingServerError
from deploy.launcher.stack import Servers, Stack
from tests.receiver import Receiver

_numbers = itertools.count()


@pytest.fixture(scope="session")
def servers(tmp_path_factory, missing):
    """Shared by all tests. One that stops a server starts it again."""
    try:
        with Servers(tmp_path_factory.mktemp("servers")) as running:
            yield running
    except MissingServerError as error:
        missing(str(error))


@pytest.fixture(scope="session")
def new_stack(servers, tmp_path_factory):
    """Makes an installation with topics and a database of its own, to be entered with `with`."""

    def make(**env):
        name = f"test{next(_numbers)}"
        own = {
            "PULSEFLEET_KAFKA__PREFIX": name,
            "PULSEFLEET_KAFKA__PARTITIONS": "3",
            "PULSEFLEET_INFLUX__BUCKET": name,
        }
        return Stack(tmp_path_factory.mktemp(name), servers.env() | own | env)

    return make


@pytest.fixture
def receiver():
    with Receiver() as running:
        yield running
