"""What drives the error: each drawn parameter's share in the variance of y = ln|error|.

    share = Var(E[y | parameter]) / Var(y)

This is Sobol's first-order index. The logarithm keeps a few outliers from deciding it. E[y | parameter] is taken as a
straight line within each of some bins, so it need not be monotonic.
"""

import math
import os
import warnings
from collections.abc import Sequence

import numpy as np
import xarray as xr

from tweekmc.errors import InputError
from tweekmc.quantities import errors_of
from tweekmc.store.layout import coordinates
from tweekmc.store.zarr_store import Store
from tweekmc.study.statistics.storms import widening
from tweekmc.study.stopping import FEWEST_FOUND

FEWEST_ERRORS = 100
"""With fewer, even a share of a quarter could be chance."""

MOST_BINS = 200
RESOLUTION = 6e-8
"""Of single precision. An error of exactly zero counts as this part of the truth."""


def _taken_by_a_term(residual: np.ndarray, terms: int, alike: np.ndarray) -> float:
    """The sum of squares that one of so many fitted `terms` takes up, if residuals with one number in `alike` agree."""
    sums = np.bincount(np.unique(alike, return_inverse=True)[1], residual)
    return float((sums**2).sum() / (len(residual) * (1 - terms / len(sums))))


def _unbiased_squares(
    residual: np.ndarray, terms: int, storm: np.ndarray | None, value: np.ndarray
) -> tuple[np.ndarray, float]:
    """The squares of what a fit of so many `terms` leaves, raised so that their mean is the variance about the truth.

    The strokes of a `storm` go together in the constant term, and in the others if they share the parameter's `value`.
    The factor by which those others then take up more follows.
    """
    count, squares = len(residual), residual**2
    if storm is None:
        return squares * (count / (count - terms)), 1
    by_each = _taken_by_a_term(residual, terms, storm * count + value)
    variance = (squares.sum() + _taken_by_a_term(residual, 1, storm) + (terms - 1) * by_each) / count
    return squares * (variance / (squares.mean() + 1e-300)), by_each / (variance + 1e-300)


def share_of(y: np.ndarray, parameter: np.ndarray, storm: np.ndarray | None = None) -> tuple[float, float]:
    """The share and its standard error, for samples that are sorted by the `parameter`. Each may have a `storm`.

    The share is one less the variance about the p fitted terms over the whole variance. So it is unbiased, and may be
    a little below zero. Its error has the usual first-order part, and the 2p/n² that fitting noise alone would give.
    """
    count = len(y)
    independent = count if storm is None else len(np.unique(storm))
    if np.ptp(y) == 0 or independent < FEWEST_FOUND:
        return math.nan, math.nan
    bins = min(round(math.sqrt(independent) / 3), MOST_BINS)
    value = np.r_[0, np.cumsum(parameter[1:] != parameter[:-1])]
    listed = value[-1] < 2 * bins  # Each value of a short list has a mean of its own.
    group = value if listed else np.arange(count) * bins // count
    sizes = np.bincount(group)
    residual = y - (np.bincount(group, y) / sizes)[group]
    if not listed:
        rank = value - (np.bincount(group, value) / sizes)[group]
        residual -= rank * (np.bincount(group, rank * residual) / (np.bincount(group, rank * rank) + 1e-30))[group]
    terms = len(sizes) * (2 - listed)
    within, factor = _unbiased_squares(residual, terms, storm, value)
    whole, _ = _unbiased_squares(y - y.mean(), 1, storm, value)
    left = within.mean() / whole.mean()
    chance = 2 * (terms - 1) * (factor * left) ** 2 / (count * (count - factor * terms))
    # The first-order part is found from the fitted terms, which puts twice `chance` into it.
    influence = (within - left * whole) / whole.mean()
    first_order = influence.var() / count
    if storm is not None:
        order = np.argsort(storm)
        first_order *= widening(influence[order], storm[order]) ** 2
    return float(1 - left), math.sqrt(max(first_order - chance, chance))


def shares(
    errors: np.ndarray, truths: np.ndarray, drawn: Sequence[np.ndarray], storm: np.ndarray | None = None
) -> np.ndarray:
    """Shares and standard errors, (2, parameter, quantity), for errors and truths (realisation, quantity).

    Where strokes come in storms, `storm` has each realisation's.
    """
    table = np.full((2, len(drawn), errors.shape[1]), np.nan)
    enough = np.flatnonzero(np.isfinite(errors).sum(axis=0) >= FEWEST_ERRORS)
    for place, values in enumerate(drawn if len(enough) else ()):
        order = np.argsort(values, kind="stable")
        for quantity in enough:
            size = np.maximum(np.abs(errors[:, quantity]), RESOLUTION * np.abs(truths[:, quantity]) + 1e-30)[order]
            found = np.isfinite(size)
            y, rows = np.log(size[found], dtype=float), order[found]
            table[:, place, quantity] = share_of(y, values[rows], None if storm is None else storm[rows])
    return table


def drivers(out: str | os.PathLike[str]) -> xr.Dataset:
    """How much each drawn parameter drives the error, from the samples that `out` holds.

    `share` is Var(E[y | parameter]) / Var(y) for y = ln|error|, over (estimator, axes…, parameter, quantity), and
    `share_mcse` is its Monte Carlo standard error. What the shares leave of 1 is due to the noise, and to parameters
    acting together. A share needs 100 estimates, which `n_valid` counts, from 30 storms. With fewer it is NaN.
    """
    store = Store(out)
    plan, names = store.plan, list(store.plan.draws)
    if not names:
        raise InputError("The study draws no parameter, so there is nothing to rank. Its summary covers its axes.")
    strokes = plan.strokes_by_cell
    shape = len(plan.estimators), math.prod(plan.shape)
    table = np.full((2, *shape, len(names), len(plan.quantities)), np.nan)
    counts = np.zeros((*shape, len(plan.quantities)), int)
    for place, blocks in store.layers().items():
        for estimator in range(len(plan.estimators)):
            parts = []
            for block in blocks:
                found = store.stored(block, "estimate", "truth", *names)
                errors = errors_of(found["estimate"][estimator], found["truth"][0])
                truth = found["truth"][0]
                parts.append(
                    [errors.astype(np.float32), truth.astype(np.float32), *(found[name][0, ..., 0] for name in names)]
                )
            errors, truths, *drawn = (np.concatenate(pieces, axis=1) for pieces in zip(*parts, strict=True))
            for row, cell in enumerate(store.tiling.indices(place)):
                storm = store.numbers(blocks) // strokes[cell] if strokes[cell] > 1 else None
                table[:, estimator, cell] = shares(errors[row], truths[row], [values[row] for values in drawn], storm)
                counts[estimator, cell] = np.isfinite(errors[row]).sum(axis=0)
    if few := np.count_nonzero(counts.max(axis=2) < FEWEST_ERRORS):
        warnings.warn(
            f"{few:,} of {math.prod(shape):,} pairs of an estimator and a cell have too few samples: a share needs "
            f"{FEWEST_ERRORS} estimates, and is NaN with fewer. Run more realisations.",
            stacklevel=2,
        )
    leading, sizes = ("estimator", *plan.axes), (shape[0], *plan.shape)
    dimensions = *leading, "parameter", "quantity"
    share, mcse = table.reshape(2, *sizes, len(names), -1)
    return xr.Dataset(
        {
            "share": (
                dimensions,
                share,
                {"long_name": "share of the variance of ln|error| that the parameter explains"},
            ),
            "share_mcse": (dimensions, mcse, {"long_name": "Monte Carlo standard error of share"}),
            "n_valid": ((*leading, "quantity"), counts.reshape(*sizes, -1)),
        },
        coordinates(plan) | {"parameter": np.array(names, object)},
    )
