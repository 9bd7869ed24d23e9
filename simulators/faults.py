"""This module spoils a clean stream of events, as a real plant does."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from monitor.model import Model
from simulators import scales
from simulators.machine import Message
from simulators.scenario import Faults


def with_faults(
    events: Iterable[Message], model: Model, faults: Faults, random: np.random.Generator
) -> Iterator[Message]:
    """Yield the events, with gaps, spikes, fault codes, repeats and delays among their readings."""
    held: list[tuple[int, Message]] = []
    for position, event in enumerate(events):
        if event["type"] != "reading":
            yield event
        else:
            spoilt = event | {"values": _spoil(event["values"], model, faults, random)}
            delay = int(random.integers(1, 6)) if random.random() < faults.late else 0
            copies = 2 if random.random() < faults.duplicates else 1
            held = [(position + delay, spoilt)] * copies + held
        yield from (reading for due, reading in held if due <= position)
        held = [(due, reading) for due, reading in held if due > position]
    yield from (reading for _, reading in held)


def _spoil(values: dict[str, float | None], model: Model, faults: Faults, random: np.random.Generator) -> Message:
    spoilt = {}
    for name, value in values.items():
        if value is not None and name in model.signals and random.random() < faults.spikes:
            signal = model.signals[name]
            distance = scales.to_level(signal, signal.threshold.mean) - signal.initial.mean
            value = scales.to_reading(signal, scales.to_level(signal, value) + random.uniform(0.25, 1) * distance)
        if faults.codes and random.random() < faults.codes:
            value = float(random.choice([-9999, 32767]))
        spoilt[name] = None if random.random() < faults.gaps else value
    return spoilt
