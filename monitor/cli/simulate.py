"""This module defines the command `monitor simulate`."""

import heapq
import json
import math
from collections.abc import Iterator
from contextlib import ExitStack
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, TextIO

import typer

from monitor.cli import console, options
from monitor.cli.file_kinds import Kind
from monitor.cli.guard import writes
from monitor.support.errors import InputError, choices
from monitor.support.times import Time, format_time, parse_time

if TYPE_CHECKING:
    from monitor.model import Model
    from simulators.assembly import Assembly
    from simulators.machine import Machine, Message


def _time(help_text: str) -> Any:
    return typer.Option(min=1e-12, max=1e30, metavar="TIME", help=help_text)


def _fault(help_text: str) -> Any:
    return typer.Option(min=0, max=1, metavar="CHANCE", help=help_text, rich_help_panel="Faults, for each reading")


def _plant(help_text: str, *names: str, **limits: Any) -> Any:
    return typer.Option(*names, help=help_text, rich_help_panel="How the plant is run", **limits)


@writes(output=Kind.EVENTS, truth=Kind.TRUTH)
def simulate(
    model: Annotated[Path, typer.Option(help="The model that the units are drawn from.")],
    units: Annotated[int, typer.Option(min=1, help="How many units; with --assets, those of the register.")] = 10,
    seed: Annotated[int, typer.Option(min=0, help="The same seed gives the same stream.")] = 0,
    output: options.Output = None,
    truth: Annotated[Path | None, typer.Option(help="Write true parameters and failure times here.")] = None,
    assets: options.Assets = None,
    start: Annotated[
        str | None, typer.Option(metavar="TIME", help="When the units are installed: a number, or a timestamp.")
    ] = None,
    every: Annotated[float | None, _time("Between readings; by default about a hundredth of a life.")] = None,
    until: Annotated[float | None, _time("Leave units running at this age; by default the horizon.")] = None,
    repair_every: Annotated[float | None, _time("Between repairs; by default there are none.")] = None,
    scheme: Annotated[
        Literal["both", "before", "after", "neither"], typer.Option(help="The readings taken at a repair.")
    ] = "both",
    covariate: Annotated[
        list[str] | None, typer.Option(metavar="NAME=LOW:HIGH", help="A covariate's range. Repeatable.")
    ] = None,
    covariates_every: Annotated[float | None, _time("Between new covariates; by default 20 readings.")] = None,
    construction: Annotated[
        Literal["filter", "wang"], typer.Option(help="The noise as the filter has it, or exactly as Wang does.")
    ] = "filter",
    interleave: Annotated[
        bool, typer.Option("--interleave", help="In time order, not unit by unit. Memory grows with the units.")
    ] = False,
    gaps: Annotated[float, _fault("A value is missing.")] = 0.0,
    spikes: Annotated[float, _fault("A value is far off.")] = 0.0,
    duplicates: Annotated[float, _fault("It is sent twice.")] = 0.0,
    late: Annotated[float, _fault("It comes after later events.")] = 0.0,
    codes: Annotated[float, _fault("A value is a fault code.")] = 0.0,
    stops: Annotated[Literal["none", "weekends", "random"], _plant("When units stand still, and read 0.")] = "none",
    lives: Annotated[
        int, _plant("Of each unit, one after another; with components, of all its parts together.", min=1)
    ] = 1,
    joins_worn: Annotated[bool, _plant("The record begins in the middle of the first life.", "--joins-worn")] = False,
    sensor_changes: Annotated[float, _plant("The chance of one in a life.", min=0, max=1, metavar="CHANCE")] = 0.0,
    tag_delay: Annotated[float, _plant("A reading's values are stamped apart by up to this.", min=0)] = 0.0,
    unlogged: Annotated[bool, _plant("No stop, replacement or sensor change is logged.", "--unlogged")] = False,
) -> None:
    """Write a synthetic stream: each unit from new until it fails."""
    from monitor.model import defaults, load_model
    from simulators import plant
    from simulators.scenario import Faults, Operation, Scenario

    loaded = load_model(model)
    register = options.load_register(assets, [loaded])
    origin = _origin(start, loaded.time_unit) if start else None
    unit_models = ((name, asset.applied_to(asset.model or loaded)) for name, asset in register.items())
    every = every or defaults.round_number(defaults.typical_life(loaded) / 100)
    ranges = dict(_range(text, loaded) for text in covariate or [])
    usual_end = defaults.horizon(loaded)
    if loaded.hazard and loaded.hazard.is_mended:  # Such units never stop, and may fail ever more often.
        usual_end = loaded.hazard.oldest or 5 * defaults.typical_life(loaded)
    scenario = Scenario(
        every=every,
        until=until or usual_end,
        repair_every=repair_every or math.inf,
        scheme=scheme,
        covariates=ranges,
        covariates_every=(covariates_every or 20 * every) if ranges else math.inf,
        construction=construction,
        attributes={name: asset.attributes for name, asset in register.items()},
        faults=Faults(gaps, spikes, duplicates, late, codes),
        operation=Operation(
            stops, not unlogged, lives, not unlogged, joins_worn, sensor_changes, not unlogged, tag_delay
        ),
    )
    with ExitStack() as stack:
        stream = stack.enter_context(console.output(output))
        truths = stack.enter_context(console.output(truth)) if truth else None
        simulated = (
            plant.simulate_units(unit_models, scenario, seed)
            if assets
            else plant.simulate(loaded, scenario, units, seed)
        )
        streams = (_life(machine, events, truths, origin is not None) for machine, events in simulated)
        for life in [heapq.merge(*streams, key=lambda event: event["time"])] if interleave else streams:
            moved = life if origin is None else (_moved(event, origin, loaded.time_unit) for event in life)
            stream.writelines(json.dumps(event) + "\n" for event in moved)


def _origin(text: str, time_unit: str) -> Time:
    from monitor.events import SECONDS_IN

    try:
        origin = parse_time(text if text[4:5] == "-" else float(text))
    except ValueError:
        raise InputError(f"--start should be a number, or a time such as 2026-03-01T08:00:00Z, not {text!r}") from None
    if not isinstance(origin, float) and time_unit not in SECONDS_IN:
        raise InputError(f"--start should be a number, since the model counts in {time_unit}")
    return origin


def _moved(event: "Message", origin: Time, time_unit: str) -> "Message":
    from monitor.events import SECONDS_IN

    if isinstance(origin, float):
        return event | {"time": origin + event["time"]}
    return event | {"time": format_time(origin + timedelta(seconds=event["time"] * SECONDS_IN[time_unit]))}


def _life(
    machine: "Machine | Assembly", events: Iterator["Message"], truths: TextIO | None, installs: bool
) -> Iterator["Message"]:
    first = next(events)
    if installs and first["type"] != "install":
        yield {"type": "install", "unit": machine.name, "time": first["time"]}
    yield first
    yield from events
    if truths:
        print(json.dumps(machine.truth()), file=truths)


def _range(text: str, model: "Model") -> tuple[str, tuple[float, float]]:
    name, _, span = text.partition("=")
    free_covariates = [
        known for known in model.reported_covariates if not any(known in s.covariates for s in model.states.values())
    ]
    if name not in free_covariates:
        raise InputError(
            f"--covariate {name} is not a covariate that the model leaves free; {choices(name, free_covariates)}"
        )
    try:
        low, high = sorted(map(float, span.split(":")))
        if not math.isfinite(model.stress(name, low) - model.stress(name, high)):
            raise ValueError("not finite")
    except ValueError as error:
        raise InputError(f"--covariate should be like {name}=0:1, not {text!r} ({error})") from None
    return name, (low, high)
