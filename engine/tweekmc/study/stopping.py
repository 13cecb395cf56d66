"""`precision`: how many realisations each cell needs.

A cell is judged at a few counts, each of which follows from the results before it. So it stops at the same count
whatever the workers, and the count can be found again from a store. That makes this rule a part of the store's format.
Where strokes come in storms, it counts storms.
"""

import math
from dataclasses import dataclass

import numpy as np

from tweekmc.study.statistics.storms import as_independent

FEWEST = 200
"""Realisations before a cell is first judged. With fewer it would often stop before its first outlier."""

FEWEST_FOUND = 30
"""Estimates that each estimator must have given, since a standard error from fewer is itself unknown."""

GROWTH = (1.1, 2.0)
"""The least and the most by which a cell's count grows in one round."""


def shortfall(errors: np.ndarray, precision: float, strokes: int = 1) -> float:
    """By what factor a cell's count must grow, from its errors over (estimator, realisation). Up to 1 it need not.

    The RMSE's standard error over the RMSE is SD(e²) / (2 mean(e²) √n), which falls as 1/√n. A sample that happens to
    lack large errors would stop early with too small an RMSE, so the variance of e² is raised by its standard error.
    So many `strokes` make a storm.
    """
    factors = []
    for row in errors:
        squares = np.square(row, dtype=np.float64)
        if strokes > 1:
            squares = as_independent(squares, np.arange(len(row)) // strokes)
        squares = squares[np.isfinite(squares)]
        if (count := len(squares)) < FEWEST_FOUND:
            return math.inf
        mean = squares.mean()
        deviations = np.square(squares - mean)
        variance = deviations.sum() / (count - 1) + deviations.std() / math.sqrt(count)
        factors.append(variance / (2 * mean * precision) ** 2 / count if mean else 0.0)
    return max(factors, default=0)


def typical_count(precision: float, cap: int) -> int:
    """What a cell needs if its errors are normal and unbiased."""
    return min(max(FEWEST, math.ceil(0.6 / precision**2)), cap)


@dataclass
class Targets:
    """For each cell: the realisations that it needs so far, whether that is final, and whether it met the precision."""

    precision: float | None
    cap: int
    strokes: np.ndarray  # In a storm.
    count: np.ndarray
    settled: np.ndarray
    reached: np.ndarray

    @classmethod
    def first(cls, strokes: np.ndarray, cap: int, precision: float | None) -> "Targets":
        """Those before any result is known, for cells whose storms have so many `strokes`."""
        cells = len(strokes)
        count = np.minimum(FEWEST * strokes, cap) if precision else np.full(cells, cap)
        return cls(precision, cap, strokes, count, settled=np.full(cells, not precision), reached=np.zeros(cells, bool))

    def judge(self, cell: int, errors: np.ndarray) -> None:
        """Settle a cell or raise its count, as far as the errors of its first realisations decide."""
        while self.precision and not self.settled[cell] and (count := self.count[cell]) <= errors.shape[1]:
            factor = shortfall(errors[:, :count], self.precision, int(self.strokes[cell]))
            self.reached[cell] = factor <= 1
            self.settled[cell] = factor <= 1 or count == self.cap
            if not self.settled[cell]:
                self.count[cell] = min(math.ceil(count * np.clip(factor, *GROWTH)), self.cap)
