"""Fitting a machine part by part, and like measuring points as so many units of one signal."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase

from monitor.evaluation.verdict import Judgement, judge_machine
from monitor.fitting.automatic.choice import choose_model, time_unit_for
from monitor.fitting.automatic.request import Request
from monitor.fitting.automatic.search import Progress
from monitor.fitting.automatic.signal_owners import find_owners
from monitor.fitting.from_spec import fit_spec
from monitor.fitting.result import Result
from monitor.fitting.spec import LEARNED_KEYS, stand_in
from monitor.model.files import Document, fit_markers
from monitor.model.parts import members_of
from monitor.model.schema import MOST_COMPONENTS, MOST_SIGNALS
from monitor.recordings.history import History
from monitor.recordings.members import history_of_part, history_of_points, parts_named, with_failures_placed
from monitor.recordings.reading_table import ReadingTable
from monitor.recordings.usual_conditions import under_usual_conditions
from monitor.support.errors import InputError, choices
from monitor.support.wording import counted

_LEAST_FAILURES = 3
"""A part with fewer, and with no threshold, is left out."""
_MOST_LISTED = 20
_OF_THE_MACHINE = ("stopped_states", "duty")


def choose_any_model(recorded: History, request: Request, progress: Progress = lambda doing: None) -> Result:
    """The unaided fit: for each part, if the history names any."""
    lives = recorded.lives("s") if request.thresholds or parts_named(recorded) else []
    sensors = list(ReadingTable.of(lives).sensors) if lives else []
    are_points = request.are_points or any("*" in name for name in request.thresholds)
    request = replace(request, thresholds=_spelled_out(request.thresholds, sensors), are_points=are_points)
    if not (failures := parts_named(recorded)):
        if request.part_of:
            raise InputError("--part-of needs work that names its part; give --component COLUMN")
        return _choose_for_one_part(recorded, request, progress)
    request = replace(request, time_unit=time_unit_for(recorded, request))
    recorded, unplaced = with_failures_placed(recorded)
    sensors = [name for name in request.signals or sensors if name not in request.conditions]
    owners, account = _owners(recorded, request, sensors, list(failures))
    if unplaced:
        account.append(f"Left out: {counted(unplaced, 'failure')} that no part is named for, or worked on alone after.")

    results, unfitted = dict[str, Result](), dict[str, str]()
    for part, count in parts_named(recorded).most_common():
        owned = [sensor for sensor in sensors if owners.get(sensor) == part]
        thresholds = {name: level for name, level in request.thresholds.items() if name in owned}
        if (count < _LEAST_FAILURES and not thresholds) or len(results) == MOST_COMPONENTS:
            continue
        history = history_of_part(recorded, part, [*owned, *request.conditions] if owned else [])
        wanted = replace(request, signals=owned, thresholds=thresholds, conditions=request.conditions if owned else ())
        try:
            results[part] = _choose_for_one_part(
                history, replace(wanted, index_name=f"{part}_health"), _about(part, progress)
            )
        except InputError as error:
            unfitted[f"the part {part}"] = str(error)
    if not results:
        causes = [f"{part}: {cause}" for part, cause in unfitted.items()]
        raise InputError("; ".join(causes[:3]) or f"no part has {_LEAST_FAILURES} failures, or a --threshold")
    if few := [part for part in failures if part not in results and f"the part {part}" not in unfitted]:
        names = ", ".join(few[:_MOST_LISTED]) + ", …" * (len(few) > _MOST_LISTED)
        account.append(f"Left out of the machine's life, for too few failures: {counted(len(few), 'part')} ({names}).")
    frame = {"format": 1, "name": request.name, "time_unit": request.time_unit}
    return replace(machine_of(frame, results, recorded), account=account, is_automatic=True, unfitted=unfitted)


def fit_any_spec(spec: Document, recorded: History, is_checked: bool = True) -> Result:
    """As `fit_spec`, for a spec that may have components or points."""
    model = stand_in(spec)
    if model.points or model.components:
        recorded = under_usual_conditions(model, recorded)
    if model.points:
        ((signal, _),) = model.signals.items()
        pooled = history_of_points(recorded, model.points, signal)
        result = fit_spec({key: spec[key] for key in spec.keys() - {"points", "normal"}}, pooled, is_checked)
        document = result.document | {key: spec[key] for key in spec.keys() & {"normal"}}
        return _with_points(replace(result, document=document), model.points, recorded)
    if not model.components:
        return fit_spec(spec, recorded, is_checked)
    recorded, results = with_failures_placed(recorded)[0], {}
    for name, part in members_of(model).items():
        stated = spec["components"][name]
        if any(fit_markers(stated)):
            whole = part.model_dump(exclude_defaults=True, exclude={"fitted"}) | {
                key: stated[key] for key in LEARNED_KEYS & stated.keys()
            }
            try:
                results[name] = fit_any_spec(
                    whole, history_of_part(recorded, name, part.points or part.sensors), is_checked
                )
            except InputError as error:
                raise InputError(f"components.{name}: {error}") from None
    if not results:
        raise InputError('no component has anything to fit; write "fit" for what is unknown')
    return machine_of(spec, results, recorded)


def machine_of(frame: Document, parts: Mapping[str, Result], recorded: History) -> Result:
    """The parts' results in one model. What `frame` says of a part, and the fit does not, stays."""
    components, shared = dict(frame.get("components", {})), Document()
    for name, result in parts.items():
        learned = result.whole_document
        kept = {key: value for key, value in components.get(name, {}).items() if key not in LEARNED_KEYS}
        if lead_time := learned.get("forecast", {}).get("default_lead_time"):
            kept["forecast"] = kept.get("forecast", {}) | {"default_lead_time": lead_time}
        components[name] = {key: value for key, value in learned.items() if key in LEARNED_KEYS and value} | kept
        shared |= {key: learned[key] for key in _OF_THE_MACHINE if learned.get(key)}
    used = {name for result in parts.values() for name in (*result.model.points, *result.model.sensors)} | {*components}
    named = [*frame.get("ignored", ()), *recorded.names_of_values(), *parts_named(recorded)]
    ignored = [name for name in dict.fromkeys(named) if name not in used]
    document = frame | shared | {"components": components} | ({"ignored": ignored} if ignored else {})
    failures = parts_named(recorded)
    judgement: Judgement = judge_machine({name: (result.judgement, failures[name]) for name, result in parts.items()})
    return Result({}, document, judgement, [], parts=dict(parts))


def _choose_for_one_part(recorded: History, request: Request, progress: Progress) -> Result:
    """More signals than a model takes are like points, if they have one threshold."""
    if len(request.thresholds) <= (1 if request.are_points else MOST_SIGNALS):
        return choose_model(recorded, request, progress)
    points, levels = list(request.thresholds), set(request.thresholds.values())
    if len(levels) > 1:
        raise InputError(
            f"a model takes at most {MOST_SIGNALS} signals, unless they are like points with one threshold"
        )
    signal = os.path.commonprefix(points).rstrip("0123456789 _-.") or "level"  # noqa: RUF071 (names, not paths)
    pooled = history_of_points(recorded, points, signal)
    result = choose_model(pooled, replace(request, signals=[signal], thresholds={signal: levels.pop()}), progress)
    words = (
        f"The {len(points)} signals are taken for like points on one part. They share their parameters, each learns its"
        " own rate, and the worst ends the life. Below, each point counts as a unit."
    )
    return _with_points(replace(result, account=[words, *result.account]), points, recorded)


def _with_points(result: Result, points: Sequence[str], recorded: History) -> Result:
    others = [name for name in recorded.names_of_values() if name not in (*points, *result.model.covariate_names)]
    document = {key: value for key, value in result.document.items() if key not in ("similarity", "hazard")}
    return replace(result, document=document | {"points": list(points)} | ({"ignored": others} if others else {}))


def _spelled_out(thresholds: Mapping[str, float], sensors: Sequence[str]) -> dict[str, float]:
    """A name with a * stands for every sensor that it matches."""
    return {
        name: level
        for pattern, level in thresholds.items()
        for name in [name for name in sensors if "*" in pattern and fnmatchcase(name, pattern)] or [pattern]
    }


def _owners(
    recorded: History, request: Request, sensors: Sequence[str], parts: Sequence[str]
) -> tuple[dict[str, str], list[str]]:
    """Each sensor's part, and that in words."""
    for sensor, part in request.part_of.items():
        if sensor not in sensors:
            raise InputError(f"--part-of {sensor}={part}: the data has no such signal; {choices(sensor, sensors)}")
        if part not in parts:
            raise InputError(f"--part-of {sensor}={part}: no work names that part; {choices(part, parts)}")
    unstated = [sensor for sensor in sensors if sensor not in request.part_of]
    found = dict.fromkeys(unstated, parts[0]) if len(parts) == 1 else find_owners(recorded, unstated, parts)
    account = [
        f"Replacing {part} resets {', '.join(owned)}, which {'is' if len(owned) == 1 else 'are'} taken to"
        " show its wear."
        for part in parts
        if (owned := [sensor for sensor in found if found[sensor] == part])
    ]
    if left := [sensor for sensor in unstated if sensor not in found]:
        advice = f"no replacement clearly resets {', '.join(left)}; state its part with --part-of {left[0]}=PART"
        if any(sensor in request.thresholds for sensor in left):
            raise InputError(advice)
        account.append(f"Left out, since {advice}.")
    return found | dict(request.part_of), account


def _about(part: str, progress: Progress) -> Callable[[str], None]:
    return lambda doing: progress(f"{part}: {doing}")
