"""The flags that describe a table, for every command that reads DATA."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from monitor.cli.groups import option_group

if TYPE_CHECKING:
    from monitor.recordings import Layout


def _flag(help_text: str, *names: str, metavar: str | None = "COL") -> Any:
    return typer.Option(*names, help=help_text, metavar=metavar, rich_help_panel="Tables")


def _layout(
    unit: Annotated[str | None, _flag("Whose reading it is.")] = None,
    time: Annotated[str | None, _flag("When it was taken.")] = None,
    signals: Annotated[str, _flag("The degradation signals.", metavar="A,B")] = "",
    state: Annotated[str | None, _flag("The operating state.")] = None,
    covariates: Annotated[str, _flag("Numbers that drive the rate.", metavar="A,B")] = "",
    conditions: Annotated[str, _flag("Operating conditions, from which fit finds the states.", metavar="A,B")] = "",
    repairs: Annotated[str | None, _flag("Marks the first row after each repair.")] = None,
    run_to_failure: Annotated[
        bool, _flag("Each unit failed at its last row.", "--run-to-failure", metavar=None)
    ] = False,
    encoding: Annotated[str | None, _flag("For text that is not Unicode, such as cp1252.", metavar="NAME")] = None,
) -> "Layout":
    from monitor.recordings import Layout

    return Layout(
        unit=unit,
        time=time,
        signals=_names(signals),
        state=state,
        covariates=_names(covariates),
        conditions=_names(conditions),
        repairs=repairs,
        run_to_failure=run_to_failure,
        encoding=encoding,
    )


def _names(listing: str) -> tuple[str, ...]:
    return tuple(name.strip() for name in listing.split(",") if name.strip())


with_layout = option_group("layout", _layout)
