"""Shortening the list of candidates, so that a test fits only the forms that it is about."""

from monitor.fitting import choice
from monitor.fitting.candidates import CANDIDATES, wear


def try_only(monkeypatch, *form_rows):
    """Replace the rows that propose forms of wear. The finalists stay."""
    monkeypatch.setattr(choice, "CANDIDATES", [*form_rows, *CANDIDATES[CANDIDATES.index(wear.leading_form) :]])
