"""Sharing a replay's forecasts among processes.

A prediction depends only on the model and the events, and a forecast costs far more than reading an event. So each
helper reads the whole recording by itself, and forecasts only its turns. The order and the values stay the same.
"""

from __future__ import annotations

import logging
import multiprocessing
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, suppress
from itertools import islice
from multiprocessing.connection import Connection

from monitor.support.errors import InputError

Forecasts = Callable[[], tuple[Iterator[str], Callable[[str], bytes]]]
"""Starts a replay. It gives the name of each unit when its forecast is due, and the function that makes that."""
_HELPERS_START_AT, _SHARING_STARTS_AT = 500, 6000
"""A short replay starts no process. In a long one, the first goes on alone while the others load."""
_LONGEST_FIRST_READING = 3.0
"""Seconds. If the first forecast waits longer for events, as with --last, a helper would come too late to gain."""
_TURN = 500
_MOST_TURNS_AHEAD = 8
"""Of a helper. Without them, each process would wait whenever the other was slow for a moment."""
MOST_PROCESSES = 8
"""By default, since each holds the whole fleet."""
LONG_RECORDING = 2_000_000
"""Bytes. A file of this size usually has over 10,000 events."""


def shared_forecasts(start: Forecasts, processes: int, is_known_long: bool = False) -> Iterator[bytes]:
    """Every forecast, in order. `start` has to be picklable. This process makes whatever a helper does not deliver.

    For a replay that `is_known_long`, the helpers load while this process does, and share from the start.
    """
    started, sharing_starts_at = time.monotonic(), 0 if is_known_long else _SHARING_STARTS_AT
    delivered: list[tuple[str, bytes]] = []
    with ExitStack() as stack:

        def start_helpers() -> list[Connection]:
            return [
                _start_helper(start, sharing_starts_at + rank * _TURN, processes, stack) for rank in range(1, processes)
            ]

        helpers, first_at = start_helpers() if is_known_long else [], started
        names, forecast = start()
        for number, name in enumerate(names):
            first_at = first_at if number else time.monotonic()
            if number == _HELPERS_START_AT and not is_known_long:
                processes = processes if first_at - started < _LONGEST_FIRST_READING else 1
                helpers = start_helpers()
            turn, place = divmod(number - sharing_starts_at, _TURN)
            if place == 0:
                delivered = _received(helpers[turn % processes - 1]) if turn > 0 and turn % processes else []
            yield delivered[place][1] if place < len(delivered) and delivered[place][0] == name else forecast(name)


def _start_helper(start: Forecasts, skipped: int, processes: int, stack: ExitStack) -> Connection:
    context = multiprocessing.get_context("spawn")
    receiver, sender = context.Pipe(duplex=False)
    process = context.Process(target=_help, args=(start, skipped, processes, sender), daemon=True)
    process.start()
    sender.close()
    stack.callback(process.join)
    stack.callback(process.kill)
    return stack.enter_context(receiver)


def _received(helper: Connection) -> list[tuple[str, bytes]]:
    try:
        return helper.recv()
    except (EOFError, OSError):
        return []


def _help(start: Forecasts, skipped: int, processes: int, sender: Connection) -> None:
    """It says nothing. The first process meets the same bad rows and errors, and reports them."""
    logging.disable()
    with suppress(InputError, OSError, KeyboardInterrupt), ThreadPoolExecutor(1) as sending:
        names, forecast = start()
        unread = deque[Future[None]]()
        while turn := [(name, forecast(name)) for name in islice(names, skipped, skipped + _TURN)]:
            unread.append(sending.submit(sender.send, turn))
            if len(unread) > _MOST_TURNS_AHEAD:
                unread.popleft().result()
            skipped = (processes - 1) * _TURN
