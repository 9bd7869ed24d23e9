"""This module defines the command `monitor outlook`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from monitor.cli import console, options, reporting
from monitor.cli.file_kinds import Kind
from monitor.cli.guard import writes
from monitor.cli.table_flags import with_layout

if TYPE_CHECKING:
    from monitor.recordings import Layout


@with_layout
@writes(output=Kind.REPORT)
def outlook(
    data: options.Data,
    model: options.Models,
    layout: "Layout",
    period: Annotated[
        str, typer.Option(metavar="P", help="week, month, year, or a number in the model's time unit.")
    ] = "month",
    periods: Annotated[int, typer.Option(metavar="N", help="How many periods to look ahead.")] = 12,
    assets: options.Assets = None,
    windows: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Windows for work. The work is then that of the schedule.")
    ] = None,
    advice: Annotated[bool, typer.Option(help="Whether the work that the advice would call for is done.")] = True,
    as_of: options.AsOf = None,
    as_json: Annotated[bool, typer.Option("--json", help="Write JSON, and not tables.")] = False,
    output: options.Output = None,
    report: options.Report = None,
) -> None:
    """Forecast the fleet's failures, work, spares and cost in each coming period."""
    import orjson

    from monitor.library.outlook import fleet_outlook

    reporting.check_report_path(report)
    flags = vars(layout) | {"as_of": as_of}
    outlook_report = fleet_outlook(data, model, period, periods, assets=assets, windows=windows, advice=advice, **flags)
    if as_json or output:
        with console.output(output) as stream:
            json_options = orjson.OPT_UTC_Z | orjson.OPT_INDENT_2
            print(orjson.dumps({"format": 1} | outlook_report.data, option=json_options).decode(), file=stream)
    if report or not (as_json or output):
        reporting.deliver(outlook_report, report, stderr=bool(as_json or output))
