"""The built-in MQTT broker (amqtt). It speaks MQTT 3.1.1 and keeps nothing on disk."""

import asyncio
import warnings
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

from amqtt.broker import Broker
from amqtt.errors import BrokerError

from pulsefleet.runtime.errors import UserError


@asynccontextmanager
async def built_in_broker(host: str, port: int) -> AsyncIterator[None]:
    plugins = {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}}
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        broker = Broker({"listeners": {"default": {"bind": f"{host}:{port}"}}, "plugins": plugins})
    try:
        await broker.start()
    except BrokerError as error:
        raise UserError(
            f"cannot start the MQTT broker on {host}:{port}: {error.__cause__ or error}; "
            "set mqtt.port to a free port, or mqtt.host to use a broker of your own"
        ) from error
    try:
        yield
    finally:
        with suppress(TimeoutError):
            await asyncio.wait_for(broker.shutdown(), 2)
