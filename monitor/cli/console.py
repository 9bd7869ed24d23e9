"""This module handles a command's logging, its tables on the terminal, and the files to which it writes."""

from __future__ import annotations

import io
import json
import logging
import signal
import sys
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, TextIO

from monitor.cli import guard
from monitor.support.safe_writing import replacement
from monitor.support.wording import printable

if TYPE_CHECKING:
    from rich.table import Table


class _Formatter(logging.Formatter):
    def formatMessage(self, record: logging.LogRecord) -> str:  # noqa: N802
        prefix = "" if record.levelno < logging.WARNING else f"{record.levelname.lower()}: "
        return prefix + "\n".join(map(printable, record.message.split("\n")))


class _JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        fields = {"time": time, "level": record.levelname.lower(), "message": record.getMessage()}
        fields |= {key: vars(record)[key] for key in ("topic", "partition", "offset") if key in vars(record)}
        return json.dumps(fields | ({"error": self.formatException(record.exc_info)} if record.exc_info else {}))


def log_to_stderr(form: str = "text") -> None:
    """Send progress and warnings to standard error."""
    handler = logging.StreamHandler()
    as_json = form == "json" or (form == "auto" and not sys.stderr.isatty())
    handler.setFormatter(_JsonFormatter() if as_json else _Formatter())
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.getLogger("monitor").setLevel(logging.INFO)
    # These libraries raise the errors that matter, and each such error is reported with its cause.
    for name in ("aiokafka", "asyncio"):
        logging.getLogger(name).setLevel(logging.CRITICAL)


@contextmanager
def output(path: Path | None) -> Iterator[TextIO]:
    """Yield standard output, or a new file that replaces the old file only once it is complete.

    A file whose name ends in `.gz` is compressed.
    """
    if path is None or str(path) in guard.STANDARD_OUTPUT:
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8")
        yield sys.stdout
        return
    import gzip

    with replacing(path) as partial:
        opener = gzip.open if path.suffix == ".gz" else open
        with opener(partial, "wt", encoding="utf-8", newline="") as stream:
            yield stream


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a path to write to, which takes the place of `path` unless the writing fails or the guard refuses."""
    guard.check_writable(path)
    with _unwinding_when_terminated(), replacement(path) as partial:
        yield partial
        with guard.unwatched():
            guard.check_replacement(path, partial)


@contextmanager
def _unwinding_when_terminated() -> Iterator[None]:
    """Turn SIGTERM into an exit that runs the clean-up, so that a stopped job leaves no half-written file."""
    if threading.current_thread() is not threading.main_thread() or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        yield
        return
    signal.signal(signal.SIGTERM, lambda number, frame: sys.exit(128 + number))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)


def table(headings: Iterable[str], rows: Iterable[Iterable[str]], left: Iterable[int] = (0,)) -> Table:
    """Return a plain table. Its cells are text, never markup, and all but the `left` columns are set to the right."""
    from rich import box
    from rich.table import Table
    from rich.text import Text

    result = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    left_columns = set(left)
    for index, heading in enumerate(headings):
        result.add_column(
            Text(printable(heading)), justify="left" if index in left_columns else "right", overflow="fold"
        )
    for row in rows:
        result.add_row(*(Text(printable(cell)) for cell in row))
    return result
