"""This module keeps every command from writing over a file that it reads, or over a file of another kind.

No command lists its inputs. Each path among its arguments is an input unless it is declared an output, so a flag that
nobody declared is protected. Files that other files name are caught as they are opened, by Python's audit events.
"""

from __future__ import annotations

import functools
import inspect
import os
import stat
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, get_args

from typer.models import ArgumentInfo

from monitor.cli.file_kinds import Kind, kind_of
from monitor.cli.groups import Command
from monitor.support.errors import InputError

Identity = tuple[int, int]
"""A file's identity is its device and inode, which are the same through every link and spelling of its path."""
Kinds = tuple[Kind, ...]

STANDARD_OUTPUT = ("-", "/dev/stdout")
_USUAL_OUTPUTS: dict[str, Kinds] = {"output": (), "report": (Kind.REPORT,)}
"""Parameters with these names are outputs in every command.

If an output declares no kinds, the old file has to be of the same kind as the new file.
"""


class _OutputReadError(Exception):
    """An output is being opened as an input.

    This error is not an `InputError`, because a reader might take an `InputError` to mean that just one file is bad.
    """


class _Run:
    """This class records the files of the command that is running."""

    def __init__(self) -> None:
        self.inputs: set[Identity] = set()
        self.kinds: dict[Path, Kinds] = {}
        self.watched: dict[Identity, Path] = {}
        """These are the outputs that exist already."""


_runs: list[_Run] = []


def writes(**outputs: Kind | Kinds) -> Callable[[Command], Command]:
    """Declare which of a command's parameters name outputs, and which kinds of file each may replace."""

    def decorate(command: Command) -> Command:
        vars(command)["outputs"] = {
            name: (kinds,) if isinstance(kinds, Kind) else kinds for name, kinds in outputs.items()
        }
        return command

    return decorate


def guarded(command: Command) -> Command:
    """Return the command with its files checked before it starts, and watched while it runs."""
    outputs = _USUAL_OUTPUTS | vars(command).get("outputs", {})
    positional = {
        name
        for name, parameter in inspect.signature(command).parameters.items()
        if any(isinstance(detail, ArgumentInfo) for detail in get_args(parameter.annotation))
    }

    @functools.wraps(command)
    def run(**options: Any) -> None:
        _runs.append(_checked_run(options, outputs, positional))
        try:
            command(**options)
        except _OutputReadError as error:
            raise InputError(str(error)) from None
        finally:
            _runs.pop()

    return run


@contextmanager
def unwatched() -> Iterator[None]:
    """Let the block read an output's old content without making that file an input."""
    run = _runs[-1] if _runs else _Run()
    watched = run.watched
    run.watched = {}
    try:
        yield
    finally:
        run.watched = watched


def check_writable(path: Path) -> None:
    """Raise `InputError` unless a file can be written at this path."""
    folder = Path(os.path.realpath(path)).parent
    if path.is_dir():
        raise InputError(f"cannot write {path}: it is a folder")
    if path.exists() and not path.is_file():
        return
    if not folder.is_dir():
        raise InputError(f"cannot write {path}: there is no folder {folder if path.is_symlink() else path.parent}")
    if not os.access(folder, os.W_OK) or (path.exists() and not os.access(path, os.W_OK)):
        raise InputError(f"cannot write {path}: the file or its folder is write-protected")


def check_replacement(path: Path, new: Path) -> None:
    """Raise `InputError` if the running command may not put the file `new` in the place of `path`."""
    if not _runs or not (identity := _identity(path)):
        return
    if identity in _runs[-1].inputs:
        raise InputError(_overwrites_input(path))
    if not _runs[-1].kinds.get(path) and (kind := kind_of(new, path.name.removesuffix(".toml"))):
        _check_kind(path, (kind,))


def _checked_run(options: Mapping[str, Any], outputs: Mapping[str, Kinds], positional: set[str]) -> _Run:
    run = _Run()
    given = {name: Path(options[name]) for name in outputs if options.get(name)}
    files = {name: path for name, path in given.items() if str(path) not in STANDARD_OUTPUT}
    run.kinds = {path: outputs[name] for name, path in files.items()}
    run.watched = {identity: path for path in files.values() if (identity := _identity(path))}
    for name in options.keys() - outputs.keys():
        for value in options[name] if isinstance(options[name], list | tuple) else [options[name]]:
            if isinstance(value, Path) or (name in positional and isinstance(value, str)):
                paths = [value, *_listed_in(value)] if run.watched else [value]
                run.inputs.update(filter(None, map(_identity, paths)))
    run.inputs.update(filter(None, [_stream_identity(sys.stdin)]))

    stdout_identity = None if "output" in files else _stream_identity(sys.stdout)
    if stdout_identity in run.inputs:
        raise InputError("standard output goes to a file that is also an input; write to another file")
    _check_distinct(files, stdout_identity)
    for path, kinds in run.kinds.items():
        check_writable(path)
        if _identity(path) in run.inputs:
            raise InputError(_overwrites_input(path))
        if kinds and path.is_file():
            _check_kind(path, kinds)
    if run.watched:
        _start_watching()
    return run


def _listed_in(path: str | Path) -> list[str]:
    """Return the files that a data list names, so that all of them are known before any is read."""
    if not (isinstance(path, str) and path.lower().endswith(".toml") and Path(path).is_file()):
        return []
    from monitor.recordings.data_list import expanded

    return [listed.path for listed in expanded([path])]


def _check_distinct(files: Mapping[str, Path], screen: Identity | None) -> None:
    flags: dict[object, str] = {screen: "standard output"}
    for name, path in files.items():
        if path.is_file() or not path.exists():
            flag = f"--{name.replace('_', '-')}"
            other_flag = flags.setdefault(_identity(path) or os.path.realpath(path), flag)
            if other_flag != flag:
                raise InputError(f"{flag} and {other_flag} are the same file, {path}; give each a file of its own")


def _check_kind(path: Path, kinds: Kinds) -> None:
    old_kind = kind_of(path)
    if old_kind and old_kind not in kinds:
        raise InputError(
            f"{path} is {old_kind}, and this command would replace it with {kinds[0]}; write to another file, or delete"
            " this one first"
        )


def _overwrites_input(path: Path) -> str:
    return f"{path} is both an input and the output; write to another file"


def _identity(file: str | bytes | int | os.PathLike[str]) -> Identity | None:
    """Return the identity of a regular file, and None for anything else."""
    with suppress(OSError, ValueError, TypeError):
        status = os.stat(file)  # noqa: PTH116 (it may be a descriptor)
        if stat.S_ISREG(status.st_mode):
            return status.st_dev, status.st_ino
    return None


def _stream_identity(stream: Any) -> Identity | None:
    try:
        return _identity(stream.fileno())
    except (AttributeError, OSError, ValueError):
        return None


@functools.cache
def _start_watching() -> None:
    sys.addaudithook(_refuse_opening_an_output)


def _refuse_opening_an_output(event: str, arguments: tuple[Any, ...]) -> None:
    """Stop the command when it opens one of its outputs. A command itself writes only to temporary files."""
    if event in ("open", "sqlite3.connect") and _runs and _runs[-1].watched:
        identity = _identity(arguments[0])
        if identity and identity in _runs[-1].watched:
            _runs[-1].inputs.add(identity)  # The file stays safe even if a library swallows the error.
            raise _OutputReadError(_overwrites_input(_runs[-1].watched[identity]))
