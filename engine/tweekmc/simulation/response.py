"""A user's measured response of antenna and receiver, from a file or as a store keeps it."""

import math
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from tweekmc.errors import InputError
from tweekmc.physics.receiver import Response
from tweekmc.text.meaning import Meaning, columns_for, open_table, times

ResponseTable = dict[str, list[float]]
"""The lists `frequency_hz`, which rises, `gain` and, if it is known, `phase_deg`."""

KEYS = ("frequency_hz", "gain", "phase_deg")
LOWEST_TOP = 1000.0
"""A table that ends below this many hertz misses the whole tweek. It is probably in kilohertz."""

DECIBELS = r"\bdb|[a-z]db\b|decibel|dezibel|дб"
COMPLEX_PARTS = r"\b(?:re|im|real|imag\w*)\b"
REFERENCE = r"db\w*[ ,(]*re\b|\bre\.? ?\d"
"""As in "dB re 1 V/T", where "re" is no real part."""

COLUMNS = (
    Meaning(
        name="frequency",
        words=r"fr[eé\ufffd]q|частот|hertz|^[\[(]?[km]?(?:hz|гц)\b|^f\b|^omega|^ω",
        others=r"resp",
        units={
            r"\brad\w* ?(?:/|per) ?s|angular|omega|ω": times(1 / (2 * math.pi)),
            r"khz|кгц|kilohertz": times(1e3),
            r"mhz|мгц|megahertz": times(1e6),
            r"\bhz\b(?<!/hz)|hertz|гц": times(1),
        },
        usual="Hz",
    ),
    Meaning(
        name="gain",
        words=rf"gain|mag|ampl|level|resp|verst|betrag|pegel|усил|ампл|ачх|\babs\b|\|h|{DECIBELS}",
        others=r"phas|atten|loss|noise|dämpf|delay",
        units={
            DECIBELS: lambda values: 10 ** (np.minimum(values, 600) / 20),
            r"\blinear\b(?! sweep)": times(1),
            r"\bpower\b|neper|\bnp\b": None,
        },
        usual="a ratio of amplitudes, or in dB",
        any_unit=True,
    ),
    Meaning(
        name="phase",
        words=r"phas|фаз|фчх|\bdeg|°|^[\[(]?rad\b(?!/)|angle|\bphi\b|\barg\b",
        others=r"delay|noise",
        units={
            r"\blag\b|cycle|turn": None,
            r"\b(?:rad|radians?|рад)\b(?! ?(?:/|per))": np.degrees,
            r"\bdeg|°|\ufffd|grad|град": times(1),
        },
        usual="degrees, positive for a lead",
        optional=True,
    ),
)


def load_response(source: object) -> ResponseTable:
    """The checked table for a file's path, or for a table that is already read."""
    if not isinstance(source, Mapping | str | os.PathLike):
        raise InputError(f'response must name a file, such as "antenna.csv", not {source!r:.60}.')
    try:
        if isinstance(source, Mapping):
            return _checked(_lists(source))
        return _checked(_columns(Path(source).expanduser()))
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


def _columns(path: Path) -> np.ndarray:
    """The rows hertz, gain and perhaps degrees."""
    table = open_table(path)
    if re.search(COMPLEX_PARTS, re.sub(REFERENCE, "db", " ".join(table.headings).replace("_", " "))):
        raise InputError("It has real and imaginary parts. Give the gain, and the phase in degrees.")
    return columns_for(table, COLUMNS)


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
