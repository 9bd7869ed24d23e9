"""This module prepares a history for a model with no signals, and makes model files from the fitted hazards."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from monitor.cleaning.survey import survey, with_intake_keys
from monitor.cleaning.tidy import tidy
from monitor.evaluation.evaluator import Folds
from monitor.evaluation.runs import runs_of, spans_of
from monitor.fitting.documents import ignoring
from monitor.fitting.hazard.exposure import Exposure, level_template, template_for, usual_memory
from monitor.fitting.hazard.fit import HazardFit, fit_named
from monitor.fitting.repairs.fit import MendedForm, fit_mended
from monitor.fitting.spec import FACTOR_TABLES, normalised, stand_in
from monitor.fitting.threads import POOL
from monitor.model import Model, defaults, validate_model
from monitor.model.files import Document
from monitor.recordings.history import History
from monitor.recordings.reading_table import ReadingTable
from monitor.risks.hazard.regression import LOG_SCALE, LOG_SIGMA
from monitor.support.arrays import rounded
from monitor.support.errors import InputError, choices
from monitor.support.times import format_time
from monitor.support.wording import counted, figure, span

Fitter = Callable[[Exposure], HazardFit]


class HazardData:
    """This class holds the runs of a history, with every attribute and alarm and some sensors as factors.

    No reading is cleaned, and only logged stops count. A `spec` says which sensors are counters, and which are levels.
    """

    def __init__(
        self,
        recorded: History,
        time_unit: str,
        sensors: Sequence[str],
        spec: Document | None = None,
        repairs_are_logged: bool = False,
    ) -> None:
        table = ReadingTable.of(recorded.lives(time_unit))
        stated = stand_in(spec) if spec else None
        self._time_unit = time_unit
        self._recorded = recorded
        self._repairs_are_logged = repairs_are_logged or bool(spec and spec["hazard"].get("repairs_are_logged"))
        self._carried = recorded.names_of_values()
        self._rules = survey(table, [], stated=stated)
        history, self.notes = tidy(recorded, self._rules, time_unit, [])
        self.runs = runs_of(history, time_unit)
        self.lives = spans_of(self.runs)
        if not self.lives.failures:
            raise InputError(
                "the data has no failure at all that ends a life of some length, so no law of life can be learned from"
                " it; say which rows are failures with --failed or --event-column"
            )
        if unused := recorded.failures - sum(len(run.failures) for run in self.runs):
            self.notes.append(
                f"Left out: {counted(unused, 'failure')} with no known running time before, such as a unit's first row."
            )
        columns = {name: table.column(values) for name, values in table.sensors.items() if name in sensors}
        if spec and stated and (hazard := stated.hazard):
            for name in hazard.sensors:
                if name not in columns:
                    raise InputError(f"the data has no values named {name!r}; {choices(name, table.sensors)}")
            memory = usual_memory(self.runs) if normalised(spec)["hazard"].get("memory") == "fit" else hazard.memory
            levels = {name: level_template(columns[name]) for name in hazard.levels}
            self.template = hazard.model_copy(update={"levels": levels, "memory": memory if columns else None})
        else:
            self.template = template_for(self.runs, columns)
        self.exposure = Exposure.of_runs(history, self.runs, self.template, time_unit)
        if spec and spec["hazard"].get("modes") != "fit":
            self.exposure = replace(self.exposure, modes=None)
        self.factors = [*self.template.sensors, *self.exposure.factors]

    def require(self, attributes: Sequence[str]) -> None:
        """Raise `InputError` unless some unit has each of these attributes."""
        for name in attributes:
            if name not in self.exposure.attributes:
                raise InputError(
                    f"no unit has the attribute {name!r}: no column of the data or the register is named so"
                )

    def table(self, fit: HazardFit) -> Document:
        """Return the [hazard] table of a fit, with what is known of the log that it came from."""
        table = fit.table
        begins = self._recorded.watched_from
        if begins is not None:
            table["log_begins"] = begins if isinstance(begins, float) else format_time(begins)
        given = self.template.model_dump(include={"season", "modes"}, exclude_defaults=True)
        table |= {key: value for key, value in given.items() if key not in table}
        return table | ({"repairs_are_logged": True} if self._repairs_are_logged else {})

    def document(self, fit: HazardFit, name: str) -> Document:
        """Return the model file of a fit."""
        table = self.table(fit)
        document = {"format": 1, "name": name, "time_unit": self._time_unit, "hazard": table}
        document = ignoring(document, self._carried, [*table.get("counters", ()), *table.get("levels", ())])
        if "memory" in table and table["memory"] < defaults.lead_time(validate_model(document)):
            document["forecast"] = {"default_lead_time": table["memory"]}  # A rise foretells nothing beyond the memory.
        return with_intake_keys(document, self._rules)

    def left_out_models(self, fitter: Fitter, folds: Folds) -> list[Model]:
        """Return a model fitted without each fold. Raise `InputError` if one fold has all the failures."""
        rests = (self.exposure.where(~np.isin(self.exposure.units, fold)) for fold in folds)
        return [validate_model(self.document(fit, "left out")) for fit in POOL.map(fitter, rests)]

    def fitter_for(self, hazard: Document) -> Fitter:
        """Return a function that fills in a spec's [hazard] table, and fits the factors by maximum likelihood."""
        for name in hazard.get("attributes", ()):
            if name not in self.exposure.attributes:
                raise InputError(f"no unit has the attribute {name!r}; {choices(name, self.exposure.attributes)}")
        names = []
        for table in FACTOR_TABLES:
            for name, keys in hazard.get(table, {}).items():
                if keys != "fit":
                    raise InputError(
                        f'the hazard\'s factors are fitted together; write {name} = "fit" too, or remove it'
                    )
                names.append(name)
        law = self.template.law
        held = {} if hazard["scale"] == "fit" else {LOG_SCALE: math.log(hazard["scale"])}
        if hazard["shape"] != "fit":
            held[LOG_SIGMA] = math.log(hazard["shape"]) * (-1 if law == "weibull" else 1)
        if self.template.is_mended:
            is_dated = bool(self._recorded.has_timestamps)
            form = MendedForm(
                hazard["restoration"], hazard.get("unit_sd", 0), hazard.get("season"), names, held, is_dated
            )
            return lambda exposure: fit_mended(exposure, self.template, form)
        if hazard.get("season") == "fit":
            raise InputError('hazard.season is fitted only for units that are mended; add restoration = "fit"')
        return lambda exposure: fit_named(exposure, self.template, names, law, held=held)


def alarms_in_words(document: Document) -> Iterator[str]:
    """Yield a sentence for each alarm of a model's hazard."""
    for code, alarm in document.get("hazard", {}).get("alarms", {}).items():
        ratio = figure(rounded(math.exp(alarm["effect"]), 2))
        delay, lasts = (span(alarm.get(key, 0), document["time_unit"]) for key in ("delay", "lasts"))
        when = f"from {delay} to {lasts} after it" if "delay" in alarm else f"for {lasts}"
        yield f"The alarm {code} foretells a failure: {ratio} times the risk, {when}."
