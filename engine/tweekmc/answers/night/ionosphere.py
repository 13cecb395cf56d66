"""The mean ionosphere of many events, with an error that does not pretend to average away.

Each event's error has a part of its own, and a part that all share, from what a record cannot show. The first falls
with their number, but events of one storm share a path, so it is also judged by the scatter between storms. The second
stays as it is.
"""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from tweekmc.study.statistics.errors import MAD_TO_SD
from tweekmc.tuning.events import MEANS

PROFILE = ("h_prime_km", "beta_per_km", "mode1_height_km")


INTERVALS = (10, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 21600, 86400)
MOST_INTERVALS, FEWEST_EVENTS = 16, 12
"""The night is cut by the shortest of those seconds that gives no more intervals, and on average no fewer events."""


class Mean(NamedTuple):
    """Of one quantity, with SDs."""

    value: float
    own_sd: float  # That which counts when two times of one night are compared.
    shared_sd: float
    events: int

    @property
    def sd(self) -> float:
        """The whole."""
        return math.hypot(self.own_sd, self.shared_sd)


def mean_of(events: pd.DataFrame, name: str) -> Mean:
    """Over those that have the column `name` and its SD. If their estimator names no shared part, all is shared."""
    shared_name = f"{name}_shared_sigma" if f"{name}_shared_sigma" in events else f"{name}_sigma"
    table = events[[name, f"{name}_sigma", shared_name, "storm"]].to_numpy(float)
    known = np.isfinite(table).all(axis=1) & (events[f"{name}_sigma"].to_numpy(float) > 0)
    values, sds, shared, storm = table[known].T
    if not len(values):
        return Mean(math.nan, math.nan, math.nan, 0)
    own = np.maximum(sds**2 - shared**2, (MEANS.least_own * sds) ** 2)
    mean = np.median(values)
    scale = np.sqrt(own + (MAD_TO_SD * np.median(np.abs(values - mean))) ** 2)
    for _ in range(10):
        weight = MEANS.huber / np.maximum(np.abs(values - mean) / scale, MEANS.huber) / scale**2
        weight /= weight.sum()
        mean = weight @ values
    pull, variances = weight * (values - mean), [weight**2 @ own]
    for group in (np.arange(len(values)), np.where(storm > 0, -storm, np.arange(len(values)))):
        sums = np.bincount(np.unique(group, return_inverse=True)[1], pull)
        variances.append(sums @ sums * len(sums) / max(len(sums) - 1, 1))
    return Mean(float(mean), math.sqrt(max(variances)), float(weight @ shared), len(values))


def intervals_of(events: pd.DataFrame) -> tuple[float, dict[float, pd.DataFrame]]:
    """The seconds in an interval, and the events of each by its start. A short night has none."""
    most = min(MOST_INTERVALS, len(events) // FEWEST_EVENTS)
    length = next((length for length in INTERVALS if (events["seconds"] // length).nunique() <= most), INTERVALS[-1])
    groups = {float(start): own for start, own in events.groupby(events["seconds"] // length * length)}
    return length, groups if 1 < len(groups) <= max(most, 1) or len(groups) > MOST_INTERVALS else {}
