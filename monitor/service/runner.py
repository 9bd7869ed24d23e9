"""This module starts the HTTP server beside the service's jobs, and stops them all on a signal."""

from __future__ import annotations

import asyncio
import logging
import signal
from collections.abc import Callable, Coroutine
from typing import Any

from aiohttp import web
from aiohttp.http import HttpProcessingError

from monitor.service.address import Address
from monitor.support.errors import InputError

_log = logging.getLogger(__name__)


async def run(app: web.Application, address: Address, *jobs: Callable[[], Coroutine[Any, Any, None]]) -> None:
    """Serve until SIGINT or SIGTERM, or until a job fails."""
    logging.getLogger("aiohttp.server").addFilter(_without_raw_request)
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=5)
    stop = asyncio.Event()
    _on_signals(stop.set)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, *address).start()
        except OSError as error:
            raise InputError(f"cannot listen on {address}: {error.strerror}; choose another --http") from None
        _log.info("Listening on http://%s", Address(address.host, runner.addresses[0][1]))
        await first_of(stop.wait(), *(job() for job in jobs))
    finally:
        await runner.cleanup()


def _without_raw_request(record: logging.LogRecord) -> bool:
    """Reword the report of a malformed request, which would quote a header that may hold a token."""
    if record.exc_info and isinstance(record.exc_info[1], HttpProcessingError):
        record.msg = "A request was refused, since it is not valid HTTP. A header may have a line break in it."
        record.args = record.exc_info = record.exc_text = None
    return True


def _on_signals(stop: Callable[[], None]) -> None:
    loop = asyncio.get_running_loop()
    for number in (signal.SIGINT, signal.SIGTERM):
        try:
            loop.add_signal_handler(number, stop)
        except NotImplementedError:  # Windows has no such handlers.
            signal.signal(number, lambda *_: loop.call_soon_threadsafe(stop))


async def first_of(*work: Coroutine[Any, Any, Any]) -> None:
    """Run coroutines until the first of them ends. Cancel the others, and raise any error that the first raised."""
    tasks = [asyncio.create_task(coroutine) for coroutine in work]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        done.pop().result()
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
