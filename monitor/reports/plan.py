"""This module writes the report of an inspection plan."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any, NamedTuple

from monitor.advice import studies
from monitor.advice.inspection import Plan, Planner
from monitor.events import Attributes
from monitor.model import Model
from monitor.model.assets import Register
from monitor.model.parts import leaves_of, parts_of
from monitor.plots import inspection as plots
from monitor.reports.report import Report, Section
from monitor.support.errors import ModelError
from monitor.support.wording import figure, percent, span

_MISSES = (0.0, 0.1, 0.2, 0.4, 0.6, 0.8, 0.9)


class Technique(NamedTuple):
    """A technique is a way to inspect. `upkeep` is what its equipment costs per time unit."""

    name: str
    miss_probability: float
    price: float
    upkeep: float = 0.0


def plan_report(
    model: Model,
    techniques: Sequence[Technique],
    draws: Mapping[str | None, Sequence[Model]],
    study: bool,
    attributes: Attributes | None = None,
) -> Report:
    """Return the plan of each part, with the side studies that are asked for.

    For each part, `draws` holds models whose parameters are plausible given the history.
    """
    reports = {}
    lacking = []
    for name, part in parts_of(model).items():
        try:
            reports[name] = _part_report(part, techniques, draws.get(name, ()), study, attributes)
        except ModelError as error:
            lacking.append(f"{name}: {error}" if name else str(error))
    if not reports:
        raise ModelError("\n  ".join(lacking))
    if None in reports:
        return reports[None]
    sections = [
        replace(section, title=f"{name}: {section.title}")
        for name, report in reports.items()
        for section in report.sections
    ]
    if lacking:
        sections.append(Section("Parts with no plan", [f"{reason}." for reason in lacking]))
    data = {"time_unit": model.time_unit, "components": {name: report.data for name, report in reports.items()}}
    return Report(f"Inspection plans for the parts of {model.name}", sections, data)


def _part_report(
    model: Model, techniques: Sequence[Technique], draws: Iterable[Model], study: bool, attributes: Attributes | None
) -> Report:
    planner = Planner.for_model(model, attributes=attributes)
    time_unit = model.time_unit
    plan = planner.plan()
    sections = [
        Section("The plan", _summary(plan, time_unit), figures=lambda: [plots.cost_curve(planner, plan, time_unit)])
    ]
    data = asdict(plan) | {"time_unit": time_unit}
    if techniques:
        sections.append(_techniques(planner, techniques, data))
    if study:
        # The paper's studies are of a model that fails by wear alone.
        is_wear_alone = bool(model.signals) and not (model.hazard or model.blend or model.points)
        sections.append(_sensitivity(planner, studies.gamma_planner(model, planner) if is_wear_alone else None, data))
        if is_wear_alone:
            sections.append(_approximation(model, planner, data))
    if spread := studies.robustness(plan, draws):
        intervals = ["never" if interval is None else figure(interval) for interval in spread.interval]
        data["robustness"] = asdict(spread)
        rows = [["Best interval", *intervals], ["Its cost rate", *map(figure, spread.cost_rate)]]
        rows.append(["Extra cost of keeping the plan", *map(percent, spread.regret)])
        words = [f"From {spread.draws} draws of the parameters, as uncertain as the history leaves them."]
        sections.append(Section("If the parameters are off", words, [["", "5 %", "Median", "95 %"], *rows]))
    return Report(f"Inspection plan for {model.name}", sections, data)


def with_units(report: Report, model: Model, register: Register) -> Report:
    """Return the report with a plan for each unit of the register that has settings or attributes of its own."""
    plans: dict[object, Report] = {}
    rows = [["Unit", "Interval", "Cost rate"]]
    units: dict[str, Any] = {}
    for name, asset in register.items():
        unit_model = asset.model or model
        used = {name for leaf in leaves_of(unit_model) for name in leaf.attribute_names}
        attributes = {key: value for key, value in asset.attributes.items() if key in used}
        if not (asset.own_keys or attributes) and unit_model == model:
            continue
        if (key := (id(unit_model), asset.own_keys, *attributes.items())) not in plans:
            plans[key] = plan_report(asset.applied_to(unit_model), (), {}, False, attributes)
        data = plans[key].data
        by_part = {
            part: {"interval": plan["interval"], "cost_rate": plan["cost_rate"]}
            for part, plan in data.get("components", {None: data}).items()
        }
        rows += [[f"{name}: {part}" if part else name, *_cells(**plan)] for part, plan in by_part.items()]
        units[name] = by_part.get(None, {"components": by_part})
    words = ["The register's other units follow the plan above."]
    section = Section("Units with settings of their own", words, rows if units else ())
    return Report(report.title, [*report.sections, section], report.data | {"units": units})


def _summary(plan: Plan, time_unit: str) -> list[str]:
    life = f"A unit lasts {span(plan.mean_life, time_unit)} on average"
    if plan.interval is None:
        return [
            f"Inspecting never pays. {life}, and finding and replacing it costs more than its downtime,"
            f" {figure(plan.cost_rate)} per {time_unit}."
        ]
    words = [
        f"Inspect every {span(plan.interval, time_unit)}. That costs {figure(plan.cost_rate)} per {time_unit},"
        f" with a Monte Carlo error of at most {plan.cost_rate_error:.2g}.",
        f"{life}, and stays failed unseen for {span(plan.mean_downtime or 0, time_unit)}.",
    ]
    if plan.interval_bounds:
        words.append("Theory puts the best interval between {} and {}.".format(*map(figure, plan.interval_bounds)))
    return words


def _cells(interval: float | None, cost_rate: float) -> list[str]:
    return ["never" if interval is None else figure(interval), figure(cost_rate)]


def _techniques(planner: Planner, techniques: Sequence[Technique], data: dict[str, Any]) -> Section:
    plans = [
        (technique, planner.under(miss=technique.miss_probability, inspection=technique.price).plan())
        for technique in techniques
    ]
    plans.sort(key=lambda pair: pair[1].cost_rate + pair[0].upkeep)
    rows = [["Technique", "Misses", "Price", "Interval", "Cost rate", "With upkeep"]]
    data["techniques"] = []
    for technique, plan in plans:
        total = plan.cost_rate + technique.upkeep
        cells = _cells(plan.interval, plan.cost_rate)
        rows.append([technique.name, f"{technique.miss_probability:g}", figure(technique.price), *cells, figure(total)])
        data["techniques"].append(technique._asdict() | {"interval": plan.interval, "cost_rate": total})
    return Section("Techniques", [f"The cheapest is {plans[0][0].name}."], rows)


def _sensitivity(planner: Planner, gamma: Planner | None, data: dict[str, Any]) -> Section:
    planners = {"by_miss_probability": planner}
    headings = ["Miss probability", "Interval", "Cost rate"]
    words = []
    if gamma:
        planners["gamma_process"] = gamma
        headings += ["Gamma: interval", "Gamma: cost rate"]
        words.append("The last two columns are for gamma processes of the same mean, variance and correlation.")
    rows = [[f"{miss:g}"] for miss in _MISSES]
    for key in planners:
        data[key] = []
        for row, miss in zip(rows, _MISSES, strict=True):
            plan = planners[key].under(miss=miss).plan()
            row += _cells(plan.interval, plan.cost_rate)
            data[key].append({"miss_probability": miss, "interval": plan.interval, "cost_rate": plan.cost_rate})
    return Section("If inspections miss more, or less", words, [headings, *rows])


def _approximation(model: Model, planner: Planner, data: dict[str, Any]) -> Section:
    study = studies.normal_approximation(model, planner)
    data["hellinger"] = study.hellinger
    words = [
        "Treating the levels as normal, and ignoring paths that cross and return,"
        f" is off by a Hellinger distance of {study.hellinger:.2g}. The plan does not use it."
    ]
    return Section("The normal approximation", words, figures=lambda: [plots.approximation(study, model.time_unit)])
