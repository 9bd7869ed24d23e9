"""This module takes up a changed asset register or windows file while the service runs."""

from __future__ import annotations

import asyncio
import logging
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

from monitor.service.core import Service

_log = logging.getLogger(__name__)
_POLL_SECONDS = 1.0


class PlantFile:
    """A plant file gives one of the service's settings.

    The object notes the file's state when it is created. Create it before reading the file, so that no change is
    missed.
    """

    def __init__(self, setting: Literal["register", "windows"], path: Path, read: Callable[[], Any]) -> None:
        self._setting = setting
        self._path = path
        self.read = read
        self._taken = self._stamp()

    async def follow(self, service: Service) -> None:
        """Read the file again whenever it has changed and then stood still, so that a half-saved file is not used."""
        seen = self._taken
        while True:
            await asyncio.sleep(_POLL_SECONDS)
            before = seen
            seen = self._stamp()
            has_settled = seen == before
            if has_settled and seen != self._taken:
                self._taken = seen
                await self._take_up(service)

    async def _take_up(self, service: Service) -> None:
        try:
            content = await service.compute_aside(self.read)
        except Exception as error:  # Whatever is wrong with a file, the service goes on with the last good one.
            service.note_bad_file(self._setting, error)
            return
        service.bad_files.pop(self._setting, None)
        if content != getattr(service.settings, self._setting):
            _log.info("%s has changed, and is now in use.", self._path)
            service.use(replace(service.settings, **{self._setting: content}))

    def _stamp(self) -> tuple[int, int, int] | None:
        with suppress(OSError):
            status = self._path.stat()
            return status.st_ino, status.st_size, status.st_mtime_ns
        return None
