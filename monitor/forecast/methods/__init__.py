"""Each method turns a unit's posterior into the life left by wear. docs/concepts/model.md compares the methods."""

from monitor.forecast.methods.before_onset import BeforeOnset
from monitor.forecast.methods.closed_form import ClosedForm
from monitor.forecast.methods.conditional.one_signal import ConditionalPaths
from monitor.forecast.methods.conditional.several import SeveralSignals
from monitor.forecast.methods.expected_profile import ExpectedProfile
from monitor.forecast.methods.method import Method
from monitor.forecast.methods.sampled.paths import SampledPaths

METHODS: tuple[type[Method], ...] = (
    ClosedForm,
    ConditionalPaths,
    SeveralSignals,
    BeforeOnset,
    ExpectedProfile,
    SampledPaths,
)
"""The quickest methods come first. A unit gets the first method that serves it, and the last serves every unit."""
