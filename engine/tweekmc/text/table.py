"""Columns of numbers under optional titles and headings. The first lines of a file decide how it is laid out."""

import csv
import itertools
import math
import re
from array import array
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import numpy as np

from tweekmc.errors import InputError
from tweekmc.text.files import detect_encoding, filled_lines
from tweekmc.text.numbers import MISSING, check_marks, number_in

SEPARATORS = (";", "\t", "|", "", ",")
"""In the order in which they are tried. The empty one stands for runs of spaces."""

MOST_COLUMNS = 1024
FEW_LINES = 40
COMMENT = re.compile(r"\s*(?:#(?!N/A|[A-Z/0]+[!?])|[%!*]|//|;(?=\s))[#%!*/]*")

WORD_WITH_UNIT = re.compile(
    r"[^\s\[(]*(?:\s*(?:\[[^\]]*\]|\([^)]*\)))\S*|\S+(?: (?:/ ?|in )?(?:[mnuµμ]?s|k?m|k?hz|db|deg|rad)\b(?!\S))?"
)
"""A heading between spaces. A unit belongs to the word before it."""

UNIT = re.compile(
    r"[\[(].*[\])]|[-\d]*|.{0,3}m\W*[3³]\W?|[kmnuµμ]?(?:s|sec|seconds?|m|hz|v|volts?)|db\w?|deg\w*|rad\S*|°|k|v/v"
)
SENTENCE = re.compile(r"^(?:[^\s\[(]+ ){5}")

Parser = Callable[[str], float | None]


class NoTableError(InputError):
    """The text has no columns of numbers."""


def cells_of(line: str, separator: str) -> list[str]:
    """A line's cells, without a remark at its end."""
    line = re.split(r"\s#(?!N/A|[A-Z/0]+[!?])", line, maxsplit=1)[0] if "#" in line else line
    if not separator:
        return line.replace('"', "").split()
    return (
        next(csv.reader([line], delimiter=separator, skipinitialspace=True)) if '"' in line else line.split(separator)
    )


class TextTable:
    """A text file's table, from its first `looked_at` lines.

    `columns` are the places of the cells that hold numbers, which `parse` reads. There must be at least `fewest`.
    `headings` has the text over each cell, and `titles` the lines above the rows, both in lower case. Of those, the
    `notes` are no headings, and include the comments among the rows.
    """

    def __init__(self, path: Path, start: bytes, looked_at: int, fewest: int, parse: Parser = number_in) -> None:
        self._path, self._encoding, self._parse = path, detect_encoding(start[:512]), parse
        self.head = list(itertools.islice(filled_lines(path, self._encoding), looked_at))
        plain = [line for _, line in self.head if not COMMENT.match(line)]
        self.separator, self.columns = self._layout(self._likely_rows(plain), fewest)
        self.first = self._first_row()
        self.rows = [cells_of(line, self.separator) for _, line in self.head[self.first :] if self._is_row(line)]
        self.width = max(self.columns[-1] + 1, sorted(map(_filled_width, self.rows))[len(self.rows) // 2])
        self.titles = [line.lower() for _, line in self.head[: self.first]]
        self.headings, self.notes = self._headings()
        self.notes += [line.lower() for _, line in self.head[self.first :] if COMMENT.match(line)]

    def _likely_rows(self, lines: list[str]) -> list[str]:
        """The later of the lines that are mostly numbers, since titles may be too."""

        def is_numeric(line: str) -> bool:
            cells = [cell for cell in re.split(r'[\s,;|"]+', line) if cell]
            return 3 * sum(self._parse(cell) is not None for cell in cells) >= len(cells) and bool(cells)

        numeric = list(filter(is_numeric, lines)) if len(lines) < 10 * FEW_LINES / 2 else lines
        return numeric[len(numeric) // 2 :] if len(numeric) > FEW_LINES else numeric

    def _layout(self, lines: list[str], fewest: int) -> tuple[str, list[int]]:
        for separator in SEPARATORS:
            rows = [cells_of(line, separator) for line in lines]
            if (separator not in ("", ",") or fewest > 1) and 2 * sum(len(row) > 1 for row in rows) <= len(rows):
                continue
            if not separator and not self._commas_are_decimal(rows, lines):
                continue
            columns = []
            for place in range(min(max(map(len, rows), default=0), MOST_COLUMNS)):
                cells = [row[place].strip() if place < len(row) else "" for row in rows]
                # A short table may be padded with NaN, and a column may have broken cells, which are then named.
                given = [cell for cell in cells if not MISSING.fullmatch(cell)] if fewest > 1 else cells
                columns += [place] * (sum(self._parse(cell) is not None for cell in given) > 0.3 * len(given))
            if len(columns) >= fewest:
                return separator, columns
        raise NoTableError("It needs rows of at least two numbers, separated by commas, semicolons, tabs or spaces.")

    def _commas_are_decimal(self, rows: list[list[str]], lines: list[str]) -> bool:
        """For lines split at spaces. A lone `12,5` may be one number or two."""
        with_commas = [[cell for cell in row if "," in cell] for row in rows]
        if 2 * sum(map(bool, with_commas)) <= len(rows) and not any(row[0].endswith(",") for row in rows if row):
            return True
        if any(row[0].endswith(",") for row in rows if row) or any(re.search(r",\s*-", line) for line in lines):
            return False
        if 2 * sum(all(self._parse(cell) is not None for cell in cells) for cells in with_commas) <= len(rows):
            return False
        decimal = re.compile(r'\s*("[^"]*,[^"]*"\s*$|-0,|.*,0\d|.*,\d+[eE])')
        if any(len(row) > 1 for row in rows) or any(map(decimal.match, lines)):
            return True
        firsts = [self._parse(line.split(",")[0]) for line in lines]
        if firsts == sorted(set(firsts) - {None}):  # type: ignore[type-var]
            return False
        raise InputError(
            f"{lines[0].strip()!r:.40} may be one number or two. Save it with decimal points or semicolons."
        )

    def numbers(self, line: str, wanted: Sequence[int], padded: bool = False) -> list[float | None]:
        """The `wanted` cells of a line. If the table may be `padded`, what is missing is NaN."""
        cells = cells_of(line, self.separator)
        if padded:
            cells = ["nan" if MISSING.fullmatch(cell.strip()) else cell for cell in cells]
            cells += ["nan"] * (max(wanted) + 1 - len(cells)) * bool(self.separator)
        return [self._parse(cells[place]) if place < len(cells) else None for place in wanted]

    def _is_row(self, line: str) -> bool:
        numbers = self.numbers(line, self.columns, padded=True)
        return not COMMENT.match(line) and None not in numbers and not np.isnan(np.array(numbers)).all()

    def _first_row(self) -> int:
        """Its place in the `head`. A line of 0, 1, 2 … above other rows is the headings that pandas makes up."""
        first = next((place for place, (_, line) in enumerate(self.head) if self._is_row(line)), None)
        if first is None:
            raise NoTableError("It has no row that is all numbers.")
        cells, *below = (
            [cell.strip() for cell in cells_of(line, self.separator)] for _, line in self.head[first : first + 2]
        )
        named = cells[not cells[0] :]
        counts = len(cells) > 1 and named == list(map(str, range(len(named))))
        # A response may well begin with a gain of 1 at 0 Hz.
        return first + bool(counts and below and (len(cells) > 2 or not cells[0] or not below[0][0].isdecimal()))

    @property
    def doubtful_title(self) -> tuple[int, str] | None:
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

    def read(self, wanted: Sequence[int], padded: bool = False) -> tuple[np.ndarray, tuple[int, str] | None]:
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

    def _lines(self) -> Iterable[tuple[int, str]]:
        lines = itertools.islice(filled_lines(self._path, self._encoding), self.first, None)
        return ((number, line) for number, line in lines if not COMMENT.match(line))


def _filled_width(cells: list[str]) -> int:
    return max((place + 1 for place, cell in enumerate(cells) if cell.strip()), default=0)
