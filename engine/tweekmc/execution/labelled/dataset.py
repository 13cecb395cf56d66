"""`records`: a lazy dataset of a study's records."""

import os
import uuid
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import dask.array
import numpy as np
import xarray as xr

from tweekmc.backend.host import NUMPY
from tweekmc.errors import InputError
from tweekmc.execution.inventory import prepare
from tweekmc.execution.labelled.blocks import BlockMaker
from tweekmc.store import folder as folders
from tweekmc.store.layout import coordinates
from tweekmc.store.replay import ready_plan, same_background
from tweekmc.store.zarr_store import Store
from tweekmc.study.definition import Study

Making = Callable[[tuple[int, ...]], dict[str, np.ndarray]]


def _holds_results(path: Path) -> bool:
    return folders.is_store(path) or (path.is_dir() and bool(folders.stores_in(path)))


def _maker_for(source: str | os.PathLike[str] | Study, simulator: object) -> BlockMaker:
    if isinstance(source, str | os.PathLike) and _holds_results(folders.local_path(source)):
        store = Store(source)
        built_in = () if store.plan.simulator else store.plan.models
        if any(store.versions.models[model.name] != str(model.version) for model in built_in):
            raise InputError(
                f"An earlier version of the model made the records of {store.path}, and this one would make others. "
                "Give the study itself, or run it again."
            )
        backend = NUMPY if store.attributes.get("backend") == NUMPY else None  # The same one gives the very same bits.
        return BlockMaker(ready_plan(store, simulator), same_background(store), int(store.targets.count.max()), backend)
    if simulator is not None:
        raise InputError("simulator= is for a store. A study names its own.")
    job = prepare(source)
    return BlockMaker(job.plan, job.background, job.study.realisations)


def _boxed(make: Making, block_id: tuple[int, ...]) -> np.ndarray:
    return np.full((1,) * len(block_id), make(block_id), object)


def _unboxed(box: np.ndarray, name: str, kind: Any) -> np.ndarray:
    values = box.item()[name].astype(kind, copy=False)
    return values.reshape((1,) * (box.ndim - 1) + values.shape)


def _lazy(maker: BlockMaker, make: Making, layouts: dict[str, tuple[Any, tuple[int, ...]]]) -> dict[str, Any]:
    """An array for each of the variables that `make` gives together, from its type and its last dimensions."""
    cells = tuple((1,) * length for length in maker.plan.shape)
    whole, rest = divmod(maker.realisations, maker.rows)
    rows = (maker.rows,) * whole + (rest,) * bool(rest)
    boxes = dask.array.map_blocks(
        partial(_boxed, make),
        name=f"records-{uuid.uuid4().hex}",
        chunks=(*cells, (1,) * len(rows)),
        meta=np.empty((0,) * (len(cells) + 1), object),
    )
    return {
        name: boxes.map_blocks(
            partial(_unboxed, name=name, kind=kind),
            chunks=(*cells, rows, *((length,) for length in last)),
            new_axis=range(boxes.ndim, boxes.ndim + len(last)) if last else None,
            meta=np.empty((0,) * (boxes.ndim + len(last)), kind),
        )
        for name, (kind, last) in layouts.items()
    }


def records(study_or_out: str | os.PathLike[str] | Study, *, simulator: object = None) -> xr.Dataset:
    """The records that a study inverts, with their `truth` and the drawn parameters. Each is made when it is read.

    `study_or_out` is a study as `run` takes it, or its results. `record` is over (axes…, realisation, [channel,] time).
    It is NaN outside the model, and where a record is shorter or has fewer channels than the others. If the sampling
    rate varies, `time` has no coordinate. A store's code is never run unasked, so give any `simulator` again.

    >>> labelled = records(Study(realisations=1_000_000, parameters={"distance_km": [500, 1500], "noise_ratio": 0.2}))
    >>> labelled["record"].sel(distance_km=1500, realisation=slice(0, 9)).to_numpy().shape
    (10, 4096)
    """
    maker = _maker_for(study_or_out, simulator)
    plan, shape = maker.plan, maker.record_shape
    arrays = _lazy(maker, maker.records, {"record": (np.float32, shape), "truth": (float, (len(plan.quantities),))})
    kinds = {name: np.array(plan.parameter(name).choices or 0.0).dtype for name in plan.draws}
    arrays |= _lazy(maker, maker.draws, {name: (kind, ()) for name, kind in kinds.items()})
    last = {"record": ("channel", "time")[-len(shape) :], "truth": ("quantity",)}
    found = xr.Dataset(
        {name: ((*plan.axes, "realisation", *last.get(name, ())), array) for name, array in arrays.items()},
        dict(coordinates(plan)) | {"realisation": range(maker.realisations)},
        {"seed": plan.seed},
    ).drop_vars("estimator")
    slowest, fastest = plan.extremes("sample_rate_hz")
    if slowest == fastest:
        found.attrs["sample_rate_hz"] = slowest
        found.coords["time"] = "time", np.arange(shape[-1]) / slowest, {"units": "s"}
    return found.assign_coords(channel=[1, 2]) if len(shape) > 1 else found
