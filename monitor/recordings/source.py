"""Opening a recording: a file or standard input, plain or gzipped."""

from __future__ import annotations

import gzip
import io
import os
import sys
import zlib
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

from monitor.support.errors import InputError
from monitor.support.text import detect_encoding

Row = tuple[int, list[str]]
"""A table's line number and its cells."""
LONGEST_LINE = 1 << 20
_GZIP = b"\x1f\x8b"
_MOST_BYTES_HELD = 1 << 27


class _HeldFile(str):
    """A path that keeps its file's bytes once they have been read."""

    @cached_property
    def content(self) -> bytes:
        return Path(self).read_bytes()


def read_once(recordings: Sequence[Any]) -> list[Any]:
    """Return recordings whose files are read from the disk only once, unless they are too large to hold."""
    files = {path for path in recordings if isinstance(path, str) and path != "-" and os.path.isfile(path)}  # noqa: PTH113
    if sum(map(os.path.getsize, files)) > _MOST_BYTES_HELD:
        return list(recordings)
    return [_HeldFile(path) if isinstance(path, str) and path in files else path for path in recordings]


def source_name(path: str) -> str:
    """What messages call a recording."""
    return "standard input" if path == "-" else path


@contextmanager
def opened(path: str, name: str) -> Iterator[Any]:
    """A recording's bytes, as a stream that can be peeked at. What goes wrong in reading it becomes `InputError`."""
    try:
        with ExitStack() as stack:
            if isinstance(path, _HeldFile):
                stream: Any = io.BufferedReader(io.BytesIO(path.content))
            else:
                stream = sys.stdin.buffer if path == "-" else stack.enter_context(Path(path).open("rb"))
            yield stack.enter_context(gzip.open(stream)) if stream.peek(2).startswith(_GZIP) else stream
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"{name} is a damaged gzip file: {error}") from None
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"cannot read {name}: {error.strerror or error}") from None


def read_lines(stream: Any, name: str, encoding: str | None) -> Iterator[str]:
    """The lines of a stream. Bytes that its encoding lacks become surrogates, for `is_garbled` to find.

    A byte-order mark outranks the encoding that is given.
    """
    detected = detect_encoding(start := stream.peek(4)[:4])
    marked = detected != "utf-8-sig" or start.startswith(b"\xef\xbb\xbf")
    try:
        text = io.TextIOWrapper(stream, detected if marked else encoding or detected, errors="surrogateescape")
    except LookupError:
        raise InputError(f"unknown encoding {encoding!r}; give a name such as cp1252 or utf-16") from None
    try:
        while line := text.readline(LONGEST_LINE):
            if len(line) == LONGEST_LINE and not line.endswith("\n"):
                raise InputError(f"{name} has a line of over {LONGEST_LINE:,} characters; is it a recording?")
            yield line
    except UnicodeError as error:
        raise InputError(f"{name} cannot be decoded: {error}") from None
    finally:
        if not stream.closed:
            text.detach()


def duration_text(seconds: float) -> str:
    """A typed cell's length of time, as a text cell would give it."""
    return f"{seconds:.6f} s"


def is_garbled(text: str) -> bool:
    """Whether text came from bytes of another encoding than the one assumed."""
    return not text.isascii() and any("\udc80" <= character <= "\udcff" for character in text)


NOT_UTF8 = "this is not UTF-8; name the file's encoding, such as --encoding cp1252"
