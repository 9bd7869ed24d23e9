"""This module compares a fit with its alternatives, by AIC and by Fang and Pan's test of initial level against rate."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from scipy import special

from monitor.fitting.documents import assign, copied, lookup
from monitor.fitting.fit import Fit, fit_sample
from monitor.fitting.request import Progress
from monitor.fitting.spec import paths_of
from monitor.model.files import Document, KeyPath, fit_markers
from monitor.support.errors import InputError

_STRUCTURES = {
    "fit": "M0: all unit effects correlated",
    "fit-by-kind": "M1: initials apart from rates",
    "fit-by-signal": "M3: signals apart from each other",
    "fit-common": "M4: one common effect",
}
_TIME_SCALES = {"a straight path": {}, "a power of age": {"power": "fit"}, "exponential growth": {"exponential": "fit"}}


@dataclass(frozen=True)
class Alternative:
    """An alternative is one row of the AIC table."""

    name: str
    log_likelihood: float
    parameters: int
    aic: float


@dataclass(frozen=True)
class RatioTest:
    """This likelihood ratio test asks whether a unit's initial level tells anything of its rate."""

    statistic: float
    degrees_of_freedom: int
    p_value: float


@dataclass(frozen=True)
class Comparison:
    """A comparison lists a fit and its alternatives, with the best first."""

    candidates: list[Alternative]
    initial_against_rate: RatioTest | None


def compare(fit: Fit, progress: Progress = lambda doing: None) -> Comparison:
    """Refit with one choice changed at a time. Only fits that cover the same readings can be compared."""
    fits = {"as specified": fit}
    for name, spec in _alternatives(fit.spec):
        progress(f"Comparing with {name}")
        try:
            other = fit if spec == fit.spec else fit_sample(spec, fit.sample, readings_per_life=fit.readings_per_life)
        except InputError:
            continue
        if other.readings == fit.readings:
            fits[name] = other
    joint, apart = (fits.get(_STRUCTURES[marker]) for marker in ("fit", "fit-by-kind"))
    test = None
    if joint and apart and (degrees := joint.parameters - apart.parameters):
        statistic = max(2 * (joint.log_likelihood - apart.log_likelihood), 0.0)
        test = RatioTest(statistic, degrees, float(special.chdtrc(degrees, statistic)))
    rows = [
        Alternative(name, other.log_likelihood, other.parameters, other.aic)
        for name, other in fits.items()
        if other is not fit or name == "as specified"
    ]
    return Comparison(sorted(rows, key=lambda row: row.aic), test)


def _alternatives(spec: Document) -> Iterator[tuple[str, Document]]:
    def changed(changes: dict[KeyPath, object]) -> Document:
        other = copied(spec)
        for path, value in changes.items():
            assign(other, path, value)
        return other

    signals = spec["signals"]
    open_keys = {path[2] for path in fit_markers(spec) if path[0] == "signals"}
    if any(lookup(signal, "rate", "sd") == "fit" for signal in signals.values()):
        if any(lookup(signal, "initial", "sd") == "fit" for signal in signals.values()):
            for marker in _STRUCTURES if len(signals) > 1 else ("fit", "fit-by-kind"):
                yield _STRUCTURES[marker], changed({("correlation", "units"): marker})
        yield "the same rate for all units", changed({("signals", name, "rate"): "fit" for name in signals})
    if "rate" in open_keys:
        for label, scale in _TIME_SCALES.items():
            if any(signal.get("time_scale", {}) != scale for signal in signals.values()):
                yield label, changed({("signals", name, "time_scale"): dict(scale) for name in signals})
    if not any(signal.get("noise") for signal in signals.values()):
        yield "with reading noise", changed({("signals", name, "noise"): "fit" for name in signals})
    if paths_of(spec, "efficiency"):
        for effect in ("ard1", "ard_inf", "ara1", "ara_inf"):
            yield f"repairs as {effect}", changed({("repair", "effect"): effect})
