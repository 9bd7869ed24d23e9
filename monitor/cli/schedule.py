"""This module defines the command `monitor schedule`."""

from dataclasses import replace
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
def schedule(
    data: options.Data,
    model: options.Models,
    layout: "Layout",
    windows: Annotated[
        Path, typer.Option(metavar="FILE", help="A table of time, capacity or budget, and perhaps group.")
    ],
    assets: options.Assets = None,
    as_of: options.AsOf = None,
    as_json: Annotated[bool, typer.Option("--json", help="Write JSON, and not tables.")] = False,
    output: options.Output = None,
    lateness: options.Lateness = None,
    samples: options.Samples = None,
) -> None:
    """Assign work to shutdown windows, at the least expected cost."""
    import orjson

    from monitor.planning.candidates import all_candidates, bookings_of
    from monitor.planning.schedule import schedule_work
    from monitor.recordings.replay import Replay
    from monitor.recordings.tables.registers import read_windows
    from monitor.reports.schedule import schedule_report

    layout = replace(layout, as_of=as_of)
    models, register = options.load_plant(model, assets, layout, lateness=lateness, samples=samples)
    shutdowns = read_windows(windows, models[0].time_unit, layout.completed_by(models))
    replay = Replay(models, register)
    fleet = replay.whole(data, layout)
    fleet.carries_all = True  # The service does the same, so that a unit ages only while it runs.
    bookings = bookings_of(fleet, sorted(fleet.units))
    plan = schedule_work(all_candidates(fleet), shutdowns, models[0].time_unit, fleet.present, bookings)
    plan["never_reported"] = replay.never_reported()
    if as_json or output:
        with console.output(output) as stream:
            print(
                orjson.dumps({"format": 1} | plan, option=orjson.OPT_UTC_Z | orjson.OPT_INDENT_2).decode(), file=stream
            )
    else:
        reporting.deliver(schedule_report(plan), None)
