"""This module gives a command a whole group of options as one argument."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable
from typing import Any

import typer

Command = Callable[..., None]


def variable_flag(panel: str, name: str, help_text: str, **more: Any) -> Any:
    """Return an option in a panel of the help, which can also be given as the variable MONITOR_NAME."""
    variable = f"MONITOR_{name.upper().replace('-', '_')}"
    return typer.Option(f"--{name}", envvar=variable, help=help_text, rich_help_panel=panel, **more)


def option_group(name: str, build: Callable[..., object]) -> Callable[[Command], Command]:
    """Return a decorator that puts the options of `build` in place of a command's parameter `name`.

    The command then gets the result of `build` as that parameter.
    """
    added = _options(build, name)

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def run(**options: Any) -> None:
            value = build(**{option.name: options.pop(option.name) for option in added})
            command(**options, **{name: value})

        options = [*_options(command, name), *added]
        run.__signature__ = inspect.Signature(options)  # type: ignore[attr-defined]
        run.__annotations__ = {option.name: option.annotation for option in options}
        return run

    return decorate


def _options(function: Callable[..., object], other_than: str) -> list[inspect.Parameter]:
    """Return a function's parameters as keyword-only, leaving out the parameter named `other_than`.

    The annotations are used as they stand, so a command's module must not postpone its annotations. The module quotes
    only the annotation of a group's parameter.
    """
    parameters = inspect.signature(function).parameters.values()
    return [parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in parameters if parameter.name != other_than]
