"""Each method turns a unit's posterior into the life left by wear. docs/concepts/model.md compares the methods."""

from monitor.risks.wear.methods.before_onset import BeforeOnset
from monitor.risks.wear.methods.closed_form import ClosedForm
from monitor.risks.wear.methods.conditional.one_signal import ConditionalPaths
from monitor.risks.wear.methods.conditional.several import SeveralSignals
from monitor.risks.wear.methods.expected_profile import ExpectedProfile
from monitor.risks.wear.methods.method import Method
from monitor.risks.wear.methods.sampled.paths import SampledPaths

METHODS: tuple[type[Method], ...] = (
    ClosedForm,
    ConditionalPaths,
    SeveralSignals,
    BeforeOnset,
    ExpectedProfile,
    SampledPaths,
)
"""The quickest methods come first. A unit gets the first method that serves it, and the last serves every unit."""
