"""The mean ionosphere of many events, with an error that does not pretend to average away.

Each event's error has a part of its own, and a part that all share, from what a record cannot show. The first falls
with their number, but events of one storm share a path, so it is also judged by the scatter between storms. The second
stays as it is.

The mean is Huber's, but with each event's residual taken from its neighbours in time rather than from the mean. So a
lone outlier cannot drag it, and a run of events that agree with each other counts in full.
"""

import math
import re
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import ndimage

from tweekmc.answers.night.nights import DAY, NIGHT, PLACE
from tweekmc.errors import InputError
from tweekmc.parameters import Parameter
from tweekmc.recordings.table import SECONDS
from tweekmc.study.statistics.errors import MAD_TO_SD
from tweekmc.tuning.events import MEANS

PROFILE = ("h_prime_km", "beta_per_km", "mode1_height_km")

INTERVALS = (10, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 21600, DAY)
MOST_INTERVALS, FEWEST_EVENTS = 16, 12
"""The night is cut by the shortest of those seconds that gives no more intervals, and on average no fewer events."""

INTERVAL = Parameter("The interval in seconds", 600.0, "", low=1, high=366 * DAY)
UNITS = {"s|secs?|seconds?|": 1, "m|mins?|minutes?": 60, "h|hrs?|hours?": 3600, "d|days?": DAY}


def interval_of(given: object) -> float | None:
    """The seconds in an interval that a user gives as a number, as a time span, or as text such as 10min."""
    if hasattr(given, "total_seconds"):
        given = given.total_seconds()
    if not isinstance(given, str):
        return None if given is None else float(INTERVAL.check(given))
    for unit, seconds in UNITS.items():
        if found := re.fullmatch(rf"(\d*\.?\d+)\s*(?:{unit})", given.strip().lower()):
            return float(INTERVAL.check(float(found[1]) * seconds))
    raise InputError(f"Give the interval as a number and a unit, such as 90s, 10min or 1.5h; not {given!r:.40}.")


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


class Weighed(NamedTuple):
    """What each event adds to a mean of one quantity."""

    value: np.ndarray  # With its residual capped and weighted. It is NaN if the event lacks the quantity.
    own_variance: np.ndarray
    shared_sd: np.ndarray
    group: np.ndarray  # Equal for the events of one storm.


def weighed(events: pd.DataFrame, name: str) -> Weighed:
    """For the column `name` and its SD. If their estimator names no shared part, all is shared."""
    shared_name = f"{name}_shared_sigma" if f"{name}_shared_sigma" in events else f"{name}_sigma"
    values, sds, shared = (events[column].to_numpy(float) for column in (name, f"{name}_sigma", shared_name))
    place, night, seconds = (events[column].to_numpy() for column in (PLACE, NIGHT, SECONDS))
    own = np.maximum(sds**2 - shared**2, (MEANS.least_own * sds) ** 2)
    capped, weight = np.full((2, len(events)), math.nan)
    known = np.flatnonzero(np.isfinite(values + sds + shared) & (sds > 0))
    known = known[seconds[known].argsort(kind="stable")]
    for rows in np.split(known, np.flatnonzero(np.diff(night[known])) + 1) if len(known) else ():
        capped[rows], weight[rows] = _of_one_night(values[rows], own[rows], place[rows])
    group = np.where(place > 0, -(night + place), np.arange(len(events)))
    return Weighed(capped, weight * own, shared, group)


def _running_median(values: np.ndarray) -> np.ndarray:
    if len(values) <= MEANS.neighbours:
        return np.full(len(values), np.median(values))
    half, medians = MEANS.neighbours // 2, ndimage.median_filter(values, MEANS.neighbours)
    return np.pad(medians[half:-half], half, mode="edge")


def _of_one_night(values: np.ndarray, own_variance: np.ndarray, place: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What each event adds, and the weight of its residual.

    That is taken from its storm's events around it, or from all around it, whichever are nearer. An event that is less
    sure than most is drawn toward them. It keeps its say, so a time with poor events is not hidden either.
    """
    among_all = _running_median(values)
    in_storm = among_all.copy()
    for number in np.unique(place[place > 0]):
        in_storm[place == number] = _running_median(values[place == number])
    expected = np.where(np.abs(values - in_storm) < np.abs(values - among_all), in_storm, among_all)
    scatter = MAD_TO_SD * np.median(np.abs(np.diff(values))) / math.sqrt(2) if len(values) > 1 else 0
    variance = own_variance + scatter**2
    cap = MEANS.huber * np.sqrt(variance)
    weight = np.minimum(np.median(variance) / variance, 1)
    return expected + weight * (values - expected).clip(-cap, cap), weight


def mean_of(events: Weighed, rows: np.ndarray | slice = slice(None)) -> Mean:
    """Over these of the events."""
    known = np.isfinite(events.value[rows])
    values, own, shared, storm = (column[rows][known] for column in events)
    if not len(values):
        return Mean(math.nan, math.nan, math.nan, 0)
    mean = values.mean()
    pull, variances = (values - mean) / len(values), [own.mean() / len(values)]
    for group in (np.arange(len(values)), storm):
        sums = np.bincount(np.unique(group, return_inverse=True)[1], pull)
        variances.append(sums @ sums * len(sums) / max(len(sums) - 1, 1))
    return Mean(float(mean), math.sqrt(max(variances)), float(shared.mean()), len(values))


def usual_interval(seconds: np.ndarray) -> float | None:
    """For events at these times, if the user gives none. A short night has none."""
    most = min(MOST_INTERVALS, len(seconds) // FEWEST_EVENTS)
    counts = {length: len(np.unique(seconds // length)) for length in INTERVALS}
    length = next((length for length in INTERVALS if counts[length] <= most), INTERVALS[-1])
    return length if 1 < counts[length] <= max(most, 1) or counts[length] > MOST_INTERVALS else None
