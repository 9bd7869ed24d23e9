"""One unit's state as bytes, which restore it exactly. docs/operations.md gives the format."""

from __future__ import annotations

import zlib
from typing import Any

import numpy as np
import orjson
from numpy.typing import NDArray

from monitor.errors import StateError
from monitor.events import parse_event, parse_time
from monitor.fleet.cohort import Cohort, Posterior
from monitor.fleet.timeline import Timeline
from monitor.posterior.state import Units
from monitor.posterior.update import SLOT

FORMAT = 1
_CHECKSUM = 4


def dump(unit: str, timeline: Timeline) -> bytes:
    """A line of JSON, the posteriors' arrays in little-endian order, and a CRC-32 of both."""
    units, posteriors = timeline.cohort.units, [*filter(None, (timeline.current, timeline.settled))]
    header = {
        "format": FORMAT,
        "unit": unit,
        "model": timeline.cohort.digest,
        "sequence": timeline.sequence,
        "posteriors": [_describe(posterior, units) for posterior in posteriors],
        "recent": [event.to_json() for event in timeline.recent],
        "opening": timeline.opening,
        "arrays": {name: array.nbytes for name, array in _arrays(units, timeline.current.slot).items()},
    }
    arrays = (array for posterior in posteriors for array in _arrays(units, posterior.slot).values())
    content = b"".join(
        [orjson.dumps(header), b"\n", *(array.astype(array.dtype.newbyteorder("<")).tobytes() for array in arrays)]
    )
    return content + zlib.crc32(content).to_bytes(_CHECKSUM, "little")


def read_header(snapshot: bytes) -> dict[str, Any]:
    """The JSON part of a snapshot that is whole and of a known format."""
    content, checksum = snapshot[:-_CHECKSUM], snapshot[-_CHECKSUM:]
    if not content or zlib.crc32(content) != int.from_bytes(checksum, "little"):
        raise StateError("a stored state is damaged, or is not one of condition-monitor's")
    header = orjson.loads(content[: content.index(b"\n")])
    if header["format"] > FORMAT:
        raise StateError(f"a stored state has format {header['format']}; upgrade condition-monitor to read it")
    return header


def load(snapshot: bytes, header: dict[str, Any], cohort: Cohort) -> Timeline:
    """Put a snapshot's unit in a cohort."""
    if header["model"] != cohort.digest:
        raise StateError(
            f"the stored state of {header['unit']!r} was learned under other parameters than those of the model"
            f" {cohort.model.name!r}; thresholds, transition priors, costs and forecast settings may change"
        )
    posteriors, start = [], snapshot.index(b"\n") + 1
    for described in header["posteriors"]:
        posterior, units = cohort.admit(parse_time(described["time"])), cohort.units
        posterior.widest_gap = described["widest_gap"]
        posterior.latest = np.array(described["latest"], dtype=np.float64).tobytes()  # null becomes NaN
        life, arrays = units.lives[posterior.slot], _arrays(units, posterior.slot)
        for name, value in described["life"].items():
            life[name] = value
        for name, size in header["arrays"].items():
            array = arrays[name]
            array[...] = np.frombuffer(snapshot[start : start + size], array.dtype.newbyteorder("<")).reshape(
                array.shape
            )
            start += size
        posteriors.append(posterior)
    current, settled, *_ = *posteriors, None
    assert current is not None
    recent = [*map(parse_event, header["recent"])] or ()
    return Timeline(current, header["sequence"], settled, recent, tuple(header["opening"]))


def _describe(posterior: Posterior, units: Units) -> dict[str, Any]:
    life = units.lives[posterior.slot]
    latest = np.frombuffer(posterior.latest).reshape(-1, posterior.cohort.encoder.width).copy()
    latest[:, SLOT] = 0.0
    return {
        "time": posterior.time,
        "widest_gap": posterior.widest_gap,
        "latest": latest.tolist(),
        "life": dict(zip(life.dtype.names, life.tolist(), strict=True)),
    }


def _arrays(units: Units, slot: int) -> dict[str, NDArray[Any]]:
    return {name: array[slot] for name, array in units._asdict().items() if name != "lives"}
