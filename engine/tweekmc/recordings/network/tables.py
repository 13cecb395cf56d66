"""A list of strokes as a table of text."""

import contextlib
import re
import warnings
from array import array
from pathlib import Path

import numpy as np

from tweekmc.errors import InputError
from tweekmc.recordings.network import columns
from tweekmc.recordings.network.layouts import ADVICE, Layout, Listed, reads
from tweekmc.text.cells import COMMENT, Rewriting, TextFile, cells_of
from tweekmc.text.moments import DATE, SERIAL_DATE, SERIAL_DATES
from tweekmc.text.numbers import number_in
from tweekmc.text.table import NoTableError, RowForm, TextTable, tables_in

MOST_STROKES, SAMPLE_LINES, MOST_TITLES = 30_000_000, 200, 5

UNREAD = 0.1
"""If more than this part of the rows are no strokes, the list is refused."""

BLITZORTUNG = Rewriting(re.compile(r"\bpos;([^;\s]+);([^;\s]+);.*"), r"\1 \2")
REWRITINGS = (
    BLITZORTUNG,
    Rewriting(re.compile(r'(?<=[,;\t|])"?\{".*\}"?'), ""),  # A cell of JSON, whose own commas are often bare.
)

A_TIME = r"\d{4}|\d:\d\d"
TWO_LETTERS = r"[^\W\d].*[^\W\d]"
LONGITUDE_FIRST = r"\blo?ng?\w*\b.*\blat|(?:\b|_)lon.*lat|\bx\W+y\b"
NAMES_A_PLACE = r"(?=.*(?<![a-z])lat)(?=.*(?<![a-z])lo?ng?)"
OTHER_CONVENTION = (
    r"local time|time.*\blocal\b|(?:utc|gmt) ?[-+] ?0?[1-9]|positive (?:to the )?west|west (?:is )?positive"
)
"""A title that has this says that the times are not UTC, or the longitudes not east."""


class Unread:
    """Counts the rows that are no strokes."""

    def __init__(self) -> None:
        self.count, self._example = 0, ""

    def add(self, where: str, text: str) -> None:
        """One more, which is the `text` in a place such as "line 3"."""
        self._example = self._example or f"{where}: {text!r:.70}"
        self.count += 1

    def judge(self, path: Path, strokes: int) -> None:
        """Refuse the list if they are many beside its `strokes`, and otherwise say that they are left out."""
        words = f"{self.count:,} of its rows have no time, latitude and longitude, such as {self._example}."
        if self.count > max(1, UNREAD * strokes) or (self.count and not strokes):
            raise InputError(f"{words} Mend or remove them.")
        if self.count:
            warnings.warn(f"{path}: {words} They are left out.", stacklevel=1)


def check_length(rows: int) -> None:
    """Refuse a list that has grown to more than the limit."""
    if rows > MOST_STROKES:
        raise InputError(f"It has over {MOST_STROKES:,} rows, the limit for a list. Cut it to the night.")


def _some_value(cell: str) -> float | None:
    """Any number for a cell that could be a part of a stroke: a number, an angle, a date or a time."""
    if re.match(rf"\s*(?:{DATE}|\d\d?:\d\d?:)", cell.lower()):
        return 0
    return number_in(cell.upper().strip(" °NSEW"))


STROKE_ROWS = RowForm(fewest=3, parse=_some_value, among_words=True)


def _by_title(title: str, rows: list[list[str]], separator: str) -> Layout | None:
    """The layout, if the title is a line of headings."""
    title = title.lstrip("#%/ \ufeff")
    headings = [cell.strip() for cell in cells_of(title if separator else re.sub(r" +(?=[\[(])", "", title), separator)]
    meanings, row = [columns.meaning_of(heading) for heading in headings], rows[0]
    if not {"latitude", "longitude"} <= set(meanings):
        return None
    if separator and any(cell.strip() for cell in row[len(headings) :]):
        raise InputError("Its rows have more cells than it has headings. Use decimal points, and head each column.")
    if not separator and "time" in meanings:  # Between spaces, one stamp is several cells.
        place = meanings.index("time")
        if "date" not in meanings and re.fullmatch(DATE, "".join(row[place : place + 1]).lower()):
            headings.insert(place, "date")
            place += 1
        while len(headings) < len(row) and re.fullmatch(columns.AFTER_TIME, row[place + 1].lower()):
            place += 1
            headings.insert(place, f"column {place + 1}")
    return columns.by_headings(headings, rows)


def _from_row(table: TextTable, first: int) -> Layout | None:
    """The layout, if the line in this place of the table's head is a stroke."""
    line, separator = table.head[first][1], table.separator
    row = cells_of(line, separator)
    if len(row) < STROKE_ROWS.fewest or COMMENT.match(line) or not re.search(A_TIME, line):
        return None
    rows = [row, *table.rows]
    titles = [title for _, title in table.head[:first] if re.search(TWO_LETTERS, title)]
    headed = ((title, _by_title(title, rows, separator)) for title in reversed(titles[-MOST_TITLES:]))
    headings, layout = next((pair for pair in headed if pair[1]), ("", None))
    if not (layout := layout or columns.by_forms(rows)) or not reads(layout, row):
        return None
    for title in (title.lower() for title in titles if title != headings):
        if not headings and re.search(LONGITUDE_FIRST, title):
            raise InputError(f"Its headings are not understood. {ADVICE}")
        if re.search(OTHER_CONVENTION, title) and not re.search(rf"{A_TIME}|export|creat|generat", title):
            raise InputError(f"Its title {title!r:.60} is not of UTC, or of degrees north and east. Convert it.")
    return layout


def _layout_of(file: TextFile) -> tuple[Layout, str, int]:
    """From a list's first lines, with the separator and the place of the first stroke among them."""
    tables: list[TextTable] = []
    with contextlib.suppress(NoTableError):
        tables.extend(tables_in(file, STROKE_ROWS))
    for first in range(len(file.head)):
        for table in tables:
            if first >= table.first and (found := _from_row(table, first)):
                return found, table.separator, first
    last = file.head[-1][1] if file.head else ""
    if serial := re.search(rf"(?<![\d.:-]){SERIAL_DATE}", last):
        raise InputError(SERIAL_DATES.format(serial[0]))
    shown = f" One line reads {last!r:.70}." if last else ""
    raise InputError(f"It has no rows with a time, a latitude and a longitude that are understood.{shown} {ADVICE}")


def read_table(path: Path, start: bytes) -> Listed:
    """The strokes of a file that begins with these bytes."""
    file = TextFile(path, start, SAMPLE_LINES, REWRITINGS)
    layout, separator, first = _layout_of(file)
    width = len(cells_of(file.head[first][1], separator))
    # A broken first row is no title. Titles may come again, where lists were joined.
    above = (line for _, line in file.head[:first])
    titles = {line for line in above if not re.search(A_TIME, line) or len(cells_of(line, separator)) < width}
    values, unread = array("d"), Unread()
    for number, line in file.lines():
        check_length(number)
        if line in titles:
            continue
        try:
            values.extend(layout.stroke(cells_of(line, separator)))
        except InputError:
            raise
        except (ValueError, IndexError):
            if line.lstrip("\ufeff") in titles:
                continue
            if re.match(NAMES_A_PLACE, line.lower()) and not re.search(r"\d", line):
                raise InputError(
                    f"Line {number} has other headings than those above. Give each part as a list of its own."
                ) from None
            if not COMMENT.match(line):
                unread.add(f"line {number}", line)
    unread.judge(path, len(values) // 3)
    return Listed(np.frombuffer(values).reshape(-1, 3), layout.guessed and BLITZORTUNG not in file.rewritings)
