"""This module reads recordings whole, for whatever learns from them or is scored on them.

A *recording* is an input file of events. A *layout* is the set of flags that say how to read a table. The *register* is
the asset register. A *question* is an ambiguity in the data that only the user can settle.
"""

from __future__ import annotations

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from monitor.model import Model
from monitor.model.assets import NO_REGISTER, Register
from monitor.model.parts import leaves_of
from monitor.recordings.history import History, HistoryBuilder
from monitor.recordings.layout import Layout
from monitor.recordings.reader import Data, opened_data
from monitor.recordings.tables.life_table import LifeRecording, LifeTable
from monitor.recordings.tables.registers import read_assets
from monitor.recordings.tally import Tally
from monitor.support.errors import InputError
from monitor.support.times import Time, format_time, moment_of
from monitor.support.wording import counted

_log = logging.getLogger(__name__)
_SAMPLED_LIVES = 3000
_SAMPLED_FAILURES = 300
_MOST_SAMPLED_LIVES = 50_000


def read_history_or_lives(
    data: Sequence[Any], layout: Layout, model: Model | None, assets: Path | None
) -> tuple[History, LifeTable | None]:
    """Return the history for a fit, and perhaps a table of lives.

    A large table of lives is returned whole, and the history then holds only a random sample of its lives.
    """
    with _opened(data, layout, model, assets) as (files, register):
        recording = files.recordings[0]
        if model or assets or not isinstance(recording, LifeRecording):
            return history_of(files, model, register, Tally()), None
        table = recording.lives()
        count = len(table.failed)
        wanted = max(_SAMPLED_LIVES, round(_SAMPLED_FAILURES * count / max(table.failed.sum(), 1)))
        if count <= min(wanted, _MOST_SAMPLED_LIVES):
            return history_of(files, model, register, Tally()), None
        lives = np.sort(np.random.default_rng(0).permutation(count)[: min(wanted, _MOST_SAMPLED_LIVES)]).tolist()
        _log.info("The model is chosen and checked on %s of the lives, and then fitted to all.", f"{len(lives):,}")
        return History(event for entry in recording.entries(chosen=lives) for event in entry.events), table


def read_history(data: Sequence[Any], layout: Layout, model: Model | None, assets: Path | None = None) -> History:
    """Return the events that the model, if there is one, would accept. The other events are reported."""
    with _opened(data, layout, model, assets) as (files, register):
        return history_of(files, model, register, Tally())


class Inspected(NamedTuple):
    """This tuple holds some files as they were understood, with provisional answers to their questions."""

    data: Data
    history: History
    tally: Tally


def inspected(data: Sequence[Any], layout: Layout, model: Model | None, assets: Path | None) -> Inspected:
    """Read some files as a fit would, but go on past their questions."""
    tally = Tally()
    with _opened(data, layout, model, assets, asks=False) as (files, register):
        try:
            return Inspected(files, history_of(files, model, register, tally) if files.recordings else History(), tally)
        except InputError as error:
            files.findings.ask(str(error))
            return Inspected(files, History(), tally)


@contextmanager
def _opened(
    data: Sequence[Any], layout: Layout, model: Model | None, assets: Path | None, asks: bool = True
) -> Iterator[tuple[Data, Register]]:
    models = [model] if model else []
    register = read_assets(assets, models, layout.completed_by(models)) if assets else {}
    with opened_data(data, layout, models, register, needs_survey=True) as files:
        if asks:
            files.announce()
        yield files, register


def history_of(files: Data, model: Model | None, register: Register, tally: Tally) -> History:
    """Return the history in some files.

    The register adds each unit's date of installation and its own settings. Units for which the register names another
    model are left out.
    """
    builder = HistoryBuilder(model)
    starts: dict[str, Time] = {}
    with_failures: set[str] = set()
    for entry in tally.feed(files.entries(), tally.watching(builder.add)):
        time = entry.events[0].time
        starts[entry.source] = min(starts.get(entry.source, time), time, key=moment_of)
        with_failures |= {entry.source for event in entry.events if event.type == "failure"}
    tally.finish()
    history = builder.history()
    history.watched_from = _start_of_failure_log(starts, with_failures)
    history.present = history.present if files.layout.as_of is None else files.layout.present
    if model and not register and any(leaf.hazard and leaf.hazard.log_begins is not None for leaf in leaves_of(model)):
        with_ages = sum(
            any(event.type in ("install", "reading") for event in events) for events in history.units.values()
        )
        if 2 * with_ages < len(history.units):
            raise InputError(NO_REGISTER)
    register = dict(register)
    # The register's date of installation belongs to a unit's first machine.
    for unit, asset in list(register.items()):
        if earlier := builder.earlier_machines(unit):
            register |= dict.fromkeys([*earlier, unit], replace(asset, installed=None)) | {earlier[0]: asset}
    others = {name for name, asset in register.items() if model and asset.model and asset.model.name != model.name}
    if left_out := others & history.units.keys():
        _log.info("Left out: %s, for which the register names another model.", counted(len(left_out), "unit"))
        history = history.only(unit for unit in history.units if unit not in left_out)
    if not history.units and left_out:
        raise InputError("the register gives every unit of the data another model")
    others |= {name for name, asset in register.items() if model and not (asset.model or model.covers(name))}
    population = history.with_assets({name: asset for name, asset in register.items() if name not in others})
    if silent := len(population.units) - len(history.units):
        _log.info(
            "The log has nothing of %s of the register. They count as having run without failing.",
            counted(silent, "unit"),
        )
    return population


def _start_of_failure_log(starts: dict[str, Time], with_failures: set[str]) -> Time | None:
    """Return when the files that record failures begin, if another file begins sooner. Otherwise return None."""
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
