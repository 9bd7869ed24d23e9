"""This module opens a recording, which is a file or standard input, plain or gzipped."""

from __future__ import annotations

import gzip
import io
import sys
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any, TextIO

from monitor.support.errors import InputError
from monitor.support.text import encoding_of

_LONGEST_LINE = 1 << 20
_GZIP = b"\x1f\x8b"


def source_name(path: str) -> str:
    """Return the name by which messages call a recording."""
    return "standard input" if path == "-" else path


@contextmanager
def opened(path: str, name: str) -> Iterator[Any]:
    """Yield a recording's bytes as a stream that can be peeked at. Faults in reading it become `InputError`."""
    try:
        with ExitStack() as stack:
            stream: Any = sys.stdin.buffer if path == "-" else stack.enter_context(Path(path).open("rb"))
            yield stack.enter_context(gzip.open(stream)) if stream.peek(2).startswith(_GZIP) else stream
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"{name} is a damaged gzip file: {error}") from None
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"cannot read {name}: {error.strerror or error}") from None


def file_encoding(path: str, name: str, given: str | None) -> str:
    """Return a file's encoding, as its first stretch beyond ASCII shows it.

    A given encoding is used instead, unless the file has a byte-order mark.
    """
    with opened(path, name) as stream:
        start = stream.read(1 << 16)
        stretches = iter(partial(stream.read, 1 << 16), b"")
        detected = encoding_of(
            next((part for part in stretches if not part.isascii()), start) if start.isascii() else start
        )
    return given if given and detected.lower() not in ("utf-8-sig", "utf-16", "utf-32") else detected


@contextmanager
def as_text(stream: Any, name: str, encoding: str, errors: str = "strict") -> Iterator[TextIO]:
    """Yield a stream's text, with plain line ends."""
    try:
        text = io.TextIOWrapper(stream, encoding, errors)
    except LookupError:
        raise InputError(f"unknown encoding {encoding!r}; give a name such as cp1252 or utf-16") from None
    try:
        yield text
    except UnicodeError:
        raise InputError(f"{name} is not all in {encoding}; name its encoding, as in --encoding cp1250") from None
    finally:
        if not stream.closed:
            text.detach()


def lines_of(text: TextIO, name: str) -> Iterator[str]:
    """Yield a text's lines. Raise `InputError` for a line that is too long to be part of a recording."""
    while line := text.readline(_LONGEST_LINE):
        if len(line) == _LONGEST_LINE and not line.endswith("\n"):
            raise InputError(f"{name} has a line of over {_LONGEST_LINE:,} characters; is it a recording?")
        yield line
