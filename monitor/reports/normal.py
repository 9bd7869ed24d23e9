"""This module writes the sections on normal behaviour, which say what was fitted and what the model detected."""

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
        [
            name,
            *map(figure, (sensor.mean, sensor.noise, normal.limit * sensor.scatter)),
            ", ".join(sensor.conditions),
            ", ".join(sensor.relation.weights if sensor.relation else ()),
        ]
        for name, sensor in normal.sensors.items()
    ]
    words = [
        "A shift is noticed once it has lasted for about ten readings. For a sensor that drifts, that shift"
        " grows with time, up to a bound. A smaller shift may be noticed if it breaks a sensor's relation to others."
    ]
    headings = ["Sensor", "Usual reading", "Noise", "Change noticed", "Follows", "Moves with"]
    return Section("Normal behaviour", words, [headings, *rows], figures=lambda: _curves(normal))


def detection_section(found: Detection, time_unit: str) -> Section:
    """Return a table of the warnings and the false calls."""
    rows = [
        ["", "Model"],
        ["Failures warned of", f"{found.warned:,} of {found.failures:,}"],
        ["Median time of warning", "none" if found.median_warning is None else span(found.median_warning, time_unit)],
        ["False calls", f"{found.false_calls:,} in {span(found.watched, time_unit)}"],
    ]
    if found.faults or found.found_nothing:
        rows.append(["Faults called before an inspection found them", f"{found.faults_called:,} of {found.faults:,}"])
        rows.append(["Inspections of a call that found nothing", f"{found.found_nothing:,}"])
    if found.false_calls_a_year is not None:
        rows.append(["False calls in a machine-year", figure(found.false_calls_a_year)])
    words = [
        "A call begins when a unit becomes abnormal. It warned of a failure if it still stood then, and it was false if"
        " it ended by itself or an inspection found nothing.",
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
