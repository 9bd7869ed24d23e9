"""This module pairs a block of cells with the rows that are being made from it."""

from __future__ import annotations

from dataclasses import dataclass

from monitor.recordings.tables import words
from monitor.recordings.tables.cells import Block, Objects, Problem
from monitor.recordings.tables.columns import Columns
from monitor.recordings.tables.rows import Codebook, Rows
from monitor.support.arrays import Indices, Mask
from monitor.support.limits import LONGEST_NAME


@dataclass
class Draft:
    """A draft has the methods that read a block's columns. A cell that cannot be used gives its row a problem."""

    block: Block
    rows: Rows
    columns: Columns
    book: Codebook
    vocabulary: words.Vocabulary

    @property
    def usable(self) -> Mask:
        return self.rows["problem"] == 0

    def refuse(self, wrong: Mask, problem: Problem) -> None:
        """Give a problem to the rows that `wrong` marks, except where a row has a problem already."""
        self.rows["problem"][wrong & self.usable] = self.book(problem)

    def pass_over(self, unwanted: Mask, reason: str) -> None:
        self.refuse(unwanted, Problem(reason, is_error=False))

    def take_problems(self, problems: Objects) -> None:
        """Give each row its entry of `problems`, which may be None, unless the row has a problem already."""
        wrong = problems.astype(bool) & self.usable
        self.rows["problem"][wrong] = [*map(self.book, problems[wrong])]

    def meanings(self, kind: words.Kind, position: int, among: Mask | bool = True) -> Objects:
        """Return the meanings of a column's words. Only the rows that `among` marks are counted or refused."""
        heading = self.columns.header[position]
        meanings = self.vocabulary.meanings(kind, heading, self.block.words(position), self.usable & among)
        self.refuse((meanings == "ignore") & among, words.IGNORED)
        return meanings

    def names(self, position: int, among: Mask | bool = True) -> Indices:
        """Return the codes of a column's names. Only the rows that `among` marks can be refused."""
        names = self.block.words(position)
        is_long = names.each(lambda name: len(name) > LONGEST_NAME, bool)
        self.refuse(is_long & among, Problem(f"{self.columns.header[position]} has over {LONGEST_NAME} characters"))
        return names.each(lambda name: 0 if words.is_blank(name) else self.book(name), int)
