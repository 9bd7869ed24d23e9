"""Reading recordings whole, for whatever learns from them or scores on them."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from monitor.model import Model
from monitor.recordings.history import History, HistoryBuilder
from monitor.recordings.layout import Layout
from monitor.recordings.life_table import LifeTable
from monitor.recordings.reader import life_table_in, read_entries
from monitor.recordings.registers import read_assets
from monitor.recordings.tally import Tally
from monitor.support.errors import InputError
from monitor.support.times import Time, format_time, moment_of
from monitor.support.wording import counted

_log = logging.getLogger(__name__)
_SAMPLED_LIVES, _SAMPLED_FAILURES, _MOST_SAMPLED_LIVES = 3000, 300, 50_000


def read_history_or_lives(
    data: Sequence[Any], layout: Layout, model: Model | None, assets: Path | None
) -> tuple[History, LifeTable | None]:
    """For a fit. A large table of lives, with no model, comes whole beside the history of a random sample of it."""
    if model or assets or not (table := life_table_in(data, layout, [])):
        return read_history(data, layout, model, assets), None
    count = len(table.failed)
    wanted = max(_SAMPLED_LIVES, round(_SAMPLED_FAILURES * count / max(table.failed.sum(), 1)))
    rows = np.sort(np.random.default_rng(0).permutation(count)[: min(wanted, _MOST_SAMPLED_LIVES)]).tolist()
    if not rows:
        raise InputError("the data is empty")
    if len(rows) < count:
        _log.info("The model is chosen and checked on %s of the lives, and then fitted to all.", f"{len(rows):,}")
    history = History(event for entry in table.entries(rows) for event in entry.events)
    return history, table if len(rows) < count else None


def read_history(data: Sequence[Any], layout: Layout, model: Model | None, assets: Path | None = None) -> History:
    """The events that the model, if there is one, would accept. The others are reported.

    The register adds each unit's date of installation and its own settings, and takes out those of other models.
    """
    models = [model] if model else []
    register = read_assets(assets, models, layout.completed_by(models)) if assets else {}
    builder, tally = HistoryBuilder(model), Tally()
    starts, with_failures = dict[str, Time](), set[str]()
    for entry in tally.feed(read_entries(data, layout, models), tally.watching(builder.add)):
        time = entry.events[0].time
        starts[entry.source] = min(starts.get(entry.source, time), time, key=moment_of)
        with_failures |= {entry.source for event in entry.events if event.type == "failure"}
    tally.finish()
    history = builder.history()
    history.watched_from = _start_of_failure_log(starts, with_failures)
    history.present = history.present if layout.as_of is None else layout.completed_by(models).present
    register = dict(register)
    for unit, asset in list(register.items()):  # its date of installation is that of the unit's first machine
        if earlier := builder.earlier_machines(unit):
            register |= dict.fromkeys([*earlier, unit], replace(asset, installed=None)) | {earlier[0]: asset}
    others = {name for name, asset in register.items() if model and asset.model and asset.model.name != model.name}
    if left_out := others & history.units.keys():
        _log.info("Left out: %s, for which the register names another model.", counted(len(left_out), "unit"))
        history = history.only(unit for unit in history.units if unit not in left_out)
    if not history.units and left_out:
        raise InputError("the register gives every unit of the data another model")
    return history.with_assets({name: asset for name, asset in register.items() if name not in others})


def _start_of_failure_log(starts: dict[str, Time], with_failures: set[str]) -> Time | None:
    """The first time in any file that has failures, if another file begins sooner."""
    if not with_failures:
        return None
    first = min((starts[source] for source in with_failures), key=moment_of)
    if all(moment_of(start) >= moment_of(first) for start in starts.values()):
        return None
    _log.info(
        "Failures are on record from %s. For a unit with no readings, earlier time does not count as free of them.",
        format_time(first),
    )
    return first
