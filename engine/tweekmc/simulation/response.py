"""A user's measured response of antenna and receiver, from a file or as a store keeps it."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from tweekmc.errors import InputError
from tweekmc.numbertable import NumberTable, read_numbers
from tweekmc.physics.receiver import Response

ResponseTable = dict[str, list[float]]
"""The lists `frequency_hz`, which rises, `gain` and, if it is known, `phase_deg`."""

KEYS = ("frequency_hz", "gain", "phase_deg")
LOWEST_TOP = 1000.0
"""A table that ends below this many hertz misses the whole tweek. It is probably in kilohertz."""

DECIBELS = r"\bdb|[a-z]db\b|decibel|dezibel|дб"
HEADINGS = (
    r"freq|частот|hz\b|hertz|гц|^f\b",
    rf"gain|mag|ampl|level|resp|verst|betrag|pegel|усил|ампл|ачх|{DECIBELS}",
    r"phas|фаз|фчх|\bdeg|°|\brad|angle|\bphi\b",
)


def load_response(source: object) -> ResponseTable:
    """The checked table for a file's path, or for a table that is already read."""
    if not isinstance(source, Mapping | str | os.PathLike):
        raise InputError(f'response must name a file, such as "antenna.csv", not {source!r:.60}.')
    try:
        if isinstance(source, Mapping):
            return _checked(_lists(source))
        return _checked(_columns(read_numbers(Path(source).expanduser())))
    except InputError as error:
        raise InputError(f"response{'' if isinstance(source, Mapping) else f' {source}'}: {error}") from None


def for_physics(table: ResponseTable) -> Response:
    """The response in SI units. Phases that all lie within one turn are taken to be wrapped into it."""
    phase = np.radians(table.get("phase_deg", []))
    wrapped = len(phase) and (np.abs(phase).max() <= np.pi or 0 <= phase.min() <= phase.max() < 2 * np.pi)
    phase = np.unwrap(phase) if wrapped else phase
    return Response(tuple(table["frequency_hz"]), tuple(table["gain"]), tuple(phase.tolist()))


def _lists(table: Mapping[str, Any]) -> np.ndarray:
    try:
        columns = [table[key] for key in KEYS[: max(len(table), 2)]]
        return np.array(columns, float).reshape(len(columns), -1)
    except (KeyError, ValueError, TypeError):
        raise InputError("Name a file, or give the lists frequency_hz, gain and perhaps phase_deg.") from None


def _columns(table: NumberTable) -> np.ndarray:
    """The rows hertz, gain and perhaps degrees. Headings may give another order, and kilohertz, decibels or radians."""
    width = table.values.shape[1]
    headings = [heading.replace("_", " ") for heading in table.headings] or [""] * width
    if any(re.search(r"\b(re|im|real|imag\w*)\b", heading) for heading in headings):
        raise InputError("It has real and imaginary parts. Give the gain, and the phase in degrees.")
    found: dict[int, int] = {}
    for role in (2, 0, 1):  # "Phase response" is a phase, and "V/Hz" in a later column no frequency.
        named = [at for at, one in enumerate(headings) if re.search(HEADINGS[role], one) and at not in found.values()]
        if role and len(named) > 1:
            raise InputError(f"It has {len(named)} columns that may be the {KEYS[role].split('_')[0]}. Keep one.")
        found |= {role: named[0]} if named else {}
    if not found.keys() >= {0, 1} or not headings[-1]:
        if width > 3:
            raise InputError(f"It has {width} columns. Head them 'frequency', 'gain' and 'phase', or keep only those.")
        rest = [at for at in range(width) if at not in found.values()]
        found |= dict(zip([role for role in range(3) if role not in found], rest, strict=False))
    if 1 not in found:
        raise InputError("It has no column of gains.")
    order = [found[role] for role in sorted(found)]
    columns, units = table.values.T[order], [headings[at] for at in order]
    columns[0] *= 1e3 if re.search(r"khz|кгц|kilohertz", units[0]) else 1
    if re.search(DECIBELS, units[1] if table.headings else table.title):
        columns[1] = 10 ** (np.minimum(columns[1], 600) / 20)
    if len(order) > 2 and re.search(r"\brad|\bрад", units[2]):
        columns[2] = np.degrees(columns[2])
    return columns


def _checked(columns: np.ndarray) -> ResponseTable:
    if not np.isfinite(columns).all():
        raise InputError("It has a value that is not a finite number. Remove that row.")
    columns = np.unique(columns, axis=1)
    frequency, gain = columns[:2]
    if (twice := frequency[1:][np.diff(frequency) == 0]).size:
        raise InputError(f"It has two rows for {twice[0]:g} Hz. The first column must be the frequency.")
    if len(frequency) < 2 or frequency[0] < 0 or frequency[-1] < LOWEST_TOP:
        raise InputError(
            f"It needs two or more frequencies, none negative, that reach {LOWEST_TOP:g} Hz. If they are in kilohertz, "
            "head their column 'kHz'."
        )
    if gain.min() < 0 or not 1e-15 < gain.max() < 1e15:
        raise InputError(
            f"Its gains run from {gain.min():g} to {gain.max():g}. None may be negative, and the greatest must be from "
            "1e-15 to 1e15. If they are in decibels, head their column 'dB'."
        )
    return {key: column.tolist() for key, column in zip(KEYS, columns, strict=False)}
