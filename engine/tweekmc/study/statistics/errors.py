"""Error statistics, each over the last axis, with their Monte Carlo standard errors."""

import numpy as np

NORMAL_95 = 1.959964
MAD_TO_SD = 1.482602
OUTLIER_SDS = 5.0
"""An outlier lies more robust SDs than this from the median error."""

SPAN_SDS = 1.2
"""A percentile's standard error is read off the sorted sample, this many binomial SDs to each side of it."""

PIECE = 1 << 16

DESCRIPTIONS = {
    "bias": "mean of estimate minus truth",
    "bias_mcse": "Monte Carlo standard error of bias",
    "sd": "standard deviation of the error",
    "sd_mcse": "Monte Carlo standard error of sd",
    "rmse": "root mean square error",
    "rmse_mcse": "Monte Carlo standard error of rmse",
    "median_error": "median of estimate minus truth",
    "robust_sd": "1.4826 times the median absolute deviation of the error",
    "n_done": "realisations computed",
    "n_valid": "realisations with a finite estimate",
    "detection_rate": "n_valid over n_done, less n_outside",
    "outlier_rate": "part of the estimates over 5 robust SDs from the median error",
    "coverage": "part of the 95% intervals that hold the truth",
    "crlb": "Cramér–Rao bound on the SD",
    "n_failed": "realisations on which the estimator raised an error",
    "detection_rate_mcse": "Monte Carlo standard error of detection_rate",
    "outlier_rate_mcse": "Monte Carlo standard error of outlier_rate",
    "coverage_mcse": "Monte Carlo standard error of coverage",
}
FIRST_NAMES = tuple(DESCRIPTIONS)
"""Stores rename a user's output that has one of these names. So the list can never grow."""

_FROM_PERCENTILES = {
    "median_abs_error": "median of the error's size",
    "p90_abs_error": "90th percentile of the error's size",
    "median_relative_error": "median of |error/truth|",
    "p90_relative_error": "90th percentile of |error/truth|",
    "uncertainty_ratio": "stated uncertainty over actual error: 0.6745 over the median of |error|/uncertainty",
}
for _name, _words in _FROM_PERCENTILES.items():
    DESCRIPTIONS |= {_name: _words, f"{_name}_mcse": f"Monte Carlo standard error of {_name}"}

OUTSIDE_DESCRIPTIONS = {"n_outside": "realisations outside the model, for which no record was made"}

PAIRED_DESCRIPTIONS = {
    "rmse_ratio": "RMSE of a over that of b, on the records where both give an estimate",
    "rmse_ratio_mcse": "Monte Carlo standard error of rmse_ratio",
    "bias_difference": "bias of a minus that of b, on the same records",
    "bias_difference_mcse": "Monte Carlo standard error of bias_difference",
    "n_paired": "realisations where both give a finite estimate",
}


def rate(name: str, hits: np.ndarray, count: np.ndarray) -> dict[str, np.ndarray]:
    """The part p = hits/count as `name`, with its binomial standard error sqrt(p(1 − p)/count)."""
    with np.errstate(divide="ignore", invalid="ignore"):
        part = hits / count
        return {name: part, f"{name}_mcse": np.sqrt(part * (1 - part) / count)}


def _median(values: np.ndarray, count: np.ndarray) -> np.ndarray:
    """The median of the numbers in each row, which it sorts in place. NaNs sort last."""
    values.sort(axis=-1)
    middle = np.maximum(np.stack([count - 1, count], axis=-1) // 2, 0)
    return np.take_along_axis(values, np.minimum(middle, values.shape[-1] - 1), -1).mean(axis=-1, dtype=np.float64)


def percentiles(
    values: np.ndarray, parts: tuple[float, ...], widening: np.ndarray | float = 1
) -> list[tuple[np.ndarray, np.ndarray]]:
    """The quantiles of the numbers in each row, which it sorts in place, each with its standard error.

    The part of a sample below a true quantile has the SD sqrt(p(1 − p)/n). The slope of the sorted values turns that
    into an error, whatever their distribution. That SD is multiplied by the `widening`, (…, 1), of dependent values.
    """
    values.sort(axis=-1)
    count = values.shape[-1] - np.count_nonzero(np.isnan(values), axis=-1, keepdims=True)
    found = []
    with np.errstate(divide="ignore", invalid="ignore"):
        for part in parts:
            sd = widening * np.sqrt(part * (1 - part) / np.maximum(count, 1))
            levels = np.clip(part + SPAN_SDS * sd * np.array([-1, 0, 1]), 0, 1)
            place = levels * np.maximum(count - 1, 0)
            below, above = (
                np.take_along_axis(values, edge(place).astype(int), -1).astype(float) for edge in (np.floor, np.ceil)
            )
            lower, middle, upper = np.moveaxis(
                np.where(above == below, below, below + (above - below) * (place % 1)), -1, 0
            )
            slope = (upper - lower) / (levels[..., 2] - levels[..., 0])
            found.append((middle, np.where(count[..., 0] > 1, slope * sd[..., 0], np.nan)))
    return found


def size_statistics(absolute: np.ndarray, relative: np.ndarray, in_sds: np.ndarray) -> dict[str, np.ndarray]:
    """From |error|, |error/truth| and |error|/uncertainty. The arrays are overwritten."""
    found: dict[str, np.ndarray] = {}
    for kind, sizes in (("abs", absolute), ("relative", relative)):
        for name, (value, mcse) in zip(("median", "p90"), percentiles(sizes, (0.5, 0.9)), strict=True):
            found |= {f"{name}_{kind}_error": value, f"{name}_{kind}_error_mcse": mcse}
    ((median, mcse),) = percentiles(in_sds, (0.5,))
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = 1 / (MAD_TO_SD * median)
        return found | {"uncertainty_ratio": ratio, "uncertainty_ratio_mcse": ratio * mcse / median}


def error_statistics(errors: np.ndarray) -> dict[str, np.ndarray]:
    """The statistics of the finite `errors`, none of which is trimmed. The array is overwritten.

    The standard errors of the SD and the RMSE use the fourth moment, so they hold for heavy tails.
    """
    pieces = [errors[..., start : start + PIECE] for start in range(0, errors.shape[-1], PIECE)]
    count = np.sum([np.isfinite(piece).sum(axis=-1) for piece in pieces], axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        bias = np.sum([np.nansum(piece, axis=-1, dtype=np.float64) for piece in pieces], axis=0) / count
        sums = np.zeros((3, *count.shape))
        for piece in pieces:
            deviation = np.where(np.isnan(piece), 0, piece - bias[..., None])
            square = deviation * deviation
            sums += [square.sum(axis=-1), (square * deviation).sum(axis=-1), (square * square).sum(axis=-1)]
        second, third, fourth = sums / count
        spare = np.where(count > 1, count - 1, np.nan)
        variance, mean_square = second * count / spare, second + bias**2
        variance_of_variance = (fourth - (count - 3) / spare * variance**2) / count
        variance_of_mean_square = (fourth - second**2 + 4 * bias * third + 4 * bias**2 * second) / spare

        median = _median(errors, count)
        errors -= median[..., None].astype(errors.dtype)
        robust_sd = MAD_TO_SD * _median(np.abs(errors, out=errors), count)
        limit = (OUTLIER_SDS * robust_sd[..., None]).astype(errors.dtype)
        return {
            "bias": bias,
            "bias_mcse": np.sqrt(variance / count),
            "sd": np.sqrt(variance),
            "sd_mcse": np.sqrt(np.maximum(variance_of_variance, 0) / np.maximum(4 * variance, 1e-300)),
            "rmse": np.sqrt(mean_square),
            "rmse_mcse": np.sqrt(np.maximum(variance_of_mean_square, 0) / np.maximum(4 * mean_square, 1e-300)),
            "median_error": median,
            "robust_sd": robust_sd,
            "n_valid": count,
            **rate("outlier_rate", np.sum([(piece > limit).sum(axis=-1) for piece in pieces], axis=0), count),
        }


def paired_sums(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The sums that `paired_statistics` needs, (sum, …), from two estimators' errors. Those of pieces may be added."""
    both = np.isfinite(a) & np.isfinite(b)
    a, b = (np.where(both, errors, 0).astype(np.float64) for errors in (a, b))
    gap, a2, b2 = a - b, a * a, b * b
    return np.stack([terms.sum(axis=-1) for terms in (both, gap, gap * gap, a2, b2, a2 * a2, b2 * b2, a2 * b2)])


def paired_statistics(sums: np.ndarray) -> dict[str, np.ndarray]:
    """How estimator a compares with b on the same records. Pairing removes the scatter that they share.

    With A = mean(a²) and B = mean(b²) the ratio is R = sqrt(A/B). To first order its standard error is
    R SD(a²/A − b²/B) / (2√n), and that of the difference of the biases is SD(a − b)/√n.
    """
    count = sums[0]
    with np.errstate(divide="ignore", invalid="ignore"):
        gap, gap2, a2, b2, a4, b4, a2b2 = sums[1:] / count
        spare, ratio = np.where(count > 1, count - 1, np.nan), np.sqrt(a2 / b2)
        variance = np.maximum(a4 / a2**2 + b4 / b2**2 - 2 * a2b2 / (a2 * b2), 0)
        return {
            "rmse_ratio": ratio,
            "rmse_ratio_mcse": ratio / 2 * np.sqrt(variance / spare),
            "bias_difference": gap,
            "bias_difference_mcse": np.sqrt(np.maximum(gap2 - gap**2, 0) / spare),
            "n_paired": count,
        }
