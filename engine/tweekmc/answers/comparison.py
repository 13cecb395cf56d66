"""Two estimators compared on the same records."""

import os
from collections.abc import Sequence

import numpy as np
import xarray as xr

from tweekmc.quantities import errors_of
from tweekmc.store.layout import coordinates
from tweekmc.store.zarr_store import Store
from tweekmc.study.statistics.errors import PAIRED_DESCRIPTIONS, paired_statistics, paired_sums
from tweekmc.study.statistics.storms import paired_widening


def against(store: Store, others: Sequence[int], reference: int) -> xr.Dataset:
    """Each of the estimators `others` paired with `reference`, over estimator, the axes and quantity."""
    plan = store.plan
    shape = len(others), int(np.prod(plan.shape)), len(plan.quantities)
    tables = {name: np.full(shape, 0 if name == "n_paired" else np.nan) for name in PAIRED_DESCRIPTIONS}
    strokes = plan.strokes_by_cell
    for place, blocks in store.layers().items():
        cells, sums, kept = store.tiling.indices(place), np.zeros(()), []
        has_storms = strokes[cells].max() > 1
        for block in blocks:
            found = store.stored(block, "estimate", "truth")
            errors = errors_of(found["estimate"][[reference, *others]], found["truth"]).swapaxes(2, 3).copy()
            sums = sums + np.stack([paired_sums(own, errors[0]) for own in errors[1:]], axis=1)
            kept += [errors.astype(np.float32)] if has_storms else []
        for name, values in paired_statistics(sums).items():
            tables[name][:, cells] = values
        for row in np.flatnonzero(strokes[cells] > 1):
            errors = np.concatenate([piece[:, row] for piece in kept], axis=-1)
            storm = store.numbers(blocks) // strokes[cells[row]]
            for name, factor in paired_widening(errors[1:], errors[:1], storm).items():
                tables[name][:, cells[row]] *= factor
    dimensions = ("estimator", *plan.axes, "quantity")
    variables = {
        name: (dimensions, table.reshape(len(others), *plan.shape, -1), {"long_name": PAIRED_DESCRIPTIONS[name]})
        for name, table in tables.items()
    }
    labels = np.array([plan.estimators[index].label for index in others], object)
    return xr.Dataset(variables, coordinates(plan) | {"estimator": labels})


def compare(out: str | os.PathLike[str], a: str, b: str) -> xr.Dataset:
    """Compare the estimators labelled `a` and `b` in the results `out`, record by record.

    The result spans the study's axes and `quantity`. It has `rmse_ratio` (a over b) and `bias_difference`
    (a minus b), each with its Monte Carlo standard error `…_mcse`, and `n_paired`. Only records on which both
    give an estimate count, so read it beside their detection rates.
    """
    store = Store(out)
    first, second = store.plan.label_index(a), store.plan.label_index(b)
    return against(store, [first], second).isel(estimator=0, drop=True).assign_attrs(a=a, b=b)
