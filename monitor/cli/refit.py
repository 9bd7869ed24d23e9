"""This module defines the command `monitor refit`."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from monitor.cli import kafka_flags, options, reporting
from monitor.cli.file_kinds import Kind
from monitor.cli.guard import writes
from monitor.support.errors import InputError

if TYPE_CHECKING:
    from monitor.service.kafka.connection import Connection

_log = logging.getLogger(__name__)


@kafka_flags.with_connection
@writes(output=Kind.MODEL)
def refit(
    connection: "Connection | None",
    model: Annotated[Path, typer.Option(envvar="MONITOR_MODEL", help="The model that the service runs now.")],
    output: Annotated[Path, typer.Option("--output", "-o", help="The file to write, if the new fit is better.")],
    journal: Annotated[
        list[str] | None,
        typer.Argument(help="The service's address, such as http://127.0.0.1:8000; its state folder; or recordings."),
    ] = None,
    state_dir: Annotated[Path | None, typer.Option(help="The state folder of a service that is stopped.")] = None,
    group: kafka_flags.Group = "condition-monitor",
    folds: Annotated[int, typer.Option(min=2, metavar="K", help="Compare on K groups of units, each left out.")] = 4,
    assets: options.Assets = None,
    report: options.Report = None,
) -> None:
    """Fit again on a service's journal, and keep the result only if it forecasts better."""
    from tempfile import TemporaryDirectory

    from monitor.cli.journal_sources import saved_journals
    from monitor.cli.model_output import write_model
    from monitor.fitting.challenge import challenge
    from monitor.model import load_model
    from monitor.recordings import Layout
    from monitor.recordings.whole import read_history
    from monitor.reports.refit import refit_report, refitted_text

    reporting.check_report_path(report)
    sources = [*(journal or []), *([str(state_dir)] if state_dir else [])]
    if not sources and not connection:
        raise InputError("say where the journal is: the service's address, its --state-dir, or --kafka and --group")
    current = load_model(model)
    with TemporaryDirectory() as folder:
        paths = saved_journals(sources, None if sources else connection, group, current, Path(folder))
        history = read_history(paths, Layout(), current, assets)
    with reporting.progress(folds + 1) as advance:
        result = challenge(current, history, folds, advance)
    account = write_model(output, refitted_text(result), model) if result.new else None
    reporting.deliver(refit_report(result), report, stderr=True)
    _log.info("\n%s", f"Wrote {output}. Start the service on it." if result.new else f"{output} was not written.")
    if account:
        account.log()
