"""This module estimates the unknown values of a spec.

A *spec* is a model file in which the values to estimate say "fit".
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import optimize

from monitor.cleaning.mends import stated_mends, wear_direction
from monitor.cleaning.survey import survey, with_intake_keys
from monitor.cleaning.tidy import tidy, with_one_sensor_scale
from monitor.fitting import degenerate, identifiability
from monitor.fitting.documents import copied, lookup
from monitor.fitting.estimates import Estimate, from_information
from monitor.fitting.likelihood import Sample
from monitor.fitting.machines import count_by_machine
from monitor.fitting.maximise import FULL, ONE_STEP, REFIT, SCORING_ONLY, Effort, Optimum, maximise, standard_axes
from monitor.fitting.numerical_errors import numerical_errors_named
from monitor.fitting.ranges import with_room_for_readings
from monitor.fitting.series import extract, typical_sizes
from monitor.fitting.spec import kind_of, normalised, paths_of, stand_in
from monitor.fitting.start import starting_values
from monitor.fitting.surface import IMPOSSIBLE, Local, Surface
from monitor.fitting.thinning import thinned
from monitor.fitting.threads import one_blas_thread
from monitor.fitting.thresholds import fit_thresholds
from monitor.fitting.transitions import fit_transitions
from monitor.fitting.unknowns import Guesses, Unknowns, plain
from monitor.model import Model, validate_model
from monitor.model.files import Document, KeyPath, dotted
from monitor.posterior.agreement import BELIEVE
from monitor.posterior.readings import ERROR, VARIANCE, VERDICT
from monitor.posterior.update import READING
from monitor.recordings.history import History
from monitor.recordings.reading_table import ReadingTable
from monitor.recordings.usual_conditions import under_usual_conditions
from monitor.support.arrays import Floats, Mask
from monitor.support.errors import InputError

_MOST_FOR_CURVATURE = 16
_LIVES_FOR_SCORES = 3
"""Second differences take a time that grows with the square of the unknowns.

With more than `_MOST_FOR_CURVATURE` unknowns, and `_LIVES_FOR_SCORES` lives for each, the lives' scores serve instead.
"""
_MOST_OUTLIERS = 0.05


@dataclass(frozen=True)
class Fit:
    """A fit holds a fitted model, and what is needed to judge the model."""

    spec: Document
    document: Document
    sample: Sample
    readings_per_life: float
    """The surface covers about this many readings of each life."""
    log_likelihood: float
    """This is the log density of the readings, on their own scale, given the environment and the repairs."""
    surface: Surface
    optimum: Optimum
    separate_estimates: list[Estimate]
    """These values do not come from the readings' likelihood."""
    notes: list[str]

    @cached_property
    def model(self) -> Model:
        """Return the fitted model."""
        return validate_model(self.document, "the fitted model")

    @property
    def parameters(self) -> int:
        """Return how many values were fitted."""
        return len(self.surface.unknowns) + len(self.separate_estimates)

    @property
    def aic(self) -> float:
        """Return Akaike's criterion, for which lower is better."""
        return 2 * self.parameters - 2 * self.log_likelihood

    @property
    def guesses(self) -> Guesses:
        """Return the fitted values, as a start for a similar fit."""
        return dict(_leaves(self.document))

    @property
    def values(self) -> dict[str, float]:
        """Return the fitted values by name."""
        unknowns = self.surface.unknowns
        named = dict(zip(unknowns.names, unknowns.values(self.optimum.coordinates).tolist(), strict=True))
        named |= {dotted(path): lookup(self.document, *path) for path in unknowns.paths}
        return named | {estimate.name: estimate.value for estimate in self.separate_estimates}

    @property
    def machine_lives(self) -> int:
        """Return how many independent lives were fitted. The points of one machine share theirs."""
        return count_by_machine((life.machine, life.unit) for life in self.sample.lives)

    def again(self, spec: Document, lives: Mask) -> Fit:
        """Fit nearly the same spec to some of the lives, in a few steps from this fit."""
        effort = ONE_STEP if self.model.onset else REFIT
        return fit_sample(spec, self.sample.weighted(lives), self.guesses, effort, self.readings_per_life)

    @cached_property
    def residuals(self) -> dict[str, Floats]:
        """Return each signal's one-step forecast errors, in their own sds."""
        trace = self.sample.evaluate(self.model).trace.transpose(1, 0, 2)
        used = [rows[rows[:, VARIANCE] > 0] for rows in trace]
        return {name: u[:, ERROR] / np.sqrt(u[:, VARIANCE]) for name, u in zip(self.model.signals, used, strict=True)}

    @property
    def readings(self) -> int:
        """Return how many values the likelihood covers."""
        return sum(map(len, self.residuals.values()))

    @cached_property
    def estimates(self) -> list[Estimate]:
        """Return every fitted value, with an interval from the Fisher information."""
        unknowns = self.surface.unknowns
        if not unknowns:
            return self.separate_estimates
        coordinates = self.optimum.coordinates
        information = self.optimum.local.information
        lives = len(self.sample.lives)
        has_many = _MOST_FOR_CURVATURE < len(unknowns) <= lives / _LIVES_FOR_SCORES
        if self.surface.nodes > 1 and not has_many:
            information = self.surface.observed_information(coordinates, standard_axes(information))
        varies = any(name.endswith(".sd") for name in unknowns.names)
        information = information * self.machine_lives / lives  # At worst, a machine's points are copies of one.
        degrees = max(self.machine_lives - 1, 1) if varies else self.readings - len(unknowns)
        # A noise that was fitted again on all the readings has moved away from its interval.
        final = self.values
        estimates = [
            estimate if final[estimate.name] == estimate.value else Estimate(estimate.name, final[estimate.name])
            for estimate in from_information(unknowns, coordinates, information, degrees)
        ]
        return sorted(estimates + self.separate_estimates, key=lambda estimate: estimate.name)


@one_blas_thread()
def fit_history(spec: Document, history: History, like: Fit | None = None) -> Fit:
    """Fit a spec to a history. Raise `InputError`, naming the cause, where the data cannot decide the fit.

    If `like` is given, the fit is rough. It starts from the values of `like`, and takes as many readings of each life.
    """
    model = stand_in(spec)
    if open_factors := paths_of(spec, "hazard_factor", "hazard_memory"):
        raise InputError(f"{dotted(open_factors[0])} can be fitted only in a model with no signals; give its value")
    history = under_usual_conditions(model, history)
    recorded_lives = history.lives(model.time_unit)
    table = ReadingTable.of(recorded_lives)
    rules = survey(table, model.channels, len(model.channels) > len(model.signals), model)
    mends = {  # While a signal's initial level is still to be fitted, only the readings show which way it wears.
        name: mend._replace(direction=wear_direction(recorded_lives, name) or mend.direction)
        for name, mend in stated_mends(model).items()
    }
    tidied, notes = tidy(history, rules, model.time_unit, model.channels, mends)
    lives = with_one_sensor_scale(tidied, model.time_unit).lives(model.time_unit)
    if not lives:
        raise InputError("too little data: there are no readings of a running unit")
    spec = with_intake_keys(spec, rules)
    sample = Sample.of(model, lives)
    if like:
        sample = replace(sample, verdicts=sample.evaluate(like.model, judge=True).trace[..., VERDICT])
        return fit_sample(spec, sample, like.guesses, SCORING_ONLY, like.readings_per_life)
    fit = fit_without_outliers(spec, sample)
    return replace(fit, document=with_room_for_readings(fit.document, ReadingTable.of(lives)), notes=notes + fit.notes)


def fit_without_outliers(
    spec: Document, sample: Sample, effort: Effort = FULL, readings_per_life: float = np.inf
) -> Fit:
    """Fit a spec. If it sets `outliers`, fit again without the outliers that were found, until they stay the same."""
    fit = fit_sample(spec, sample, None, effort, readings_per_life)
    for _ in range(3 if any(signal.outliers for signal in fit.model.signals.values()) else 0):
        verdicts = sample.evaluate(fit.model, judge=True).trace[..., VERDICT]
        changed = (verdicts != sample.verdicts).sum()
        doubted = (verdicts != BELIEVE).sum()
        if changed <= 5e-4 * fit.readings or doubted > _MOST_OUTLIERS * fit.readings + 2:
            break
        sample = replace(sample, verdicts=verdicts)
        fit = fit_sample(spec, sample, fit.guesses, effort, readings_per_life)
    return fit


@numerical_errors_named()
def fit_sample(
    given: Document,
    whole: Sample,
    guesses: Guesses | None = None,
    effort: Effort = FULL,
    readings_per_life: float = np.inf,
) -> Fit:
    """Fit a spec, with the sample's verdicts on outliers. With guesses from an earlier fit, checks are skipped.

    With at most `readings_per_life` readings of each life, the fit answers to the long run rather than to how one
    reading follows another. The noise and the thresholds still come from all the readings.
    """
    spec = normalised(given)
    notes: list[str] = []
    degenerate.add_needed_noise(spec, notes)
    model = stand_in(spec)
    whole, starts = degenerate.set_aside_common_starts(spec, whole, model, notes)
    sample = thinned(whole, readings_per_life, denser_at_end=model.onset is not None)
    series = extract(sample, model)
    sizes = typical_sizes(sample, model, series)
    plain_guesses = starting_values(spec, series, sizes)
    first_guesses = plain_guesses | (guesses or {})
    unknowns = Unknowns(spec, sizes, starts)
    if jumps := degenerate.efficiencies_from_jumps(
        spec, unknowns.document(unknowns.start(first_guesses)), sample, notes
    ):
        unknowns = Unknowns(spec, sizes, starts)
    start = unknowns.start(first_guesses)
    surface = Surface(sample, unknowns, start)

    if unknowns:
        if guesses is None:
            identifiability.check_amount(
                unknowns, len(sample.lives), sum(len(signal.values) for signal in series.values())
            )
            identifiability.check_information(surface, start)
        optimum = maximise(surface, start, effort)
        if guesses and not optimum.converged and effort.rounds > 1:  # Guesses from fewer lives may lead astray.
            afresh = maximise(surface, unknowns.start(plain_guesses), effort)
            optimum = max(optimum, afresh, key=lambda candidate: candidate.local.log_likelihood)
    else:
        optimum = Optimum(start, Local(surface.log_likelihoods([start])[0], start, np.zeros((0, 0))), True)
    if optimum.local.log_likelihood <= IMPOSSIBLE:
        raise InputError('the readings are impossible under this model; add noise = "fit" to its signals')
    if not optimum.converged and effort.rounds > 1:
        notes.append(
            "The fit did not converge, so its values may be far off. Give some of them as numbers, or add data."
        )

    coordinates = optimum.coordinates
    log_likelihood = optimum.local.log_likelihood
    if sample.of_kind(READING).sum() < whole.of_kind(READING).sum() and not model.onset:
        noises = [index for index, path in enumerate(unknowns.paths) if kind_of(path) == "noise"]
        coordinates = coordinates.copy()
        # In a refit, the guessed noise already comes from all the readings.
        if effort is REFIT:
            coordinates[noises] = start[noises]
        else:
            log_likelihood = _refit_noises(Surface(thinned(whole), unknowns, start), coordinates, noises)
    document = unknowns.document(coordinates)
    separate = jumps + fit_transitions(spec, document, whole) + fit_thresholds(spec, document, whole)
    return Fit(
        copied(given), document, whole, readings_per_life, float(log_likelihood), surface, optimum, separate, notes
    )


def _refit_noises(surface: Surface, coordinates: Floats, noises: list[int]) -> float:
    """Move each of these coordinates in place to its best on a surface, and return the log-likelihood there."""

    def misfit(value: float, index: int) -> float:
        coordinates[index] = value
        return -surface.log_likelihoods([coordinates])[0]

    for index in noises:
        coordinates[index] = optimize.minimize_scalar(misfit, bounds=(-9, 0), args=(index,), options={"xatol": 0.02}).x
    return surface.log_likelihoods([coordinates])[0]


def _leaves(table: Document, path: KeyPath = ()) -> Iterator[tuple[KeyPath, object]]:
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _leaves(value, (*path, key))
        else:
            yield plain((*path, key)), value
