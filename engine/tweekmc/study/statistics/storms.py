"""Statistics where the strokes come in storms. Those of one storm err alike, so only storms are independent.

To first order every statistic is a mean of terms u, one for each stroke. Its standard error for independent strokes
is therefore widened by

    sqrt( G/(G − 1) Σ_storm (Σ_stroke (u − ū))²  /  n/(n − 1) Σ (u − ū)² )

for n strokes in G storms. Arrays have the realisations along their last axis, and are NaN where a term is missing.
"""

import warnings
from typing import NamedTuple

import numpy as np

from tweekmc.study.statistics.errors import MAD_TO_SD, NORMAL_95, OUTLIER_SDS, percentiles

STORM_DESCRIPTIONS = {
    "within_storm_sd": "standard deviation of the errors about their storm's mean error",
    "within_storm_sd_mcse": "Monte Carlo standard error of within_storm_sd",
    "storm_rmse": "root mean square of a storm's mean error",
    "storm_rmse_mcse": "Monte Carlo standard error of storm_rmse",
}


class ErrorSizes(NamedTuple):
    """Each realisation's error, |error/truth| and |error|/uncertainty, and whether it has been computed."""

    error: np.ndarray
    relative: np.ndarray
    in_sds: np.ndarray
    done: np.ndarray


def _by_storm(values: np.ndarray, storm: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The sum and the count of each storm's `values`. `storm` has each realisation's number, in rising order."""
    starts, present = np.flatnonzero(np.diff(storm, prepend=-1)), ~np.isnan(values)
    sums = np.add.reduceat(np.where(present, values, 0), starts, axis=-1, dtype=float)
    return sums, np.add.reduceat(present, starts, axis=-1, dtype=int)


def _mean(values: np.ndarray) -> np.ndarray:
    with warnings.catch_warnings(action="ignore"):  # A row may be all NaN.
        return np.nanmean(values, axis=-1, keepdims=True, dtype=float)


def _ratio_of_sums(sums: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Σ sums / Σ counts over the storms, and its standard error."""
    storms, total = np.count_nonzero(counts, axis=-1), counts.sum(axis=-1)
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = sums.sum(axis=-1) / total
        squares = ((sums - ratio[..., None] * counts) ** 2).sum(axis=-1)
        return ratio, np.sqrt(squares * storms / np.where(storms > 1, storms - 1, np.nan)) / total


def widening(terms: np.ndarray, storm: np.ndarray) -> np.ndarray:
    """The factor on the standard error of the mean of these `terms`. It is NaN with fewer than two storms."""
    _, of_storms = _ratio_of_sums(*_by_storm(terms, storm))
    _, of_strokes = _ratio_of_sums(*_by_storm(terms, np.arange(len(storm))))
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(of_strokes > 0, of_storms / of_strokes, 1 + of_storms)


def _is_up_to(values: np.ndarray, limit: np.ndarray | float) -> np.ndarray:
    """1 or 0, or NaN for a missing value."""
    return np.where(np.isnan(values), np.nan, values <= np.asarray(limit)[..., None])


def _percentile(sizes: np.ndarray, part: float, storm: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """With its standard error. Its terms say whether each size lies below it."""
    ((value, _),) = percentiles(sizes.copy(), (part,))
    factor = widening(_is_up_to(sizes, value), storm)
    ((_, mcse),) = percentiles(sizes.copy(), (part,), np.nan_to_num(factor, nan=1)[..., None])
    return value, np.where(np.isnan(factor), np.nan, mcse)


def standard_errors(found: dict[str, np.ndarray], sizes: ErrorSizes, storm: np.ndarray) -> dict[str, np.ndarray]:
    """Those that replace the ones in `found`, which took the strokes as independent."""
    error = sizes.error.astype(float)
    terms = {
        "bias": error,
        "sd": (error - _mean(error)) ** 2,
        "rmse": error**2,
        "detection_rate": np.where(sizes.done, np.isfinite(error), np.nan),
        "outlier_rate": _is_up_to(abs(error - found["median_error"][..., None]), OUTLIER_SDS * found["robust_sd"]),
        "coverage": _is_up_to(sizes.in_sds, NORMAL_95),
    }
    errors = {f"{name}_mcse": found[f"{name}_mcse"] * widening(own, storm) for name, own in terms.items()}
    for kind, own in (("abs", abs(error)), ("relative", sizes.relative)):
        for name, part in (("median", 0.5), ("p90", 0.9)):
            errors[f"{name}_{kind}_error_mcse"] = _percentile(own, part, storm)[1]
    median, mcse = _percentile(sizes.in_sds, 0.5, storm)
    with np.errstate(divide="ignore", invalid="ignore"):
        return errors | {"uncertainty_ratio_mcse": mcse / (MAD_TO_SD * median**2)}


def storm_statistics(error: np.ndarray, storm: np.ndarray) -> dict[str, np.ndarray]:
    """Those of `STORM_DESCRIPTIONS`. With m estimates, a storm has m − 1 degrees of freedom within it."""
    sums, counts = _by_storm(error, storm)
    means = sums / np.maximum(counts, 1)
    within, _ = _by_storm((error - means[..., np.unique(storm, return_inverse=True)[1]]) ** 2, storm)
    mean_squares = {
        "within_storm_sd": _ratio_of_sums(within, np.maximum(counts - 1, 0)),
        "storm_rmse": _ratio_of_sums(means**2, np.minimum(counts, 1)),
    }
    found = {}
    for name, (mean_square, mcse) in mean_squares.items():
        found[name] = np.sqrt(mean_square)
        found[f"{name}_mcse"] = mcse / np.maximum(2 * found[name], 1e-300)
    return found


def paired_widening(a: np.ndarray, b: np.ndarray, storm: np.ndarray) -> dict[str, np.ndarray]:
    """The factors on the standard errors of `paired_statistics`, from two estimators' errors."""
    both = np.isfinite(a) & np.isfinite(b)
    a, b = (np.where(both, errors, np.nan).astype(float) for errors in (a, b))
    with np.errstate(divide="ignore", invalid="ignore"):
        of_the_ratio = a**2 / _mean(a**2) - b**2 / _mean(b**2)
    return {"rmse_ratio_mcse": widening(of_the_ratio, storm), "bias_difference_mcse": widening(a - b, storm)}


def as_independent(terms: np.ndarray, storm: np.ndarray) -> np.ndarray:
    """For one row of `terms`: one value for each storm that has any, with their mean and its standard error."""
    sums, counts = _by_storm(terms, storm)
    sums, counts = sums[counts > 0], counts[counts > 0]
    if not len(counts):
        return sums
    mean = sums.sum() / counts.sum()
    return mean + (sums - mean * counts) / counts.mean()
