"""The summary of a store, computed a few cells at a time from the blocks that are whole."""

import os
from pathlib import Path

import numpy as np
import xarray as xr

from tweekmc.estimators.result import QUANTITIES
from tweekmc.store.zarr_store import Store, coordinates
from tweekmc.study.statistics import DESCRIPTIONS, NORMAL_95, error_statistics

REALISATIONS_AT_ONCE = 1 << 19
"""Over estimators and cells. One estimator's cell is always taken whole, since medians need it."""


def summarise(store: Store) -> xr.Dataset:
    """The statistics of every estimator, cell and quantity. The stored copy is for plain xarray only."""
    plan, tiling = store.plan, store.tiling
    count = len(plan.estimators)
    tables = {name: np.empty((count, int(np.prod(plan.shape)), len(QUANTITIES))) for name in DESCRIPTIONS}
    for place in np.ndindex(tiling.counts[:-1]):
        cells = np.array([np.ravel_multi_index(cell, plan.shape) if cell else 0 for cell in tiling.cells((*place, 0))])
        estimator, cell = np.divmod(np.arange(count * len(cells)), len(cells))
        step = max(REALISATIONS_AT_ONCE // tiling.shape[-1], 1)
        for start in range(0, len(cell), step):
            rows = estimator[start : start + step], cell[start : start + step]
            for name, values in _some(store, place, *rows).items():
                tables[name][rows[0], cells[rows[1]]] = values
    dimensions = ("estimator", *plan.axes, "quantity")
    variables = {
        name: (
            dimensions,
            table.reshape(count, *plan.shape, -1).astype(int if name[:2] == "n_" else float),
            {"long_name": DESCRIPTIONS[name]},
        )
        for name, table in tables.items()
    }
    return xr.Dataset(variables, coordinates(plan))


def _some(store: Store, place: tuple[int, ...], estimator: np.ndarray, cell: np.ndarray) -> dict[str, np.ndarray]:
    """The statistics, (row, quantity), for pairs of an estimator and a cell of the blocks at `place`."""
    done = store.done[place]
    errors = np.full((len(cell), len(QUANTITIES), max(done.sum(), 1)), np.nan, np.float32)
    covered, judged, squares, bounds = np.zeros((4, *errors.shape[:2]))
    filled = 0
    for layer in np.flatnonzero(done):
        block, kept = (*place, int(layer)), slice(done[layer])
        # Realisations go to the last axis, along which NumPy sums quickly.
        error, spread = (
            store.read(name, block)[estimator, cell, kept].swapaxes(1, 2) for name in ("estimate", "uncertainty")
        )
        truth, bound = (store.read(name, block)[cell, kept].swapaxes(1, 2) for name in ("truth", "crlb"))
        own = np.subtract(error, truth, out=errors[..., filled : filled + done[layer]], casting="same_kind")
        spread, bound = spread.copy(), bound.copy()
        covered += np.count_nonzero(np.abs(own) <= NORMAL_95 * spread, axis=2)
        judged += np.count_nonzero(np.isfinite(own + spread), axis=2)
        bounds += np.count_nonzero(np.isfinite(bound), axis=2)
        squares += np.square(np.fmax(bound, 0)).sum(axis=2, dtype=float)
        filled += done[layer]
    found = error_statistics(errors)
    with np.errstate(divide="ignore", invalid="ignore"):
        return found | {
            "n_done": np.full(covered.shape, filled),
            "detection_rate": found["n_valid"] / filled,
            "coverage": covered / judged,
            "crlb": np.sqrt(squares / bounds),
        }


def open_results(out: str | os.PathLike[str]) -> xr.DataTree:
    """Open the results in the folder `out`, as a tree with the groups `samples` and `summary`.

    The samples are read on demand. For an unfinished run the summary covers what is stored, and the
    tree's attribute `complete` is false. A user's own estimator is never imported.
    """
    store = Store(Path(out))
    stored, total = store.progress()
    root = xr.Dataset(attrs=store.attributes | {"complete": stored == total})
    return xr.DataTree.from_dict({"/": root, "samples": store.group("samples"), "summary": summarise(store)})
