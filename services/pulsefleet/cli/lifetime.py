"""Running a coroutine until it ends or the process is asked to."""

import asyncio
import signal
from collections.abc import Coroutine
from contextlib import suppress
from typing import Any

from pulsefleet.runtime.errors import UserError
from pulsefleet.runtime.service import UnavailableError


def run_until_stopped(main: Coroutine[Any, Any, None]) -> None:
    """Ctrl-C or SIGTERM cancels `main`, which may then clean up. A second one ends the process."""

    async def run() -> None:
        loop, task = asyncio.get_running_loop(), asyncio.create_task(main)

        def stop(*_: object) -> None:
            for number in (signal.SIGINT, signal.SIGTERM):
                signal.signal(number, signal.SIG_DFL)
            loop.call_soon_threadsafe(task.cancel)

        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, stop)
        with suppress(asyncio.CancelledError):
            await task

    try:
        asyncio.run(run())
    except UnavailableError as error:
        raise UserError(str(error)) from error
