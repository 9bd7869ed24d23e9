"""The sections on normal behaviour: what was fitted, and what it detected."""

from __future__ import annotations

from monitor.evaluation.detection import Detection
from monitor.model.normal import NormalBehaviour
from monitor.plots.figure import Figure, line
from monitor.plots.figure import figure as chart
from monitor.reports.report import Section
from monitor.support.wording import counted, figure, span

_MOST_CURVES = 8


def normal_section(normal: NormalBehaviour) -> Section:
    """Return a table of the sensors, each with the least lasting change that is called abnormal."""
    rows = [
        [name, *map(figure, (sensor.mean, sensor.noise, normal.limit * sensor.scatter)), ", ".join(sensor.conditions)]
        for name, sensor in normal.sensors.items()
    ]
    words = [
        "A change is noticed once it has lasted for about ten readings. For a sensor that drifts, it grows with time."
    ]
    headings = ["Sensor", "Usual reading", "Noise", "Change noticed", "Follows"]
    return Section("Normal behaviour", words, [headings, *rows], figures=lambda: _curves(normal))


def detection_section(found: Detection, time_unit: str) -> Section:
    """Return a table of the warnings and the false calls."""
    rows = [
        ["", "Model"],
        ["Failures warned of", f"{found.warned:,} of {found.failures:,}"],
        ["Median time of warning", "none" if found.median_warning is None else span(found.median_warning, time_unit)],
        ["False calls", f"{found.false_calls:,} in {span(found.watched, time_unit)}"],
    ]
    if found.false_calls_a_year is not None:
        rows.append(["False calls in a machine-year", figure(found.false_calls_a_year)])
    words = [
        "A call begins when a unit becomes abnormal. It warned of a failure if it still stood then, and it was false if"
        " it ended by itself.",
        f"Not counted: {counted(found.acted_on, 'call')} ended by work, and {found.open:,} still standing at the end.",
    ]
    return Section("What was called abnormal", words, rows)


def _curves(normal: NormalBehaviour) -> list[Figure]:
    figures = []
    for name, condition in normal.conditions.items():
        curves = [(sensor, keys.curves[name]) for sensor, keys in normal.sensors.items() if name in keys.curves]
        for sensor, curve in curves[:_MOST_CURVES]:
            figures.append(chart(f"What {name} adds to {sensor}", name, "", line(None, condition.knots, curve)))
    return figures
