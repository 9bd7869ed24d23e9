"""This module turns a unit's state into bytes that restore it exactly.

docs/reference/stored-formats.md gives the format.
"""

from __future__ import annotations

import math
import zlib
from base64 import b64decode, b64encode
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import msgspec
import numpy as np
import orjson

from monitor.events import INVALID_DATA
from monitor.fleet.cohort import Cohort, UnitState
from monitor.intake.stages import Intake
from monitor.journal.orders import OrderBook
from monitor.posterior.state import LIFE, STATE, Units
from monitor.risks.hazard.factors import FactorState
from monitor.support.errors import InputError, StateError
from monitor.support.times import Time, parse_time

FORMAT = 5
Header = dict[str, Any]
_CHECKSUM_BYTES = 4


def dump(cohort: Cohort, unit: UnitState, more: Mapping[str, Any] = {}, attached: bytes = b"") -> bytes:
    """Return a unit's state as a checkpoint.

    The checkpoint begins with a line of JSON, which includes any `more` keys. Then come the filter's arrays and the
    unit's track in little-endian order, the unit's members, its watch, and the `attached` bytes.
    """
    units = cohort.run_filters()
    life = units.lives[unit.slot]
    checks, watch = unit.screen
    members = {name: dump(cohort.members[name], member) for name, member in unit.members.items()}
    header = {
        "format": FORMAT,
        "model": cohort.digest,
        "time": unit.time,
        "unusable": [unit.unusable, unit.why_unusable],
        "started": unit.started,
        "intake": unit.intake,
        "install_due": unit.install_due,
        "orders": unit.orders and msgspec.to_builtins(unit.orders),
        "last_reading": unit.last_reading,
        "last_work": unit.last_work,
        "life": dict(zip(life.dtype.names, life.tolist(), strict=True)),
        "arrays": units.shapes,
        **({"factors": unit.factors} if unit.factors else {}),
        **({"checks": b64encode(checks.astype("<f8").tobytes()).decode()} if checks is not None else {}),
        **({"watch": msgspec.to_builtins(watch.notes)} if watch else {}),
        **({"is_retired": True} if unit.is_retired else {}),
        **({"members": {name: len(state) for name, state in members.items()}} if members else {}),
        **more,
    }
    body = units.packed(unit.slot)[LIFE.itemsize :]
    track = b"" if unit.track is None else unit.track.astype("<f8").tobytes()
    return pack(header, b"".join([body, track, *members.values(), watch.to_bytes() if watch else b"", attached]))


def load_parts(cohort: Cohort, header: Header, body: bytes, checks: bool = False) -> tuple[UnitState, bytes]:
    """Return a unit's state from an unpacked checkpoint, and the bytes that were attached.

    Whatever the checkpoint lacks stays as in a new unit. Set `checks` to check the numbers of a state that comes from
    outside the service's own store.
    """
    if header["model"] != cohort.digest:
        raise StateError(f"a stored state was learned under other parameters than those of {cohort.model.name!r}")
    time = parse_time(header["time"])
    unit = cohort.new_state(time)
    unit.time = time  # A new state begins at 0 in a model whose times are ages.
    unit.unusable, unit.why_unusable = header["unusable"]
    unit.is_retired = header.get("is_retired", False)
    unit.intake = msgspec.convert(header["intake"], Intake | None)
    unit.factors = msgspec.convert(header.get("factors"), FactorState | None)
    unit.install_due, unit.last_reading, unit.last_work = (
        optional_time(header[key]) for key in ("install_due", "last_reading", "last_work")
    )
    unit.started = header["started"]
    unit.is_plain = (not unit.intake or unit.intake.is_idle) and unit.install_due is None
    unit.orders = msgspec.convert(header["orders"], OrderBook | None)
    units = cohort.run_filters()
    offset = 0
    life = units.lives[unit.slot]
    for name, value in header["life"].items():
        life[name] = value
    for name, shape in header["arrays"].items():
        array = getattr(units, name)[unit.slot]
        if tuple(shape) != array.shape:
            cohort.release(unit)
            raise StateError(f"a stored state's {name} has the shape {tuple(shape)}, and the model needs {array.shape}")
        array[...] = np.frombuffer(body, array.dtype.newbyteorder("<"), math.prod(shape), offset).reshape(shape)
        offset += array.nbytes
    if unit.track is not None:
        unit.track[:] = np.frombuffer(body, "<f8", len(unit.track), offset)
        offset += unit.track.nbytes
    for name, member in unit.members.items():
        state = unpack(body[offset : offset + header["members"][name]])
        offset += header["members"][name]
        cohort.members[name].release(member)
        unit.members[name], _ = load_parts(cohort.members[name], *state, checks)
    offset += unit.screen.watch.load(body[offset:], header.get("watch")) if unit.screen.watch else 0
    if unit.screen.checks is not None and "checks" in header:
        unit.screen.checks.flat[:] = np.frombuffer(b64decode(header["checks"]), "<f8")
    if checks and not _is_within_bounds(units, unit.slot):
        cohort.release(unit)
        raise ValueError("a number is out of bounds")
    return unit, body[offset:]


def optional_time(stored: object) -> Time | None:
    """Return a time that a header holds, or None."""
    return None if stored is None else parse_time(stored)


def pack(header: Header, body: bytes) -> bytes:
    """Return the header's line, the body, and a CRC-32 of both."""
    content = b"".join([orjson.dumps(header), b"\n", body])
    return content + zlib.crc32(content).to_bytes(_CHECKSUM_BYTES, "little")


def unpack(state: bytes) -> tuple[Header, bytes]:
    """Return the header and the body of a state that is whole and of a known format."""
    content = state[:-_CHECKSUM_BYTES]
    checksum = state[-_CHECKSUM_BYTES:]
    if not content or zlib.crc32(content) != int.from_bytes(checksum, "little"):
        raise StateError("a stored state is damaged, or is not one of condition-monitor's")
    line, _, body = content.partition(b"\n")
    with reported_as_damage():
        header = orjson.loads(line)
        if header["format"] > FORMAT:
            raise StateError(f"a stored state has format {header['format']}; upgrade condition-monitor to read it")
    return header, body


@contextmanager
def reported_as_damage() -> Iterator[None]:
    """Turn the errors of reading a senseless state into `StateError`.

    A state may have a right checksum and still make no sense, if another program has written it.
    """
    try:
        yield
    except InputError:
        raise
    except (*INVALID_DATA, LookupError, TypeError, AttributeError, ArithmeticError) as error:
        raise StateError(f"a stored state is damaged, or is not one of condition-monitor's ({error!r})") from None


def _is_within_bounds(units: Units, slot: int) -> bool:
    """Return whether the numbers that kernels use as indices are in range, and the learned numbers are finite."""
    life = units.lives[slot]
    states = units.transitions.shape[1]
    marks = units.trail_marks[slot, :, STATE]
    are_indices = -1 <= life["state"] < states and 0 <= life["trail_length"] <= units.trail.shape[1]
    learned = (units.mean, units.covariance, units.evidence, units.clocks, units.transitions, units.holding_times)
    are_numbers = all(np.isfinite(array[slot]).all() for array in learned)
    return bool(are_indices and are_numbers and marks.min() >= -1 and marks.max() < max(states, 1))
