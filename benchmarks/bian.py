"""This study repeats section 5.1 of Bian, Gebraeel and Kharoufeh (2015).

It measures the error in life as the jump, the diffusion and the number of states vary.
"""

from __future__ import annotations

import sys

import numpy as np

from benchmarks.common import ROOT, heading, row
from monitor import Fleet, ForecastError
from monitor.events import Event, Reading, parse_event
from monitor.fitting.fit import fit_history
from monitor.model import Model, validate_model
from monitor.model.files import read_document, with_forecast
from monitor.recordings.history import History
from simulators import plant
from simulators.scenario import Scenario

FRACTIONS = (0.5, 0.9)
OFFSET = -100.0
"""The offset is the 2005 model's φ. It has to lie below the readings, which start at 0 and can dip."""


def variant(key: str, value: int) -> Model:
    """Return the model of the paper's Table 1, with one change."""
    document = read_document(ROOT / "examples/bearing.toml")
    if key == "states":
        transitions = {"shape": 0.2 / (value - 1), "scale": 0.1}
        document["environment"] = {"states": {f"s{n}": n for n in range(1, value + 1)}, "transitions": transitions}
    else:
        document["signals"]["vibration"][key] = {"mean": value, "sd": (0.1 * value) ** 0.5}
    return with_forecast(validate_model(document), samples=256)


def without_environment(events: list[Event]) -> list[Event]:
    """Return the events that the 2005 model can take, which are the readings above its offset."""
    return [e for e in events if isinstance(e, Reading) and (e.values["vibration"] or 0) > OFFSET + 1]


def exponential_model(lives: list[list[Event]]) -> Model:
    """Return the model of Gebraeel and others (2005), with its priors fitted to these lives."""
    signal = {"threshold": 350, "transform": {"offset": OFFSET}, "initial": "fit", "diffusion": "fit"}
    spec = {"format": 1, "name": "2005", "time_unit": "h", "forecast": {"horizon": 10_000}}
    spec["signals"] = {"vibration": signal | {"rate": {"mean": "fit", "sd": "fit"}}}
    return fit_history(spec, History(event for life in lives for event in without_environment(life))).model


def errors(model: Model, lives: list[list[Event]]) -> str:
    """Describe the median absolute error at each fraction of life, and how many forecasts were refused.

    The error is in per cent of life, as in equation 11.
    """
    fleet = Fleet(model)
    percentages = np.full((len(lives), len(FRACTIONS)), np.nan)
    for index, life in enumerate(lives):
        events = life if model.environment else without_environment(life)
        end = life[-1].time
        for column, (since, fraction) in enumerate(zip((-1, *FRACTIONS), FRACTIONS, strict=False)):
            for event in (e for e in events if since * end < e.time <= fraction * end):
                fleet.apply(event)
            try:
                prediction = fleet.predict(life[0].unit)
            except ForecastError:
                continue
            median = prediction.remaining_life.median
            percentages[index, column] = 100 * abs(prediction.time + (10_000 if median is None else median) - end) / end
    refused = f" ({np.isnan(percentages).sum()} refused)" if np.isnan(percentages).any() else ""
    return " / ".join(f"{value:.1f}" for value in np.nanmedian(percentages, axis=0)) + refused


def main() -> None:
    """Print the errors. Half of the units give the 2005 model its priors, and the other half are forecast."""
    units = int(sys.argv[1]) if sys.argv[1:] else 400
    heading("Change", "auto", "path-average", "expected-profile", "2005 model")
    groups = {"jump_per_severity": (1, 5, 10, 15), "diffusion": (1, 5, 10, 15), "states": (2, 3, 4, 5)}
    for key, value in ((key, value) for key, values in groups.items() for value in values):
        model = variant(key, value)
        streams = (events for _, events in plant.simulate(model, Scenario(every=2, until=10_000, substeps=2), units, 0))
        lives = [life for life in ([*map(parse_event, events)] for events in streams) if life[-1].type == "failure"]
        tested = lives[len(lives) // 2 :]
        ours = [
            errors(with_forecast(model, method=method), tested)
            for method in ("auto", "path-average", "expected-profile")
        ]
        row([f"{key} {value}", *ours, errors(exponential_model(lives[: len(lives) // 2]), tested)])


if __name__ == "__main__":
    main()
