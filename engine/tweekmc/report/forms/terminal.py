"""Tables as aligned text, no wider than a terminal."""

import itertools
import textwrap
from collections.abc import Sequence

from tweekmc.report.forms.table import Table, one_line

WIDTH, GAP = 80, 2
WIDEST_CELL = 28
LABEL_ROOM = 58
"""The most that the columns which name a row may take, so that some figures fit beside them."""


def paragraph(text: str) -> str:
    """`text` in lines that fit."""
    return textwrap.fill(one_line(text), WIDTH)


def _width(heading: str, cells: Sequence[str]) -> int:
    """A heading is wrapped between its words, and a long cell wherever it must be."""
    return min(max([1, *map(len, heading.split()), *map(len, cells)]), WIDEST_CELL)


def to_text(table: Table) -> str:
    """Aligned columns. Those that do not fit follow in further parts, each with the columns that name the rows."""
    if table.spans and max(map(len, (text := _spanned(table)).splitlines())) <= WIDTH:
        return text
    header, *rows = [[one_line(cell) for cell in row] for row in (table.header, *table.rows)]
    widths = [_width(heading, [row[place] for row in rows]) for place, heading in enumerate(header)]
    labels = list(range(table.labels))
    while labels and _span(widths, labels) > LABEL_ROOM and max(widths[: table.labels]) > 8:
        widths[max(labels, key=widths.__getitem__)] -= 1
    if _span(widths, labels) > LABEL_ROOM:  # With very many axes, each row is named by its number.
        numbered = [[str(number), *row] for number, row in enumerate(rows, 1)]
        return to_text(Table(table.caption, ["Row", *header], numbered, 1))
    parts = [[*labels]]
    for place in range(table.labels, len(header)):
        widths[place] = min(widths[place], WIDTH - GAP - _span(widths, labels))
        if _span(widths, [*parts[-1], place]) > WIDTH:
            parts.append([*labels])
        parts[-1].append(place)
    return "\n\n".join(_part(header, rows, widths, part, table.labels) for part in parts)


def _spanned(table: Table) -> str:
    """A grouped table with headings over its columns' own."""
    above = [words for words, count in table.spans for _ in range(count)]
    below = [heading.removeprefix(words).strip() for words, heading in zip(above, table.header[1:], strict=True)]
    widths = [max(map(len, column)) + 1 for column in zip(below, *(row[1:] for row in table.rows), strict=True)]
    rest = iter(widths)
    lines = ["".join(words.rjust(sum(itertools.islice(rest, count))) for words, count in table.spans)]
    lines.append("".join(map(str.rjust, below, widths)))
    for heading, rows in itertools.groupby(table.rows, lambda row: row[0]):
        lines += [heading, *("".join(map(str.rjust, row[1:], widths)).rstrip() for row in rows)]
    return "\n".join(lines)


def _span(widths: Sequence[int], columns: Sequence[int]) -> int:
    return sum(widths[place] + GAP for place in columns) - GAP


def _part(header: list[str], rows: list[list[str]], widths: list[int], columns: list[int], labels: int) -> str:
    widths = widths.copy()
    for place in columns:  # Spare room saves a heading from being wrapped.
        if 0 < len(header[place]) - widths[place] <= WIDTH - _span(widths, columns):
            widths[place] = len(header[place])
    lines = []
    for row in (header, *rows):
        wrapped = [
            [row[place]] if len(row[place]) <= widths[place] else textwrap.wrap(row[place], widths[place])
            for place in columns
        ]
        if row is header:
            wrapped = [[""] * (max(map(len, wrapped)) - len(cell)) + cell for cell in wrapped]
        for line in itertools.zip_longest(*wrapped, fillvalue=""):
            cells = (
                (text.ljust if place < labels else text.rjust)(widths[place])
                for place, text in zip(columns, line, strict=True)
            )
            lines.append((" " * GAP).join(cells).rstrip())
    return "\n".join(lines)
