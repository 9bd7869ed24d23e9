"""This module holds the words with which a written model file explains its keys and tables."""

from __future__ import annotations

from monitor.model.files import KeyPath, within_part

_MEANINGS = {
    "threshold": "the level at failure",
    "can_fail": "it only tells about the other signals, and its threshold is just its usual size",
    "initial": "the level when new",
    "rate": "the drift per unit of transformed time",
    "diffusion": "the path's scatter, per root unit of transformed time",
    "rate_per_severity": "added to the rate for each unit of severity",
    "jump_per_severity": "the step when the severity changes by 1",
    "noise": "the sd of what is random",
    "wander": "how fast the rate changes, per root unit of transformed time",
    "time_scale": "transformed time as a function of age; without this key they are equal",
    "transform": "((reading − offset)^power − 1) / power is modelled",
    "outliers": "readings this many sds off are ignored, unless they last",
    "least_mend": "a reading that is better than the last by more than this shows work that nobody logged",
    "running_in": "until this age, fast wear is not taken to last",
    "renewed_at_failure": "the log has no installs, so each failure stands for a replacement",
    "starts_at_zero": "the log's times are ages, so a unit with no install was new at 0",
    "restoration": "a fix takes away this share of the age since the last one: 1 renews, and 0 leaves it as it was",
    "repairs_are_logged": "a failure stands until its repair is logged",
    "unit_sd": "how far units differ beyond their attributes; each unit's failures update its own factor",
    "log_begins": "earlier time does not count as free of failures",
    "season": "the hazard ratio in each month, from January",
    "month_sd": "how far a month's weather moves the whole fleet",
    "year_sd": "the same for a year",
    "fit_sd": "how unsure the fit is of the fleet's level",
    "stuck_after": "this many equal readings mean a stuck sensor",
    "efficiency": "0 does nothing, and 1 goes back to the anchor",
    "factor": "multiplies the life left",
    "power": "under 1, medians are drawn toward `life`",
    "spread": "multiplies the width of the intervals",
    "reading_spread": "the same, for the bands of future readings",
    "failures": "the law rests on this many; fewer widen the forecasts",
    "youngest": "the least age on record",
    "oldest": "the greatest age on record",
    "usual_alarm_ratio": "what the alarms still to come multiply the hazard by, on average",
    "points": "each of these follows the one signal, and the worst ends the life",
    "memory": "the time over which rises count, and levels are smoothed",
    "default_lead_time": "used unless [advice] or [costs] has a lead_time",
    "healthy_rate": "the drift before onset",
    "healthy_diffusion": "the path's scatter before onset",
    "healthy_noise": "the sd of a reading before onset",
    "onset_jump": "the step as wear begins",
    "spike_chance": "the share of readings that are lone spikes",
    "spike_sd": "their size",
    "speed_sd": "the sd between units of the logarithm of the speed of wear",
    "speed_exponent": "above 0, wear that begins sooner runs faster",
    "pause_rate": "how often wear stops again",
    "noise_by_phase": "a band of future readings has the healthy noise until wear begins",
    "assumed": "this table and the rates are guesses, and predictions say so",
    "valid": "other readings are missing values",
    "stopped": "readings in this range show that the unit is stopped",
    "sample_period": "readings within this time make one, by each sensor's median",
    "stopped_states": "these mean that the unit is not running",
    "lateness": "how far out of time order events may come",
    "ignored": "events may carry these; they are not used",
    "limit": "a sensor is abnormal once any of its scores passes this many sds",
    "learning": "the running time over which a unit learns its own offsets and gains",
    "false_calls": "in a machine-year; the limit was chosen for this",
    "longest_record": "the longest that the fit saw any one unit",
    "removes_offsets": "forecasts count each signal from the unit's own offset",
    "farthest": "conditions farther than this from every state are refused",
}
HEADINGS = {
    "sensors": "The health index is the sum of weight · (reading − baseline). Lists go by state.",
    "normal": "What a healthy unit reads: mean + its own offset + the curves of the conditions, after a lag.",
    "onset": "Wear begins at a Weibull age. Until then each signal follows its healthy keys.",
    "hazard": "The risk of failing with no threshold: a law of age, times the ratio of each factor.",
    "attributes": "The logarithms of the hazard ratios.",
    "counters": "The logarithm of the hazard ratio is total · log(1 + count) + growth · log(1 + recent rise).",
    "levels": "The logarithm of the hazard ratio is effect · (smoothed level − reference).",
    "alarms": (
        "The logarithm of the hazard ratio is effect from delay until lasts, and then later until four times as long."
    ),
    "covariates": "How each covariate, from events or a unit's attribute, becomes a stress that is 0 at its reference.",
    "learned": "A survival forest, and the inputs that it follows. Its trees are at the end of the file.",
    "packed": "The forest's trees. They cannot be edited.",
    "blend": "The weights of the forest and of the law of age. The signals and the hazard have the rest.",
    "calibration": "How forecasts for left-out units had to be moved to agree with what followed.",
    "similarity": "Forecasts are drawn toward the lives that were left at past moments like the present one.",
    "duty": "The share of the time that units run, the record that this counts for, and how irregular stops are.",
    "modes": "A unit is in one of two failure modes, each with its own signal. Their difference tells which.",
    "correlation": "Rows follow the signals; for units, every initial and then every rate.",
    "table": "The columns of the history, so that such tables need no flags.",
    "fitted": "How this file was made and how it fared, for backtest, refit and the page.",
}


def heading_of(path: KeyPath) -> str:
    """Return the comment that goes above a table, or an empty string. The forest's inputs need no such comment."""
    if path[-2:] == ("hazard", "modes"):
        return "Forecasts go by these laws, one for each failure mode. The law in [hazard] only sums them up."
    is_input = within_part(path)[:-1] == ("learned",) and path[-1] != "packed"
    return "" if is_input else HEADINGS.get(str(path[-1]), "")


def meaning_of(path: KeyPath) -> str:
    """Return the comment that goes beside a key, which is empty for most keys of nested tables."""
    table = within_part(path[:-1])
    if (*table, *path[-1:]) == ("correlation", "points"):
        return "how alike the points of one part wear"
    if (*table, *path[-1:]) == ("repair", "acceleration"):  # Elsewhere, this word may be the name of a covariate.
        return "each repair multiplies the rate of wear by this"
    is_explained = len(table) < 2 or (table[0] == "signals" and len(table) == 2)
    return _MEANINGS.get(str(path[-1]), "") if is_explained and table not in (("similarity",), ("learned",)) else ""
