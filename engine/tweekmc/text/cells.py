"""A text file as lines, and a line as cells."""

import csv
import itertools
import re
from collections.abc import Iterator
from pathlib import Path

from tweekmc.text.files import detect_encoding, filled_lines

SEPARATORS = (";", "\t", "|", "", ",")
"""In the order in which they are tried. The empty one stands for runs of spaces."""

COMMENT = re.compile(r"\s*(?:#(?!N/A|[A-Z/0]+[!?])|[%!*]|//|;(?=\s))[#%!*/]*")
"""The beginning of a comment line. A spreadsheet's #N/A or #DIV/0! is none."""

REMARK = re.compile(r"\s#(?!N/A|[A-Z/0]+[!?])")
BETWEEN_SPACES = re.compile(r'(?:"[^"]*"|\S)+')

ARCHIVES = (b"\x1f\x8b", b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"BZh", b"\xfd7zXZ", b"\x89HDF")
"""How archives, workbooks and HDF5 files begin."""

NumberedLine = tuple[int, str]


class TextFile:
    """The lines of a file that hold anything. `start` is its first bytes, and `head` its first `looked_at` lines."""

    def __init__(self, path: Path, start: bytes, looked_at: int) -> None:
        self._path, self._encoding = path, detect_encoding(start[:512])
        self.head = list(itertools.islice(self.lines(), looked_at))

    def lines(self) -> Iterator[NumberedLine]:
        """All of them, read afresh."""
        return filled_lines(self._path, self._encoding)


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
