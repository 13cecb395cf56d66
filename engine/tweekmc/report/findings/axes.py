"""What a sweep says of its axes and its cells, with the Monte Carlo errors.

All is worked out on y = ln RMSE, whose standard error is the RMSE's over the RMSE. Cells are independent, since each
has its own random streams. A cell without a trusted RMSE is NaN.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

CHANCE = 0.05
"""How often pure scatter may pass for a difference, over all the comparisons that were made to find it."""

MOST_VALUES = 100
"""Of a longer axis, so many values are compared, evenly spread."""


class AxisEffect(NamedTuple):
    """From the index `best` to `worst`, y has this mean `rise` over the other axes. At least `sure` is no chance."""

    best: int
    worst: int
    rise: float
    mcse: float
    sure: float

    def is_close_to(self, other: "AxisEffect") -> bool:
        """Whether chance could have swapped their ranks."""
        return abs(self.rise - other.rise) < _critical(2) * math.hypot(self.mcse, other.mcse)


def _critical(comparisons: int) -> float:
    """The standard errors that the largest of so many one-sided differences passes with the `CHANCE`, at most."""
    return float(ndtri(1 - CHANCE / max(comparisons, 2)))


def axis_effect(y: np.ndarray, mcse: np.ndarray, axis: int) -> AxisEffect | None:
    """That between the two values of an axis whose difference is surest, or None if no two can be compared.

    Two values are compared only where the other axes give both an RMSE. So missing cells favour neither.
    """
    count = y.shape[axis]
    values = np.unique(np.linspace(0, count - 1, min(count, MOST_VALUES)).round().astype(int))
    y, variance = (np.moveaxis(table, axis, 0).reshape(count, -1)[values] for table in (y, mcse**2))
    known = np.isfinite(y + variance)
    y, variance, present = np.where(known, y, 0), np.where(known, variance, 0), known.astype(float)
    pairs = present @ present.T  # These and the next are (from, to).
    with np.errstate(divide="ignore", invalid="ignore"):
        rise = (present @ y.T - y @ present.T) / pairs
        error = np.sqrt(present @ variance.T + variance @ present.T) / pairs
    sure = rise - _critical(len(values) * (len(values) - 1)) * error
    np.fill_diagonal(sure, np.nan)
    if np.isnan(sure).all():
        return None
    at = np.unravel_index(np.nanargmax(sure), sure.shape)
    return AxisEffect(int(values[at[0]]), int(values[at[1]]), float(rise[at]), float(error[at]), float(sure[at]))


def least_and_rivals(y: np.ndarray, mcse: np.ndarray) -> np.ndarray:
    """The place of the least of these cells, and then those of all that are within chance of it."""
    order = np.argsort(y)[: np.count_nonzero(np.isfinite(y))]
    allowed = _critical(len(order) - 1) * np.hypot(mcse[order], mcse[order[0]])
    return order[~(y[order] - y[order[0]] > allowed)]
