"""This module brings a snapshot of an older format up to the present format, one format at a time."""

from __future__ import annotations

import math
from datetime import datetime

import msgspec

from monitor.events import SECONDS_IN, parse_event
from monitor.fleet import checkpoint
from monitor.fleet.carry_over import summary_of_state
from monitor.fleet.checkpoint import Header
from monitor.fleet.cohort import Cohort, UnitState
from monitor.journal.orders import OrderBook
from monitor.support.times import moment_of, parse_time, time_after

_FORMAT_1_SLOT = 1
_FORMAT_1_ELAPSED = 2


def upgraded(cohort: Cohort, header: Header, body: bytes) -> tuple[Header, bytes]:
    """Return a snapshot, which was taken under the cohort's model, in the present format."""
    while header["format"] < checkpoint.FORMAT:
        header, body = _STEPS[header["format"]](cohort, header, body)
    return header, body


def load_checkpoint(cohort: Cohort, state: bytes) -> UnitState:
    """Return a new state from a checkpoint of any format."""
    return checkpoint.load_parts(cohort, *upgraded(cohort, *checkpoint.unpack(state)))[0]


def _from_format_4(cohort: Cohort, old: Header, body: bytes) -> tuple[Header, bytes]:
    """Upgrade a snapshot from format 4, which had a shorter state of normal behaviour.

    `Watch.load` recognises that shorter state by the lack of the key `watch`.
    """
    return old | {"format": 5}, body


def _from_format_3(cohort: Cohort, old: Header, body: bytes) -> tuple[Header, bytes]:
    """Upgrade a snapshot from format 3, which kept no retired unit and so lacks only the keys about retirement."""
    return old | {"format": 4}, body


def _from_format_2(cohort: Cohort, old: Header, body: bytes) -> tuple[Header, bytes]:
    """Upgrade a snapshot from format 2, which had one order and dated the last reading only by running time."""
    header = old | {"format": 3}
    if "life" not in old:  # The snapshot has every event of the unit, and no state.
        return header, body
    orders = OrderBook()
    life = old["life"]
    time = parse_time(old["time"])
    if old["order"]:
        orders.see(parse_event(old["order"]))
    unread = (life["age"] - life["read_at"]) * (SECONDS_IN[cohort.model.time_unit] if isinstance(time, datetime) else 1)
    header["orders"] = msgspec.to_builtins(orders) if orders.open else None
    header["last_reading"] = time_after(time, -unread) if life["trail_length"] else None
    header["last_work"] = time
    return header, body


def _from_format_1(cohort: Cohort, old: Header, body: bytes) -> tuple[Header, bytes]:
    """Upgrade a snapshot from format 1, which had no journal.

    The snapshot's last posterior becomes the origin, and its `recent` events begin the journal.
    """
    settled = old["posteriors"][-1]
    size = sum(old["arrays"].values())
    scale = SECONDS_IN[cohort.model.time_unit] if isinstance(parse_time(settled["time"]), datetime) else 1.0
    header = {
        "format": 2,
        "model": old["model"],
        "unit": old["unit"],
        "sequence": old["sequence"],
        "widest_gap": settled["widest_gap"] * scale,
        "ahead": [],
        "origin": None,
    }
    has_settled_any = bool(settled["latest"])
    if not has_settled_any or (old["opening"] and not old["recent"]):  # The snapshot has every event of the unit.
        return header, "".join(line + "\n" for line in old["recent"] or old["opening"]).encode()

    header |= {
        "time": settled["time"],
        "unusable": [0, ""],
        "life": settled["life"],
        "intake": None,
        "order": None,
        "install_due": None,
    }
    header["started"] = moment_of(parse_time(settled["time"])) - scale * settled["life"]["age"]
    header["arrays"] = _format_1_shapes(cohort, old["arrays"])
    arrays = body[len(body) - size :]
    base, _ = checkpoint.load_parts(cohort, *_from_format_2(cohort, header, arrays))
    for row in settled["latest"]:
        row[_FORMAT_1_SLOT] = row[_FORMAT_1_ELAPSED] = 0.0
    environment = summary_of_state(cohort, old["unit"], base)
    cohort.release(base)
    header["origin"] = {"last_rows": settled["latest"], "environment": environment.to_json()}
    return header, arrays + "".join(line + "\n" for line in old["recent"]).encode()


def _format_1_shapes(cohort: Cohort, sizes: dict[str, int]) -> dict[str, tuple[int, ...]]:
    """Return the shapes of the arrays in format 1, which stored only each array's size in bytes."""
    signals, covariates = cohort.arrays.rate_effects.shape
    states = len(cohort.model.states)
    nodes = sizes["evidence"] // 16
    shapes = {
        "clocks": (signals,),
        "anchor_clocks": (signals,),
        "stresses": (covariates,),
        "transitions": (states, states),
        "holding_times": (states,),
        "mean": (nodes, 5 * signals),
        "covariance": (nodes, sizes["covariance"] // (8 * nodes)),
        "evidence": (nodes, 2),
        "residual_stats": (signals, 6),
        "repeats": (len(cohort.model.channels), 2),
        "trail": (40, 1 + signals),
        "trail_marks": (40, 2),
    }
    names = ["residual_stats" if name == "watch" else name for name in sizes]
    return {name: shapes[name] for name in names if math.prod(shapes[name])}


_STEPS = {1: _from_format_1, 2: _from_format_2, 3: _from_format_3, 4: _from_format_4}
