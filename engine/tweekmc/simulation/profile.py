"""A user's profile of electron density, from a file or as a store keeps it."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from tweekmc.errors import InputError
from tweekmc.physics.constants import KILOMETRE
from tweekmc.physics.full_wave.plasma import TOP, TabulatedProfile
from tweekmc.text.meaning import Meaning, columns_for, open_table, times

ProfileTable = dict[str, list[float]]
"""The lists `height_km`, which rises, and `per_cm3`."""

MOST_HEIGHTS = 5000
DENSEST = (500.0, 1e6)
"""Per cm³, for the greatest density up to 120 km. Less does not reflect the whole band."""

COLUMNS = (
    Meaning(
        name="height",
        words=r"height|alt|высот|höhe|h.he|hoehe|hauteur|^[hz]\b|^[\[(]?km\b",
        others=r"scale|radi",
        units={
            r"\bkm\b|kilomet|км": times(1),
            r"\b(?:m|met(?:re|er)s?|м)\b(?!\W*[3³])": times(1e-3),
            r"\b(?:k?ft|feet|mi|miles)\b": None,
        },
        usual="km",
    ),
    Meaning(
        name="density",
        words=r"dens|dicht|ele[ck]tr|^n ?e?\b|\bne\b|concentr|конц|плотн|m\W*[3³]",
        others=r"collis|freq|temp|plasma f|neutral|\bions?\b|mass|content|/ ?nm|%|\bhz\b|\bte\b",
        units={
            r"(?:cm|см)\W*[3³\ufffd]|\bcc\b|cubic cent": times(1),
            r"\b(?:m|м)\W{0,4}[3³\ufffd]|cubic met": times(1e-6),
        },
        usual="electrons per cm³",
    ),
)


def load_profile(source: object) -> ProfileTable:
    """The checked table for a file's path, or for a table that is already read."""
    if not isinstance(source, Mapping | str | os.PathLike):
        raise InputError(f'profile must name a file, such as "firi.csv", not {source!r:.60}.')
    try:
        if isinstance(source, Mapping):
            return _checked(*_lists(source))
        return _checked(*columns_for(open_table(Path(source).expanduser()), COLUMNS))
    except InputError as error:
        raise InputError(f"profile{'' if isinstance(source, Mapping) else f' {source}'}: {error}") from None


def in_si(table: ProfileTable) -> TabulatedProfile:
    """The profile for the physics."""
    return TabulatedProfile(tuple(z * KILOMETRE for z in table["height_km"]), tuple(n * 1e6 for n in table["per_cm3"]))


def _lists(table: Mapping[str, Any]) -> tuple[np.ndarray, np.ndarray]:
    try:
        height, density = np.array([table["height_km"], table["per_cm3"]], float).reshape(2, -1)
    except (KeyError, ValueError, TypeError):
        raise InputError("Name a file, or give the lists height_km and per_cm3, of one length.") from None
    return height, density


def _checked(height: np.ndarray, density: np.ndarray) -> ProfileTable:
    if len(height) > MOST_HEIGHTS:
        raise InputError(f"It has {len(height):,} heights, and the limit is {MOST_HEIGHTS:,}. Thin it out.")
    if not (np.isfinite(height).all() and np.isfinite(density).all()):
        raise InputError("It has a value that is not a finite number. Remove that row.")
    height, density = np.unique([height, density], axis=1)
    if (twice := height[1:][np.diff(height) == 0]).size:
        raise InputError(f"It has two densities at {twice[0]:g} km. The first column must be the height.")
    inside = (height >= 50) & (height <= TOP / KILOMETRE)
    if inside.sum() < 3:
        raise InputError("It needs at least three heights from 50 to 120 km. The first column is the height in km.")
    # Models write zero, or −1, below and above the heights that they cover.
    known = np.flatnonzero(density > 0)
    if len(known) > 1 and (gaps := np.setdiff1d(np.arange(known[0], known[-1]), known)).size:
        raise InputError(f"Its density at {height[gaps[0]]:g} km is not above zero. Mend or remove that row.")
    densest = density[inside].max()
    if len(known) < 3 or not DENSEST[0] <= densest <= DENSEST[1]:
        raise InputError(
            f"Its greatest density up to 120 km is {densest:g} per cm³, and must be from {DENSEST[0]:g} to "
            f"{DENSEST[1]:,.0f}. Give electrons per cm³, up to a height of at least 100 km."
        )
    return {"height_km": height[known].tolist(), "per_cm3": density[known].tolist()}
