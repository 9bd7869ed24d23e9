"""This module collects the questions and remarks that arise while data is read.

Both kinds are called *findings*. A question stops the command once all the data has been read. A remark is only logged.
"""

from __future__ import annotations

import logging
from collections import Counter
from dataclasses import dataclass, field

from monitor.support.errors import InputError, excerpt

_log = logging.getLogger(__name__)
_MOST_WORDS = 30


@dataclass
class Findings:
    """Findings are questions that only the user can answer, and remarks on what was settled without asking.

    Reading goes on after a question, with a provisional answer, so that the user sees all the questions at once.
    """

    questions: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)

    def ask(self, question: str) -> None:
        if question not in self.questions:
            self.questions.append(question)

    def remark(self, remark: str) -> None:
        if remark not in self.remarks:
            self.remarks.append(remark)

    def deliver(self) -> None:
        """Log the remarks, and raise `InputError` with all the questions if there are any."""
        for remark in self.remarks:
            _log.warning("%s", remark)
        if len(self.questions) > 1:
            numbered = (f"{number}. {question}" for number, question in enumerate(self.questions, 1))
            raise InputError("\n".join([f"the data raises {len(self.questions)} questions.", *numbered]))
        if self.questions:
            raise InputError(self.questions[0])


def with_counts(words: Counter[str]) -> str:
    """List the most common words with their counts.

    >>> with_counts(Counter(["On Hold", "Void", "On Hold"]))
    "'On Hold' (2), 'Void' (1)"
    """
    listing = ", ".join(f"{excerpt(word)} ({count:,})" for word, count in words.most_common(_MOST_WORDS))
    return listing + (f" and {len(words) - _MOST_WORDS:,} more" if len(words) > _MOST_WORDS else "")
