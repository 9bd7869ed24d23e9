"""Opening a recording as lines of text: a file or standard input, plain or gzipped."""

from __future__ import annotations

import gzip
import io
import sys
import zlib
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from monitor.errors import InputError
from monitor.text import detect_encoding

LONGEST_LINE = 1 << 20
_GZIP = b"\x1f\x8b"
_NOT_TEXT = {b"PK\x03\x04": "an Excel or zip file", b"PAR1": "a Parquet file", b"\xd0\xcf\x11\xe0": "an Excel file"}


def source_name(path: str) -> str:
    """What messages call a recording."""
    return "standard input" if path == "-" else path


def read_lines(path: str, encoding: str | None = None) -> Iterator[str]:
    """The lines of a recording. Bytes that its encoding lacks become surrogates, for `check_text` to find."""
    name = source_name(path)
    try:
        with ExitStack() as stack:
            stream: Any = sys.stdin.buffer if path == "-" else stack.enter_context(Path(path).open("rb"))
            if stream.peek(2).startswith(_GZIP):
                stream = stack.enter_context(gzip.open(stream))
            start = stream.peek(4)[:4]
            if start in _NOT_TEXT:
                raise InputError(f"{name} is {_NOT_TEXT[start]}; save it as CSV")
            text = io.TextIOWrapper(stream, encoding or detect_encoding(start), errors="surrogateescape")
            stack.callback(text.detach)
            while line := text.readline(LONGEST_LINE):
                if len(line) == LONGEST_LINE and not line.endswith("\n"):
                    raise InputError(f"{name} has a line of over {LONGEST_LINE:,} characters; is it a recording?")
                yield line
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"{name} is a damaged gzip file: {error}") from None
    except OSError as error:
        raise InputError(f"cannot read {name}: {error.strerror}") from None
    except UnicodeError as error:
        raise InputError(f"{name} cannot be decoded: {error}") from None
    except LookupError:
        raise InputError(f"unknown encoding {encoding!r}; give a name such as cp1252 or utf-16") from None


def check_text(line: str, name: str, number: int) -> None:
    """Refuse a file whose encoding is not the one assumed, rather than garble its names."""
    if not line.isascii():
        try:
            line.encode()
        except UnicodeError:
            raise InputError(
                f"{name}, line {number}: this is not UTF-8; name the file's encoding, such as --encoding cp1252"
            ) from None
