"""The inputs of one forecast, and its working space."""

from __future__ import annotations

from typing import NamedTuple

from monitor.forecast.draws import Stream
from monitor.forecast.future import Conditions
from monitor.support.compiled import Floats, Integers, Records

NORMAL, EXPONENTIAL, RATE_NORMAL, AREA_NORMAL = range(4)
"""The draws of one step. The last two are for a wandering rate: its change, and the area under that."""
COMPONENT, FIRST_CHOICE, FIRST_NORMAL, COLUMNS = 0, 1, 9, 13
"""Of the Sobol points: one picks the component, exponentials serve the environment, and the normals give the start."""
TABULATED_SWITCHES = 8
"""The draws for a path's later switches are made as they are needed."""


class Problem(NamedTuple):
    """With no `shape`, the last row of the conditions holds for ever."""

    conditions: Conditions
    state: int
    shape: Floats
    exposure: Floats
    is_pooled: bool
    """Whether the rates out of each state share one exposure, and so add up to one gamma rate."""
    is_curved: bool
    wander: float
    points: Floats
    """[path, column]"""
    step_draws: Floats
    """[step, NORMAL to AREA_NORMAL, path], for the steps that end at grid points, and then at switches."""


class Workspace(NamedTuple):
    """For the paths in all the lanes."""

    lanes: int
    """Their number. Given a constant, the compiler would unroll short loops instead of vectorising them."""
    walks: Records
    streams: Stream
    chosen: Integers
    """A list of lanes."""
    values: Floats
    shifts: Floats
    """[grid point, lane]"""
    shape: Floats
    """With `exposure`, the transition rates' posterior given a path's own switches: [lane, left, entered]."""
    exposure: Floats
