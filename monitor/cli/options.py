"""This module defines the options that several commands share, and loads the files that they name."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from monitor.support.errors import InputError

if TYPE_CHECKING:
    from monitor.model import Model
    from monitor.model.assets import Register
    from monitor.recordings import Layout

Data = Annotated[
    list[str], typer.Argument(help="JSON Lines of events, or tables; plain or gzipped. - is standard input.")
]
Models = Annotated[
    list[Path],
    typer.Option(
        "--model", envvar="MONITOR_MODEL", help="A model file. Repeat it: a unit takes the first that covers it."
    ),
]
Assets = Annotated[
    Path | None,
    typer.Option(
        envvar="MONITOR_ASSETS", metavar="FILE", help="The asset register: each unit's group and own settings."
    ),
]
AsOf = Annotated[str | None, typer.Option(metavar="TIME", help="The present. Nothing later is used.")]
Output = Annotated[Path | None, typer.Option("--output", "-o", help="The file to write; else standard output.")]
Report = Annotated[Path | None, typer.Option(metavar="FILE", help="Write a report: .html with charts, or .json.")]
Http = Annotated[str, typer.Option(envvar="MONITOR_HTTP", metavar="HOST:PORT", help="Where to serve HTTP.")]

DEFAULT_HTTP = "127.0.0.1:8000"
LogFormat = Annotated[
    Literal["auto", "text", "json"],
    typer.Option(envvar="MONITOR_LOG_FORMAT", help="By default JSON, except on a terminal."),
]
Lateness = Annotated[
    float | None,
    typer.Option(envvar="MONITOR_LATENESS", help="By how much a unit's events may be out of time order, or inf."),
]
JournalLives = Annotated[
    int | None,
    typer.Option(
        envvar="MONITOR_JOURNAL_LIVES",
        min=2,
        metavar="N",
        help="Delete each unit's events from before its last N lives. By default all are kept.",
    ),
]
OpenReading = Annotated[
    bool,
    typer.Option("--open-reading", envvar="MONITOR_OPEN_READING", help="Let other machines read with no token."),
]

_FORECAST = "Forecast (over the model file's values)"
Horizon = Annotated[
    float | None, typer.Option(envvar="MONITOR_HORIZON", help="How far to look ahead.", rich_help_panel=_FORECAST)
]
Samples = Annotated[
    int | None, typer.Option(envvar="MONITOR_SAMPLES", help="Paths for each forecast.", rich_help_panel=_FORECAST)
]
Method = Annotated[
    Literal["auto", "path-average", "expected-profile"] | None,
    typer.Option(envvar="MONITOR_METHOD", help="How to treat the future environment.", rich_help_panel=_FORECAST),
]


def load_models(paths: list[Path], **forecast: Any) -> list[Model]:
    """Load model files, with some of their [forecast] keys replaced."""
    from monitor.model.files import load_model, with_forecast

    return [with_forecast(load_model(path), **forecast) for path in paths]


def load_plant(
    paths: list[Path], assets: Path | None, layout: Layout | None = None, **forecast: Any
) -> tuple[list[Model], Register]:
    """Load the models and the asset register, and start compiling the models' kernels."""
    from monitor.precompile import compile_forecast_in_background

    models = load_models(paths, **forecast)
    compile_forecast_in_background(models)
    return models, load_register(assets, models, layout, **forecast)


def load_register(path: Path | None, models: list[Model], layout: Layout | None = None, **forecast: Any) -> Register:
    """Load the asset register. With no path, the register is empty."""
    if path is None:
        return {}
    from monitor.recordings import Layout
    from monitor.recordings.tables.registers import read_assets

    if not models:
        raise InputError("--assets needs a --model")
    return read_assets(
        path, models, (layout or Layout()).completed_by(models), lambda file: load_models([file], **forecast)[0]
    )
