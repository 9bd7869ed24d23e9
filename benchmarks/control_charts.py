"""These studies compare normal behaviour with a control chart. Every fit uses the default settings.

Run them as `python -m benchmarks.control_charts [eastman | machine | pump_rig]`.
"""

from __future__ import annotations

import sys

import numpy as np
import pandas as pd
from scipy import stats

from benchmarks.common import SHARED, heading, row
from monitor import fit_model, forecast_table

FAULT_BEGINS = 480
"""Each fault of the Tennessee Eastman plant begins at this minute."""
MACHINE_EVENTS = ("2013-12-11 06:00", "2013-12-16 17:25", "2014-01-28 13:55", "2014-02-08 14:30")
RIG_HEALTHY_ROWS = 400


def hotelling(healthy: pd.DataFrame, judged: pd.DataFrame) -> np.ndarray:
    """Return whether the median T² of the last five rows is above its 99.9 % limit for a new row."""
    rows, sensors = healthy.shape
    distances = ((judged - healthy.mean()) / healthy.std()).to_numpy()
    squares = np.einsum("ij,jk,ik->i", distances, np.linalg.pinv(healthy.corr().to_numpy()), distances)
    limit = sensors * (rows**2 - 1) / (rows * (rows - sensors)) * stats.f.ppf(0.999, sensors, rows - sensors)
    return (pd.Series(squares).rolling(5).median() > limit).to_numpy()


def eastman_calls() -> pd.DataFrame:
    """Fit to run 0, and return whether each row of the other runs is faulty, and whether each method calls it."""
    table = pd.read_csv(SHARED / "data/eastman.csv.gz")
    healthy = table[table.unit == "run0"]
    model = fit_model(healthy, time_unit="min")
    sensors = table.columns[2:]
    return pd.concat(
        pd.DataFrame(
            {
                "run": name,
                "faulty": run.time.to_numpy() >= FAULT_BEGINS,
                "ours": forecast_table(run, model)["abnormal"].to_numpy(),
                "chart": hotelling(healthy[sensors], run[sensors]),
            }
        )
        for name, run in table[table.unit != "run0"].groupby("unit", sort=False)
    )


def eastman() -> None:
    """Print the share of each fault's rows that is called, and the share of the healthy rows."""
    calls = eastman_calls()
    faulty = calls[calls.faulty]
    heading("Rows", "Called", "Called by Hotelling's T²")
    for name, rows in (*faulty.groupby("run", sort=False), ("All faulty", faulty), ("Healthy", calls[~calls.faulty])):
        row([name, f"{rows.ours.mean():.1%}", f"{rows.chart.mean():.1%}"])


def machine_calls() -> pd.DataFrame:
    """Fit to the first week, and return by time whether each method calls the machine abnormal after that week."""
    table = pd.read_csv(SHARED / "data/machine_temperature.csv.gz", parse_dates=["time"])
    table = table.drop_duplicates("time").sort_values("time").assign(unit="machine")
    is_fitted = table.time < table.time.iloc[0] + pd.Timedelta(days=7)
    ours = forecast_table(table, fit_model(table[is_fitted]))["abnormal"].to_numpy()
    hourly = table.groupby(table.time.dt.floor("h")).temperature.transform("mean")
    chart = abs(hourly - hourly[is_fitted].mean()) > 3 * hourly[is_fitted].std()
    return pd.DataFrame({"ours": ours, "chart": chart.to_numpy()}, table.time)[~is_fitted.to_numpy()]


def machine() -> None:
    """Print which labelled events have a call within a day, and how many calls begin at other times."""
    calls = machine_calls()
    near = [abs(calls.index - pd.Timestamp(event)) <= pd.Timedelta(days=1) for event in MACHINE_EVENTS]
    heading("Method", *(event[:10] for event in MACHINE_EVENTS), "Other calls")
    for name, called in (("Normal behaviour", calls.ours), ("3 sds of hourly means", calls.chart)):
        begins = called & ~called.shift(fill_value=False)
        row([name, *("called" if called[rows].any() else "missed" for rows in near), begins[~np.any(near, 0)].sum()])


def rig_calls() -> pd.DataFrame:
    """Fit to each run's first rows, and return the label and each method's call for its later rows."""
    tables = []
    for name, run in pd.read_csv(SHARED / "data/pump_rig.csv.gz").groupby("run"):
        table = run.drop(columns="anomaly")
        sensors = table.iloc[:, 2:]
        model = fit_model(table[:RIG_HEALTHY_ROWS], unit="run")
        calls = {
            "kind": name.split("-")[0],
            "faulty": run.anomaly.to_numpy(bool),
            "ours": forecast_table(table, model)["abnormal"].to_numpy(),
            "chart": hotelling(sensors[:RIG_HEALTHY_ROWS], sensors),
        }
        unseen = forecast_table(table[RIG_HEALTHY_ROWS:], model)["abnormal"].to_numpy()
        tables.append(pd.DataFrame(calls)[RIG_HEALTHY_ROWS:].assign(unseen=unseen))
    return pd.concat(tables)


def f1(called: pd.Series, faulty: pd.Series) -> float:
    """Return the harmonic mean of precision and recall."""
    return 2 * (called & faulty).sum() / (called.sum() + faulty.sum())


def pump_rig() -> None:
    """Print F1 and the share of healthy rows called, for each kind of fault."""
    calls = rig_calls()
    heading("Faults", "F1, false", "The same, if the unit has not seen the fit's rows", "Hotelling's T²")
    for kind, rows in (*calls.groupby("kind"), ("All", calls)):
        methods = (rows.ours, rows.unseen, rows.chart)
        row([kind, *(f"{f1(called, rows.faulty):.3f}, {called[~rows.faulty].mean():.0%}" for called in methods)])


if __name__ == "__main__":
    for study in (eastman, machine, pump_rig):
        if study.__name__ in sys.argv[1:] or not sys.argv[1:]:
            study()
