"""This module defines the inputs of one forecast, and its working space.

A *path* is one sampled future of a unit, and a *switch* is a change of its operating state. A *lane* holds one of the
paths that are computed side by side. A *shift* moves a path along the one normal direction that conditional Monte Carlo
integrates out.
"""

from __future__ import annotations

from typing import NamedTuple

from monitor.risks.wear.draws import Stream
from monitor.risks.wear.future import Conditions
from monitor.support.compiled import Floats, Integers, Records

NORMAL, EXPONENTIAL, RATE_NORMAL, AREA_NORMAL = range(4)
"""These are the draws of one step. The last two serve a wandering rate: its change, and the area under that change."""
COMPONENT, FIRST_CHOICE, FIRST_NORMAL, COLUMNS = 0, 1, 9, 13
"""These are the columns of the Sobol points.

One column picks the component, exponentials serve the environment, and normals give the start.
"""
TABULATED_SWITCHES = 8
"""The draws for this many switches of a path are tabulated. Later draws are made as they are needed."""


class Problem(NamedTuple):
    """These are the inputs of one forecast. If `shape` is empty, the last row of the conditions holds for ever."""

    conditions: Conditions
    state: int
    shape: Floats
    exposure: Floats
    is_pooled: bool
    """This says whether the rates out of each state share one exposure, and so add up to one gamma rate."""
    is_curved: bool
    wander: float
    points: Floats
    """[path, column] holds the Sobol points."""
    step_draws: Floats
    """[step, NORMAL to AREA_NORMAL, path] serves the steps that end at grid points, and then those at switches."""


class Workspace(NamedTuple):
    """This is the working space for the paths in all the lanes."""

    lanes: int
    """This is the number of lanes. Given a constant, the compiler would unroll short loops, and not vectorise them."""
    walks: Records
    streams: Stream
    chosen: Integers
    """This is working space for a list of lanes."""
    values: Floats
    shifts: Floats
    """[grid point, lane] holds the least shift that makes the path fail by that point."""
    shape: Floats
    """[lane, left, entered] holds, with `exposure`, the transition rates' posterior given a path's own switches."""
    exposure: Floats
