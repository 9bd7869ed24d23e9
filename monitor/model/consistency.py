"""This module checks the keys of a model file against each other, and says how to fix each conflict."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from itertools import permutations

import numpy as np
from pydantic import ValidationError

from monitor.model.hazard import Hazard
from monitor.model.parts import members_of
from monitor.model.schema import (
    MOST_COMPONENTS,
    MOST_SENSORS,
    MOST_SIGNALS,
    MOST_STATES,
    CommonNoise,
    Costs,
    Environment,
    Model,
    Signal,
)
from monitor.support.errors import choices

_OF_ONE_PART = (
    "points",
    "signals",
    "hazard",
    "renewed_at_failure",
    "starts_at_zero",
    "onset",
    "modes",
    "correlation",
    "repair",
    "learned",
    "blend",
    "calibration",
    "similarity",
    "inspection",
)
_ONSET_KEYS = ("healthy_rate", "healthy_diffusion", "healthy_noise", "onset_jump", "spike_chance", "spike_sd")


def inconsistencies(model: Model) -> Iterator[str]:
    """Yield a message for every conflict between keys. Each message starts with the key to change."""
    if model.components:
        yield from _machine(model)
        return
    if model.points:
        yield from _points(model)
    if len(model.signals) > MOST_SIGNALS:
        yield (
            f"signals has {len(model.signals)} entries; a model takes 1 to {MOST_SIGNALS}. List like ones under points"
        )
    if not (model.signals or model.hazard or model.normal):
        yield "signals is missing; add a [signals.NAME] table, or a [hazard] table"
    yield from _hazard(model)
    yield from _blend(model)
    yield from _similarity(model)
    if not model.units:
        yield 'units is empty, so the model covers no unit; remove it, or give patterns such as ["pump-*"]'
    for name, signal in model.signals.items():
        yield from _within(f"signals.{name}", _signal(signal, model))
    sensors_read = [sensor for name, signal in model.failing_signals.items() for sensor in signal.sensors or [name]]
    if len(model.channels) > MOST_SENSORS or (len(sensors_read) > len(set(sensors_read)) and not model.modes):
        yield f"signals should read at most {MOST_SENSORS} sensors, and each in one signal only"
    if any(s.diffusion.sd for s in model.signals.values()) and any(s.time_scale.log_sd for s in model.signals.values()):
        yield "signals cannot learn both a diffusion and a time scale per unit; give one of them as a plain number"
    yield from _informing_signals(model)
    yield from _onset(model)
    yield from _modes(model)
    for term in model.correction_terms:
        if len(names := term.split("*")) > 2 or not model.covariates.keys() >= set(names):
            yield f"covariates should list what the correction {term!r} names: one covariate, or two with * between"
    if stopped_and_running := sorted(model.states.keys() & set(model.stopped_states)):
        yield f"stopped_states has {stopped_and_running[0]}, which is also among environment.states; remove it from one"
    if model.environment:
        yield from _within("environment", _transitions(model.environment))
        yield from _within("environment", _states(model))
    yield from _within("correlation", _correlation(model))
    yield from _within("repair", _repair(model))
    for key in ("age_prior", "life_factors", "spread_factors", "by_age"):
        if model.repair and getattr(model.forecast, key):
            yield f"forecast.{key} goes by age, which misleads for units that are repaired; remove it"
    if model.costs:
        yield from _costs(model.costs, model)


def _within(table: str, problems: Iterator[str]) -> Iterator[str]:
    return (f"{table}.{problem}" for problem in problems)


def _machine(model: Model) -> Iterator[str]:
    if len(model.components) > MOST_COMPONENTS:
        yield f"components has {len(model.components)} entries; a model takes up to {MOST_COMPONENTS}"
    for key in _OF_ONE_PART:
        if getattr(model, key) != Model.model_fields[key].default:
            yield f"{key} is about one part; move it under a [components.NAME]"
    parts = members_of(model)
    for name, part in parts.items():
        yield from _within(f"components.{name}", inconsistencies(part))
        try:
            Costs.model_validate(part.costs.model_dump() if part.costs else {})
        except ValidationError as error:
            first = error.errors()[0]
            yield f"components.{name}.costs {first.get('ctx', {}).get('error', first['msg'])}"
    names = Counter(name for part in parts.values() for name in part.points or part.signals)
    for name, count in names.items():
        if count > 1:
            yield f"components have the signal {name} twice; give it to one part, or rename a health index"


def _points(model: Model) -> Iterator[str]:
    if len(model.signals) != 1 or any(signal.sensors for signal in model.signals.values()):
        yield "points go with one signal, which is no health index"
    if len(set(model.points)) < len(model.points) or len(model.points) > MOST_SENSORS:
        yield f"points should list up to {MOST_SENSORS} names, each once"
    if model.renewed_at_failure:
        yield "points cannot be combined with renewed_at_failure; log the installs"
    if model.hazard or model.similarity:
        yield "points would each count [hazard] or [similarity] again; give the hazard a component of its own"
    if model.learned or model.blend:
        yield "points would each count [learned] or [blend] again; remove those tables"
    if model.repair and any(isinstance(setting, dict) for _, setting in model.repair):
        yield "points share one repair; give its efficiency, noise and acceleration as plain numbers"


def _signal(signal: Signal, model: Model) -> Iterator[str]:
    if signal.transform and signal.threshold.mean <= signal.transform.offset:
        yield f"threshold should be above {signal.transform.offset:g}: it is on the reading's own scale"
    elif signal.failure_level == signal.initial.mean:
        yield "threshold equals initial, so a new unit has already failed; set it to the level at failure"
    if signal.diffusion.mean < 0 or (signal.diffusion.mean == 0 and signal.diffusion.sd > 0):
        yield "diffusion should be above 0"
    learned = signal.rate.sd or signal.rate_per_severity.sd or signal.time_scale.log_sd
    if signal.diffusion.mean == signal.noise == signal.wander == 0 and learned:
        yield "diffusion is 0 with no noise, so two readings would fix the rate for ever; set either above 0"
    for key in ("rate_per_severity", "jump_per_severity"):
        parameter = getattr(signal, key)
        if (parameter.mean or parameter.sd) and not model.environment:
            yield f"{key} needs states; add an [environment] table, or remove the key"
    if signal.valid and not signal.valid[0] <= signal.threshold.mean <= signal.valid[1]:
        yield "valid should include the threshold, or no reading could ever show a failure"
    if signal.least_mend and (signal.sensors or not signal.can_fail):
        yield "least_mend is for a signal that is one sensor and can fail; remove it"
    if signal.sensors:
        yield from _sensors(signal, max(len(model.states), 1))


def _hazard(model: Model) -> Iterator[str]:
    if not (hazard := model.hazard):
        return
    if hazard.sensors and not hazard.memory:
        yield "hazard.memory is missing; add the time over which a counter's rise counts, and a level is smoothed"
    for name in sorted(hazard.counters.keys() & hazard.levels.keys()):
        yield f"hazard.levels.{name} is also among hazard.counters; remove it from one"
    for name, attribute in hazard.attributes.items():
        if attribute.values and attribute.effect:
            yield f"hazard.attributes.{name} has both values and an effect; keep one"
    if hazard.is_mended:
        yield from _mended(model, hazard)
    for key in () if hazard.is_mended else ("repairs_are_logged", "unit_sd", "month_sd", "year_sd"):
        if getattr(hazard, key):
            yield f"hazard.{key} is about units that are mended; add hazard.restoration, or remove it"
    if model.hidden_failures:
        yield "hazard cannot be combined with hidden failures; add costs.failure, and remove any [inspection]"
    for key in () if model.signals else ("environment", "onset", "modes", "covariates", "repair", "similarity"):
        if getattr(model, key):
            yield f"{key} is about signals, and this model has none; remove it"


def _mended(model: Model, hazard: Hazard) -> Iterator[str]:
    if model.signals:
        yield "hazard.restoration says nothing of wear; put the signals and the hazard into two [components.NAME]"
    if hazard.law != "weibull" or hazard.modes:
        yield "hazard.restoration goes with one Weibull law; remove hazard.law and hazard.modes"
    for key in ("renewed_at_failure", "blend", "calibration"):
        if getattr(model, key):
            yield f"{key} is about units that are replaced when they fail; remove it, or hazard.restoration"


def _blend(model: Model) -> Iterator[str]:
    if not (blend := model.blend):
        if model.learned:
            yield "blend is missing; it gives [learned] its weight, so restore it or remove both"
        return
    if blend.learned and not model.learned:
        yield "blend.learned is the weight of a forest, and the model has no [learned]; remove the key"
    if not (model.signals or model.hazard):
        yield "blend needs [signals] or a [hazard] to blend with; add one"
    if model.similarity or model.forecast.is_corrected:
        yield "blend takes the place of [similarity] and of the corrections in [forecast]; remove those"
    if blend.thresholds.keys() != model.failing_signals.keys():
        yield f"blend.thresholds should give each signal that can fail: {', '.join(model.failing_signals) or 'none'}"
    if model.learned and len(model.learned.sensors) + len(model.learned.covariates) > MOST_SENSORS:
        yield f"learned should follow at most {MOST_SENSORS} sensors and covariates"


def _similarity(model: Model) -> Iterator[str]:
    if not model.similarity:
        return
    if model.repair:
        yield "similarity goes by age, which misleads for units that are repaired; remove it, or [repair]"
    if model.hazard or model.forecast.similar_moments:
        yield "similarity has every way of failing in its lives already; remove [hazard] and forecast.similar_moments"
    if model.similarity.thresholds.keys() != model.failing_signals.keys():
        yield f"similarity.thresholds should give each of {', '.join(model.failing_signals)}"


def _informing_signals(model: Model) -> Iterator[str]:
    informing = [name for name in model.signals if name not in model.failing_signals]
    if informing and (not model.failing_signals or list(model.signals) != [*model.failing_signals, *informing]):
        yield f"signals.{informing[0]} cannot fail, so it should come after those that can, of which there must be one"
    if informing and (model.onset or model.modes):
        yield f"signals.{informing[0]}.can_fail cannot be false beside [onset] or [modes]"


def _onset(model: Model) -> Iterator[str]:
    for name, signal in model.signals.items():
        if not model.onset:
            for key in _ONSET_KEYS:
                if getattr(signal, key) != Signal.model_fields[key].default:
                    yield f"signals.{name}.{key} needs a healthy phase; add an [onset] table, or remove the key"
            continue
        if not signal.noise:
            yield f"signals.{name}.noise should be above 0 in a model with [onset]"
        if signal.diffusion.sd or signal.time_scale.log_sd:
            yield (
                f"signals.{name} cannot learn a diffusion or a time scale per unit beside [onset];"
                " give plain numbers, and let onset.speed_sd carry the difference between units"
            )
    count = len(model.signals)
    units = np.array(model.correlation.units or [[]])
    if model.onset and units[:count, count:].any():
        yield "correlation.units cannot tie an initial level to a rate beside [onset]; set those entries to 0"


def _modes(model: Model) -> Iterator[str]:
    if not model.modes:
        return
    if len(model.signals) != 2 or list(model.modes.signals) != list(model.signals):
        yield "modes takes a model of two signals, and lists them in their order"
    if any(not (mode.offset.sd and mode.slope.sd) for mode in model.modes.signals.values()):
        yield "modes needs an sd above 0 for each offset and slope"
    count = len(model.signals)
    units = np.array(model.correlation.units or [[]])
    if model.onset or model.correlation.diffusion or (units.shape == (4, 4) and units[::count, 1::count].any()):
        yield "modes cannot be combined with [onset], or with correlations between the two signals; remove one"


def _sensors(signal: Signal, states: int) -> Iterator[str]:
    if signal.transform and len(signal.sensors) > 1:
        yield "transform does not apply to a health index of several sensors; remove it"
    shares = np.zeros(states)
    for name, sensor in signal.sensors.items():
        by_state = {"baseline": sensor.baseline, "weight": sensor.weight, "share": sensor.share}
        wrong_keys = [key for key, value in by_state.items() if isinstance(value, list) and len(value) != states]
        if wrong_keys:
            yield f"sensors.{name}.{wrong_keys[0]} should be one number, or {states}: one for each state"
            return
        shares += sensor.share
    if abs(shares - 1).max() > 0.01:
        yield "sensors should have shares that add up to 1"


def _transitions(environment: Environment) -> Iterator[str]:
    count = len(environment.states)
    if not 1 <= count <= MOST_STATES:
        yield f"states has {count} entries; a model takes 1 to {MOST_STATES}"
        return
    matrices = {}
    for key, prior in environment.transitions:
        matrices[key] = prior if isinstance(prior, list) else [[prior] * count] * count
        if len(matrices[key]) != count or any(len(row) != count for row in matrices[key]):
            yield f"transitions.{key} should be one number, or {count} rows of {count}: one for each state"
            return
    if any(matrices["shape"][i][j] > 0 and matrices["scale"][i][j] < 1e-30 for i, j in permutations(range(count), 2)):
        yield "transitions.scale should be above 0; to rule a transition out, set its shape to 0"


def _states(model: Model) -> Iterator[str]:
    set_by_any = {covariate for state in model.states.values() for covariate in state.covariates}
    for name, state in model.states.items():
        if state.conditions.keys() != set(model.condition_names):
            yield f"states.{name}.conditions should give each of environment.conditions, and no other"
        for covariate in sorted(state.covariates.keys() & set(model.varying_covariates)):
            yield f"states.{name} sets {covariate}, which has a random future of its own; remove its sd"
        for covariate in sorted(set_by_any - state.covariates.keys()):
            yield f"states.{name} lacks the covariate {covariate}, which other states set; set it in all"
        for covariate, value in state.covariates.items():
            try:
                model.stress(covariate, value)
            except ValueError as error:
                yield f"states.{name}.covariates.{covariate} {error}"


def _correlation(model: Model) -> Iterator[str]:
    count = len(model.signals)
    diffusion = model.correlation.diffusion
    units = model.correlation.units
    if isinstance(diffusion, CommonNoise):
        for name, signal in model.signals.items():
            if diffusion.common_noise > signal.diffusion.mean * (1 + 1e-5):
                yield f"diffusion.common_noise exceeds signals.{name}.diffusion, which includes it; lower it"
    elif diffusion is not None and len(diffusion) != count:
        yield f"diffusion has {len(diffusion)} rows; it needs {count}, one for each signal"
    if model.correlation.covariates and len(model.correlation.covariates) != len(model.varying_covariates):
        yield f"covariates needs {len(model.varying_covariates)} rows, one for each covariate that has an sd"
    if units is not None and len(units) != 2 * count:
        yield f"units has {len(units)} rows; it needs {2 * count}: every initial, then every rate"


def _repair(model: Model) -> Iterator[str]:
    for key, setting in model.repair or ():
        if not isinstance(setting, dict):
            continue
        if setting.keys() == {"mean", "sd"} != model.signals.keys():
            yield f"{key} cannot be learned per unit; give one number, or one for each signal"
            continue
        for name in sorted(setting.keys() - model.signals.keys()):
            yield f"{key}.{name} is not a signal; {choices(name, model.signals)}"
        for name in sorted(model.signals.keys() - setting.keys()):
            yield f"{key} lacks the signal {name}; add it"


def _costs(costs: Costs, model: Model) -> Iterator[str]:
    if costs.replace is not None and model.hidden_failures and not model.hidden_failures.interval:
        for key in ("inspection", "downtime_rate"):
            if not getattr(costs, key):
                yield f"costs.{key} should be above 0 where failures are hidden; add it, or give inspection.interval"
    if None not in (costs.lead_time, model.advice.lead_time):
        yield "advice.lead_time repeats costs.lead_time; keep one"
