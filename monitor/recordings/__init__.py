"""This package turns files into events. Every command that takes DATA reads it here."""

from monitor.recordings.entries import Entry
from monitor.recordings.layout import Layout
from monitor.recordings.reader import read_entries, read_events

__all__ = ["Entry", "Layout", "read_entries", "read_events"]
