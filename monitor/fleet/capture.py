"""This module takes from a unit's state all that a prediction is made from.

The result is a *capture*: one unit's posterior, open orders, stops and hazard multipliers at one time. A capture also
carries *findings*, which are warnings about the unit's data, such as a stuck sensor.

The units that share a model form a *cohort*, and their posteriors lie in the cohort's arrays. A capture usually only
points into those arrays. It copies the posterior if it has to outlast changes to them.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Literal

import numpy as np

from monitor.events import Attributes
from monitor.fleet.cohort import Cohort, UnitState
from monitor.fleet.hazard_words import why_unrated
from monitor.fleet.schedule import Schedule, encode_schedule
from monitor.intake.clock import UsageClock
from monitor.intake.findings import Finding, findings_of_checks, findings_of_intake
from monitor.intake.normal.describing import anomaly_of, blind_spots
from monitor.intake.screening import NO_SCREEN
from monitor.model import Model
from monitor.model.attributes import attribute_stress
from monitor.posterior.state import LifeFacts
from monitor.risks.hazard.factors import Fixes, factors_of
from monitor.risks.hazard.mending import mending_of
from monitor.risks.learned.features import Tracked
from monitor.risks.risk import Capture, Captures
from monitor.support.times import Time, moment_of

Lasting = Literal["briefly", "until the next event", "for good"]
"""This says how long a capture stays valid.

"Briefly" means until the cohort is next used. A capture that lasts "for good" needs a copy of the posterior.
"""
_NO_INSTALL = Finding(
    "unknown_factor",
    "installed",
    "The unit's date of installation is not known, so it is taken to have been new at its first event. Give the asset"
    " register, or log its install.",
)


def capture_of(
    cohort: Cohort,
    state: UnitState,
    time: Time,
    later_by: float = 0.0,
    registered: Attributes | None = None,
    schedule: tuple[Schedule, Time] | None = None,
    lasts: Lasting = "briefly",
) -> Capture:
    """Capture a unit at a time, by which it has run `later_by` since its last event.

    `registered` are the unit's attributes in the asset register. A `schedule` comes with the time that it counts from.
    """
    units, slot = cohort.present(state, later_by)
    capture = Capture(time, slot, LifeFacts.of(units.lives[slot]), state.last_reading, cohort.scale(time))
    if lasts == "for good" or (lasts == "until the next event" and slot != state.slot):
        capture.packed = units.packed(slot)
    if state.orders:
        capture.orders = dict(state.orders.open)
    if state.intake or state.factors or state.screen is not NO_SCREEN:
        _add_intake(capture, cohort, state, later_by, registered or {})
    if state.track is not None:
        attributes = (registered or {}) | state.factors.attributes if state.factors else {}
        capture.tracked = Tracked(state.track.copy() if lasts == "for good" else state.track, later_by, attributes)
    if schedule and not state.members:
        capture.schedule = encode_schedule(*schedule, cohort.encoder, capture.duty)
    for name, member in state.members.items():
        behind = cohort.encoder.elapsed(member.time, state.time) * (member.intake.running_share if member.intake else 1)
        part = capture.members[name] = capture_of(
            cohort.members[name], member, time, behind + later_by, registered, schedule, lasts
        )
        part.orders = {key: order for key, order in capture.orders.items() if order.component in (None, name)}
    return capture


def gathered(cohort: Cohort, captures: Sequence[Capture]) -> Captures:
    """Put together some captures of one cohort's units."""
    members = {
        name: gathered(member, [capture.members[name] for capture in captures])
        for name, member in cohort.members.items()
    }
    units = cohort.run_filters()
    if not any(capture.packed for capture in captures):
        return Captures(captures, units, np.array([capture.slot for capture in captures]), members)
    units = units.unpacked([capture.packed or units.packed(capture.slot) for capture in captures])
    return Captures(captures, units, np.arange(len(captures)), members)


def _add_intake(capture: Capture, cohort: Cohort, state: UnitState, later_by: float, registered: Attributes) -> None:
    """Add what the stages before the filter know: stops, the hazard's factors, what is abnormal, and their findings."""
    model = cohort.frame
    findings: list[Finding] = []
    capture.findings = findings
    if intake := state.intake:
        capture.duty = cohort.duty(state)
        capture.clock = intake.clock and UsageClock(list(intake.clock.knots), intake.stop)
        capture.is_running = not intake.stop
        findings += findings_of_intake(intake, model, cohort.encoder.limits, capture.time)
    checks, watch = state.screen
    if cohort.screening and checks is not None and capture.is_running:
        findings += findings_of_checks(cohort.screening.checks, checks, model.time_unit)
    if cohort.watcher and watch:
        capture.anomaly = anomaly_of(cohort.watcher, watch, state.time)
        dead = {finding.signal for finding in findings if finding.kind in ("silent", "impossible")}
        capture.anomaly.sensors = {  # A dead sensor's last value is old news.
            name: sensor for name, sensor in capture.anomaly.sensors.items() if sensor.abnormal or name not in dead
        }
        if state.last_reading is not None:
            spots = blind_spots(cohort.watcher, watch, state.time)
            findings += (spot for spot in spots if capture.is_running or spot.kind not in ("looks_stopped", "stuck"))
    if state.factors:
        findings += _unrated_attributes(model, registered | state.factors.attributes)
        if model.hazard:
            # Alarms expire on the calendar. A capture that has only a running time is at least that much later.
            now = max(moment_of(capture.time) / capture.scale, moment_of(state.time) / capture.scale + later_by)
            capture.factors = list(factors_of(model.hazard, state.factors, registered, now))
            if model.hazard.is_mended:
                fixes = state.factors.fixes or Fixes(now)
                findings += [_NO_INSTALL] if cohort.lacks_its_age(state) else []
                start = _first_watched_age(capture, fixes, cohort.log_begins, now)
                capture.mending, capture.factors = mending_of(
                    model.hazard, fixes, capture.factors, capture.facts.age, start
                )


def _first_watched_age(capture: Capture, fixes: Fixes, log_begins: Time | None, now: float) -> float:
    """Return the age from which a mended unit's failures are on record."""
    since = fixes.since
    if log_begins is not None and type(log_begins) is type(capture.time):
        since = max(since, moment_of(log_begins) / capture.scale)
    if since == fixes.since and fixes.age_at_install is not None:
        return fixes.age_at_install
    return max(capture.facts.age - (now - since) * capture.duty_share, 0.0)


def _unrated_attributes(model: Model, given: Attributes) -> Iterator[Finding]:
    for name, covariate in model.attribute_covariates.items():
        if attribute_stress(model, name, given.get(name)) is None:
            yield Finding("unknown_factor", name, why_unrated(name, given.get(name), covariate.values))
