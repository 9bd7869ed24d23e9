"""What a command shows, and where it writes its data."""

from __future__ import annotations

import json
import logging
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, TextIO

from monitor.support.errors import InputError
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
    """Progress and warnings go to standard error."""
    handler = logging.StreamHandler()
    as_json = form == "json" or (form == "auto" and not sys.stderr.isatty())
    handler.setFormatter(_JsonFormatter() if as_json else _Formatter())
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.getLogger("monitor").setLevel(logging.INFO)
    for name in ("aiokafka", "asyncio"):  # what matters is raised, and reported with its cause
        logging.getLogger(name).setLevel(logging.CRITICAL)


@contextmanager
def output(path: Path | None, inputs: Iterable[str | Path] = ()) -> Iterator[TextIO]:
    """Standard output, or a file that replaces the old one only once it is whole. `.gz` compresses it."""
    if path is None or str(path) == "-":
        sys.stdout.reconfigure(encoding="utf-8")  # type: ignore[union-attr]
        yield sys.stdout
        return
    import gzip

    with replacing(path, inputs) as partial:
        opener = gzip.open if path.suffix == ".gz" else open
        with opener(partial, "wt", encoding="utf-8", newline="") as stream:
            yield stream


@contextmanager
def replacing(path: Path, inputs: Iterable[str | Path] = ()) -> Iterator[Path]:
    """A path to write to, which takes the place of `path` unless the writing fails."""
    if path.is_dir():
        raise InputError(f"cannot write {path}: it is a folder")
    if path.exists() and any(Path(given).exists() and path.samefile(given) for given in inputs):
        raise InputError(f"{path} is both an input and the output; write to another file")
    if path.exists() and not path.is_file():  # a pipe or a device
        yield path
        return
    target = path.resolve()
    partial = target.with_name(f".{target.name}.partial")
    try:
        partial.touch()
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    try:
        yield partial
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


def table(headings: Iterable[str], rows: Iterable[Iterable[str]], left: Iterable[int] = (0,)) -> Table:
    """A plain table. Its cells are text, never markup, and all but the `left` columns are set to the right."""
    from rich import box
    from rich.table import Table
    from rich.text import Text

    result, lefts = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True), set(left)
    for index, heading in enumerate(headings):
        result.add_column(Text(printable(heading)), justify="left" if index in lefts else "right", overflow="fold")
    for row in rows:
        result.add_row(*(Text(printable(cell)) for cell in row))
    return result
