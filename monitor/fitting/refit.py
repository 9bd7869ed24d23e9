"""Making a model again from another history, in the way that it was first made."""

from __future__ import annotations

from collections.abc import Callable

from monitor.fitting.automatic.groundwork import Request
from monitor.fitting.automatic.search import choose_model
from monitor.fitting.fit import fit_history
from monitor.fitting.spec import unfitted
from monitor.model import Model, validate_model
from monitor.recordings.history import History

_KEPT = {"horizon", "quantiles", "within", "samples", "method"}


def refitter(model: Model) -> Callable[[History], Model]:
    """For a model that `fit` chose, the whole choice is made again, so that nothing of a left-out unit leaks in."""
    if not (model.fitted and model.fitted.automatic):
        return lambda history: fit_history(unfitted(model), history).model
    learned = any(key.endswith(("threshold", "threshold.mean")) for key in model.fitted.keys)
    request = Request(
        name=model.name,
        time_unit=model.time_unit,
        signals=model.channels,
        conditions=[name for name in model.condition_names if name not in model.covariate_names],
        thresholds={} if learned else {name: signal.threshold.mean for name, signal in model.signals.items()},
    )

    def choose_again(history: History) -> Model:
        document = choose_model(history, request).winner.fit.document
        forecast = document.get("forecast", {}) | model.forecast.model_dump(include=_KEPT)
        users = model.model_dump(include={"advice", "costs", "inspection"})
        return validate_model(document | users | {"forecast": forecast}, "a fold's model")

    return choose_again
