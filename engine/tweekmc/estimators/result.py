"""What an estimator gives back."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from tweekmc.backend.arrays import Array, Namespace
from tweekmc.quantities import MODES


class Status(IntEnum):
    """Why a record has the estimates that it has. Stores keep these numbers, so they never change."""

    OK = 0
    POOR_FIT = 1
    NO_TWEEK = 2
    SILENT = 3
    NOT_FINITE = 4
    OUT_OF_RANGE = 5
    AMBIGUOUS = 6
    FAILED = 7
    MISSED = 8
    OUTSIDE_MODEL = 9
    PENDING = 255

    @property
    def label(self) -> str:
        """The name that users see."""
        return self.name.lower()


class Fit(NamedTuple):
    """One estimator's answer for a batch, (record,) in metres. Each value has its standard deviation beside it."""

    distance: Array
    distance_sd: Array
    h_prime: Array
    h_prime_sd: Array
    zeta: Array
    zeta_sd: Array
    height: Array  # (record, mode)
    height_sd: Array
    poor: Array  # bool
    explained: Array  # The part of the whitened record's energy, if the model is of the whole waveform.

    @classmethod
    def blank(cls, xp: Namespace, count: int) -> "Fit":
        """No answer, for `count` records."""
        unknown = xp.full(count, np.nan, np.float32)
        heights = xp.full((count, MODES), np.nan, np.float32)
        arrays = dict.fromkeys(cls._fields, unknown) | {"height": heights, "height_sd": heights}
        return cls(**arrays | {"poor": xp.zeros(count, bool)})


class Answer(NamedTuple):
    """A fit along the ground, and what else the estimator says of each record."""

    fit: Fit
    found: Array  # bool: whether it holds a tweek
    ambiguous: Array  # bool: whether very different answers would do as well
    onset: Array  # s
    extras: Array  # (record, extra), in public units
    bearing: tuple[Array, ...] | None = None  # In degrees, with its SD.


class Estimates(NamedTuple):
    """A batch's results in public units. `estimate` and `uncertainty` are (record, quantity)."""

    estimate: Array
    uncertainty: Array
    status: Array
    onset: Array  # seconds
    snr: Array  # of the tail's harmonics together, as a ratio of powers
    overlapped: Array
    extras: Array  # (record, extra): those that the estimator names
