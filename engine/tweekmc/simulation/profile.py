"""A user's profile of electron density, from a file or as a store keeps it."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from tweekmc.errors import InputError
from tweekmc.numbertable import NumberTable, read_numbers
from tweekmc.physics.constants import KILOMETRE
from tweekmc.physics.full_wave.plasma import TOP, TabulatedProfile

ProfileTable = dict[str, list[float]]
"""The lists `height_km`, which rises, and `per_cm3`."""

MOST_HEIGHTS = 5000
DENSEST = (500.0, 1e6)
"""Per cm³, for the greatest density up to 120 km. Less does not reflect the whole band."""

HEIGHT_WORDS = r"height|alt|высот|höhe|hoehe|\b[hz]\b|\bkm\b"
DENSITY_WORDS = r"dens|dicht|ele[ck]tr|\bn ?e?\b|конц|плотн|m\W*[3³]"


def load_profile(source: object) -> ProfileTable:
    """The checked table for a file's path, or for a table that is already read."""
    if not isinstance(source, Mapping | str | os.PathLike):
        raise InputError(f'profile must name a file, such as "firi.csv", not {source!r:.60}.')
    try:
        if isinstance(source, Mapping):
            return _checked(*_lists(source))
        return _checked(*_columns(read_numbers(Path(source).expanduser())))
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


def _columns(table: NumberTable) -> tuple[np.ndarray, np.ndarray]:
    """The heights in km and the densities per cm³. Headings may give another order, and metres for either."""
    width = table.values.shape[1]
    headings = [heading.replace("_", " ").replace("⁻", "-") for heading in table.headings] or [""] * width
    heights, densities = (
        [at for at, heading in enumerate(headings) if re.search(words, heading)]
        for words in (HEIGHT_WORDS, DENSITY_WORDS)
    )
    if len(heights) == len(densities) == 1 and heights != densities:
        (first,), (second,) = heights, densities
    elif width == 2:
        first, second = (1, 0) if heights == [1] or densities == [0] else (0, 1)
    else:
        raise InputError(f"It has {width} columns. Keep two, or head one 'height' and one 'density'.")
    height, density = table.values[:, first], table.values[:, second]
    if re.search(r"\blo?g", headings[second]):
        raise InputError("Its densities are logarithms. Give electrons per cm³.")
    in_metres = re.search(r"\b(m|metres|meters)\b", headings[first])
    per_cubic_metre = re.search(r"\bm\W*[3³]", headings[second])
    return height / (1e3 if in_metres else 1), density / (1e6 if per_cubic_metre else 1)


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
