"""Starting the HTTP server beside the work, and stopping both on a signal."""

from __future__ import annotations

import asyncio
import logging
import signal
from collections.abc import Callable, Coroutine
from typing import Any

from aiohttp import web

from monitor.errors import InputError
from monitor.service.address import Address

_log = logging.getLogger(__name__)


async def run(app: web.Application, address: Address, *jobs: Callable[[], Coroutine[Any, Any, None]]) -> None:
    """Serve until SIGINT or SIGTERM, or until a job fails."""
    runner, stop = web.AppRunner(app, access_log=None, shutdown_timeout=5), asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    await runner.setup()
    tasks: list[asyncio.Task[Any]] = []
    try:
        try:
            await web.TCPSite(runner, *address).start()
        except OSError as error:
            raise InputError(f"cannot listen on {address}: {error.strerror}; choose another --http") from None
        _log.info("Listening on http://%s", Address(address.host, runner.addresses[0][1]))
        tasks = [asyncio.create_task(job()) for job in (stop.wait, *jobs)]
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        for task in done:
            task.result()
    finally:
        await runner.cleanup()
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
