"""Numbers as people write them."""

import re
import unicodedata
from collections.abc import Sequence

from tweekmc.errors import InputError

MISSING = re.compile(r"|nan|#?n/?a|<na>|null|none|-+|\?", re.IGNORECASE)
"""What programs write for a value that they lack."""

GROUPED = re.compile(
    r"[+-]?[1-9]\d{0,2}(?P<mark>[.,' \xa0\u202f])\d{3}(?:(?P=mark)\d{3})*(?P<rest>(?!(?P=mark))[.,]\d+)?"
)
"""Digits in groups of three. With one comma or point and no more, it could be a decimal fraction too."""

UNCLEAR = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


def number_in(cell: str, thousands: str = "") -> float | None:
    """The number in a cell, if there is one.

    A single comma or point marks decimals, unless it has three digits after it and is one of the marks for `thousands`.
    """
    if not thousands:
        try:
            return None if "_" in cell else float(cell.replace(",", "."))
        except ValueError:
            pass
    cell = unicodedata.normalize("NFKC", cell).replace("−", "-").strip(" \t'")
    if (found := GROUPED.fullmatch(cell)) and (found["mark"] in thousands or not UNCLEAR.fullmatch(cell)):
        cell = cell.replace(found["mark"], "")
    try:
        return float(re.sub(r"(?<=[\d.])[dD](?=[-+]?\d)", "e", cell.replace(",", ".")))  # Fortran's exponent.
    except ValueError:
        return None


def number_of(cell: str) -> float:
    """The same, for a cell that must hold one. Any other raises a ValueError."""
    if (number := number_in(cell)) is None:
        raise ValueError(cell)
    return number


def check_marks(columns: Sequence[Sequence[str]]) -> None:
    """Refuse columns of cells in which a comma or a point may mark thousands as well as decimals."""
    cells = [[cell.strip() for cell in column if number_in(cell) is not None] for column in columns]
    every = [cell for column in cells for cell in column]
    decimal = {mark for cell in every for mark in ",." if _marks_decimals(mark, cell)}
    for column in cells:
        for mark, name in ((",", "comma"), (".", "point")):
            if mark in decimal or not (
                unclear := [cell for cell in column if mark in cell and UNCLEAR.fullmatch(cell)]
            ):
                continue
            # Points are the usual decimal mark. Three digits after each, beside whole hundreds, are not usual.
            beside_hundreds = any(re.fullmatch(r"[+-]?\d{3}", cell) for cell in column)
            if mark == "," or decimal or (beside_hundreds and (len(unclear) > 1 or unclear[0].endswith("0"))):
                raise InputError(
                    f"The {name} in {unclear[0]!r} may mark decimals or thousands. Save the numbers without marks for "
                    "thousands."
                )


def _marks_decimals(mark: str, cell: str) -> bool:
    found = GROUPED.fullmatch(cell)
    return mark in cell and (not found or (found["rest"] or "").startswith(mark))
