"""This module finds starting values, from straight lines through each run of readings.

A *run* is a stretch of one life's readings through which one line is fitted. A *spec* is a model file in which the
values to estimate say "fit".
"""

from __future__ import annotations

from itertools import product
from typing import Any, NamedTuple

import numpy as np

from monitor.fitting import em
from monitor.fitting.bends import find_bends
from monitor.fitting.documents import lookup, mean_of
from monitor.fitting.frames import to_level
from monitor.fitting.series import Series, Sizes
from monitor.fitting.unknowns import Guesses
from monitor.model.files import Document
from monitor.risks.hazard.regression import Spans, fit_regression
from monitor.support.arrays import Floats, centred_within

_POWERS = [0.5, 0.7, 1, 1.3, 1.7, 2.2, 3, 4]
_GROWTHS = [-2, -0.7, 0.5, 1, 2, 3, 4.5, 6]
_FIRST_GROWTH = 0.3
"""The first guess at the rate's growth is so small that the slope of a straight line can serve as the rate."""
_TRANSFORMS = [-2, -1.5, -1, -0.5, 0, 0.5, 1, 2]


class _Lines(NamedTuple):
    """These lines fit a signal's readings against wear, with one line for each run."""

    levels: Floats
    wear: Floats
    slopes: Floats
    weights: Floats
    """Each slope has this weight."""
    residuals: Floats

    @property
    def misfit(self) -> float:
        """Return the share of the levels' variance that the lines leave."""
        return self.residuals.var() / self.levels.var()


def starting_values(spec: Document, series: dict[str, Series], sizes: Sizes) -> Guesses:
    """Return guesses for whatever the spec leaves to be fitted."""
    if spec.get("onset"):
        return _with_onset(spec, series, sizes)
    guesses: Guesses = {}
    lines = {}
    for name, signal in spec["signals"].items():
        shape, lines[name] = _straightest(signal, series[name], sizes, name)
        guesses |= {
            ("signals", name, *key): value
            for key, value in (shape | _moments(signal, series[name], lines[name])).items()
        }
    simple = not any(key in signal for signal in spec["signals"].values() for key in ("noise", "wander"))
    if simple and not spec.get("modes") and not spec.get("environment") and (totals := _totals(series, lines)):
        guesses |= _from_hierarchy(list(series), em.estimate(totals, 30))
    return guesses


def _with_onset(spec: Document, series: dict[str, Series], sizes: Sizes) -> Guesses:
    """Return guesses from two lines through each life. The signal in which most lives bend gives the onset's law."""
    guesses: Guesses = {}
    most_worn = -1
    for name, signal in spec["signals"].items():
        transform = {"power": 0.0, "offset": sizes.ranges[name][0] - 0.3 * np.ptp(sizes.ranges[name])}
        if isinstance(stated := signal.get("transform"), dict):
            transform = {
                key: guess if stated.get(key) == "fit" else stated.get(key, 0.0) for key, guess in transform.items()
            }
        scale = {"transform": transform} if stated is not None else {}
        readings = series[name]
        levels = np.array([to_level(scale, value) for value in readings.values.tolist()])
        bends = find_bends(readings.lives, readings.ages, levels, has_slope="healthy_rate" in signal)
        slopes = bends.slopes[bends.worn] if bends.worn.any() else np.ptp(levels, keepdims=True) / sizes.wear_span
        rate = float(np.median(slopes))
        noise = float(np.median(bends.noises))
        signal_guesses: Guesses = {
            ("transform", "power"): transform["power"],
            ("time_scale", "exponential"): _FIRST_GROWTH / sizes.wear_span,
            ("initial",): bends.starts.mean(),
            ("initial", "sd"): max(bends.starts.std(), noise),
            ("rate",): rate,
            ("rate", "sd"): 0.2 * abs(rate),
            ("healthy_rate",): bends.healthy_slopes.mean(),
            ("noise",): noise,
            ("healthy_noise",): noise,
        }
        guesses |= {("signals", name, *key): value for key, value in signal_guesses.items()}
        if bends.worn.sum() > max(most_worn, 1):
            most_worn = bends.worn.sum()
            onsets = np.where(bends.worn, bends.ages, bends.ends).clip(1e-9 * bends.ends.max())
            law = fit_regression(Spans.of_lives(np.zeros(len(onsets)), onsets, bends.worn), "weibull").hazard
            guesses |= {("onset", "scale"): law.scale, ("onset", "shape"): law.shape}
            guesses["onset", "speed_sd"] = max(np.log(abs(slopes)).std(), 0.1)
    return guesses


def _straightest(signal: Document, series: Series, sizes: Sizes, name: str) -> tuple[Guesses, _Lines]:
    """Return the open time scale and transform under which the readings lie nearest to lines, and those lines."""

    def options(value: Any, grid: list[float]) -> list[float]:
        return grid if value == "fit" else [value]

    offset = lookup(signal, "transform", "offset", default=0.0)
    least, low, high = sizes.ranges[name]
    shifted = series.values - (least - 0.3 * (high - low) if offset == "fit" else offset)

    def lines_under(power: float, growth: float, transform: float) -> _Lines:
        levels = series.values
        if "transform" in signal:
            logs = np.log(np.maximum(shifted, 1e-12 * (high - low)))
            levels = np.expm1(transform * logs) / transform if transform else logs
        wear = np.expm1(np.minimum(growth * series.ages, 50)) / growth if growth else series.ages**power
        return _lines(series, levels, wear)

    shapes = product(
        options(mean_of(signal, "time_scale", "power", default=1.0), _POWERS),
        options(mean_of(signal, "time_scale", "exponential", default=0.0), [g / sizes.span for g in _GROWTHS]),
        options(lookup(signal, "transform", "power", default=0.0), _TRANSFORMS),
    )
    best = min(shapes, key=lambda shape: lines_under(*shape).misfit)
    keys = [("time_scale", "power"), ("time_scale", "exponential"), ("transform", "power")]
    return dict(zip(keys, best, strict=True)), lines_under(*best)


def _lines(series: Series, levels: Floats, wear: Floats) -> _Lines:
    across = centred_within(series.runs, wear)
    up = centred_within(series.runs, levels)
    weights = np.bincount(series.runs, across**2).astype(float)
    slopes = np.bincount(series.runs, across * up) / np.maximum(weights, 1e-300)
    return _Lines(levels, wear, slopes, weights, up - slopes[series.runs] * across)


def _moments(signal: Document, series: Series, lines: _Lines) -> Guesses:
    steps = np.diff(lines.wear)
    inside = (np.diff(series.runs) == 0) & (steps > 0)
    # There may be only a single reading between repairs.
    if not inside.any():
        return {("rate",): np.ptp(lines.levels) / np.ptp(lines.wear)}
    slopes = lines.slopes[lines.weights > 0]
    rate = np.average(lines.slopes, weights=np.sqrt(lines.weights))
    intercepts = lines.levels - lines.slopes[series.runs] * lines.wear - (lines.residuals if "noise" in signal else 0)
    starts = intercepts[series.firsts]
    changes = np.where(inside, np.diff(lines.levels) - lines.slopes[series.runs[1:]] * steps, 0)
    # Reading noise makes successive changes undo each other. The noise gets from 10 % to 98 % of their variance.
    variance = (changes**2).sum() / inside.sum() or (1e-3 * lines.levels.std()) ** 2
    undone = np.clip(-(changes[1:] * changes[:-1]).sum() / inside.sum(), 0.05 * variance, 0.49 * variance)
    noise_variance = undone if "noise" in signal else 0.0
    guesses: Guesses = {("initial",): starts.mean(), ("rate",): rate, ("noise",): np.sqrt(noise_variance)}
    guesses["diffusion",] = np.sqrt((variance - 2 * noise_variance) / steps[inside].mean())
    guesses["initial", "sd"] = max(starts.std(), 0.1 * np.sqrt(variance))
    guesses["rate", "sd"] = max(np.subtract(*np.quantile(slopes, [0.84, 0.16])) / 2, 0.03 * abs(rate))
    if "rate_per_severity" in signal:
        guesses["rate_per_severity",] = 0.1 * rate
    return guesses


def _totals(series: dict[str, Series], lines: dict[str, _Lines]) -> em.Totals | None:
    """Return what EM needs, if there are several lives and each is one run with every signal read from age 0 on."""
    columns = []
    for name, readings in series.items():
        steps = np.diff(lines[name].wear)
        changes = np.diff(lines[name].levels)
        inside = ~readings.firsts[1:]
        lives = readings.lives[1:][inside]
        if (
            (readings.runs != readings.lives).any()
            or readings.ages[readings.firsts].any()
            or (steps[inside] <= 0).any()
        ):
            return None
        parts = (changes[inside], steps[inside], changes[inside] ** 2 / steps[inside], None)
        columns.append(
            [lines[name].levels[readings.firsts], *(np.bincount(lives, part, readings.lives[-1] + 1) for part in parts)]
        )
    if len({len(column[0]) for column in columns}) > 1:
        return None
    totals = em.Totals(*np.array(columns, dtype=float).transpose(1, 2, 0))
    return totals if len(totals.counts) > 2 and totals.counts.min() > 1 else None


def _from_hierarchy(names: list[str], hierarchy: em.Hierarchy) -> Guesses:
    sds = np.sqrt(hierarchy.covariance.diagonal().clip(0))
    guesses: Guesses = {}
    for row, (kind, name) in enumerate(product(("initial", "rate"), names)):
        guesses["signals", name, kind] = hierarchy.mean[row]
        guesses["signals", name, kind, "sd"] = sds[row]
    for name, variance in zip(names, hierarchy.diffusion_variances, strict=True):
        guesses["signals", name, "diffusion"] = np.sqrt(max(variance, 0))
    correlation = hierarchy.covariance / np.outer(sds + 1e-100, sds + 1e-100)
    np.fill_diagonal(correlation, 1)
    return guesses | {("correlation", "units"): correlation}
