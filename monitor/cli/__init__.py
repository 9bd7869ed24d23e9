"""The `monitor` command. Each subcommand imports its work when it runs, so that help is quick."""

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
    app.command()(_command if _module in (backup, restore) else guarded(_command))  # those two check their own files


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
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # before NumPy loads; no matrix here is large enough for more
    os.environ.setdefault("SQLITE_TMPDIR", os.environ.get("TMPDIR") or "/tmp")  # it would prefer /var/tmp
    gc.set_threshold(100_000, 2, 2)  # events are many and in no cycle, so collecting at the default pace is wasted
    atexit.register(gc.freeze)  # Otherwise the interpreter searches all its objects for cycles as it ends.
    log_to_stderr()
    if isinstance(sys.stdout, io.TextIOWrapper):  # a terminal's encoding may lack a report's Greek, or a unit's name
        sys.stdout.reconfigure(errors="replace")
    try:
        app(prog_name="monitor")
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except (InputError, ServiceError, OSError) as error:
        logging.getLogger("monitor").error("%s", error)
        sys.exit(2 if isinstance(error, InputError) else 1)
