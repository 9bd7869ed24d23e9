"""This package is the `monitor` command. Each subcommand imports its work when it runs, so that help is quick."""

from __future__ import annotations

import atexit
import gc
import io
import logging
import os
import sys
from typing import Annotated

import typer

from monitor import __version__
from monitor.cli import (
    backtest,
    backup,
    bridge,
    check,
    demo,
    features,
    fit,
    outlook,
    plan,
    publish,
    record,
    refit,
    replay,
    restore,
    schedule,
    schema,
    serve,
    simulate,
)
from monitor.cli.console import log_to_stderr
from monitor.cli.guard import guarded
from monitor.support.errors import InputError, ServiceError

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
for _module in (
    demo,
    features,
    check,
    fit,
    backtest,
    refit,
    replay,
    schedule,
    outlook,
    plan,
    serve,
    publish,
    record,
    backup,
    restore,
    bridge,
    simulate,
    schema,
):
    _command = getattr(_module, _module.__name__.rpartition(".")[2])
    # The backup and restore commands check their own files.
    app.command()(_command if _module in (backup, restore) else guarded(_command))


def _show_version(asked: bool) -> None:
    if asked:
        print(__version__)
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Residual life and maintenance advice for every machine, from Kafka or a recording."""


def main() -> None:
    """Run a command. The exit status is 0 when done, 2 for bad usage or input, and 1 for anything else."""
    # No matrix here is large enough to gain from more threads. The variable has to be set before NumPy loads.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.setdefault("SQLITE_TMPDIR", os.environ.get("TMPDIR") or "/tmp")  # SQLite would prefer /var/tmp.
    gc.set_threshold(100_000, 2, 2)  # Events are many and form no cycles, so frequent collections would be wasted.
    atexit.register(gc.freeze)  # Otherwise the interpreter searches all its objects for cycles as it ends.
    log_to_stderr()
    if isinstance(sys.stdout, io.TextIOWrapper):  # A terminal's encoding may lack letters of a report or of a name.
        sys.stdout.reconfigure(errors="replace")
    try:
        app(prog_name="monitor")
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except (InputError, ServiceError, OSError) as error:
        logging.getLogger("monitor").error("%s", error)
        sys.exit(2 if isinstance(error, InputError) else 1)
