"""Columns of numbers under optional titles and headings. The first lines of a file decide how it is laid out."""

import itertools
import math
import re
from array import array
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from tweekmc.errors import InputError
from tweekmc.text.cells import COMMENT, SEPARATORS, NumberedLine, TextFile, cells_of
from tweekmc.text.numbers import MISSING, check_marks, number_in

MOST_COLUMNS = 1024
FEW_LINES, MANY_LINES = 40, 200

LEAST_READ = 0.3
"""A column holds values if more than this part of its cells do. The others are then named as broken."""

WORD_WITH_UNIT = re.compile(
    r"[^\s\[(]*(?:\s*(?:\[[^\]]*\]|\([^)]*\)))\S*|\S+(?: (?:/ ?|in )?(?:[mnuµμ]?s|k?m|k?hz|db|deg|rad)\b(?!\S))?"
)
"""A heading between spaces. A unit belongs to the word before it."""

UNIT = re.compile(
    r"[\[(].*[\])]|[-\d]*|.{0,3}m\W*[3³]\W?|[kmnuµμ]?(?:s|sec|seconds?|m|hz|v|volts?)|db\w?|deg\w*|rad\S*|°|k|v/v"
)
CLEARLY_DECIMAL = re.compile(r'\s*("[^"]*,[^"]*"\s*$|-0,|.*,0\d|.*,\d+[eE])')
"""A line of one number whose comma cannot part two cells."""

SENTENCE = re.compile(r"^(?:[^\s\[(]+ ){5}")


class RowForm(NamedTuple):
    """What makes a line a row: at least the `fewest` cells that `parse` can read."""

    fewest: int
    parse: Callable[[str], float | None] = number_in
    among_words: bool = False  # Whether those may be a few among many others, as in a list of strokes.


class NoTableError(InputError):
    """The text has no columns of numbers."""


def tables_in(file: TextFile, form: RowForm) -> Iterator["TextTable"]:
    """The file as a table, for each separator that gives it enough columns. The likeliest comes first."""
    lines = _likely_rows([line for _, line in file.head if not COMMENT.match(line)], form)
    failure = None
    for separator in SEPARATORS:
        rows = [cells_of(line, separator) for line in lines]
        mostly_split = 2 * sum(len(row) > 1 for row in rows) > len(rows)
        may_be_one_column = separator in ("", ",") and form.fewest == 1
        if not (mostly_split or may_be_one_column):
            continue
        if not separator and not form.among_words and not _commas_are_decimal(rows, lines, form):
            continue
        if len(columns := _columns(rows, form)) >= form.fewest:
            try:
                yield TextTable(file, form, separator, columns)
            except NoTableError as error:  # Spaces that only pad the cells give columns, but no whole row.
                failure = error
    if failure:
        raise failure


def table_in(file: TextFile, form: RowForm) -> "TextTable":
    """The likeliest."""
    if table := next(tables_in(file, form), None):
        return table
    raise NoTableError("It needs rows of at least two numbers, separated by commas, semicolons, tabs or spaces.")


def _likely_rows(lines: list[str], form: RowForm) -> list[str]:
    """The later of the lines that look like rows whatever their separator, since titles may too."""

    def looks_like_one(line: str) -> bool:
        cells = [cell for cell in re.split(r'[\s,;|"]+', line) if cell]
        values = sum(form.parse(cell) is not None for cell in cells)
        return values >= form.fewest if form.among_words else 3 * values >= len(cells) > 0

    if len(lines) < MANY_LINES:
        lines = list(filter(looks_like_one, lines))
    return lines[len(lines) // 2 :] if len(lines) > FEW_LINES else lines


def _columns(rows: list[list[str]], form: RowForm) -> list[int]:
    """The places of those that hold values."""
    columns = []
    for place in range(min(max(map(len, rows), default=0), MOST_COLUMNS)):
        cells = [row[place].strip() if place < len(row) else "" for row in rows]
        if form.fewest > 1:  # Such a table may be padded with NaN.
            cells = [cell for cell in cells if not MISSING.fullmatch(cell)]
        if sum(form.parse(cell) is not None for cell in cells) > LEAST_READ * len(cells):
            columns.append(place)
    return columns


def _commas_are_decimal(rows: list[list[str]], lines: list[str], form: RowForm) -> bool:
    """For lines split at spaces. A lone `12,5` may be one number or two."""
    if any(row[0].endswith(",") for row in rows if row):
        return False
    with_commas = [[cell for cell in row if "," in cell] for row in rows]
    if 2 * sum(map(bool, with_commas)) <= len(rows):
        return True
    all_numbers = [all(form.parse(cell) is not None for cell in cells) for cells in with_commas]
    if any(re.search(r",\s*-", line) for line in lines) or 2 * sum(all_numbers) <= len(rows):
        return False
    if any(len(row) > 1 for row in rows) or any(map(CLEARLY_DECIMAL.match, lines)):
        return True
    firsts = [form.parse(line.split(",")[0]) for line in lines]
    if firsts == sorted({first for first in firsts if first is not None}):  # They count, so they are a column.
        return False
    raise InputError(f"{lines[0].strip()!r:.40} may be one number or two. Save it with decimal points or semicolons.")


class TextTable:
    """A file's table, as its first lines show it.

    `columns` are the places of the cells that hold values, and `first` is that of the first row in the file's `head`.
    `headings` has the text over each cell, and `titles` the lines above the rows, both in lower case. Of those, the
    `notes` are no headings, and include the comments among the rows.
    """

    def __init__(self, file: TextFile, form: RowForm, separator: str, columns: list[int]) -> None:
        self._file, self._form, self._parse = file, form, form.parse
        self.head, self.separator, self.columns = file.head, separator, columns
        self.first = self._first_row()
        self.rows = [cells_of(line, self.separator) for _, line in self.head[self.first :] if self._is_row(line)]
        self.width = max(self.columns[-1] + 1, sorted(map(_filled_width, self.rows))[len(self.rows) // 2])
        self.titles = [line.lower() for _, line in self.head[: self.first]]
        self.headings, self.notes = self._headings()
        self.notes += [line.lower() for _, line in self.head[self.first :] if COMMENT.match(line)]

    def numbers(self, line: str, wanted: Sequence[int], padded: bool = False) -> list[float | None]:
        """The `wanted` cells of a line. If the table may be `padded`, what is missing is NaN."""
        cells = cells_of(line, self.separator)
        if padded:
            cells = ["nan" if MISSING.fullmatch(cell.strip()) else cell for cell in cells]
        if padded and self.separator:  # Between spaces, nothing tells which cell is missing.
            cells += ["nan"] * (max(wanted) + 1 - len(cells))
        return [self._parse(cells[place]) if place < len(cells) else None for place in wanted]

    def _is_row(self, line: str) -> bool:
        if COMMENT.match(line):
            return False
        numbers = self.numbers(line, self.columns, padded=True)
        known = sum(number is not None and not math.isnan(number) for number in numbers)
        return known >= self._form.fewest if self._form.among_words else known > 0 and None not in numbers

    def _first_row(self) -> int:
        first = next((place for place, (_, line) in enumerate(self.head) if self._is_row(line)), None)
        if first is None:
            raise NoTableError("It has no row that is all numbers.")
        return first + 1 if self._numbers_the_columns(first) else first

    def _numbers_the_columns(self, place: int) -> bool:
        """Whether a line is the headings 0, 1, 2 … that pandas makes up, perhaps after an empty one for its index."""
        if place + 1 == len(self.head):
            return False
        lines = self.head[place : place + 2]
        cells, below = ([cell.strip() for cell in cells_of(line, self.separator)] for _, line in lines)
        has_index = not cells[0]
        named = cells[1:] if has_index else cells
        if len(cells) < 2 or named != [str(number) for number in range(len(named))]:
            return False
        # Two columns under 0 and 1 may well be a response that begins with a gain of 1 at 0 Hz.
        return len(cells) > 2 or has_index or not below[0].isdecimal()

    @property
    def doubtful_title(self) -> NumberedLine | None:
        """The line just above the rows, if it looks like a row with a mistake in it."""
        number, line = self.head[self.first - 1] if self.first else (0, "#")
        found = self.numbers(line, self.columns)
        half = None in found and 2 * found.count(None) <= len(found) and cells_of(line, self.separator)[0].strip()
        return (number, line) if half and not COMMENT.match(line) else None

    def _headings(self) -> tuple[list[str], list[str]]:
        """The headings, and the other titles. A line of names may have one of units below it, or some comments."""
        lines = [line for line in self.titles if re.search(r"\w", line)]
        last = len(lines) - 1
        while self.separator and last > 0 and COMMENT.match(lines[last]) and not self._aligned(lines[last]):
            last -= 1
        if last < 0 or not (cells := self._aligned(lines[last])):
            return [""] * self.width, lines
        if last and all(map(UNIT.fullmatch, cells)) and (names := self._aligned(lines[last - 1])):
            joined = [f"{name} {unit}".strip() for name, unit in zip(names, cells, strict=True)]
            return joined, lines[: last - 1] + lines[last + 1 :]
        return cells, lines[:last] + lines[last + 1 :]

    def _aligned(self, line: str) -> list[str] | None:
        """A title as one heading for each cell, if it can be split so. It may have another separator than the rows."""
        line = COMMENT.sub("", line, count=1) if COMMENT.match(line) else line
        marks = [mark for mark in (self.separator, *SEPARATORS) if mark and mark in line]
        splits = [[cell.strip(" \t\xa0'") for cell in cells_of(line, mark)] for mark in marks]
        splits += [re.split(r"\s{2,}", line.strip()), WORD_WITH_UNIT.findall(line.replace('"', "").strip())]
        splits = [cells for cells in splits if not any(map(SENTENCE.search, cells))]
        for cells in splits:
            if len(cells) >= self.width and not any(cells[self.width :]):
                return cells[: self.width]
        if self._counts():
            for cells in splits:
                if len(cells) == self.width - 1:  # An index may have no heading.
                    return ["", *cells]
        own = splits[0] if self.separator in marks[:1] and splits and len(splits[0]) > 1 else None
        return own and (own + [""] * self.width)[: self.width]

    def _counts(self) -> bool:
        """Whether the first column could be an index."""
        firsts = [self._parse(row[0]) for row in self.rows[:FEW_LINES]]
        return self.width > 2 and firsts[0] in (0, 1) and firsts == [firsts[0] + step for step in range(len(firsts))]

    def read(self, wanted: Sequence[int], padded: bool = False) -> tuple[np.ndarray, NumberedLine | None]:
        """The `wanted` columns, (row, column), and the first of the lines after them that are no rows, if any."""
        check_marks([[row[place] for row in self.rows if place < len(row)] for place in wanted])
        values, stray = array("d"), None
        for number, line in self._lines():
            row = self.numbers(line, wanted, padded)
            shifted = padded and not self.separator and len(cells_of(line, "")) != self.width
            if None in row or shifted:
                stray = stray or (number, line)
            elif stray:
                raise InputError(
                    f"Line {stray[0]} is not a row of numbers like the others: {stray[1]!r:.60}. Mend or remove it."
                )
            elif not (padded and all(map(math.isnan, row))):  # type: ignore[arg-type]
                values.extend(row)  # type: ignore[arg-type]
        return np.frombuffer(values).reshape(-1, len(wanted)), stray

    def _lines(self) -> Iterator[NumberedLine]:
        lines = itertools.islice(self._file.lines(), self.first, None)
        return ((number, line) for number, line in lines if not COMMENT.match(line))


def _filled_width(cells: list[str]) -> int:
    return max((place + 1 for place, cell in enumerate(cells) if cell.strip()), default=0)
