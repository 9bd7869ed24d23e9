"""This module makes forecasts for the units in a table."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from monitor.library.inputs import PathLike, layout_of, model_of, recordings_of
from monitor.model import Model, load_model
from monitor.model.files import with_forecast
from monitor.recordings.flat_predictions import arrow_table
from monitor.recordings.replay import Replay
from monitor.recordings.tables.registers import read_assets

_SETTINGS = ("lateness", "horizon", "samples", "method", "within")


def forecast_table(
    table: Any,
    model: Model | PathLike | Sequence[Model | PathLike],
    last: bool = False,
    *,
    assets: PathLike | None = None,
    strict: bool = False,
    **flags: Any,
) -> Any:
    """Return an Arrow table of flat predictions, as `monitor replay -o FILE.parquet` writes.

    Args:
        table: A path, or a pandas, Polars or Arrow table; or a list of them.
        model: A model or its file; or a list of models. Each unit takes the first model that covers it.
        last: Whether to give only each unit's last prediction, and not one for each row.
        assets: The asset register.
        strict: Whether a bad row raises `EventError`. Otherwise the row is logged and passed over.
        flags: The table flags; `as_of`; and `lateness`, `horizon`, `within`, `samples` and `method`, which override
            the model's settings.

    Example::

        forecast_table("running.csv", model, last=True).to_pandas()
    """
    settings = {name: flags.pop(name, None) for name in _SETTINGS}
    if isinstance(settings["within"], int | float):
        settings["within"] = [settings["within"]]
    given = model if isinstance(model, list | tuple) else [model]
    layout = layout_of(flags)
    models = [with_forecast(model_of(source), **settings) for source in given]  # type: ignore[arg-type]

    def load(path: Path) -> Model:
        return with_forecast(load_model(path), **settings)

    replay = Replay(
        models, read_assets(Path(assets), models, layout.completed_by(models), load) if assets else {}, strict
    )
    return arrow_table(replay.predictions(recordings_of(table), layout, last), replay.models)
