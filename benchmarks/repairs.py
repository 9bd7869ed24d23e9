"""These studies of mended units cover the restoration, the trend, the outlook's intervals, real mains, and a budget.

python -m benchmarks.repairs [fleets] [mains] [budget]
"""

from __future__ import annotations

import json
import logging
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd
from sklearn.linear_model import PoissonRegressor
from sklearn.metrics import roc_auc_score

from benchmarks.common import SHARED, heading, row
from monitor import fit_model, fleet_outlook, forecast_table
from simulators.mended import MendedLaw, failure_log

FITS = 20
UNITS, RECORD, PERIOD, PERIODS = 40, 1000.0, 100.0, 3
FIVE_YEARS = 1826


def fleets() -> None:
    """Fit simulated fleets, and compare each outlook with what its fleet then did."""
    heading("Restoration", "Unit sd", "Interval holds", "Called worsening", "Periods held", "Totals held")
    for restoration, unit_sd in ((0, 0), (0.5, 0), (1, 0), (0.5, 0.7)):
        law = MendedLaw(300, 2.2, restoration, unit_sd)
        holds = worsening = 0
        periods: list[bool] = []
        totals: list[bool] = []
        for seed in range(FITS):
            log = pd.DataFrame(failure_log(law, UNITS, RECORD + PERIODS * PERIOD, np.random.default_rng(seed)))
            model = fit_model(log, time_unit="d", as_of=RECORD)
            repairs = model.report.data["repairs"]
            holds += repairs["low"] <= restoration <= repairs["high"]
            worsening += repairs["trend"] == "worsening"
            outlook = fleet_outlook(log, model, PERIOD, PERIODS, as_of=RECORD).data
            seen = np.histogram(log.time[log.event == "failure"], RECORD + PERIOD * np.arange(PERIODS + 1))[0]
            periods += map(_holds, outlook["periods"], seen)
            totals.append(_holds(outlook["total"], seen.sum()))
        row(
            [
                restoration,
                unit_sd,
                f"{holds} of {FITS}",
                f"{worsening} of {FITS}",
                f"{np.mean(periods):.0%}",
                f"{np.mean(totals):.0%}",
            ]
        )


def mains() -> None:
    """Fit Kitchener's mains up to a date, and judge on the five years after it, beside a Poisson regression."""
    files = SHARED / "data/mains/breaks.csv", SHARED / "data/mains/pipes.csv"
    breaks = pd.read_csv(files[0], parse_dates=["time"])
    pipes = pd.read_csv(files[1], parse_dates=["installed"])
    heading("Fitted until", "AUC", "Poisson regression's", "Months held", "Breaks expected", "Breaks")
    for cut in (pd.Timestamp("2005-01-01"), pd.Timestamp("2009-01-01"), pd.Timestamp("2010-01-01")):
        flags: dict[str, Any] = {"assets": files[1], "as_of": cut.isoformat()}
        model = fit_model(files[0], every_row="failure", attributes="material,diameter,length", **flags)
        forecasts = forecast_table(files[0], model, last=True, within=FIVE_YEARS, **flags).to_pandas()
        laid = pipes[pipes.installed < cut].set_index("unit")
        later = breaks[
            (breaks.time > cut) & (breaks.time <= cut + pd.DateOffset(years=5)) & breaks.unit.isin(laid.index)
        ]
        has_broken = laid.index.isin(later.unit)
        ours = forecasts.set_index(forecasts.unit.astype(int))[f"fails_within_{FIVE_YEARS}"][laid.index]
        outlook = fleet_outlook(files[0], model, "month", 60, **flags).data
        months = later.groupby(12 * (later.time.dt.year - cut.year) + later.time.dt.month - 1).size()
        held = np.mean([_holds(period, months.get(number, 0)) for number, period in enumerate(outlook["periods"])])
        scores = (f"{roc_auc_score(has_broken, risk):.3f}" for risk in (ours, _poisson_risks(laid, breaks, cut)))
        row([f"{cut:%Y-%m-%d}", *scores, f"{held:.0%}", f"{outlook['total']['failures']['mean']:.0f}", len(later)])


def _poisson_risks(laid: pd.DataFrame, breaks: pd.DataFrame, cut: pd.Timestamp) -> Any:
    """Learn the last five years' breaks from what was known before them, and return the risks at the cut."""

    def counts(start: pd.Timestamp, end: pd.Timestamp) -> Any:
        return (
            breaks[(breaks.time > start) & (breaks.time <= end)]
            .groupby("unit")
            .size()
            .reindex(laid.index, fill_value=0)
        )

    def features(time: pd.Timestamp) -> Any:
        ages = (time - laid.installed).dt.days.clip(lower=0) / 365
        numbers = [
            np.log1p(ages),
            np.log(laid.diameter + 1),
            np.log(laid.length + 0.1),
            np.log1p(counts(pd.Timestamp("1990"), time)),
        ]
        return np.column_stack([*numbers, pd.get_dummies(laid.material)])

    earlier = cut - pd.DateOffset(years=5)
    known = (laid.installed < earlier).to_numpy()
    fit = PoissonRegressor(alpha=1e-4, max_iter=1000).fit(features(earlier)[known], counts(earlier, cut)[known])
    return fit.predict(features(cut))


def budget() -> None:
    """Spend one budget on a simulated network by the schedule and on the riskiest pipes, and count what each saves."""
    heading("Seed", "Schedule saves", "Riskiest first saves", "Ratio")
    law = MendedLaw(150, 2.0, 0.0, 1.0)
    money = 1_500_000
    break_cost = 15_000
    years = 30
    for seed in range(5):
        random = np.random.default_rng(seed)
        pipes = pd.DataFrame({"unit": [f"p{number}" for number in range(3000)]})
        pipes["installed"] = random.uniform(0, 95, len(pipes)).round(2)
        pipes["length"] = random.lognormal(4.5, 0.8, len(pipes)).round()
        pipes["costs.replace"] = 5000 + 300 * pipes.length
        ratios = pipes.length.to_numpy() / 15
        unit_factors = np.array([law.own_factor(random) for _ in ratios])
        ages = 100 - pipes.installed.to_numpy()
        rows = [
            (unit, installed + age)
            for unit, installed, ratio in zip(pipes.unit, pipes.installed, ratios * unit_factors, strict=True)
            for age in law.failure_ages(ratio, 100 - installed, random)
            if installed + age > 80
        ]
        log = pd.DataFrame(rows, columns=["unit", "time"]).sort_values("time")
        with TemporaryDirectory() as name:
            folder = Path(name)
            pipes.to_csv(folder / "pipes.csv", index=False)
            log.to_csv(folder / "log.csv", index=False)
            (folder / "windows.csv").write_text(f"time,budget\n100.5,{money}\n101.5,0\n")
            flags: dict[str, Any] = {"assets": folder / "pipes.csv", "as_of": 100}
            model = fit_model(log, every_row="failure", attributes="length", time_unit="years", **flags)
            (folder / "m.toml").write_text(f"{model.to_toml()}\n[costs]\nreplace = 1\nfailure = {break_cost}\n")
            command = "schedule log.csv --model m.toml --assets pipes.csv --windows windows.csv --as-of 100 --json"
            output = subprocess.run(
                [sys.executable, "-m", "monitor", *command.split()], cwd=folder, capture_output=True, check=True
            )
            risks = forecast_table(log, folder / "m.toml", last=True, within=1, **flags).to_pandas().set_index("unit")
        avoided = ratios * (unit_factors * ((ages + 0.5 + years) ** 2 - (ages + 0.5) ** 2) - years**2) / law.scale**2
        scheduled = pipes.unit.isin([order["unit"] for order in json.loads(output.stdout)["orders"]]).to_numpy()
        riskiest = np.zeros(len(pipes), bool)
        for place in np.argsort(-risks.fails_within_1[pipes.unit].to_numpy()):
            riskiest[place] = pipes["costs.replace"][riskiest].sum() + pipes["costs.replace"][place] <= money
        ours, theirs = (break_cost * avoided[chosen].sum() for chosen in (scheduled, riskiest))
        row([seed, f"{ours:,.0f}", f"{theirs:,.0f}", f"{ours / theirs:.2f}"])


def _holds(amounts: dict[str, Any], seen: int) -> bool:
    return bool(amounts["failures"]["low"] <= seen <= amounts["failures"]["high"])


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    for part in sys.argv[1:] or ("fleets", "mains", "budget"):
        {"fleets": fleets, "mains": mains, "budget": budget}[part]()
