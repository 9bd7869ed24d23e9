"""This module backtests models with members.

A *member* is a part or a measuring point of a machine, and has a model of its own. A machine is scored from each
maintenance visit to the next, and each part is scored on its own lives.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from monitor.cleaning.implied_work import with_work_on_parts
from monitor.evaluation.backtest import Backtest, Refit
from monitor.evaluation.verdict import judge_machine
from monitor.model import Model
from monitor.model.members import as_one_point, channels_read, sensors_read, separate_members
from monitor.model.parts import members_of, work_at_failure
from monitor.recordings.history import History
from monitor.recordings.members import history_of_part, history_of_points, with_failures_placed
from monitor.recordings.usual_conditions import under_usual_conditions
from monitor.support.errors import InputError

Test = Callable[[Model, History, Refit | None], Backtest]


def with_members(test: Test, model: Model, recorded: History, refit: Refit | None) -> Backtest:
    """Run the backtest `test` on a model, and on its members if it has any. Each fit serves all the members."""
    if not members_of(model):
        return test(model, recorded, refit)
    corrected = under_usual_conditions(model, recorded)
    fits: dict[tuple[object, ...], Model] = {}

    def refitted(shown: History) -> Model:
        """Return the whole model, refitted to the machines in a member's history, up to that history's present."""
        assert refit is not None
        machines = {shown.machines.get(unit, unit) for unit in shown.units}
        left_out = (
            {unit for unit in recorded.units if unit not in machines} if shown.present == recorded.present else set()
        )
        if (key := (shown.present, *sorted(left_out))) not in fits:
            known = recorded if shown.present in (None, recorded.present) else recorded.up_to(shown.present)
            fits[key] = refit(known.only(unit for unit in known.units if unit not in left_out))
        return fits[key]

    if not separate_members(model):  # Members that share their parameters are scored together.
        pooled = history_of_points(corrected, channels_read(model), next(iter(model.signals)))
        result = test(as_one_point(model), pooled, refit and (lambda shown: as_one_point(refitted(shown))))
        return replace(result, notes=["Each measuring point is scored as a unit of its own.", *result.notes])
    whole = test(model, with_work_on_parts(recorded, work_at_failure(model)), refit and refitted)
    placed, _ = with_failures_placed(corrected)
    parts = {}
    notes = []
    for name, part in members_of(model).items():

        def refitted_part(shown: History, name: str = name) -> Model:
            if not (part := members_of(refitted(shown)).get(name)):
                raise InputError("it has too few failures without those that are left out")
            return part

        history = history_of_part(placed, name, sensors_read(part))
        try:
            parts[name] = with_members(test, part, history, refit and refitted_part)
        except InputError as error:
            notes.append(f"The part {name} is not scored: {error}.")
    verdicts = {name: (part.judgement, part.failures) for name, part in parts.items()}
    notes.append("The machine's lives run from each visit to the next, and end when any part fails.")
    judgement = judge_machine(verdicts) if verdicts else whole.judgement
    return replace(whole, judgement=judgement, notes=[*whole.notes, *notes], parts=parts)
