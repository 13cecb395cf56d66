"""A text file as lines, and a line as cells."""

import csv
import itertools
import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from tweekmc.text.files import detect_encoding, filled_lines
from tweekmc.text.moments import DATE_IN_WORDS, as_one_word

SEPARATORS = (";", "\t", "|", "", ",")
"""In the order in which they are tried. The empty one stands for runs of spaces."""

COMMENT = re.compile(r"\s*(?:#(?!N/A|[A-Z/0]+[!?])|[%!*]|//|;(?=\s))[#%!*/]*")
"""The beginning of a comment line. A spreadsheet's #N/A or #DIV/0! is none."""

REMARK = re.compile(r"\s#(?!N/A|[A-Z/0]+[!?])")
BETWEEN_SPACES = re.compile(r'(?:"[^"]*"|\S)+')

ARCHIVES = (b"\x1f\x8b", b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"BZh", b"\xfd7zXZ", b"\x89HDF")
"""How archives, workbooks and HDF5 files begin."""

NumberedLine = tuple[int, str]


class Rewriting(NamedTuple):
    """What is replaced in each line, before it is cut into cells."""

    pattern: re.Pattern[str]
    replacement: str | Callable[[re.Match[str]], str]


class TextFile:
    """The lines of a file that hold anything. `start` is its first bytes, and `head` its first `looked_at` lines.

    A date in words is joined into one cell. Of the `rewritings`, those are made that the head needs.
    """

    def __init__(self, path: Path, start: bytes, looked_at: int, rewritings: Sequence[Rewriting] = ()) -> None:
        self._path, self._encoding = path, detect_encoding(start[:512])
        written = [line for _, line in itertools.islice(filled_lines(path, self._encoding), looked_at)]
        known = (Rewriting(DATE_IN_WORDS, as_one_word), *rewritings)
        self.rewritings = [own for own in known if any(map(own.pattern.search, written))]
        self.head = list(itertools.islice(self.lines(), looked_at))

    def lines(self) -> Iterator[NumberedLine]:
        """All of them, read afresh."""
        lines = filled_lines(self._path, self._encoding)
        return map(self._rewritten, lines) if self.rewritings else lines

    def _rewritten(self, numbered: NumberedLine) -> NumberedLine:
        number, line = numbered
        for pattern, replacement in self.rewritings:
            line = pattern.sub(replacement, line)
        return number, line


def cells_of(line: str, separator: str) -> list[str]:
    """A line's cells, without a remark at its end. Quotes keep a cell together."""
    if "#" in line:
        line = REMARK.split(line, maxsplit=1)[0]
    if '"' not in line:
        return line.split(separator or None)
    if separator:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    cells = [cell.replace('"', "") for cell in BETWEEN_SPACES.findall(line)]
    return cells[0].split() if len(cells) == 1 else cells  # A spreadsheet may have quoted the whole line.
