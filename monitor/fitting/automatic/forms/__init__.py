"""The forms that an unaided fit tries, and when. Each proposal has a file that says when it applies."""

from monitor.fitting.automatic.forms import differences, indices, load, onset, shapes, sudden
from monitor.fitting.automatic.search import Proposal

PROPOSALS: tuple[Proposal, ...] = (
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
)
"""In order. After the first two, each changes whichever form then leads."""
