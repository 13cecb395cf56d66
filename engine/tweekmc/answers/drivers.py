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

FEWEST_ERRORS = 100
"""With fewer, even a share of a quarter could be chance."""

MOST_BINS = 200
RESOLUTION = 6e-8
"""Of single precision. An error of exactly zero counts as this part of the truth."""


def share_of(y: np.ndarray, parameter: np.ndarray) -> tuple[float, float]:
    """The share and its standard error, for samples that are sorted by the `parameter`.

    The share is one less the variance about the p fitted terms over the whole variance. So it is unbiased, and may be
    a little below zero. Its error has the usual first-order part, and the 2p/n² that fitting noise alone would give.
    """
    count, bins = len(y), min(round(math.sqrt(len(y)) / 3), MOST_BINS)
    value = np.r_[0, np.cumsum(parameter[1:] != parameter[:-1])]
    listed = value[-1] < 2 * bins  # Each value of a short list has a mean of its own.
    group = value if listed else np.arange(count) * bins // count
    sizes = np.bincount(group)
    residual = y - (np.bincount(group, y) / sizes)[group]
    if not listed:
        rank = value - (np.bincount(group, value) / sizes)[group]
        residual -= rank * (np.bincount(group, rank * residual) / (np.bincount(group, rank * rank) + 1e-30))[group]
    terms = len(sizes) * (2 - listed)
    within = residual**2 * (count / (count - terms))
    whole = (y - y.mean()) ** 2 * (count / (count - 1))
    if np.ptp(y) == 0:
        return math.nan, math.nan
    left = within.mean() / whole.mean()
    chance = 2 * (terms - 1) * left**2 / (count * (count - terms))
    # The first-order part is found from the fitted terms, which puts twice `chance` into it.
    first_order = (within - left * whole).var() / whole.mean() ** 2 / count
    return float(1 - left), math.sqrt(max(first_order - chance, chance))


def shares(errors: np.ndarray, truths: np.ndarray, drawn: Sequence[np.ndarray]) -> np.ndarray:
    """Shares and standard errors, (2, parameter, quantity), for errors and truths (realisation, quantity)."""
    table = np.full((2, len(drawn), errors.shape[1]), np.nan)
    enough = np.flatnonzero(np.isfinite(errors).sum(axis=0) >= FEWEST_ERRORS)
    for place, values in enumerate(drawn if len(enough) else ()):
        order = np.argsort(values, kind="stable")
        for quantity in enough:
            size = np.maximum(np.abs(errors[:, quantity]), RESOLUTION * np.abs(truths[:, quantity]) + 1e-30)[order]
            found = np.isfinite(size)
            table[:, place, quantity] = share_of(np.log(size[found], dtype=float), values[order[found]])
    return table


def drivers(out: str | os.PathLike[str]) -> xr.Dataset:
    """How much each drawn parameter drives the error, from the samples that `out` holds.

    `share` is Var(E[y | parameter]) / Var(y) for y = ln|error|, over (estimator, axes…, parameter, quantity), and
    `share_mcse` is its Monte Carlo standard error. What the shares leave of 1 is due to the noise, and to parameters
    acting together. A share needs 100 estimates, which `n_valid` counts. With fewer it is NaN.
    """
    store = Store(out)
    plan, names = store.plan, list(store.plan.draws)
    if not names:
        raise InputError("The study draws no parameter, so there is nothing to rank. Its summary covers its axes.")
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
                table[:, estimator, cell] = shares(errors[row], truths[row], [values[row] for values in drawn])
                counts[estimator, cell] = np.isfinite(errors[row]).sum(axis=0)
    if few := np.count_nonzero(counts.max(axis=2) < FEWEST_ERRORS):
        warnings.warn(
            f"{few:,} of {math.prod(shape):,} pairs of an estimator and a cell have too few samples: a share needs "
            f"{FEWEST_ERRORS} estimates. Theirs are NaN. Run more realisations.",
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
