"""The summary of a store, computed a few cells at a time from the blocks that are whole."""

import os
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import xarray as xr

from tweekmc.backend.arrays import take_rows
from tweekmc.estimators.result import Status
from tweekmc.quantities import errors_of, relative
from tweekmc.store.layout import coordinates
from tweekmc.store.zarr_store import Store
from tweekmc.study.blocks import Block
from tweekmc.study.statistics.errors import (
    DESCRIPTIONS,
    NORMAL_95,
    OUTSIDE_DESCRIPTIONS,
    error_statistics,
    rate,
    size_statistics,
)
from tweekmc.study.statistics.storms import STORM_DESCRIPTIONS, ErrorSizes, standard_errors, storm_statistics

REALISATIONS_AT_ONCE = 1 << 19
"""Over estimators and cells. One estimator's cell is always taken whole, since medians need it."""

THREADS = min(os.cpu_count() or 1, 4)


def summarise(store: Store) -> xr.Dataset:
    """The statistics of every estimator, cell and quantity. The stored copy is for plain xarray only."""
    plan, count = store.plan, len(store.plan.estimators)
    shape = count, int(np.prod(plan.shape)), len(plan.quantities)
    descriptions, strokes = DESCRIPTIONS | OUTSIDE_DESCRIPTIONS | STORM_DESCRIPTIONS, plan.strokes_by_cell
    tables = {name: np.full(shape, 0 if name[:2] == "n_" else np.nan) for name in descriptions}
    for place, blocks in store.layers().items():
        cells = store.tiling.indices(place)
        estimator, cell = np.divmod(np.arange(count * len(cells)), len(cells))
        step = max(REALISATIONS_AT_ONCE // (len(blocks) * store.tiling.chunk[-1]), 1)
        for start in range(0, len(cell), step):
            rows = estimator[start : start + step], cell[start : start + step]
            for name, values in _some(store, blocks, *rows, strokes[cells[rows[1]]]).items():
                tables[name][rows[0], cells[rows[1]]] = values
    dimensions = ("estimator", *plan.axes, "quantity")
    variables = {
        name: (dimensions, table.reshape(count, *plan.shape, -1), {"long_name": descriptions[name]})
        for name, table in tables.items()
    }
    if store.study.precision:
        about = {"long_name": "whether every estimator's RMSE is known to the study's precision"}
        variables["precision_reached"] = (tuple(plan.axes), store.targets.reached.reshape(plan.shape), about)
    return xr.Dataset(variables, coordinates(plan))


def _of_errors(errors: np.ndarray, parts: np.ndarray, in_sds: np.ndarray) -> dict[str, np.ndarray]:
    """For arrays (row, quantity, realisation), which are overwritten. Their sorting is shared out among some cores."""

    def of_quantity(place: int) -> dict[str, np.ndarray]:
        own = errors[:, place]
        return size_statistics(np.abs(own), parts[:, place], in_sds[:, place]) | error_statistics(own)

    with ThreadPoolExecutor(THREADS) as pool:
        tables = list(pool.map(of_quantity, range(errors.shape[1])))
    return {name: np.stack([table[name] for table in tables], axis=1) for name in tables[0]}


def _some(
    store: Store, blocks: list[Block], estimator: np.ndarray, cell: np.ndarray, strokes: np.ndarray
) -> dict[str, np.ndarray]:
    """The statistics, (row, quantity), for pairs of an estimator and a cell of the blocks, which share their cells.

    In each row so many `strokes` make a storm.
    """
    edges = np.cumsum([0, *(len(store.tiling.numbers(block)) for block in blocks)])
    errors, parts, in_sds = np.empty((3, len(cell), len(store.plan.quantities), edges[-1]), np.float32)
    computed = np.empty((len(cell), 1, edges[-1]), bool)
    covered, judged, squares, bounds, done, failed, outside = np.zeros((7, *errors.shape[:2]))
    for block, start, stop in zip(blocks, edges, edges[1:], strict=False):
        found = store.stored(block, "estimate", "uncertainty", "truth", "crlb")
        truth, own = found["truth"][0, cell], errors[..., start:stop]
        error = errors_of(found["estimate"][estimator, cell], truth)
        # Realisations go to the last axis, along which NumPy sums quickly.
        own[...] = error.swapaxes(1, 2)
        spread, bound = (
            table.swapaxes(1, 2).copy() for table in (found["uncertainty"][estimator, cell], found["crlb"][0, cell])
        )
        with np.errstate(all="ignore"):
            parts[..., start:stop] = relative(error, truth).swapaxes(1, 2)
            in_sds[..., start:stop] = np.abs(own / spread)
        covered += np.count_nonzero(np.abs(own) <= NORMAL_95 * spread, axis=2)
        judged += np.count_nonzero(np.isfinite(own + spread), axis=2)
        bounds += np.count_nonzero(np.isfinite(bound), axis=2)
        squares += np.square(np.fmax(bound, 0)).sum(axis=2, dtype=float)
        done += store.done[block][estimator, cell, None]
        status = found["status"][estimator, cell]
        failed += np.count_nonzero(status == Status.FAILED.value, axis=1)
        outside += np.count_nonzero(status == Status.OUTSIDE_MODEL.value, axis=1)
        computed[:, 0, start:stop] = status[..., 0] < Status.OUTSIDE_MODEL.value
    # These are copies, since the statistics sort their arrays.
    in_storms = {
        size: take_rows(ErrorSizes(errors, parts, in_sds, computed), strokes == size)
        for size in np.unique(strokes[strokes > 1]).tolist()
    }
    statistics = _of_errors(errors, parts, in_sds)
    with np.errstate(divide="ignore", invalid="ignore"):
        statistics |= {
            "n_done": done,
            "n_failed": failed,
            "n_outside": outside,
            "crlb": np.sqrt(squares / bounds),
            **rate("detection_rate", statistics["n_valid"], done - outside),
            **rate("coverage", covered, judged),
        }
    # A lone stroke is its own storm.
    statistics |= {name: np.full_like(covered, np.nan) for name in STORM_DESCRIPTIONS}
    statistics |= {f"storm_{name}": statistics[name].copy() for name in ("rmse", "rmse_mcse")}
    for size, sizes in in_storms.items():
        rows, storm = strokes == size, store.numbers(blocks) // size
        of_strokes = {name: table[rows] for name, table in statistics.items()}
        for name, values in (standard_errors(of_strokes, sizes, storm) | storm_statistics(sizes.error, storm)).items():
            statistics[name][rows] = values
    return statistics


def failures(store: Store, summary: xr.Dataset) -> Iterator[tuple[str, str]]:
    """For each estimator that raised errors, a sentence with their count, and the first traceback."""
    for index, estimator in enumerate(store.plan.estimators):
        failed, done = (int(summary[name][index, ..., 0].sum()) for name in ("n_failed", "n_done"))
        if failed:
            yield (
                f"The estimator {estimator.label!r} failed on {failed:,} of {done:,} records. They have the status "
                "'failed', and count as not found. The first failure:",
                store.attributes.get("failures", {}).get(estimator.label, ""),
            )


def outside_in_words(store: Store, summary: xr.Dataset) -> str:
    """How many realisations lay outside the model, and why. It is empty if none did."""
    outside, done = (summary[name][..., 0].max("estimator") for name in ("n_outside", "n_done"))
    if not outside.any():
        return ""
    whole = int(((outside == done) & (done > 0)).sum())
    cells = f", among them all of {whole:,} of the {done.size:,} cells" if whole and done.size > 1 else ""
    causes = " ".join(store.attributes.get("outside", {}).values())
    return (
        f"{int(outside.sum()):,} of {int(done.sum()):,} realisations lie outside the model{cells}. They have the "
        f"status 'outside_model', and count neither as found nor as missed. {causes}"
    ).strip()


def open_results(out: str | os.PathLike[str]) -> xr.DataTree:
    """Open the results in `out`, as a tree with the groups `samples` and `summary`.

    `out` is a results folder, a store under any name, or a zip of either. The samples are read on demand.
    For an unfinished run the summary covers what is stored, and the tree's attribute `complete` is false.
    A user's own code is never imported.
    """
    store = Store(out)
    attributes = {name: value for name, value in store.attributes.items() if name != "files"}
    root = xr.Dataset(attrs=attributes | {"complete": store.complete})
    samples = store.group("samples")
    return xr.DataTree.from_dict({"/": root, "samples": samples, "summary": summarise(store)})
