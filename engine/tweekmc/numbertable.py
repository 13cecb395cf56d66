"""A short table of numbers under optional headings, as people save one."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tweekmc.errors import InputError
from tweekmc.textfile import detect_encoding, fields_of, filled_lines, number_in

LARGEST_FILE = 1 << 20


class NumberTable(NamedTuple):
    """`values` is (row, column). `headings` has each column's, in lower case, or is empty."""

    headings: list[str]
    values: np.ndarray
    title: str  # The last line above the rows, in lower case.


def read_numbers(path: Path) -> NumberTable:
    """The table in a text file, which has at least two columns. Titles above it and `#` comments are skipped."""
    try:
        with path.open("rb") as file:
            start = file.read(LARGEST_FILE + 1)
    except OSError as error:
        raise InputError(f"Cannot read it: {error.strerror}.") from None
    if len(start) > LARGEST_FILE:
        raise InputError("It is over 1 MB, the limit for a table. Is it the right file?")
    if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError("It is a workbook or an archive. Save the table as CSV.")
    lines = dict(filled_lines(path, detect_encoding(start[:512])))
    separator = max((";", "\t", "|", "", ","), key=lambda one: sum(_is_row(line, one) for line in lines.values()))
    rows = {number: _without_remarks(line, separator) for number, line in lines.items() if _is_row(line, separator)}
    if len(rows) < 2:
        raise InputError("It needs rows of at least two numbers, separated by commas, semicolons, tabs or spaces.")
    first, width = min(rows), len(rows[min(rows)])
    for number, line in lines.items():
        titled = number < first and number_in(_cells(line, separator)[:1], 0) is None
        if _cells(line, separator) and not titled and len(rows.get(number, ())) != width:
            raise InputError(f"Line {number} is not a row of {width} numbers: {line!r:.60}. Mend or remove it.")
    titles = [_cells(line.lstrip(" #%!"), separator) for number, line in lines.items() if number < first]
    headings = _headings(titles, width, separator) or _headings(titles, width + 1, separator)[:width]
    title = [line for number, line in {0: "", **lines}.items() if number < first][-1].lower().replace("_", " ")
    return NumberTable(headings, _numbers(list(rows.values())), title)


def _cells(line: str, separator: str) -> list[str]:
    fields = (field.strip(" \t\xa0'") for field in fields_of(re.split("#|^ *[%!]", line)[0], separator))
    return [field for field in fields if field]


def _without_remarks(line: str, separator: str) -> list[str]:
    """The cells, less a last column of words. Between spaces a word may be a unit or a factor, so there it stays."""
    cells = _cells(line, separator)
    return cells[:-1] if separator and len(cells) > 2 and not re.search(r"\d", cells[-1]) else cells


def _is_row(line: str, separator: str) -> bool:
    cells = _without_remarks(line, separator)
    return len(cells) > 1 and all(number_in([cell], 0) is not None and cell[-1] != "," for cell in cells)


def _headings(titles: list[list[str]], width: int, separator: str) -> list[str]:
    """The last two lines that have a cell for each column: often a name, and then a unit."""
    if not separator:  # A unit in brackets belongs to the word before it.
        titles = [re.findall(r"\S+(?: [\[(][^\])]*[\])])?", " ".join(cells)) for cells in titles]
    fitting = [cells for cells in titles[-2:] if len(cells) == width]
    return [" ".join(column).lower() for column in zip(*fitting, strict=True)]


def _numbers(rows: list[list[str]]) -> np.ndarray:
    cells = [cell for row in rows for cell in row]
    commas = [cell for cell in cells if "," in cell]
    if commas and all(re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", cell) for cell in commas):
        raise InputError(f"The comma in {commas[0]!r} may mark decimals or thousands. Save the numbers without it.")
    return np.array([number_in([cell], 0) for cell in cells]).reshape(len(rows), -1)
