"""This module defines the command `monitor fit`."""

import logging
import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from monitor.cli import options, reporting
from monitor.cli.file_kinds import Kind
from monitor.cli.guard import writes
from monitor.cli.table_flags import with_layout
from monitor.support.errors import InputError

if TYPE_CHECKING:
    from monitor.recordings import Layout

_log = logging.getLogger(__name__)


@with_layout
@writes(output=Kind.MODEL)
def fit(
    data: options.Data,
    layout: "Layout",
    output: Annotated[Path, typer.Option("--output", "-o", help="The model file to write.")],
    model: Annotated[
        Path | None, typer.Option(metavar="SPEC", help='A model file with "fit" for what is unknown.')
    ] = None,
    threshold: Annotated[
        list[str] | None,
        typer.Option(metavar="SIGNAL=VALUE", help="The level at failure. Repeatable; a * matches like points."),
    ] = None,
    part_of: Annotated[
        list[str] | None, typer.Option(metavar="SIGNAL=PART", help="The part that a signal belongs to. Repeatable.")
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
    false_calls: Annotated[
        float | None,
        typer.Option(
            metavar="RATE", help="How often in a machine-year a healthy unit may be called abnormal; else 0.1."
        ),
    ] = None,
    assets: options.Assets = None,
    as_of: options.AsOf = None,
    report: options.Report = None,
    compare: Annotated[
        bool, typer.Option("--compare", help="Compare SPEC with its alternatives, as an .html report does.")
    ] = False,
    bootstrap: Annotated[int, typer.Option(min=0, metavar="N", help="Refit N times, for bootstrap intervals.")] = 0,
) -> None:
    """Learn a model from history. With no SPEC, choose the model too."""
    from monitor.cli.model_output import write_model
    from monitor.fitting.choice import STEPS
    from monitor.library.fitting import fit_model
    from monitor.precompile import compile_forecast_in_background

    reporting.check_report_path(report)
    if model is None and not layout.duration:
        compile_forecast_in_background([], "sampled")
    with reporting.progress(STEPS + bootstrap) as advance:
        fitted = fit_model(
            data,
            model=model,
            threshold=dict(_threshold(text) for texts in threshold or [] for text in texts.split(",")),
            part_of=dict(_owner(text) for texts in part_of or [] for text in texts.split(",")),
            typical_life=typical_life,
            pf_interval=pf_interval,
            false_calls=false_calls,
            assets=assets,
            compare=compare or (report is not None and report.suffix.lower() != ".json"),
            bootstrap=bootstrap,
            name="fitted" if str(output) == "-" else output.stem,
            progress=advance,
            **vars(layout) | {"time_unit": time_unit, "as_of": as_of},
        )
    account = write_model(output, fitted.to_toml())
    reporting.deliver(fitted.report, report, stderr=True)
    _log.info("\nWrote %s.", " and ".join(map(str, filter(None, (output, report)))))
    account.log()


def _owner(text: str) -> tuple[str, str]:
    signal, _, part = (name.strip() for name in text.partition("="))
    if not (signal and part):
        raise InputError(f"--part-of should be SIGNAL=PART, such as vibration=bearing, not {text!r}")
    return signal, part


def _threshold(text: str) -> tuple[str, float]:
    name, _, value = text.rpartition("=")
    try:
        if name and math.isfinite(float(value)):
            return name.strip(), float(value)
    except ValueError:
        pass
    raise InputError(f"--threshold should be SIGNAL=VALUE, such as wear=10.5, not {text!r}")
