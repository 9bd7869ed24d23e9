"""This study compares the schedule's assignment kernel with the solvers of SciPy and, if installed, of OR-Tools.

Each solver is timed alone, and then inside the service's `/api/work`.
"""

from __future__ import annotations

import sys
import time
from collections.abc import Callable
from importlib.util import find_spec

import numpy as np
from scipy import optimize, sparse

from benchmarks.common import ROOT, heading, row
from benchmarks.scheduling import RATE, RATE_SD, SPACING, fill, true_model
from benchmarks.speed.embedded import work_lists
from benchmarks.speed.timing import shown
from monitor.cli import main as run_command
from monitor.fleet.core import FleetCore
from monitor.planning import visits
from monitor.planning.assignment import NO_WINDOW, assign
from monitor.planning.candidates import candidates_of
from monitor.planning.schedule import Scheduler
from monitor.planning.windows import Window
from monitor.support.compiled import Floats, Integers

SIZES = (2000, 20_000)
WINDOWS = 12
Solver = Callable[[Floats, Floats, Integers], Integers]


def _useful_pairs(costs: Floats, otherwise: Floats, capacities: Integers) -> tuple[Integers, Integers, Floats]:
    """Return the units and windows that a best assignment may pair, and each pair's gain as a share of the greatest.

    A window never needs more of its best units than there are places in all the windows.
    """
    gains = otherwise[:, None] - costs
    is_useful = (gains > 0) & (capacities > 0)
    if 0 < (places := int(capacities.sum())) < len(gains):
        is_useful &= gains >= np.partition(gains, -places, axis=0)[-places]
    units, windows = np.nonzero(is_useful)
    return units, windows, gains[is_useful] / gains[is_useful].max()


def by_scipy(costs: Floats, otherwise: Floats, capacities: Integers) -> Integers:
    """Solve the linear program by HiGHS's interior point method, which was SciPy's quickest way for a large fleet."""
    units, windows, gains = _useful_pairs(costs, otherwise, capacities)
    count = len(costs)
    entries = np.append(units, count + windows), np.tile(np.arange(len(units)), 2)
    result = optimize.linprog(
        -1e4 * gains,  # The scale and the tolerance keep the schedule's tiny tie-breaking costs visible.
        sparse.csc_array((np.ones(2 * len(units)), entries), (count + len(capacities), len(units))),
        np.append(np.ones(count), capacities),
        method="highs-ipm",
        options={"presolve": False, "dual_feasibility_tolerance": 1e-10},
    )
    chosen = np.full(count, NO_WINDOW)
    chosen[units[result.x > 0.5]] = windows[result.x > 0.5]
    return chosen


def by_or_tools(costs: Floats, otherwise: Floats, capacities: Integers) -> Integers:
    """Solve a flow of least cost from the units to a sink, either through a window or directly."""
    from ortools.graph.python.min_cost_flow import SimpleMinCostFlow

    units, windows, gains = _useful_pairs(costs, otherwise, capacities)
    count = len(costs)
    sources = np.unique(units)
    sink = count + len(capacities)
    to_sink = np.append(sources, np.arange(count, sink))
    flow = SimpleMinCostFlow()
    arcs = flow.add_arcs_with_capacity_and_unit_cost(
        units, count + windows, np.ones_like(units), -(2**40 * gains).round().astype(int)
    )
    flow.add_arcs_with_capacity_and_unit_cost(
        to_sink, np.full_like(to_sink, sink), np.append(np.ones_like(sources), capacities), np.zeros_like(to_sink)
    )
    flow.set_nodes_supplies(np.append(sources, sink), np.append(np.ones_like(sources), -len(sources)))
    assert flow.solve() == flow.OPTIMAL
    is_used = flow.flows(arcs) > 0
    chosen = np.full(count, NO_WINDOW)
    chosen[units[is_used]] = windows[is_used]
    return chosen


SOLVERS: dict[str, Solver] = {"The kernel": assign, "SciPy": by_scipy}
if find_spec("ortools"):
    SOLVERS["OR-Tools"] = by_or_tools


def run_command_with(solver: str) -> None:
    """Run the `monitor` command with the named solver in the kernel's place."""
    visits.assign = SOLVERS[solver]
    run_command()


def problem(units: int) -> Scheduler:
    """Price a fleet of all ages, whose windows each have room for an eighth of the units."""
    random = np.random.default_rng(0)
    fleet = FleetCore([true_model(10)])
    ages = random.uniform(1, 130, units)
    fill(fleet, 200.0, ages, np.minimum(ages * random.normal(RATE, RATE_SD, units), 99))
    windows = [Window(200.0 + SPACING * ahead, units // 8) for ahead in range(WINDOWS)]
    return Scheduler([candidates_of(fleet, name)[0] for name in fleet.units], windows, 200.0)


def time_solvers(units: int) -> None:
    """Print each solver's processor time, as the best of three turns, and how its answer differs from the kernel's."""
    priced = problem(units)
    choices = np.column_stack([priced.costs, priced.otherwise])
    taken = dict.fromkeys(SOLVERS, np.inf)
    chosen = {}
    for name, solve in 3 * list(SOLVERS.items()):
        started = time.process_time()
        chosen[name] = solve(priced.costs, priced.otherwise, priced.capacities)
        taken[name] = min(taken[name], time.process_time() - started)
    for name in SOLVERS:
        excess = (choices[range(units), chosen[name]] - choices[range(units), chosen["The kernel"]]).sum()
        moved = (chosen[name] != chosen["The kernel"]).sum()
        row([units, name, shown(taken[name]), f"{taken[name] / taken['The kernel']:.1f}", f"{excess:.2g}", moved])


def time_work_lists(units: int) -> None:
    """Print the time of `/api/work` with each solver, on the fleet of `python -m benchmarks.speed embedded`."""
    start = f"import sys; sys.path.insert(0, {str(ROOT)!r}); from benchmarks.assignment import run_command_with"
    taken = work_lists(*(([sys.executable, "-c", f"{start}; run_command_with({name!r})"], units) for name in SOLVERS))
    for name, seconds in zip(SOLVERS, taken, strict=True):
        row([units, name, shown(seconds), f"{seconds / taken[0]:.2f}"])


def main() -> None:
    """Print both tables."""
    heading("Units", "Solver", "Took", "Of the kernel's time", "Extra cost", "Units placed elsewhere")
    for units in SIZES:
        time_solvers(units)
    heading("Units", "`/api/work` with", "Took", "Of the kernel's time")
    for units in SIZES:
        time_work_lists(units)


if __name__ == "__main__":
    main()
