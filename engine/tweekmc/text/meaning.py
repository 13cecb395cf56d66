"""The columns of a short table, by what its headings and notes say that they hold.

A column is taken by its place only where its heading says nothing. A unit is either understood or refused.
"""

import itertools
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tweekmc.errors import InputError
from tweekmc.text.cells import ARCHIVES, TextFile
from tweekmc.text.numbers import MISSING
from tweekmc.text.table import NoTableError, RowForm, TextTable, table_in

LARGEST_FILE = 1 << 20

SILENT = re.compile(r"(?:[xyabcv]|col(?:umn)?|var|field|values?|data)? ?\d*")
INDEX = re.compile(r"|#|index|idx|i|id|no\.?|nr\.?|row|point|unnamed: 0")
DERIVED = r"\b(?:err(?:or)?|sigma|std|sd|uncertainty|min|max|ratio|fehler)\b"
FACTOR = r"\b10 ?(?:\^|\*\*)|10[⁰¹²³⁴-⁹⁻]|\b\d+e[-+]?\d|[x×*/] ?10|\b1000+\b"
QUANTITY = r"(?<![^\s=:])[-+]?\d[\d.,]* ?(?:[kmd]?(?:hz|b|m)|deg\w*|°)(?![\w^-])"
"""A number with its unit, as in "up to 30 kHz". That says nothing of a column."""

WITH_A_UNIT = r"(?<![^\s,;|\"])[-+]?\d[\d.]*(?:[eE][-+]?\d+)? ?(?![eE]\d)[^\s\d,;|\".+-][^\s,;|\"]*"

LOGARITHM = r"\b(?:lo?g|ln)(?:10)?(?![a-z])"

Conversion = Callable[[np.ndarray], np.ndarray]


class Meaning(NamedTuple):
    """What one column may hold. All patterns are in lower case."""

    name: str
    words: str  # A heading that has them names it.
    others: str  # Unless it has these too.
    units: dict[str, Conversion | None]  # The first that is found counts. None refuses it.
    usual: str  # The unit that is otherwise assumed, in words.
    any_unit: bool = False  # Whether one that is not listed is a harmless factor.
    optional: bool = False


def times(factor: float) -> Conversion:
    """The conversion by a factor."""
    return lambda values: values * factor


def open_table(path: Path) -> TextTable:
    """A short table of at least two columns."""
    try:
        with path.open("rb") as file:
            start = file.read(LARGEST_FILE + 1)
    except OSError as error:
        raise InputError(f"Cannot read it: {error.strerror}.") from None
    if len(start) > LARGEST_FILE:
        raise InputError("It is over 1 MB, the limit for a table. Is it the right file?")
    if start.startswith(ARCHIVES):
        raise InputError("It is a workbook or an archive. Save the table as CSV.")
    text = TextFile(path, start, looked_at=LARGEST_FILE)
    try:
        return table_in(text, RowForm(fewest=2))
    except NoTableError:
        if len(text.head) > 1 and (cell := re.search(WITH_A_UNIT, text.head[len(text.head) // 2][1])):
            raise InputError(
                f"Its cells have units, such as {cell[0]!r:.30}. Give plain numbers, and put the units in the headings."
            ) from None
        raise


def columns_for(table: TextTable, meanings: Sequence[Meaning]) -> np.ndarray:
    """The values, (meaning, row), in the usual units. An optional meaning that has no column is left out.

    Rows at either end that lack a value are dropped.
    """
    _refuse_line(table.doubtful_title)
    places = _places(table, meanings)
    values, stray = table.read(list(places.values()), padded=True)
    _refuse_line(stray if stray and re.match(r"\W*\d|#", stray[1]) else None)  # Words below the table are a footer.
    whole = np.flatnonzero(~np.isnan(values).any(axis=1))
    values = values[whole[0] : whole[-1] + 1] if len(whole) else values
    if len(incomplete := values[np.isnan(values).any(axis=1)]):
        shown = ", ".join(f"{value:g}" for value in incomplete[0])
        raise InputError(f"The row {shown} lacks a value. Mend or remove it.")
    used = [meaning for meaning in meanings if meaning.name in places]
    return np.array(
        [_conversion(table, meaning, places[meaning.name])(own) for meaning, own in zip(used, values.T, strict=True)]
    )


def _refuse_line(line: tuple[int, str] | None) -> None:
    if line:
        raise InputError(f"Line {line[0]} is not a row of numbers like the others: {line[1]!r:.60}. Mend or remove it.")


def _plain(text: str) -> str:
    return text.replace("_", " ").replace("⁻", "-").strip()


def _names(meaning: Meaning, text: str) -> bool:
    return bool(re.search(meaning.words, text)) and not re.search(f"{meaning.others}|{DERIVED}", text)


def _places(table: TextTable, meanings: Sequence[Meaning]) -> dict[str, int]:
    """Each meaning's column, in the order of the meanings."""
    headings = {place: _plain(table.headings[place]) for place in table.columns}
    found: dict[str, int] = {}
    for meaning in meanings:
        named = [place for place, text in headings.items() if _names(meaning, text) and place not in found.values()]
        if len(named) > 1:
            shown = " and ".join(repr(headings[place][:30]) for place in named[:2])
            raise InputError(f"It has {len(named)} columns that may be the {meaning.name}, such as {shown}. Keep one.")
        found |= {meaning.name: named[0]} if named else {}
    for meaning, place in itertools.product(meanings, set(range(table.width)) - headings.keys()):
        filled = [row[place] for row in table.rows if place < len(row) and not MISSING.fullmatch(row[place].strip())]
        if meaning.name not in found and filled and _names(meaning, _plain(table.headings[place])):
            raise InputError(f"Its {meaning.name} has cells such as {filled[0]!r:.30}. Give plain numbers.")
    if not found and not table.separator:  # A title may happen to have one word for each column.
        headings = dict.fromkeys(headings, "")
    rest = [place for place in headings if place not in found.values()]
    if (
        any(headings.values())
        and len(headings) > 2
        and rest[:1] == table.columns[:1]
        and INDEX.fullmatch(headings[rest[0]])
    ):
        del rest[0]
    unplaced = [meaning for meaning in meanings if meaning.name not in found]
    wanted = " and ".join(repr(meaning.name) for meaning in meanings)
    if any(not meaning.optional for meaning in unplaced):
        _refuse_unplaced_headings(table, meanings, wanted)
        if len(rest) > len(unplaced):
            raise InputError(f"It has {len(headings)} columns. Head them {wanted}, or keep only those.")
        for meaning, free in zip(unplaced, [*rest, *[None] * len(unplaced)], strict=False):
            if free is not None and SILENT.fullmatch(headings[free]):
                found[meaning.name] = free
            elif not meaning.optional:
                over = "" if free is None else f" The one that is left is headed {headings[free]!r:.50}."
                raise InputError(
                    f"It has no column of the {meaning.name}.{over} "
                    f"Give one in {meaning.usual}, headed {meaning.name!r}."
                )
    return {meaning.name: found[meaning.name] for meaning in meanings if meaning.name in found}


def _refuse_unplaced_headings(table: TextTable, meanings: Sequence[Meaning], wanted: str) -> None:
    """Where a title lists the columns, but not one heading for each, it must at least have them in the usual order."""
    for note in map(_plain, () if any(table.headings) else table.notes[-3:]):
        starts = [found.start() for meaning in meanings if (found := re.search(meaning.words, note))]
        if len(starts) > 1 and (starts != sorted(starts) or re.search(r"plasma|collision|\bimag", note)):
            raise InputError(
                f"The title {note!r:.60} does not fit its columns. Head them {wanted}, with the rows' separator."
            )


def _unit(meaning: Meaning, text: str) -> str | None:
    return next((unit for unit in meaning.units if re.search(unit, text)), None)


def _conversion(table: TextTable, meaning: Meaning, place: int) -> Conversion:
    """By the column's heading, or else by the notes."""
    heading = re.sub(QUANTITY, " ", _plain(table.headings[place]))
    following = {row[place + 1].strip().lower() for row in table.rows if place + 1 < len(row)} - {""}
    if place + 1 not in table.columns and (
        beside := {cell for cell in following if _unit(meaning, cell) or len(cell) == 1}
    ):
        if len(following) > 1 or not _unit(meaning, min(beside)):
            raise InputError(
                f"Its rows have units or factors such as {min(beside)!r:.20}. "
                f"Give the {meaning.name} in {meaning.usual}."
            )
        heading += f" {beside.pop()}"
    unit, bracketed = _unit(meaning, heading), re.search(r"[\[(]\s*([^\])\s][^\])]*)", heading)
    if re.search(LOGARITHM, heading) and not (unit and meaning.any_unit):
        raise InputError(f"The values of its {meaning.name} are logarithms. Give them in {meaning.usual}.")
    unknown = not meaning.any_unit and (re.search(FACTOR, heading) or (bracketed and not unit))
    unit = unit or (None if unknown else _noted_unit(table, meaning))
    if unknown or (unit and not meaning.units[unit]):
        raise InputError(
            f"The unit of its {meaning.name}, in {heading!r:.50} or above, is not understood. Give {meaning.usual}."
        )
    return (unit and meaning.units[unit]) or times(1)


def _noted_unit(table: TextTable, meaning: Meaning) -> str | None:
    """The unit that the notes give for a meaning."""
    units: set[str] = set()
    for note in map(_plain, table.notes):
        logarithmic = re.search(rf"{LOGARITHM}\W*(?:of )?(?:the )?(?:{meaning.words})", note) and not meaning.any_unit
        if logarithmic and not re.search(r"sweep|spac|step|scale|axis", note):
            raise InputError(
                f"The title {note!r:.50} says that it has logarithms. Give the {meaning.name} in {meaning.usual}."
            )
        rest = re.sub(QUANTITY, " ", note)
        units |= {unit for part in re.split(r"[,;]", rest) if (unit := _unit(meaning, part))}
    if len(units) > 1:
        raise InputError(f"Its titles give the {meaning.name} two units. Put the right one into the column's heading.")
    return next(iter(units), None)
