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

LEAST_CONTRAST = 40.0
SHARP_ERROR, FAIR_ERROR, WIDEST_ERROR = 0.035, 0.05, 0.08
"""Of the distance. A steady tone after a pulse fits a near stroke, but only vaguely."""

UNBROKEN_POINTS, LEAST_WEIGHT, TOTAL_WEIGHT = 3, 7.0, 65.0
"""The harmonics must be seen in each of their first points: a borrowed tail has no chirp that leads to it."""

OWN_WEIGHT = 30.0
"""A first point this heavy belongs to its own pulse, whatever came before."""

VERY_FAR, FAR, LOW, LONG_POINTS = 6000.0, 2000.0, 84.0, 8
"""In kilometres. The first few points of a very far fit suit any falling tone, and those of a far and low one suit a
daytime sferic. So such fits must be seen in this many points. A low one must also ring with a tail that is new, since a
daytime sferic's chirp may run into a tone of chorus."""

HEIGHT_MARGIN = 3.0
"""How many kilometres a mode's height may lie outside the searched h′. One at least lies above its lower end."""

FRAME, EARLIER_FRAMES = 4e-3, 5
EARLIER = FRAME * EARLIER_FRAMES
"""The seconds before a record that `screen` looks at."""

NEW_LEVELS = (1.8, 5.0)
"""The harmonics must have this many times the power that their frequencies had before the pulse, in a fair fit and
in a vague one. Otherwise they belong to a whistler, to chorus, or to the tail of an earlier stroke."""

RIDGE, SURE_CONTRAST = 2.0, 80.0
"""Each frame must hold this many times more power on the harmonics than midway between them, unless their contrast is
the second. In sferics that follow one another, power lies everywhere, and only its sum may look like harmonics."""

GROWTH = 4.0
"""No late frame of a tail has this many times the power of the early ones. Chorus or a whistler that joins in may."""

CANDIDATE_CONTRAST, CANDIDATE_NEWNESS = 100.0, 10.0
"""Harmonics this clear and this new may be a tweek whose tail is too short for the paper's model to tell."""


class Verdict(NamedTuple):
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


def screen(sounds: np.ndarray, shadowed: np.ndarray, sample_rate: float, options: Options) -> Verdict:
    """`sounds` begin `EARLIER` than the records. One that is `shadowed`, by a higher pulse, must be sharp."""
    records = sounds[:, round(EARLIER * sample_rate) :]

    def one_slice(rows: slice) -> Verdict:
        analysis = Analysis(records[rows], sample_rate, options)
        found = estimates_of(analysis, _by_regression)
        error = found.uncertainty[:, 0] / found.estimate[:, 0]
        proven = _is_plausible(found, analysis.points.weight.sum(axis=1), shadowed[rows], options)
        low = np.nan_to_num(found.estimate[:, HEIGHTS]).max(axis=1) < LOW
        candidate = (found.snr > CANDIDATE_CONTRAST) & ~shadowed[rows]
        for row in np.flatnonzero(proven | candidate):
            points = Points(*(field[row] for field in analysis.points))
            tail = _tail(sounds[rows][row], sample_rate, found.onset[row], points)
            fairly_new = error[row] < FAIR_ERROR and max(tail.early, tail.whole) > NEW_LEVELS[0]
            proven[row] &= (tail.whole > NEW_LEVELS[1] or fairly_new) and tail.growth < GROWTH
            proven[row] &= tail.ridge > RIDGE or found.snr[row] > SURE_CONTRAST
            proven[row] &= not low[row] or (analysis.ringing[row] >= 1 and tail.late > NEW_LEVELS[1])
            candidate[row] &= tail.early > CANDIDATE_NEWNESS and tail.growth < GROWTH
        merit = found.snr / np.fmax(error, 0.5 * SHARP_ERROR)
        return Verdict(proven, np.where(proven | candidate, merit, 0), analysis.curves.distance / KILOMETRE, found.snr)

    return join_rows(in_slices(np, len(records), one_slice, cpu_rows=cpu_rows(records, sample_rate), row_bytes=1))


def _is_plausible(found: Estimates, weight: np.ndarray, shadowed: np.ndarray, options: Options) -> np.ndarray:
    """Whether each fit is sharp, of a night's ionosphere, and unbroken. `weight` is that of its points."""
    heights, error = found.estimate[:, HEIGHTS], found.uncertainty[:, 0] / found.estimate[:, 0]
    lowest, highest = options.min_h_prime_km - HEIGHT_MARGIN, options.max_h_prime_km + HEIGHT_MARGIN
    passed = (found.status <= Status.POOR_FIT) & (found.snr > LEAST_CONTRAST)
    passed &= error < np.where(shadowed & (weight[:, 0] < OWN_WEIGHT), SHARP_ERROR, WIDEST_ERROR)
    passed &= ~((heights < lowest) | (heights > highest)).any(axis=1) & (heights > options.min_h_prime_km).any(axis=1)
    passed &= (weight[:, :UNBROKEN_POINTS].min(axis=1) > LEAST_WEIGHT) & (weight.sum(axis=1) > TOTAL_WEIGHT)
    suspect = found.estimate[:, 0] > np.where((heights < LOW).any(axis=1), FAR, VERY_FAR)
    return passed & (~suspect | (weight[:, :LONG_POINTS].min(axis=1) > LEAST_WEIGHT))


def _by_regression(analysis: Analysis) -> Answer:
    """Its answer as it stands. A tweek whose tail dies early is still an event, which another estimator may invert."""
    fit = analysis.fit(regression)
    return analysis.answer(regression)._replace(fit=fit, ambiguous=np.zeros_like(analysis.found))


def _tail(sound: np.ndarray, sample_rate: float, onset: float, points: Points) -> _Tail:
    """The early points lie above the tail of an earlier stroke, so they are judged apart."""
    length, used = round(FRAME * sample_rate), points.weight > 1
    (mode, point), weight, frequency = used.nonzero(), points.weight[used], points.frequency[used]
    if not (early := point < UNBROKEN_POINTS).any():
        return _Tail(0, 0, 0, 0, math.inf)
    frames = sliding_window_view(sound, length)
    delay = np.broadcast_to(points.delay, used.shape)[used]
    places = np.rint((EARLIER + onset + delay - FRAME / 2) * sample_rate).astype(int).clip(0, len(frames) - 1)
    beside = frequency * (1 + np.array([[0], [-0.5], [0.5]], np.float32) / (mode + 1))
    tones = np.hanning(length) * phasor(beside[..., None] * (2 * np.pi / sample_rate * np.arange(length)))
    # The median, so that a sferic among the earlier frames does not count.
    before = np.median(power(tones[0] @ frames[: length * EARLIER_FRAMES : length].T), axis=1) + 1e-30
    on, below, above = power((tones * frames[places]).sum(axis=2)) + 1e-30

    def mean(ratio: np.ndarray, weights: np.ndarray) -> float:
        return math.exp(np.average(np.log(ratio).clip(-5, 5), weights=weights))

    by_point = np.bincount(point, on, used.shape[1])
    growth = by_point[UNBROKEN_POINTS + 1 :].max() / by_point[:UNBROKEN_POINTS].max()
    ridge = mean(on / np.maximum(below, above), weight)
    early_part, late_part, whole = (mean(on / before, weight * part + 1e-9) for part in (early, ~early, 1))
    return _Tail(early_part, late_part, whole, ridge, growth)
