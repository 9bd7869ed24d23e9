"""Making a model again from another history, in the way that it was first made."""

from __future__ import annotations

from collections.abc import Callable

from monitor.fitting.automatic.choice import choose_model
from monitor.fitting.automatic.request import Request
from monitor.fitting.from_spec import fit_spec
from monitor.fitting.spec import unfitted
from monitor.model import Model, validate_model
from monitor.model.schema import REPORTING_KEYS
from monitor.recordings.history import History

_USERS_KEYS = {"units", "lateness", "advice", "costs", "inspection", "table"}


def refitter(model: Model) -> Callable[[History], Model]:
    """For a model that `fit` chose, the whole choice is made again, so that nothing of a left-out unit leaks in."""
    if not (model.fitted and model.fitted.automatic):
        spec = unfitted(model)
        return lambda history: fit_spec(spec, history, is_checked=False).model
    learned = any(key.endswith(("threshold", "threshold.mean")) for key in model.fitted.keys)
    corrected_for = sorted({name for term in model.correction_terms for name in term.split("*")})
    request = Request(
        name=model.name,
        time_unit=model.time_unit,
        signals=model.channels,
        conditions=[*(name for name in model.condition_names if name not in model.covariate_names), *corrected_for],
        thresholds={} if learned else {name: signal.threshold.mean for name, signal in model.failing_signals.items()},
    )

    def choose_again(history: History) -> Model:
        choice = choose_model(history, request)
        document = choice.whole_document
        # Events go on carrying what the old model used or ignored, whether or not this history has it.
        used = {*choice.model.sensors, *choice.model.covariate_names, *choice.model.condition_names}
        known = [*document.get("ignored", ()), *model.ignored, *model.sensors, *model.covariate_names]
        document["ignored"] = [name for name in dict.fromkeys([*known, *model.condition_names]) if name not in used]
        forecast = document.get("forecast", {}) | model.forecast.model_dump(include=set(REPORTING_KEYS))
        users = model.model_dump(include=_USERS_KEYS)
        return validate_model(document | users | {"forecast": forecast}, "the refitted model")

    return choose_again
