"""This module handles the cases in which the likelihood has no maximum, because something is known exactly."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import optimize

from monitor.fitting.documents import assign, copied, lookup, mean_of
from monitor.fitting.estimates import Estimate
from monitor.fitting.likelihood import Sample
from monitor.fitting.series import series_in
from monitor.fitting.spec import paths_of, stand_in
from monitor.model import Model
from monitor.model.files import Document, KeyPath, dotted
from monitor.posterior import update
from monitor.posterior.agreement import IGNORE
from monitor.posterior.readings import ERROR, VARIANCE


def add_needed_noise(spec: Document, notes: list[str]) -> None:
    """Add reading noise to M4, which makes the initial levels exactly proportional as real readings never are."""
    if lookup(spec, "correlation", "units") == "fit-common" and len(spec["signals"]) > 1:
        for name, signal in spec["signals"].items():
            if lookup(signal, "initial", "sd") and not signal.get("noise"):
                signal["noise"] = "fit"
                notes.append(f"signals.{name}.noise is fitted too: a common unit effect needs reading noise.")


def set_aside_common_starts(
    spec: Document, sample: Sample, model: Model, notes: list[str]
) -> tuple[Sample, dict[str, float]]:
    """Set aside a first reading that is the same in all lives, since it is a convention and not a measurement.

    Return the sample without those readings, and the reading at which each fitted `initial` is to be held.
    """
    verdicts = sample.verdicts.copy()
    held = {}
    is_new = sample.ages == 0
    series = series_in(replace(sample, verdicts=np.zeros_like(verdicts)).only(is_new), model)
    for j, (name, signal) in enumerate(spec["signals"].items()):
        starts = series[name].firsts
        values = series[name].values[starts]
        if len(values) < 2 or np.ptp(values) > 0:
            continue
        if mean_of(signal, "initial") == "fit" or lookup(signal, "initial", "sd") == "fit":
            held[name] = float(values[0])
            signal["initial"] = 1.234e-9
            notes.append(f"Every life starts at {name} = {values[0]:g}, so its initial is that, for every unit.")
        if signal.get("noise") == "fit":
            verdicts[np.flatnonzero(is_new)[series[name].rows[starts]], j] = IGNORE
    return replace(sample, verdicts=verdicts), held


def efficiencies_from_jumps(spec: Document, document: Document, sample: Sample, notes: list[str]) -> list[Estimate]:
    """Find the efficiencies that noise-free readings on both sides of a repair give outright (Leroy's scheme 1).

    `document` is the spec with starting values. Each efficiency that is found is fixed in the spec.
    """
    estimates = []
    repaired_at = np.maximum.accumulate(np.where(sample.of_kind(update.REPAIR), np.arange(len(sample.rows)), 0))
    just_after = (
        (repaired_at > 0) & (sample.ages == sample.ages[repaired_at]) & (sample.slots == sample.slots[repaired_at])
    )

    def misses(efficiency: float, path: KeyPath) -> np.ndarray:
        trial = copied(document)
        assign(trial, path, float(efficiency))
        columns = [j for j, name in enumerate(spec["signals"]) if path[2:] in ((), (name,))]
        trace = sample.evaluate(stand_in(trial)).trace[just_after][:, columns]
        return np.where(trace[..., VARIANCE] == 0, trace[..., ERROR], 0).ravel()

    for path in paths_of(spec, "efficiency"):
        if (jumps := np.linalg.norm(misses(0.25, path) - misses(0.75, path))) > 0:
            best = optimize.least_squares(
                lambda x, path, size: misses(x[0], path) / size, 0.5, bounds=(0, 1), args=(path, jumps)
            )
            estimates.append(Estimate(dotted(path), best.x.item()))
            assign(spec, path, best.x.item())
            notes.append(f"{dotted(path)} comes from the jumps seen at repairs.")
            if np.linalg.norm(best.fun) > 0.01:
                notes.append(
                    'The repairs miss the formula; add noise = "fit" under [repair], or forecasts will be too sure.'
                )
    return estimates
