"""Tables as aligned text, no wider than a terminal."""

import itertools
import re
import textwrap
from collections.abc import Iterable, Iterator, Sequence

from tweekmc.report.forms.table import Table, one_line

WIDTH = 80
GAP, NARROW_GAP = 2, 1
"""Between columns. The second serves where it keeps a table in one part."""

WIDEST_CELL = 28
WHOLE_NAME, LONGEST_UNIT = 20, 8
"""A column's name of up to so many characters is never broken. So few after its last comma are a unit."""

NO_BREAK = "\N{NO-BREAK SPACE}"
LABEL_ROOM = 58
"""The most that the columns which name a row may take, so that some figures fit beside them."""


def paragraph(text: str) -> str:
    """`text` in lines that fit. A sum such as "3 ± 1 km" or "search = true" stays on one line."""
    joined = re.sub(r" (?=[±=] |(?:km|Hz|/km)\b)|(?<= [±=]) ", NO_BREAK, one_line(text))
    return textwrap.fill(joined, WIDTH, break_on_hyphens=False).replace(NO_BREAK, " ")


def _heading_lines(heading: str) -> list[str]:
    """Where the headings do not fit on one line, each has its unit below its name. Only a long name is broken."""
    name, comma, unit = heading.rpartition(", ")
    name, units = (name, [unit]) if comma and len(unit) <= LONGEST_UNIT else (heading, [])
    return [*textwrap.wrap(name, WHOLE_NAME, break_on_hyphens=False), *units] or [""]


def _width(heading: str, cells: Sequence[str]) -> int:
    """A long cell is wrapped wherever it must be."""
    return min(max([1, *map(len, _heading_lines(heading)), *map(len, cells)]), WIDEST_CELL)


def to_text(table: Table) -> str:
    """Aligned columns. Those that do not fit follow in further parts, each with the columns that name the rows."""
    if table.spans and max(map(len, (text := _spanned(table)).splitlines())) <= WIDTH:
        return text
    header, *rows = [[one_line(cell) for cell in row] for row in (table.header, *table.rows)]
    if not table.grouped:
        return _in_parts(header, rows, table.labels, groups=[""] * len(rows))
    return _in_parts(header[1:], [row[1:] for row in rows], table.labels - 1, groups=[row[0] for row in rows])


def _in_parts(header: list[str], rows: list[list[str]], labels: int, groups: list[str]) -> str:
    """The first `labels` columns name a row. Each row's group, if it has one, is a heading between the rows."""
    widths = [_width(heading, [row[place] for row in rows]) for place, heading in enumerate(header)]
    naming = list(range(labels))
    while naming and _span(widths, naming) > LABEL_ROOM and max(widths[:labels]) > 8:
        widths[max(naming, key=widths.__getitem__)] -= 1
    if _span(widths, naming) > LABEL_ROOM:  # With very many axes, each row is named by its number.
        return _in_parts(["Row", *header], [[str(number), *row] for number, row in enumerate(rows, 1)], 1, groups)
    every = list(range(len(header)))
    gap = NARROW_GAP if _span(widths, every) > WIDTH >= _span(widths, every, NARROW_GAP) else GAP
    parts = [[*naming]]
    for place in every[labels:]:
        widths[place] = min(widths[place], WIDTH - gap - _span(widths, naming, gap))
        if _span(widths, [*parts[-1], place], gap) > WIDTH:
            parts.append([*naming])
        parts[-1].append(place)

    def part(columns: list[int]) -> str:
        names = [header[place] for place in columns]
        own, headings = _headings(names, [widths[place] for place in columns], gap)
        lines = list(_lines(headings, own, labels, gap))
        for group, members in itertools.groupby(zip(groups, rows, strict=True), lambda pair: pair[0]):
            lines += textwrap.wrap(group, WIDTH)
            for _, row in members:
                lines += _lines([_wrapped(row[place], widths[place]) for place in columns], own, labels, gap)
        return "\n".join(lines)

    return "\n\n".join(map(part, parts))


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


def _span(widths: Sequence[int], columns: Iterable[int], gap: int = GAP) -> int:
    return sum(widths[place] + gap for place in columns) - gap


def _wrapped(cell: str, width: int) -> list[str]:
    return [cell] if len(cell) <= width else textwrap.wrap(cell, width)


def _headings(names: list[str], widths: list[int], gap: int) -> tuple[list[int], list[list[str]]]:
    """The columns' widths, and the lines of each heading. All get one line if there is the room."""
    on_one_line = [max(width, len(name)) for width, name in zip(widths, names, strict=True)]
    if _span(on_one_line, range(len(names)), gap) <= WIDTH:
        return on_one_line, [[name] for name in names]
    pairs = zip(map(_heading_lines, names), widths, strict=True)
    return widths, [[part for line in lines for part in _wrapped(line, width)] for lines, width in pairs]


def _lines(cells: list[list[str]], widths: list[int], labels: int, gap: int) -> Iterator[str]:
    """One row, from the lines of each of its cells."""
    for line in itertools.zip_longest(*cells, fillvalue=""):
        texts = ((text.ljust if place < labels else text.rjust)(widths[place]) for place, text in enumerate(line))
        yield (" " * gap).join(texts).rstrip()
