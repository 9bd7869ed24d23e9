"""One unit's state as bytes, which restore it exactly. docs/state.md gives the format."""

from __future__ import annotations

import json
import zlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

from monitor.errors import InputError
from monitor.events import parse_time
from monitor.fleet.cohort import Cohort, Member
from monitor.posterior.state import Units

FORMAT = 1
_CHECKSUM = 4


class StateError(InputError):
    """A stored state cannot be used."""


def dump(unit: str, member: Member) -> bytes:
    """A line of JSON, the posterior's arrays as little-endian doubles, and a CRC-32 of both."""
    units, time = member.cohort.units, member.time
    life, arrays = units.lives[member.slot], _arrays(units, member.slot)
    header = {
        "format": FORMAT,
        "unit": unit,
        "model": member.cohort.digest,
        "time": time if isinstance(time, float) else time.isoformat(),
        "sequence": member.sequence,
        "life": dict(zip(life.dtype.names, life.tolist(), strict=True)),
        "arrays": {name: array.size for name, array in arrays.items()},
    }
    numbers = b"".join(array.astype("<f8").tobytes() for array in arrays.values())
    content = json.dumps(header, separators=(",", ":")).encode() + b"\n" + numbers
    return content + zlib.crc32(content).to_bytes(_CHECKSUM, "little")


def read_header(snapshot: bytes) -> dict[str, Any]:
    """The JSON part of a snapshot that is whole and of a known format."""
    content, checksum = snapshot[:-_CHECKSUM], snapshot[-_CHECKSUM:]
    if not content or zlib.crc32(content) != int.from_bytes(checksum, "little"):
        raise StateError("a stored state is damaged, or is not one of condition-monitor's")
    header = json.loads(content.partition(b"\n")[0])
    if header["format"] > FORMAT:
        raise StateError(f"a stored state has format {header['format']}; upgrade condition-monitor to read it")
    return header


def load(snapshot: bytes, header: dict[str, Any], cohort: Cohort) -> Member:
    """Make a snapshot's unit a member of a cohort."""
    if header["model"] != cohort.digest:
        raise StateError(
            f"the stored state of {header['unit']!r} was learned under other parameters than those of the model"
            f" {cohort.model.name!r}; thresholds, transition priors, costs and forecast settings may change"
        )
    member = cohort.admit(parse_time(header["time"]))
    member.sequence, units = header["sequence"], cohort.units
    for name, value in header["life"].items():
        units.lives[member.slot][name] = value
    numbers, start = np.frombuffer(snapshot[:-_CHECKSUM].partition(b"\n")[2], "<f8"), 0
    arrays = _arrays(units, member.slot)
    for name, size in header["arrays"].items():
        arrays[name][...] = numbers[start : start + size].reshape(arrays[name].shape)
        start += size
    return member


def _arrays(units: Units, slot: int) -> dict[str, NDArray[np.float64]]:
    return {name: array[slot] for name, array in zip(units._fields, units, strict=True) if name != "lives"}
