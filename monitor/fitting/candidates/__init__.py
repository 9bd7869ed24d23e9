"""The one list of what an unaided fit tries for a part's life. `fitting/choice.py` has the loop that judges them."""

from collections.abc import Sequence

from monitor.fitting.candidates import differences, hazard, indices, load, onset, shapes, sudden, wear
from monitor.fitting.candidates.search import Row

CANDIDATES: Sequence[Row] = (
    shapes.plain_shapes,
    onset.healthy_phase,
    onset.joined_readings,
    onset.richer_healthy_phase,
    shapes.long_run_fits,
    shapes.curves_per_unit,
    load.other_effects,
    onset.richer_healthy_phase_after_all,
    indices.second_index,
    indices.two_failure_modes,
    differences.wandering_rate,
    differences.diffusion_per_unit,
    sudden.sudden_failures,
    wear.leading_form,
    hazard.age_alone,
    hazard.with_factors,
)
"""Each row sees how the rows before it did. After the first two, each form of wear changes whichever form leads."""
