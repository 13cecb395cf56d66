"""Telling a tweek of its own from a pulse that merely lies before or within some other sound."""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from tweekmc.backend.arrays import join_rows, phasor, power
from tweekmc.backend.slicing import in_slices
from tweekmc.estimators.options import Options
from tweekmc.estimators.pipeline import cpu_rows, estimates_of
from tweekmc.estimators.regression import regression
from tweekmc.estimators.result import Answer, Estimates, Status
from tweekmc.estimators.steps.analysis import Analysis
from tweekmc.estimators.steps.points import Points
from tweekmc.physics.constants import KILOMETRE
from tweekmc.quantities import HEIGHTS
from tweekmc.tuning.detection import SCREENING

EARLIER = SCREENING.frame * SCREENING.earlier_frames
"""The seconds before a record that `screen` looks at."""


class Screened(NamedTuple):
    """What the screening says of each record, or of one. The better of two is the greater."""

    proven: np.ndarray  # Whether it is a tweek of its own, whatever an estimator may say.
    merit: np.ndarray  # Its harmonics' contrast over its distance's error, or 0 if it is not even a candidate.
    distance: np.ndarray  # km: as traced
    contrast: np.ndarray


class _Tail(NamedTuple):
    """Ratios of power along one record's harmonics. All but `growth` are weighted geometric means."""

    early: float  # The first points over the same frequencies before the pulse.
    late: float  # Likewise for the others.
    whole: float  # And for all.
    ridge: float
    growth: float


def screen(sounds: np.ndarray, shadowed: np.ndarray, sample_rate: float, options: Options) -> Screened:
    """`sounds` begin `EARLIER` than the records. One that is `shadowed`, by a higher pulse, must be sharp."""
    records = sounds[:, round(EARLIER * sample_rate) :]

    def one_slice(rows: slice) -> Screened:
        analysis = Analysis(records[rows], sample_rate, options)
        found = estimates_of(analysis, _by_regression)
        error = found.uncertainty[:, 0] / found.estimate[:, 0]
        proven = _is_plausible(found, analysis.points.weight.sum(axis=1), shadowed[rows], options)
        low = np.nan_to_num(found.estimate[:, HEIGHTS]).max(axis=1) < SCREENING.low
        candidate = (found.snr > SCREENING.candidate_contrast) & ~shadowed[rows]
        for row in np.flatnonzero(proven | candidate):
            points = Points(*(field[row] for field in analysis.points))
            tail = _tail(sounds[rows][row], sample_rate, found.onset[row], points)
            fairly_new = error[row] < SCREENING.fair_error and max(tail.early, tail.whole) > SCREENING.fair_newness
            proven[row] &= (tail.whole > SCREENING.newness or fairly_new) and tail.growth < SCREENING.growth
            proven[row] &= tail.ridge > SCREENING.ridge or found.snr[row] > SCREENING.sure_contrast
            proven[row] &= not low[row] or (analysis.ringing[row] >= 1 and tail.late > SCREENING.newness)
            candidate[row] &= tail.early > SCREENING.candidate_newness and tail.growth < SCREENING.growth
        merit = found.snr / np.fmax(error, 0.5 * SCREENING.sharp_error)
        return Screened(proven, np.where(proven | candidate, merit, 0), analysis.curves.distance / KILOMETRE, found.snr)

    return join_rows(in_slices(np, len(records), one_slice, cpu_rows=cpu_rows(records, sample_rate), row_bytes=1))


def _is_plausible(found: Estimates, weight: np.ndarray, shadowed: np.ndarray, options: Options) -> np.ndarray:
    """Whether each fit is sharp, of a night's ionosphere, and unbroken. `weight` is that of its points."""
    heights = found.estimate[:, HEIGHTS]
    error = found.uncertainty[:, 0] / found.estimate[:, 0]
    lowest = options.min_h_prime_km - SCREENING.height_margin
    highest = options.max_h_prime_km + SCREENING.height_margin
    passed = (found.status <= Status.POOR_FIT) & (found.snr > SCREENING.least_contrast)
    passed &= error < np.where(
        shadowed & (weight[:, 0] < SCREENING.own_weight), SCREENING.sharp_error, SCREENING.widest_error
    )
    passed &= ~((heights < lowest) | (heights > highest)).any(axis=1) & (heights > options.min_h_prime_km).any(axis=1)
    passed &= (weight[:, : SCREENING.unbroken_points].min(axis=1) > SCREENING.least_weight) & (
        weight.sum(axis=1) > SCREENING.total_weight
    )
    suspect = found.estimate[:, 0] > np.where((heights < SCREENING.low).any(axis=1), SCREENING.far, SCREENING.very_far)
    return passed & (~suspect | (weight[:, : SCREENING.long_points].min(axis=1) > SCREENING.least_weight))


def _by_regression(analysis: Analysis) -> Answer:
    """Its answer as it stands. A tweek whose tail dies early is still an event, which another estimator may invert."""
    fit = analysis.fit(regression)
    return analysis.answer(regression)._replace(fit=fit, ambiguous=np.zeros_like(analysis.found))


def _tail(sound: np.ndarray, sample_rate: float, onset: float, points: Points) -> _Tail:
    """The early points lie above the tail of an earlier stroke, so they are judged apart."""
    length, used = round(SCREENING.frame * sample_rate), points.weight > 1
    mode, point = used.nonzero()
    weight = points.weight[used]
    frequency = points.frequency[used]
    if not (early := point < SCREENING.unbroken_points).any():
        return _Tail(0, 0, 0, 0, math.inf)
    frames = sliding_window_view(sound, length)
    delay = np.broadcast_to(points.delay, used.shape)[used]
    places = np.rint((EARLIER + onset + delay - SCREENING.frame / 2) * sample_rate).astype(int).clip(0, len(frames) - 1)
    beside = frequency * (1 + np.array([[0], [-0.5], [0.5]], np.float32) / (mode + 1))
    tones = np.hanning(length) * phasor(beside[..., None] * (2 * np.pi / sample_rate * np.arange(length)))
    # The median, so that a sferic among the earlier frames does not count.
    before = np.median(power(tones[0] @ frames[: length * SCREENING.earlier_frames : length].T), axis=1) + 1e-30
    on, below, above = power((tones * frames[places]).sum(axis=2)) + 1e-30

    def mean(ratio: np.ndarray, weights: np.ndarray) -> float:
        return math.exp(np.average(np.log(ratio).clip(-5, 5), weights=weights))

    by_point = np.bincount(point, on, used.shape[1])
    growth = by_point[SCREENING.unbroken_points + 1 :].max() / by_point[: SCREENING.unbroken_points].max()
    ridge = mean(on / np.maximum(below, above), weight)
    early_part, late_part, whole = (mean(on / before, weight * part + 1e-9) for part in (early, ~early, 1))
    return _Tail(early_part, late_part, whole, ridge, growth)
