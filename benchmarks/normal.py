"""These studies measure normal behaviour. Run them as `python -m benchmarks.normal [gearboxes | slow_fault | cost]`."""

from __future__ import annotations

import sys

import numpy as np
import pandas as pd

from benchmarks import gearboxes as plants
from benchmarks.common import heading, row
from benchmarks.speed.timing import seconds
from monitor import Fleet, Model, fit_model
from monitor.events import Reading
from monitor.fleet import checkpoint
from monitor.model import validate_model

FLAGS = {"conditions": "load,ambient", "time_unit": "d"}


def forecasts(model: Model, plant: plants.Plant) -> pd.DataFrame:
    """Return a forecast for each unit and day, beside the time to the unit's next failure."""
    fleet = Fleet(model)
    rows = []
    for record in plant.table.to_dict("records"):
        where = {"unit": record["unit"], "time": record["time"]}
        fleet.apply(where | {"type": "install"}) if record["event"] == "install" else None
        fleet.apply(
            where | {"type": "reading", "values": {name: record[name] for name in (*plants.SENSORS, "load", "ambient")}}
        )
        if record["event"] == "failure":
            fleet.apply(where | {"type": "failure"})
        elif record["time"] % 1 == 0:
            prediction = fleet.predict(record["unit"])
            failure = next((time for time in plant.failures[record["unit"]] if time > record["time"]), np.inf)
            lives = (
                [q.life or np.inf for q in prediction.remaining_life.quantiles]
                if prediction.remaining_life
                else [np.nan] * 3
            )
            rows.append(
                [*where.values(), failure, prediction.recommendation.action, prediction.anomaly.abnormal, *lives]
            )
    table = pd.DataFrame(rows, columns=["unit", "time", "failure", "action", "abnormal", "low", "median", "high"])
    return table.assign(left=table.failure - table.time)


def false_calls(found: pd.DataFrame, called: pd.Series) -> float:
    """Return the number of false calls per machine-year.

    A call is false if it begins over 100 days before both the unit's next failure and the end of the record.
    """
    healthy = (found.left > 100) & (found.time < found.time.max() - 100)
    return (called & ~called.groupby(found.unit).shift(fill_value=False))[healthy].sum() / (healthy.sum() / 365.25)


def gearboxes() -> None:
    """Fit to two years of 20 gearboxes, and print the scores on 30 others."""
    heading(
        "Seed",
        "Failures",
        "Replace 7 to 45 days ahead",
        "False replace a year",
        "False abnormal a year",
        "Median error, last 25 days",
        "Held",
    )
    for seed in range(int(sys.argv[2]) if sys.argv[2:] else 3):
        daily = forecasts(
            fit_model(plants.gearboxes(20, 730, seed).table, **FLAGS), plants.gearboxes(30, 730, 100 + seed)
        )
        failing = daily[daily.left < 100]
        last = daily[daily.left <= 25]
        leads = failing.left.where(failing.action == "replace").groupby([failing.unit, failing.failure]).max()
        rates = (f"{false_calls(daily, called):.3f}" for called in (daily.action == "replace", daily.abnormal))
        error = abs(last["median"] / last.left - 1).median()
        held = last.left.between(last.low, last.high).mean()
        row([seed, len(leads), f"{leads.between(7, 45).mean():.0%}", *rates, f"{error:.0%}", f"{held:.0%}"])


def slow_fault() -> None:
    """Fit to healthy units alone, and print the scores on faults that take a year to grow."""
    model = fit_model(plants.gearboxes(20, 365, 0, healthy_days=1e9).table, **FLAGS)
    daily = forecasts(model, plants.gearboxes(30, 1100, 1, healthy_days=300, fault_days=365))
    last = daily[daily.left <= 30]
    failing = daily[daily.left < 400]
    leads = failing.left.where(failing.abnormal).groupby([failing.unit, failing.failure]).max()
    healthy = forecasts(model, plants.gearboxes(60, 1100, 2, healthy_days=1e9))
    heading(
        "Failures", "Abnormal in their last 30 days", "Median warning, days", "False calls a year, of healthy units"
    )
    row(
        [
            len(leads),
            f"{last.abnormal.mean():.1%}",
            f"{leads.median():.0f}",
            f"{false_calls(healthy, healthy.abnormal):.3f}",
        ]
    )


def cost() -> None:
    """Print what 50 related sensors and 4 conditions add to the time of a reading, and to a unit's state."""
    names = [f"s{number}" for number in range(50)]
    conditions = {name: {"usual": 0, "knots": np.linspace(-4, 4, 9).tolist()} for name in "abcd"}
    spreads = {"noise": 1, "scatter": 0.3, "swing": {"memory": 0.1, "size": 1, "scatter": 0.13, "unit_sd": 0.1}}
    curves = dict.fromkeys(conditions, np.linspace(-0.1, 0.1, 9).tolist())
    sensors = {}
    for place, name in enumerate(names):
        relation = spreads | {"weights": {names[place - back]: 0.01 for back in range(1, 9)}}
        sensors[name] = spreads | {"mean": 0, "lag": 2, "interval": 1, "curves": curves, "relation": relation}
    wear = {"threshold": 100, "initial": 0, "rate": 0.001, "diffusion": 0.1, "noise": 1}
    plain = {"format": 1, "name": "m", "time_unit": "h", "signals": {"s0": wear}, "ignored": [*names[1:], *conditions]}
    normal = {"limit": 6, "learning": 100, "conditions": conditions, "sensors": sensors}
    rows = np.random.default_rng(0).normal(size=(20_000, 54)).tolist()
    events = [
        Reading(unit="u", time=float(time), values=dict(zip([*names, *conditions], values, strict=True)))
        for time, values in enumerate(rows)
    ]
    heading("Model", "A reading, µs", "A unit's stored state, bytes")
    for name, document in {"Without normal behaviour": plain, "With it": plain | {"normal": normal}}.items():

        def run(document: dict = document) -> bytes:
            fleet = Fleet(validate_model(document))
            for event in events:
                fleet.apply(event)
            unit = fleet._core.current("u")
            return checkpoint.dump(unit.cohort, unit.state)

        row([name, f"{1e6 * seconds(run, 3) / len(events):.1f}", len(run())])


if __name__ == "__main__":
    for study in (gearboxes, slow_fault, cost):
        if study.__name__ in sys.argv[1:] or not sys.argv[1:]:
            study()
