"""What an estimator gives back."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from tweekmc.backend.arrays import Array, Namespace

MODES = 5
QUANTITIES = (
    "distance_km",
    "h_prime_km",
    "beta_per_km",
    *(f"mode{n}_height_km" for n in range(1, MODES + 1)),
)
HEIGHTS = slice(len(QUANTITIES) - MODES, len(QUANTITIES))
"""Where the modes' heights lie among the quantities."""

BEARING = "bearing_deg"
ALL_QUANTITIES = (*QUANTITIES, BEARING)
"""Only records of two loops have the last."""


def quantities_of(loops: bool) -> tuple[str, ...]:
    """What is estimated from records of one antenna, or of two `loops`."""
    return ALL_QUANTITIES if loops else QUANTITIES


def widened(table: np.ndarray, quantities: int) -> np.ndarray:
    """`table` (…, quantity) with so many quantities. One that it lacks is NaN."""
    lacking = np.full((*table.shape[:-1], max(quantities - table.shape[-1], 0)), np.nan, table.dtype)
    return np.concatenate([table, lacking], axis=-1) if lacking.size else table[..., :quantities]


def errors_of(estimate: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """The estimate minus the truth, (…, quantity). That of a bearing is taken the short way round."""
    errors = estimate - truth
    bearing = errors[..., len(QUANTITIES) :]
    bearing[...] = (bearing + 180) % 360 - 180
    return errors


def relative(errors: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """|error/truth|, (…, quantity). A bearing has none, since its zero is only a convention."""
    return np.abs(errors / np.where((truth == 0) | (np.arange(truth.shape[-1]) >= len(QUANTITIES)), np.nan, truth))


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
        unknown, heights = xp.full(count, np.nan, np.float32), xp.full((count, MODES), np.nan, np.float32)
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
