"""Telling a tweek of its own from a pulse that merely lies before or within some other sound."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from tweekmc.backend.arrays import phasor, power
from tweekmc.backend.slicing import in_slices
from tweekmc.estimators.options import Options
from tweekmc.estimators.pipeline import cpu_rows, estimates_of
from tweekmc.estimators.regression import regression
from tweekmc.estimators.result import HEIGHTS, Answer, Status
from tweekmc.estimators.steps.analysis import Analysis
from tweekmc.estimators.steps.points import Points

LEAST_CONTRAST = 40.0
SHARP_ERROR, FAIR_ERROR, WIDEST_ERROR = 0.035, 0.05, 0.08
"""Of the distance. A steady tone after a pulse fits a near stroke, but only vaguely."""

UNBROKEN_POINTS, LEAST_WEIGHT, TOTAL_WEIGHT = 3, 7.0, 65.0
"""The harmonics must be seen in each of their first points: a borrowed tail has no chirp that leads to it."""

OWN_WEIGHT = 30.0
"""A first point this heavy belongs to its own pulse, whatever came before."""

VERY_FAR, FAR, LOW, LONG_POINTS = 6000.0, 2000.0, 84.0, 8
"""In kilometres. The first few points of a very far fit suit any falling tone, and those of a far and low one suit a
daytime sferic. So such fits must be seen in this many points."""

HEIGHT_MARGIN = 3.0
"""How many kilometres a mode's height may lie outside the searched h′."""

FRAME, EARLIER_FRAMES = 4e-3, 5
EARLIER = FRAME * EARLIER_FRAMES
"""The seconds before a record that `screen` looks at."""

NEW_LEVELS = (1.8, 5.0)
"""The harmonics must have this many times the power that their frequencies had before the pulse, in a fair fit and
in a vague one. Otherwise they belong to a whistler, to chorus, or to the tail of an earlier stroke."""


def screen(sounds: np.ndarray, shadowed: np.ndarray, sample_rate: float, options: Options) -> np.ndarray:
    """Each record's merit, its harmonics' contrast over its distance's error, or 0 if it is no tweek of its own.

    `sounds` begin `EARLIER` than the records. One that is `shadowed`, by a higher pulse just before it, must be sharp.
    """
    records = sounds[:, round(EARLIER * sample_rate) :]
    lowest, highest = options.min_h_prime_km - HEIGHT_MARGIN, options.max_h_prime_km + HEIGHT_MARGIN

    def one_slice(rows: slice) -> np.ndarray:
        analysis = Analysis(records[rows], sample_rate, options)
        found, weight = estimates_of(analysis, _by_regression), analysis.points.weight.sum(axis=1)
        heights, error = found.estimate[:, HEIGHTS], found.uncertainty[:, 0] / found.estimate[:, 0]
        passed = (found.status <= Status.POOR_FIT) & (found.snr > LEAST_CONTRAST)
        passed &= error < np.where(shadowed[rows] & (weight[:, 0] < OWN_WEIGHT), SHARP_ERROR, WIDEST_ERROR)
        passed &= ~((heights < lowest) | (heights > highest)).any(axis=1)
        passed &= (weight[:, :UNBROKEN_POINTS].min(axis=1) > LEAST_WEIGHT) & (weight.sum(axis=1) > TOTAL_WEIGHT)
        suspect = found.estimate[:, 0] > np.where((heights < LOW).any(axis=1), FAR, VERY_FAR)
        passed &= ~suspect | (weight[:, :LONG_POINTS].min(axis=1) > LEAST_WEIGHT)
        for at in np.flatnonzero(passed):
            points = Points(*(field[at] for field in analysis.points))
            early, whole = _newness(sounds[rows][at], sample_rate, found.onset[at], points)
            passed[at] = whole > NEW_LEVELS[1] or (error[at] < FAIR_ERROR and max(early, whole) > NEW_LEVELS[0])
        return np.where(passed, found.snr / np.maximum(error, 0.5 * SHARP_ERROR), 0)

    return np.concatenate(in_slices(np, len(records), one_slice, cpu_rows=cpu_rows(records, sample_rate), row_bytes=1))


def _by_regression(analysis: Analysis) -> Answer:
    """Its answer as it stands. A tweek whose tail dies early is still an event, which another estimator may invert."""
    fit = analysis.fit(regression)
    return analysis.answer(regression)._replace(fit=fit, ambiguous=np.zeros_like(analysis.found))


def _newness(sound: np.ndarray, sample_rate: float, onset: float, points: Points) -> tuple[float, float]:
    """The power at one record's `points` over that before its pulse, as weighted geometric means.

    The first is over the early points, which lie above the tail of an earlier stroke, and the second over all.
    """
    length, used = round(FRAME * sample_rate), points.weight > 1
    frames = sliding_window_view(sound, length)
    delay = np.broadcast_to(points.delay, used.shape)[used]
    places = np.rint((EARLIER + onset + delay - FRAME / 2) * sample_rate).astype(int).clip(0, len(frames) - 1)
    tones = np.hanning(length) * phasor(points.frequency[used, None] * (2 * np.pi / sample_rate * np.arange(length)))
    # The median, so that a sferic among the earlier frames does not count.
    before = np.median(power(tones @ frames[: length * EARLIER_FRAMES : length].T), axis=1)
    after = power((tones * frames[places]).sum(axis=1))
    ratio, weight = np.log((after + 1e-30) / (before + 1e-30)).clip(-5, 5), points.weight[used]
    early = used.nonzero()[1] < UNBROKEN_POINTS
    return math.exp(np.average(ratio, weights=weight * early)), math.exp(np.average(ratio, weights=weight))
