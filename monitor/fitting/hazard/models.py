"""Models that have a hazard and no signals, from a history."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from monitor.cleaning.rules import CleaningRules, survey
from monitor.cleaning.tidy import tidy
from monitor.evaluation.evaluator import Folds
from monitor.evaluation.runs import runs_of, spans_of
from monitor.fitting.hazard.exposure import Exposure, level_template, template_for, usual_memory
from monitor.fitting.hazard.fit import HazardFit, fit_named
from monitor.fitting.spec import FACTOR_TABLES, normalised, stand_in
from monitor.fitting.threads import on_all_cores
from monitor.model import Model, defaults, validate_model
from monitor.model.files import Document
from monitor.recordings.history import History
from monitor.recordings.reading_table import ReadingTable
from monitor.risks.hazard.regression import LOG_SCALE, LOG_SIGMA
from monitor.support.errors import InputError, choices
from monitor.support.wording import counted, figure, span

Fitter = Callable[[Exposure], HazardFit]


class HazardData:
    """A history as a model with no signals sees it: no reading is cleaned, and only logged stops count."""

    def __init__(
        self, recorded: History, time_unit: str, sensors: Sequence[str] | None = None, spec: Document | None = None
    ) -> None:
        """The factors are those of a `spec`; or else every attribute, and these sensors or all."""
        read_lives = recorded.lives(time_unit)
        self.table = table = ReadingTable.of(read_lives) if read_lives else None
        given = CleaningRules(stopped_states=spec.get("stopped_states", ()) if spec else ())
        self._rules = survey(table, [], False, given) if table else given
        self.history, self.notes = tidy(recorded, self._rules, time_unit, [])
        self.runs, self._time_unit = runs_of(self.history, time_unit), time_unit
        if not any(run.failed for run in self.runs):
            raise InputError(
                "the data has no failure at all that ends a life of some length, so no law of life can be learned from"
                " it; say which rows are failures with --failed or --event-column"
            )
        self.lives, self._carried = spans_of(self.runs), recorded.names_of_values()
        known = list(table.sensors) if table else []
        self.template = template_for(self.runs, table, [name for name in known if sensors is None or name in sensors])
        if spec:
            self._follow(spec, known)
        self.exposure = Exposure.of_runs(self.history, self.runs, self.template, time_unit)
        failures = sum(event.type == "failure" for events in recorded.units.values() for event in events)
        if unused := failures - int(self.lives.failures):
            self.notes.append(
                f"Left out: {counted(unused, 'failure')} with no known running time before, such as a unit's first row."
            )

    def document(self, fit: HazardFit, name: str) -> Document:
        """The model file."""
        table = fit.table
        used = {*table.get("counters", ()), *table.get("levels", ())}
        document = {"format": 1, "name": name, "time_unit": self._time_unit, "hazard": table}
        if ignored := [carried for carried in self._carried if carried not in used]:
            document["ignored"] = ignored
        if table.get("memory", math.inf) < defaults.lead_time(validate_model(document)):
            document["forecast"] = {"default_lead_time": table["memory"]}  # a rise tells of no longer than that
        return self._rules.written_into(document)

    def left_out_models(self, fitter: Fitter, folds: Folds) -> list[Model]:
        """One for each fold, fitted without it. Raises `InputError` if one fold has all the failures."""
        outside = (~np.isin(self.exposure.units, fold) for fold in folds)
        fits = on_all_cores(fitter, map(self.exposure.where, outside))
        return [validate_model(self.document(fit, "left out")) for fit in fits]

    def fitter_for(self, spec: Document) -> Fitter:
        """What fills in a spec's [hazard]. Its factors are fitted by maximum likelihood."""
        hazard, law = spec["hazard"], spec["hazard"].get("law", "weibull")
        names = [name for table in FACTOR_TABLES for name in hazard.get(table, ())]
        for name in hazard.get("attributes", ()):
            if name not in self.exposure.attributes:
                raise InputError(f"no unit has the attribute {name!r}; {choices(name, self.exposure.attributes)}")
        if given := [name for table in FACTOR_TABLES for name, keys in hazard.get(table, {}).items() if keys != "fit"]:
            raise InputError(f'the hazard\'s factors are fitted together; write {given[0]} = "fit" too, or remove it')
        held = {} if hazard["scale"] == "fit" else {LOG_SCALE: math.log(hazard["scale"])}
        if hazard["shape"] != "fit":
            held[LOG_SIGMA] = math.log(hazard["shape"]) * (-1 if law == "weibull" else 1)
        return lambda exposure: fit_named(exposure, self.template, names, law, held=held)

    def _follow(self, spec: Document, known: Sequence[str]) -> None:
        hazard, table, levels = stand_in(spec).hazard, self.table, {}
        assert hazard is not None
        for name in hazard.sensors:
            if not table or name not in known:
                raise InputError(f"the data has no values named {name!r}; {choices(name, known)}")
            if name in hazard.levels:
                present = ~np.isnan(table.sensors[name])
                levels[name] = level_template(table.sensors[name][present], table.lives[present], table.ages[present])
        memory = usual_memory(self.runs) if normalised(spec)["hazard"].get("memory") == "fit" else hazard.memory
        self.template = hazard.model_copy(update={"levels": levels, "memory": memory if hazard.sensors else None})


def alarms_in_words(document: Document) -> Iterator[str]:
    """Yield a sentence for each alarm of a model's hazard."""
    for code, alarm in document.get("hazard", {}).get("alarms", {}).items():
        ratio = figure(float(f"{math.exp(alarm['effect']):.2g}"))
        delay, lasts = (span(alarm.get(key, 0), document["time_unit"]) for key in ("delay", "lasts"))
        when = f"from {delay} to {lasts} after it" if "delay" in alarm else f"for {lasts}"
        yield f"The alarm {code} foretells a failure: {ratio} times the risk, {when}."


def spec_of(table: Document) -> Document:
    """A fitted [hazard] table, with "fit" for all that was learned."""
    factors = {key: dict.fromkeys(table[key], "fit") for key in FACTOR_TABLES if key in table}
    return {"hazard": table | {"scale": "fit", "shape": "fit"} | factors}
