"""Every value that tunes a method, in one frozen object for each, with where it came from.

    PHYSICS      It follows from the physics, from published data, or from the arithmetic of sampling.
    SIMULATION   It was chosen, or kept, by trials on records that tweekmc made.
    a recording  That recording was at hand when it was chosen, and so is no independent test of it.

Where it is not certain that a recording played no part, it is named. `docs/accuracy.md` gives their sources.
A change to any value changes results, and so needs a new version of whatever uses it.
"""

from dataclasses import field
from enum import Flag, auto
from typing import TypeVar

Value = TypeVar("Value")


class Origin(Flag):
    """Of a tuning value. It may have several."""

    PHYSICS = auto()
    SIMULATION = auto()
    FAR_STORM = auto()  # 2013-122-030748.wav
    MULTIMODE = auto()  # whistler.wav
    NO_TWEEKS = auto()  # whistler0.wav
    SFERICS = auto()  # vlf.mp3


PHYSICS, SIMULATION = Origin.PHYSICS, Origin.SIMULATION

TWEEKS = Origin.FAR_STORM | Origin.MULTIMODE
"""The two recordings that hold tweeks."""

RECORDINGS = TWEEKS | Origin.NO_TWEEKS | Origin.SFERICS
"""All four."""


def tuned(value: Value, origin: Origin) -> Value:
    """A field of a dataclass, with its origin as metadata."""
    return field(default=value, metadata={"origin": origin})
