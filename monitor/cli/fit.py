"""monitor fit"""

import logging
import math
import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from monitor.cli import console, options, reporting
from monitor.cli.table_flags import with_layout
from monitor.errors import InputError, choices

if TYPE_CHECKING:
    from monitor.fitting.automatic.choice import Choice
    from monitor.fitting.fit import Fit
    from monitor.recordings import Layout

_log = logging.getLogger(__name__)


@with_layout
def fit(
    data: options.Data,
    layout: "Layout",
    output: Annotated[Path, typer.Option("--output", "-o", help="The model file to write.")],
    model: Annotated[
        Path | None, typer.Option(metavar="SPEC", help='A model file with "fit" for what is unknown.')
    ] = None,
    threshold: Annotated[
        list[str] | None, typer.Option(metavar="SIGNAL=VALUE", help="The level at failure. Repeatable.")
    ] = None,
    time_unit: Annotated[
        str | None, typer.Option(metavar="WORD", help="With no SPEC: s, min, h, d or any word.")
    ] = None,
    typical_life: Annotated[
        float | None, typer.Option(min=1e-12, metavar="TIME", help="With no wear on record: how long units last.")
    ] = None,
    pf_interval: Annotated[
        float | None,
        typer.Option(min=1e-12, metavar="TIME", help="With no wear on record: from first signs to failure."),
    ] = None,
    report: options.Report = None,
    compare: Annotated[
        bool, typer.Option("--compare", help="Compare SPEC with its alternatives, as an .html report does.")
    ] = False,
    bootstrap: Annotated[int, typer.Option(min=0, metavar="N", help="Refit N times, for bootstrap intervals.")] = 0,
) -> None:
    """Learn a model from history. With no SPEC, choose the model too."""
    from monitor.cli.history import read_history
    from monitor.fitting import bootstrap as resampling
    from monitor.fitting import comparison
    from monitor.fitting.automatic.choice import STEPS, choose_model
    from monitor.fitting.automatic.request import Request
    from monitor.fitting.fit import fit_history
    from monitor.fitting.spec import stand_in
    from monitor.reports.fit import fit_report

    reporting.check_report_path(report)
    thresholds = dict(_threshold(text) for texts in threshold or [] for text in texts.split(","))
    spec, inputs = _spec(model, thresholds) if model else None, [*data, *([str(model)] if model else [])]
    compared = bool(spec) and (compare or (report is not None and report.suffix.lower() != ".json"))
    with console.output(output, inputs) as stream:
        history = read_history(data, layout, stand_in(spec, str(model)) if spec else None)
        with reporting.progress((10 if spec else STEPS) + bootstrap) as advance:
            choice = None
            if spec:
                advance("Fitting")
                result = fit_history(spec, history)
            else:
                name = "fitted" if str(output) == "-" else output.stem
                request = Request(
                    name, time_unit, layout.time or "time units", *_names(layout), thresholds, typical_life, pf_interval
                )
                choice = choose_model(history, request, advance)
                result = choice.fit
            others = comparison.compare(result, advance) if compared else None
            resampled = resampling.bootstrap(result, bootstrap, progress=advance) if bootstrap else None
            stream.write(_model_text(result, choice, layout))
    reporting.deliver(fit_report(result, choice, others, resampled), report, [*inputs, output], stderr=True)
    _log.info("\nWrote %s.", " and ".join(map(str, filter(None, (output, report)))))


def _threshold(text: str) -> tuple[str, float]:
    name, _, value = text.rpartition("=")
    try:
        if name and math.isfinite(float(value)):
            return name.strip(), float(value)
    except ValueError:
        pass
    raise InputError(f"--threshold should be SIGNAL=VALUE, such as wear=10.5, not {text!r}")


def _spec(path: Path, thresholds: dict[str, float]) -> dict[str, Any]:
    from monitor.fitting.documents import lookup
    from monitor.model.files import read_document

    spec = read_document(path)
    for name, value in thresholds.items():
        if not isinstance(lookup(spec, "signals", name), dict):
            raise InputError(f"--threshold {name} is not a signal of {path}; {choices(name, spec.get('signals', ()))}")
        spec["signals"][name]["threshold"] = value
    return spec


def _model_text(result: "Fit", choice: "Choice | None", layout: "Layout") -> str:
    from monitor.fitting.spec import markers
    from monitor.model.writer import model_text
    from monitor.reports.fit import explanation, headline, interval
    from monitor.wording import printable

    words = [headline(result), *(explanation(choice) if choice else []), *result.notes]
    header = [textwrap.fill(printable(text), 110) for text in (*words, "Comments give 90 % intervals.")]
    extra = {"fitted": {"automatic": bool(choice), "keys": markers(result.spec)}}
    document = choice.document if choice else result.document
    if table := document.get("table", {}) | layout.remembered():
        extra["table"] = table
    remarks = {estimate.name: interval(estimate) for estimate in result.estimates if estimate.low is not None}
    return model_text({"lateness": math.inf} | document | extra, header, remarks)


def _names(layout: "Layout") -> tuple[list[str], list[str]]:
    """The signals and the conditions, as events name them."""
    return [entry.partition("=")[0] for entry in layout.signals], [
        entry.partition("=")[0] for entry in layout.conditions
    ]
