"""This package lists what an unaided fit tries for a part's life. `fitting/choice.py` judges the candidates.

A *candidate* is one way to fit a risk to a history. A *row* is an entry in `CANDIDATES`: a function that looks at the
search so far, and returns the candidates to try next. A *form* is one structure for the wear model, such as exponential
growth with an onset. The form that ranks first so far is said to *lead*.
"""

from collections.abc import Sequence

from monitor.fitting.candidates import forms, hazard, learned, onset, wear
from monitor.fitting.candidates.search import Row

CANDIDATES: Sequence[Row] = (
    forms.plain_shapes,
    onset.healthy_phase,
    onset.joined_readings,
    onset.richer_healthy_phase,
    forms.long_run_fits,
    forms.curves_per_unit,
    forms.other_effects,
    forms.other_repair_acceleration,
    forms.second_index,
    forms.two_failure_modes,
    forms.wandering_rate,
    forms.diffusion_per_unit,
    wear.leading_form,
    hazard.age_alone,
    hazard.with_factors,
    learned.survival_forest,
)
"""Each row sees how the rows before it did. After the first two, each form of wear changes whichever form leads."""
