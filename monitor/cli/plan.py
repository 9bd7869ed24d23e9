"""This module defines the command `monitor plan`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from monitor.cli import options, reporting
from monitor.cli.table_flags import with_layout
from monitor.support.errors import InputError

if TYPE_CHECKING:
    from monitor.recordings import Layout
    from monitor.reports.plan import Technique


@with_layout
def plan(
    layout: "Layout",
    model: Annotated[Path, typer.Option(help="A model with the costs of replacing, inspecting and downtime.")],
    json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    technique: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=MISS,PRICE[,UPKEEP]", help="A way to inspect, to compare. Repeatable."),
    ] = None,
    study: Annotated[bool, typer.Option("--study", help="Add the sensitivity studies, as a report does.")] = False,
    history: Annotated[
        list[str] | None,
        typer.Option(metavar="DATA", help="What the model was fitted to: shows how its errors affect the plan."),
    ] = None,
    assets: options.Assets = None,
    report: options.Report = None,
) -> None:
    """Find the cheapest interval at which to inspect for hidden failures."""
    from monitor.model import load_model
    from monitor.reports.plan import plan_report, with_units

    reporting.check_report_path(report)
    loaded = load_model(model)
    draws = {}
    if history:
        from monitor.fitting.plausible import plausible_parts
        from monitor.recordings.whole import read_history

        draws = plausible_parts(loaded, read_history(history, layout, loaded), 100)
    result = plan_report(loaded, [_technique(text) for text in technique or []], draws, study or bool(report))
    if assets:
        result = with_units(result, loaded, options.load_register(assets, [loaded], layout))
    if json:
        reporting.save(result, report)
        print(reporting.as_json(result), end="")
    else:
        reporting.deliver(result, report)


def _technique(text: str) -> "Technique":
    from monitor.reports.plan import Technique

    name, _, numbers = text.rpartition("=")
    try:
        technique = Technique(name, *map(float, numbers.split(",")))
        if name and 0 <= technique.miss_probability < 1 and 0 < technique.price < 1e30 and 0 <= technique.upkeep < 1e30:
            return technique
    except (ValueError, TypeError):
        pass
    raise InputError(
        f"--technique should be like ultrasound=0.1,5: a miss probability below 1, and a price above 0; not {text!r}"
    )
