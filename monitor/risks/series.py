"""This module joins risks in series: a unit fails as soon as any one of the risks causes a failure.

Each risk in a series is a *member*, and the unit's survival function is S(t) = Π S_member(t). The members may be wear
and a hazard, the measuring points of one part, or the parts of one machine. They are taken to be independent, except
for measuring points that have a correlation.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from monitor.model import Model, defaults
from monitor.model.parts import members_of
from monitor.model.schema import Calibration
from monitor.predictions import LevelBand, Status
from monitor.risks.blend import Blended
from monitor.risks.calibration import calibrated
from monitor.risks.hazard.risk import SuddenFailure
from monitor.risks.learned.risk import LearnedRisk
from monitor.risks.lives import CHANCE, TIME, Lives, between
from monitor.risks.risk import Captures, Outlooks, Risk
from monitor.risks.wear.risk import Wear
from monitor.risks.wear.thresholds import with_thresholds
from monitor.support.compiled import Floats, kernel

_MOST_ROWS = 4096
_BY_SEVERITY: tuple[Status, ...] = ("ok", "over_threshold", "failed")


def risk_of(model: Model) -> Series | Blended:
    """Return the risk that a model describes. A model of normal behaviour alone gives a series with no member."""
    if members := members_of(model):
        risks = {name: risk_of(member) for name, member in members.items()}
        end = min(risk.end for risk in risks.values())
        return Points(risks, end, model.correlation.points) if model.points else Series(risks, end)
    causes = causes_of(model)
    if not (blend := model.blend):
        return causes
    recorded = with_thresholds(model, blend.thresholds)
    forest = LearnedRisk(model.learned, blend.law, causes.end) if model.learned else None
    longest = defaults.far_beyond_life(recorded or model)
    return Blended(blend, causes, causes_of(recorded) if recorded else causes, forest, longest, causes.end)


def causes_of(model: Model) -> Causes:
    """Return the wear and the hazard of a model that has no members."""
    end = defaults.forecast_marks(model)[-1]
    causes: dict[str, Risk] = {}
    if model.signals:
        causes["wear"] = Wear(model)
    if model.hazard:
        modes = {name: SuddenFailure(hazard, end) for name, hazard in model.hazard.by_mode.items()}
        causes["hazard"] = Series(modes, end) if modes else SuddenFailure(model.hazard, end)
    return Causes(causes, end, model.calibration)


class Series(Risk):
    """A series is a risk that is made of other risks. Its tables stop at the time `end`."""

    def __init__(self, members: Mapping[str, Risk], end: float, correlation: float = 0.0) -> None:
        self.members = members
        self._correlation = correlation
        self.end = end

    def outlooks(self, captures: Captures) -> Outlooks:
        """Forecast each member, and join the forecasts. A logged failure of the whole unit ends its life too."""
        members = {name: risk.outlooks(captures.members.get(name, captures)) for name, risk in self.members.items()}
        parts = list(members.values())
        logged: list[Status] = ["failed" if capture.facts.failed else "ok" for capture in captures.each]
        if len(parts) == 1 and "failed" not in logged:
            (only,) = parts
            shares = np.ones((len(logged), 1))
            return Outlooks(captures, only.statuses, only.lives, only.estimates, members=members, shares=shares)
        columns = list(zip(logged, *(part.statuses for part in parts), strict=True))
        statuses = [max(column, key=_BY_SEVERITY.index) for column in columns]
        lives = Lives.flat(0.0, np.zeros((len(logged), 0)), self.end)
        if parts:
            lives = first_to_fail([part.lives for part in parts], self.end, self._correlation)
        if ended := [unit for unit, status in enumerate(statuses) if status != "ok"]:
            culprits = np.array([[status == statuses[unit] for status in columns[unit][1:]] for unit in ended])
            lives = lives.replaced(ended, Lives.flat(1.0, culprits / culprits.sum(1, keepdims=True).clip(1), self.end))
        shares = lives.fails_first  # These are by member, and the outlooks' lives have them by signal.
        by_signal = [shares[:, place, None] * part.lives.fails_first for place, part in enumerate(parts)]
        lives = Lives(lives.tables, np.hstack([shares[:, :0], *by_signal]))
        estimates = np.hstack([np.zeros((len(logged), 0, 3, 2)), *(part.estimates for part in parts)])
        return Outlooks(captures, statuses, lives, estimates, members=members, shares=shares)

    def bands(self, captures: Captures, after: Floats, coverage: float, noisy: bool) -> dict[str, LevelBand]:
        """Return the bands of all the members' signals."""
        return {
            signal: band
            for name, risk in self.members.items()
            for signal, band in risk.bands(captures.members.get(name, captures), after, coverage, noisy).items()
        }


class Causes(Series):
    """This series holds the ways in which one part can fail: by wear, suddenly, or both.

    The model's calibration applies to the series.
    """

    def __init__(self, members: Mapping[str, Risk], end: float, calibration: Calibration | None) -> None:
        super().__init__(members, end)
        self._calibration = calibration

    def outlooks(self, captures: Captures) -> Outlooks:
        """Forecast the units, with the life under each cause, since advice treats the two causes differently."""
        outlooks = super().outlooks(captures)
        outlooks.lives = calibrated(outlooks.lives, self._calibration)
        wear = outlooks.members.get("wear")
        hazard = outlooks.members.get("hazard")
        if wear:
            outlooks.queries = wear.queries
            outlooks.wear = calibrated(wear.lives, self._calibration) if hazard else outlooks.lives
        if hazard:
            outlooks.hazard = hazard.lives if wear else outlooks.lives
        return outlooks


class Points(Series):
    """This series holds the like measuring points of one part. The part is advised on and replaced as a whole."""

    def outlooks(self, captures: Captures) -> Outlooks:
        """Forecast the units. The point that is likeliest to end a life stands for its part."""
        outlooks = super().outlooks(captures)
        points = list(outlooks.members.values())
        assert outlooks.shares is not None
        worst = outlooks.shares.argmax(axis=1).tolist()
        outlooks.queries = [points[point].queries[unit] for unit, point in enumerate(worst)]
        outlooks.wear = Lives(outlooks.lives.tables, np.ones((len(worst), 1)))
        return outlooks


def first_to_fail(members: Sequence[Lives], end: float, correlation: float = 0.0) -> Lives:
    """Return the lives until the first member fails, up to the time `end`. Their `fails_first` is by member.

    Members with a `correlation` ρ are joined by Gumbel's copula, with the Kendall's τ of a normal pair:

        −log S = (Σ (−log S_member)^θ)^(1 / θ),    1 / θ = 1 − τ = 1 − 2 arcsin(ρ) / π

    >>> life = Lives(np.array([[[0.0, 5.0, 10.0], [0.0, 0.5, 1.0]]]), np.ones((1, 1)))
    >>> both = first_to_fail([life, life], 10.0)[0]
    >>> both.failure_probability(5), both.fails_first.tolist()
    (0.75, [0.5, 0.5])
    """
    if len(members) == 1:
        return Lives(members[0].tables, np.ones((len(members[0]), 1)))
    times = np.sort(np.hstack([member.tables[:, TIME] for member in members])).clip(max=end)
    # A long table is thinned by its own length, so that a life does not depend on the other units of its batch.
    strides = np.maximum((times < end).sum(axis=1, keepdims=True) / (_MOST_ROWS - 1), 1)
    rows = (strides * np.arange(min(times.shape[1], _MOST_ROWS))).round().astype(int)
    tables = np.empty((len(times), 2, rows.shape[1]))
    tables[:, TIME] = np.take_along_axis(times, rows, axis=1)
    survivals = np.empty((len(members), *rows.shape))
    for member, survival in zip(members, survivals, strict=True):
        _fill_survivals(member.tables, tables, survival)
    tables[:, CHANCE] = 1 - survivals.prod(axis=0)
    if correlation:
        power = 1 / (1 - 2 * math.asin(correlation) / math.pi)
        hazards = -np.log(survivals.clip(1e-300, 1))
        tables[:, CHANCE] = -np.expm1(-((hazards**power).sum(axis=0) ** (1 / power)))
    # In a step, a member ends a life if it fails while the others survive. Survivals are taken at the step's middle.
    middles = (survivals[..., 1:] + survivals[..., :-1]) / 2
    shares = (-np.diff(survivals) / middles.clip(1e-300) * middles.prod(axis=0)).cumsum(axis=2)[..., -1].T.copy()
    return Lives(tables, shares / shares.sum(axis=1, keepdims=True).clip(1e-300))


@kernel
def _fill_survivals(tables: Floats, joint: Floats, survivals: Floats) -> None:
    """Find one member's survival at the joint table's times. Of several equal times, the last comes after any jump."""
    for unit in range(len(tables)):
        times = tables[unit, TIME]
        wanted = joint[unit, TIME]
        row = 0
        for place, time in enumerate(wanted):
            is_after_jump = place + 1 == len(wanted) or wanted[place + 1] > time
            while row < len(times) and (times[row] < time or (is_after_jump and times[row] == time)):
                row += 1
            survivals[unit, place] = 1.0 - between(times, tables[unit, CHANCE], time, row)
