"""This module presents what `monitor refit` found, in words and as data."""

from __future__ import annotations

import textwrap
from dataclasses import asdict

from monitor.evaluation.detection import Detection
from monitor.fitting.challenge import Challenge
from monitor.model.digest import fit_digest
from monitor.model.writer import model_text
from monitor.reports.report import Report, Section
from monitor.reports.verdict import share, verdict_section
from monitor.support.wording import counted, figure


def refit_report(result: Challenge) -> Report:
    """Return the decision, its reason, and the figures behind it."""
    words = [reason(result)]
    table = []
    if scores := result.comparison:
        words.append(
            "The loss is how far the forecasts were from what followed; lower is better."
            " If the current model was fitted to some of these lives, the comparison favours it."
        )
        table = [
            ["Model", "Loss", "90 % intervals held"],
            ["current", f"{scores.current_loss:.4f}", share(scores.current_coverage)],
            ["new", f"{scores.new_loss:.4f}", share(scores.new_coverage)],
        ]
    elif calls := result.calls:
        words.append(
            "The new fit has not seen the stretches around faults, or around calls that nobody has answered. It has"
            " seen the rest, which favours it on false calls."
        )
        if calls.dullest and calls.dullest[2] > calls.dullest[1]:
            name, before, after = calls.dullest
            words.append(
                f"The new fit loses most in {name}: it calls a shift from {figure(after)}, where"
                f" the current model calls one from {figure(before)}. It takes the calls that faded to be healthy."
            )
        table = [
            ["Model", "Faults and failures called", "False calls", "Units that it cannot judge well"],
            ["current", *_of_calls(calls.current, calls.current_blind)],
            ["new", *_of_calls(calls.new, calls.new_blind)],
        ]
    section = Section("The new fit beside the current model", words, table)
    data = result.judgement._asdict() | {
        "better": result.new is not None,
        "reason": reason(result),
        "lives": result.lives,
        "failures": result.failures,
        "current_fit": fit_digest(result.current),
        "comparison": asdict(scores) if scores else None,
        "calls": result.calls and {"current": asdict(result.calls.current), "new": asdict(result.calls.new)},
    }
    return Report(f"Refit of {result.current.name}", [verdict_section(result.judgement), section], data)


def reason(result: Challenge) -> str:
    """Say why the new fit is kept or not."""
    if result.calls and result.new:
        return "The new fit is better. It calls no fewer faults, makes no more false calls, and gains in some way."
    if result.calls:
        return "The current model stays: the new fit's calls are no better, or are worse in some way."
    if not (scores := result.comparison):
        return f"The current model stays. {result.obstacle}"
    gain = 100 * (scores.current_loss - scores.new_loss) / scores.current_loss
    error = 100 * scores.standard_error / scores.current_loss
    evidence = (
        f"On {counted(result.lives, 'life', 'lives')} with {counted(result.failures, 'failure')}, each left out of the"
        f" new fit, its loss is {abs(gain):.1f} % {'lower' if gain > 0 else 'higher'} (standard error {error:.1f} %)."
    )
    if result.new:
        return f"The new fit is better. {evidence}"
    return f"The current model stays: the new fit is {'not clearly better' if gain > 0 else 'no better'}. {evidence}"


def refitted_text(result: Challenge) -> str:
    """Return the text of the new model's file."""
    assert result.new is not None
    return model_text(result.new.model_dump(exclude_defaults=True), [textwrap.fill(reason(result), 110)])


def _of_calls(detection: Detection, blind_units: int) -> list[str]:
    called = f"{detection.warned + detection.faults_called:,} of {detection.failures + detection.faults:,}"
    return [called, f"{detection.false_calls:,}", f"{blind_units:,}"]
