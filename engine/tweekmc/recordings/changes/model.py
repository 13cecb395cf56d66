"""A night's h′, for an event i of the storm s at the time t:

    h′_i = level_s + slope_s · position_i + trend(t) + Σ size_k shape_k(t) + an error that is Student's

A span's shape is one between its edges, or falls exponentially from its start, as after a sudden ionisation.
The slope allows for two storms that lie so close that they count as one. The trend is a parabola plus a random walk,
with straight segments between its knots. All terms have normal priors, so a model has an *evidence*: the probability
of the events under it, by Laplace's approximation.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tweekmc.recordings.changes.observed import StormEvents
from tweekmc.tuning.changes import CHANGES

ALL_STORMS = -1


class Span(NamedTuple):
    """The events from `first` to before `stop`, of one storm or of `ALL_STORMS`, whose h′ is shifted."""

    first: int
    stop: int
    storm: int
    size: float  # km
    recovery: float = math.inf  # The seconds in which the shift falls to 1/e.

    def shape(self, events: StormEvents) -> np.ndarray:
        """The part of its size that each event is shifted by."""
        shape, seconds = np.zeros(len(events.storm)), events.seconds[self.first : self.stop]
        shape[self.first : self.stop] = np.exp(-(seconds - seconds[0]) / self.recovery)
        return shape * in_scope(events, self.storm)


def in_scope(events: StormEvents, storm: int) -> np.ndarray:
    """Whether each event is of this storm, or of any."""
    return np.full(len(events.storm), True) if storm == ALL_STORMS else events.storm == storm


class NightFit(NamedTuple):
    """The model at its best."""

    spans: tuple[Span, ...]
    residual: np.ndarray  # (event,), km
    covariance: np.ndarray  # (span, span): of their sizes
    log_evidence: float


def log_likelihoods(events: StormEvents, residual: np.ndarray) -> np.ndarray:
    """Each event's, but for a constant."""
    return -events.weight * (CHANGES.freedom + 1) / 2 * np.log1p((residual / events.scale) ** 2 / CHANGES.freedom)


def _trend(seconds: np.ndarray, arch: float, wander: float) -> tuple[np.ndarray, np.ndarray]:
    """Its terms (event, term), and the SD of each in km. Each term runs between 0 and 1."""
    length = max(np.ptp(seconds), 1e-3)
    segments = int(np.clip(length / CHANGES.segment, *CHANGES.segments))
    part = (seconds - seconds[0]) / length
    ramps = (part[:, None] * segments - np.arange(segments)).clip(0, 1)
    sds = np.r_[CHANGES.drift_sd, arch, np.full(segments, wander / math.sqrt(segments))]
    return np.c_[part, 4 * part * (1 - part), ramps], sds


def _of_storms(events: StormEvents) -> tuple[np.ndarray, np.ndarray]:
    """Likewise for the storms' levels, and for the slopes of the busiest."""
    levels = events.storm[:, None] == np.arange(events.storm.max() + 1)
    slopes = (levels[:, : CHANGES.own_storms, None] * events.position[:, None]).reshape(len(levels), -1)
    sds = np.r_[np.full(levels.shape[1], CHANGES.level_sd), np.full(slopes.shape[1], CHANGES.slope_sd)]
    return np.c_[levels, slopes], sds


def fit_night(events: StormEvents, spans: Sequence[Span], bends: tuple[float, float]) -> NightFit:
    """By least squares that are weighted again and again, starting from the spans' sizes.

    `bends` has the SDs of the parabola's height and of the random walk, in km.
    """
    (of_storms, storm_sds), (trend, trend_sds) = _of_storms(events), _trend(events.seconds, *bends)
    shifted = np.array([span.shape(events) for span in spans], float).reshape(len(spans), len(trend)).T
    terms = np.c_[of_storms, trend, shifted]
    prior = np.r_[storm_sds, trend_sds, np.full(len(spans), CHANGES.size_sd)] ** -2.0
    h_prime = events.h_prime - np.median(events.h_prime)
    residual = h_prime - shifted @ np.array([span.size for span in spans])
    residual -= np.array([np.median(residual[events.storm == storm]) for storm in np.unique(events.storm)])[
        events.storm
    ]
    for _ in range(CHANGES.passes):
        weight = events.weight * (CHANGES.freedom + 1) / (CHANGES.freedom * events.scale**2 + residual**2)
        values = np.linalg.solve(terms.T * weight @ terms + np.diag(prior), terms.T @ (weight * h_prime))
        residual = h_prime - terms @ values
    fisher = events.weight * (CHANGES.freedom + 1) / (CHANGES.freedom + 3) / events.scale**2
    information = terms.T * fisher @ terms + np.diag(prior)
    occam = np.linalg.slogdet(information)[1] - np.log(prior).sum()
    log_evidence = log_likelihoods(events, residual).sum() - (prior @ values**2 + occam) / 2
    of_spans = slice(len(prior) - len(spans), None)
    fitted = tuple(span._replace(size=size) for span, size in zip(spans, values[of_spans].tolist(), strict=True))
    return NightFit(fitted, residual, np.linalg.inv(information)[of_spans, of_spans], float(log_evidence))
