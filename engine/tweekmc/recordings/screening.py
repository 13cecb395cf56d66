"""Telling a tweek of its own from a pulse that merely lies before or within another's tail."""

import numpy as np

from tweekmc.backend.arrays import Array
from tweekmc.backend.slicing import in_slices
from tweekmc.estimators.options import Options
from tweekmc.estimators.pipeline import cpu_rows, estimates_of
from tweekmc.estimators.regression import regression
from tweekmc.estimators.result import Answer, Status
from tweekmc.estimators.steps.analysis import Analysis

LEAST_CONTRAST = 40.0
WIDEST_ERROR = 0.08
"""Of the distance. A steady tone after a pulse fits a near stroke, but only vaguely."""

UNBROKEN_POINTS, LEAST_WEIGHT = 4, 8.0
"""The harmonics must be seen in each of their first points: a borrowed tail has no chirp that leads to it."""

HEIGHT_MARGIN = 3.0
"""How many kilometres a mode's height may lie outside the searched h′."""


def _by_regression(analysis: Analysis) -> Answer:
    """Its answer as it stands. A tweek whose tail dies early is still an event, which another estimator may invert."""
    fit = analysis.fit(regression)
    return analysis.answer(regression)._replace(fit=fit, ambiguous=np.zeros_like(analysis.found))


def screen(records: Array, sample_rate: float, options: Options) -> np.ndarray:
    """For records on the host: the contrast of each one's harmonics, or 0 if it is no tweek of its own."""

    def one_slice(rows: slice) -> np.ndarray:
        analysis = Analysis(records[rows], sample_rate, options)
        found = estimates_of(analysis, _by_regression)
        heights, sharpness = found.estimate[:, 3:], found.estimate[:, 0] / (found.uncertainty[:, 0] + 1e-6)
        strange = (heights < options.min_h_prime_km - HEIGHT_MARGIN) | (
            heights > options.max_h_prime_km + HEIGHT_MARGIN
        )
        unbroken = analysis.points.weight[..., :UNBROKEN_POINTS].sum(axis=1).min(axis=1) > LEAST_WEIGHT
        clear = (found.status <= Status.POOR_FIT) & (found.snr > LEAST_CONTRAST) & (sharpness > 1 / WIDEST_ERROR)
        return np.where(clear & unbroken & ~strange.any(axis=1), found.snr, 0)

    return np.concatenate(in_slices(np, len(records), one_slice, cpu_rows=cpu_rows(records, sample_rate), row_bytes=1))
