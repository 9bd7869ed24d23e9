"""This module forecasts a fleet's outlook from a table."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from monitor.library.inputs import PathLike, layout_of, model_of, recordings_of
from monitor.model import Model
from monitor.planning.candidates import all_candidates
from monitor.planning.looking_ahead import OutlookRequest, look_ahead
from monitor.planning.periods import periods_from
from monitor.recordings.replay import Replay
from monitor.recordings.tables.registers import read_assets, read_windows
from monitor.reports.outlook import outlook_report
from monitor.reports.report import Report
from monitor.support.wording import counted


def fleet_outlook(
    table: Any,
    model: Model | PathLike | Sequence[Model | PathLike],
    period: str | float = "month",
    periods: int = 12,
    *,
    assets: PathLike | None = None,
    windows: PathLike | None = None,
    advice: bool = True,
    **flags: Any,
) -> Report:
    """Return the fleet's failures, work, spares and cost in each coming period, as `monitor outlook` does.

    Args:
        table: A path, or a pandas, Polars or Arrow table; or a list of them.
        model: A model or its file; or a list of models. Each unit takes the first model that covers it.
        period: week, month, year, or a number in the model's time unit.
        periods: How many periods to look ahead.
        assets: The asset register.
        windows: The windows for work. The work is then that of the schedule.
        advice: Whether the work that the advice would call for is done. This needs a model with costs.
        flags: The table flags, and `as_of`.

    Example::

        outlook = fleet_outlook("breaks.csv", model, "year", 5, assets="pipes.csv")
        outlook.data["total"]["failures"]["mean"]
    """
    given = model if isinstance(model, list | tuple) else [model]
    models = [model_of(source) for source in given]  # type: ignore[arg-type]
    layout = layout_of(flags)
    time_unit = models[0].time_unit
    periods_from(0.0, period, periods, time_unit)  # This refuses a bad period before the data is read.
    register = read_assets(Path(assets), models, layout.completed_by(models)) if assets else {}
    shutdowns = read_windows(Path(windows), time_unit, layout.completed_by(models)) if windows else []
    replay = Replay(models, register)
    fleet = replay.whole(recordings_of(table), layout)
    fleet.carries_all = True
    outlook = look_ahead(
        all_candidates(fleet), fleet.present, replay.models, OutlookRequest(period, periods, shutdowns, advice)
    )
    if silent := replay.never_reported():
        outlook["notes"].append(f"Left out, for having never reported: {counted(len(silent), 'unit')} of the register.")
    return outlook_report(outlook)
