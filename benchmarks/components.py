"""These studies cover machines of several parts.

Run them as `python -m benchmarks.components [pumps | azure | excavators | belts | visits]`.
"""

from __future__ import annotations

import json
import sys
import tempfile
from datetime import UTC, datetime, timedelta
from itertools import chain, groupby
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

from benchmarks.common import SHARED, heading, row
from benchmarks.pumps import pump_fleet, score_pumps
from monitor import Fleet, fit_model
from monitor.events import Alarm, Failure, Install, Reading, component_of
from monitor.fleet.core import FleetCore
from monitor.model import validate_model
from monitor.planning.candidates import candidates_of
from monitor.planning.schedule import schedule_work
from monitor.planning.windows import Window
from monitor.recordings import Layout
from monitor.recordings.whole import read_history

_AZURE_TABLES = {
    "PdM_maint.csv": {"time": "datetime", "every_row": "install", "component": "comp"},
    "PdM_failures.csv": {"time": "datetime", "every_row": "failure", "component": "failure"},
    "PdM_errors.csv": {"time": "datetime", "code": "errorID"},
    "PdM_machines.csv": {"attributes": "model,age"},
}
_RATES, _MACHINES, _SPACING, _SHUTDOWNS, _SETTLING = (0.5, 0.65, 0.8), 30, 14, 100, 20
_STOP, _REPLACE, _FAILURE = 2.0, 1.0, 20.0


def pumps(folder: Path) -> None:
    """Fit unaided to 15 pumps, and print the scores on 150 others."""
    heading("Seed", "Signals found", "90 % intervals held", "Median error", "First part named")
    for seed in range(3):
        path = folder / "pumps.jsonl"
        path.write_text("\n".join(map(json.dumps, pump_fleet(15, 700, seed))))
        model = fit_model(path, time_unit="d")
        scores = score_pumps(model, pump_fleet(150, 700, 100 + seed), 400)
        row([seed, {name: [*part.signals] for name, part in model.components.items()}, *(f"{x:.1%}" for x in scores)])


def azure(folder: Path) -> None:
    """Score each part's risk of failing within two days, at each alarm after the fit's date.

    Alarms of the same instant are applied together.
    """
    tables = [
        {"path": str(SHARED / "data/azure" / name), "unit": "machineID"} | keys for name, keys in _AZURE_TABLES.items()
    ]
    lines = [line for table in tables for line in ("[[table]]", *(f"{k} = {json.dumps(v)}" for k, v in table.items()))]
    (path := folder / "azure.toml").write_text("\n".join(["format = 1", *lines]))
    present = datetime(2020, 9, 1, tzinfo=UTC)
    ahead = timedelta(days=2)
    model = fit_model(path, as_of=present)
    history = read_history([str(path)], Layout(), model)
    cases = {name: [] for name in sorted(model.components)}
    fleet = FleetCore([model], register=history.register)
    for unit, events in history.units.items():
        failures = [(event.time, component_of(event)) for event in events if isinstance(event, Failure)]
        for _, together in groupby(events, lambda event: event.time):
            for event in (together := list(together)):
                fleet.accept(event)
            is_later = present < event.time < history.present - ahead
            for _ in (alarm for alarm in together if isinstance(alarm, Alarm) and is_later):
                for name, part in fleet.outlooks(unit).members.items():
                    failed = any(event.time < time <= event.time + ahead for time, broken in failures if broken == name)
                    cases[name].append((part.lives[0].failure_probability(2.0), failed))
    heading("Part", "Alarms that foretell it", "AUC", "Failures expected", "Seen", "Ratio")
    for name, pairs in (cases | {"all": [*chain(*cases.values())]}).items():
        risks, failed = np.transpose(pairs)
        area = stats.mannwhitneyu(risks[failed > 0], risks[failed == 0]).statistic / failed.sum() / (1 - failed).sum()
        codes = ", ".join(model.components[name].hazard.alarms) if name in cases else ""
        row([name, codes, f"{area:.3f}", f"{risks.sum():.0f}", int(failed.sum()), f"{risks.sum() / failed.sum():.2f}"])


def excavators(folder: Path) -> None:
    """Print the life laws of the commonest parts, fitted to the log as it is."""
    flags = {"unit": "Asset", "time": "BscStartDate", "component": "Part", "where": "Action=Replace"}
    words = "PM01=failure,PM02=install,PM06=install"
    model = fit_model(SHARED / "data/excavators.csv", words=words, every_row="install", **flags)
    heading("Part", "Failures", "Law", "Scale, in days", "Shape")
    for name, part in list(model.components.items())[:6]:
        row(
            [
                name,
                f"{part.hazard.failures:.0f}",
                part.hazard.law,
                f"{part.hazard.scale:.1f}",
                f"{part.hazard.shape:.2f}",
            ]
        )


def belts(folder: Path) -> None:
    """Leave each belt out of the fit in turn. From the belt's third inspection on, forecast every later reading."""
    table = pd.read_csv(SHARED / "data/belts.csv")
    errors = []
    flags = {"unit": "belt", "time": "operation_time", "tag": "measurement_pos", "value": "wear"}
    for belt, inspections in table.groupby("belt"):
        model = fit_model(table[table.belt != belt], threshold={"*": 25}, **flags)
        fleet = Fleet(model)
        wear = inspections.pivot(index="operation_time", columns="measurement_pos", values="wear")
        times = wear.index.to_numpy()
        values = wear.to_numpy()
        for seen in range(1, len(times)):
            fleet.apply(
                Reading(unit=belt, time=times[seen - 1], values=dict(zip(model.points, values[seen - 1], strict=True)))
            )
            if seen >= 3:
                bands = fleet.levels(belt, times[seen:] - times[seen - 1])
                slope, level = np.polyfit(times[:seen], values[:seen], 1)
                through_zero = times[:seen] @ values[:seen] / (times[:seen] @ times[:seen])
                later = times[seen:, None]
                ours = np.transpose([bands[point].median for point in model.points])
                errors.append(
                    (np.array([ours, level + slope * later, through_zero * later]) - values[seen:]).reshape(3, -1)
                )
    heading("Forecast", "Root mean square error, mm", "Mean absolute error, mm")
    for name, misses in zip(("Ours", "A straight line", "A straight line from zero"), np.hstack(errors), strict=True):
        row([name, f"{np.sqrt(np.mean(misses**2)):.2f}", f"{np.mean(abs(misses)):.2f}"])


def plant_cost(is_joined: bool, seed: int) -> float:
    """Return the plant's cost per machine and day.

    Each of three parts is planned with its machine if `is_joined`, and otherwise as a machine of its own.
    """
    wears = [
        {"threshold": 100, "initial": 0, "rate": {"mean": rate, "sd": rate / 5}, "diffusion": 0.6} for rate in _RATES
    ]
    parts = {f"p{number}": {"signals": {f"p{number}": wear}} for number, wear in enumerate(wears)}
    prices = {"stop": _STOP, "replace": _REPLACE, "failure": _FAILURE, "lead_time": 0}
    fleet = FleetCore(
        [validate_model({"format": 1, "name": "m", "time_unit": "d", "components": parts, "costs": prices})]
    )
    random = np.random.default_rng(seed)
    shape = (_MACHINES, len(_RATES))
    cost = 0.0
    rates = random.normal(1, 0.2, (100, *shape)) * _RATES
    noise = random.normal(0, 0.6, (4001, *shape))
    lives = np.zeros(shape, int)
    ages = np.zeros(shape, int)
    wear = np.zeros(shape)
    places = tuple(np.indices(shape))
    for day in range(1, _SPACING * _SHUTDOWNS + 1):
        wear += rates[lives, *places] + noise[(397 * lives + ages) % len(noise), *places]
        ages += 1
        failed = wear >= 100
        chosen = np.zeros(shape, bool)
        if day % _SPACING == 0:
            _fill(fleet, float(day), np.where(failed, 0, ages), np.where(failed, 0, wear))
            candidates = [part for name in fleet.units for part in candidates_of(fleet, name)]
            alone = [candidate._replace(unit=f"{candidate.unit} {candidate.component}") for candidate in candidates]
            windows = [Window(float(day + _SPACING * ahead), len(candidates), None) for ahead in range(12)]
            for order in schedule_work(candidates if is_joined else alone, windows, "d")["orders"]:
                chosen[int(order["unit"].split()[0]), int(order["component"][1:])] = order["time"] == day
        spent = _FAILURE * failed.sum() + _REPLACE * chosen.sum() + _STOP * chosen.any(axis=1).sum()
        cost += spent * (day > _SPACING * _SETTLING)
        lives += failed | chosen
        ages[failed | chosen] = wear[failed | chosen] = 0
    return cost / _MACHINES / _SPACING / (_SHUTDOWNS - _SETTLING)


def _fill(fleet: FleetCore, day: float, ages: np.ndarray, wear: np.ndarray) -> None:
    for machine, (part_ages, levels) in enumerate(zip(ages.tolist(), wear.tolist(), strict=True)):
        fleet.forget(unit := str(machine))
        for age, part in sorted(zip(part_ages, range(len(_RATES)), strict=True), reverse=True):
            fleet.accept(Install(unit=unit, time=day - age, component=f"p{part}"))
        fleet.accept(Reading(unit=unit, time=day, values={f"p{part}": level for part, level in enumerate(levels)}))


def visits(folder: Path) -> None:
    """Print the cost with joined visits and with parts planned alone. Jobs in one window share the stop either way."""
    heading("Seed", "Cost with joined visits", "With each part planned alone", "Ratio")
    for seed in range(3):
        joined = plant_cost(True, seed)
        alone = plant_cost(False, seed)
        row([seed, f"{joined:.4f}", f"{alone:.4f}", f"{joined / alone:.3f}"])


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for study in (pumps, azure, excavators, belts, visits):
            if study.__name__ in sys.argv[1:] or not sys.argv[1:]:
                study(Path(scratch))
