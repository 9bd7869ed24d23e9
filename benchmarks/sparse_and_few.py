"""These studies cover two hard fleets.

The bridges are rated every two years from mid-life on. The cutters are only three, with three flutes each.
"""

from __future__ import annotations

import logging
import sys
import time
from datetime import UTC, datetime

import numpy as np
import pandas as pd
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score

from benchmarks.common import SHARED, heading, row
from monitor import backtest_model, fit_model, forecast_table
from monitor.evaluation.backtest import backtest_as_of
from monitor.model import Model
from monitor.recordings import Layout
from monitor.recordings.whole import read_history

BRIDGES = str(SHARED / "data" / "bridges.csv")
RATING_LIMIT = 70
AS_OF = "2005-12-31"
FOUR_YEARS = 1461
WEAR_LIMIT = 160
FLUTES = ["flute_1", "flute_2", "flute_3"]
RUNNING_IN = 30
"""By this cut, every flute's wear has settled."""


def last_forecasts(model: Model, as_of: str) -> pd.DataFrame:
    """Return each bridge's last forecast by a date, beside its last rating."""
    ratings = pd.read_csv(BRIDGES).query("time <= @as_of").groupby("unit").bci.last()
    forecasts = forecast_table(BRIDGES, model, last=True, as_of=as_of, within=[FOUR_YEARS]).to_pandas()
    return forecasts.set_index("unit").join(ratings.rename("rating"))


def outcomes(ratings: pd.DataFrame, as_of: str, until: str) -> pd.DataFrame:
    """Return the last rating of each bridge that was sound at a date, and whether a later rating was past the limit."""
    last = ratings[ratings.time <= as_of].groupby("unit").bci.last()
    worst = ratings[(ratings.time > as_of) & (ratings.time <= until)].groupby("unit").bci.min()
    both = pd.DataFrame({"last": last, "worst": worst}).dropna()
    return both[both["last"] > RATING_LIMIT].assign(failed=lambda table: table.worst <= RATING_LIMIT)


def bridges() -> None:
    """Fit to the ratings up to 2005, and judge on the next four years, beside a logistic fit on the last rating."""
    started = time.perf_counter()
    model = fit_model(BRIDGES, threshold={"bci": RATING_LIMIT}, as_of=AS_OF)
    assert model.fitted
    print(f"The fit took {time.perf_counter() - started:.0f} s. {model.fitted.summary}")

    heading("Up to", "Bridges that read over 85", "Of those, past the threshold", "Set aside or shifted")
    forecasts = {as_of: last_forecasts(model, as_of) for as_of in (AS_OF, "2009-12-31")}
    for as_of, table in forecasts.items():
        good = table[table.rating > 85]
        row([as_of, len(good), (good.status == "over_threshold").sum(), good.model_disagrees.sum()])

    ratings = pd.read_csv(BRIDGES)
    earlier = outcomes(ratings, "2001-12-31", AS_OF)
    later = outcomes(ratings, AS_OF, "2009-12-31")
    logistic = LogisticRegression().fit(earlier[["last"]], earlier.failed).predict_proba(later[["last"]])[:, 1]
    by_wear = forecasts[AS_OF].filter(like=str(FOUR_YEARS)).iloc[:, 0][later.index]
    history = read_history([BRIDGES], Layout(), model)
    cases = backtest_as_of(model, history, datetime.fromisoformat(AS_OF).replace(tzinfo=UTC), None).cases
    heading("Forecast", "Bridges", "Seen", "Expected", "AUC")
    for name, failed, expected, risks in [
        ("Logistic, fitted to 2002 to 2005", later.failed, logistic, logistic),
        ("Wear, four years from the last rating", later.failed, by_wear, by_wear),
        ("Wear, as backtest counts", cases.failed, cases.expected_failures(), cases.chances(FOUR_YEARS)),
    ]:
        row([name, len(failed), failed.sum(), f"{expected.sum():.0f}", f"{roc_auc_score(failed, risks):.3f}"])


def cutters() -> None:
    """Fit to two cutters, and forecast the third after each cut until a flute reaches the limit."""
    wear = pd.read_csv(SHARED / "data" / "cutters.csv")
    columns = ["Life", "90 % held", "As backtest counts", "95 % over 5 %", "First replace", "Replace in running-in"]
    heading("Thresholds", "Left out", *columns, "Verdict")
    for thresholds in ({"flute_*": WEAR_LIMIT}, dict.fromkeys(FLUTES, WEAR_LIMIT)):
        for name, cutter in wear.groupby("unit"):
            model = fit_model(wear[wear.unit != name], time="cut", threshold=thresholds)
            assert model.fitted
            worst = cutter[FLUTES].max(axis=1).to_numpy()
            last = int((worst >= WEAR_LIMIT).argmax())
            life = np.interp(WEAR_LIMIT, worst[last - 1 : last + 1], cutter.cut.iloc[last - 1 : last + 1])
            table = forecast_table(cutter.iloc[:last], model).to_pandas()
            low = table["life_0.05"]
            high = table["life_0.95"].fillna(np.inf)
            held = ((low <= life - table.time) & (life - table.time <= high)).mean()
            replaced = table.time[table.action == "replace"]
            scored = backtest_model(cutter, model).data["model"]["coverage_90"]
            shares = ["unknown" if share is None else f"{100 * share:.0f} %" for share in (held, scored)]
            scores = [f"{life:.0f}", *shares, f"{(high / low).median():.1f}", f"{replaced.min():.0f}"]
            row([", ".join(thresholds), name, *scores, (replaced <= RUNNING_IN).sum(), model.fitted.verdict])


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    for study in (bridges, cutters):
        if study.__name__ in sys.argv or len(sys.argv) == 1:
            study()
