"""One realisation of a stored study, made again."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from tweekmc.errors import InputError, unknown_name
from tweekmc.estimators.result import Status
from tweekmc.parameters import Parameter
from tweekmc.physics.constants import MILLISECOND
from tweekmc.simulation.background import load_background
from tweekmc.simulation.synthesise import one_record
from tweekmc.store.zarr_store import Store
from tweekmc.study.plan import Plan


def find_place(plan: Plan, values: Mapping[str, Any]) -> dict[str, int]:
    """The index along each axis that `values` names."""
    place = {}
    for name, value in values.items():
        if name not in plan.axes:
            raise unknown_name("axis", name, plan.axes)
        axis, wanted = plan.axes[name], plan.parameter(name).check(value)
        gaps = [
            float(one != wanted) if isinstance(one, str) else abs(one - float(wanted)) / (abs(one) or 1) for one in axis
        ]
        if min(gaps) > 1e-5:
            raise InputError(f"The study has no {name} = {value}. It has {', '.join(map(str, axis)):.300}.")
        place[name] = int(np.argmin(gaps))
    return place


def _whole_place(plan: Plan, cell: Mapping[str, Any]) -> dict[str, int]:
    place = find_place(plan, cell)
    for name, axis in plan.axes.items():
        if name not in place and len(axis) > 1:
            raise InputError(f"Say which cell: {name} is one of {', '.join(map(str, axis)):.300}.")
    return {name: place.get(name, 0) for name in plan.axes}


def worst_realisation(store: Store, cell: Mapping[str, Any], estimator: str | None) -> int:
    """The number of the cell's realisation with the largest error in distance."""
    samples = store.group("samples").isel(_whole_place(store.plan, cell)).isel(quantity=0)
    samples = samples.transpose("estimator", "realisation")
    if estimator is not None:
        samples = samples.isel(estimator=[store.plan.label_index(estimator)])
    errors = np.abs(samples["estimate"].to_numpy() - samples["truth"].to_numpy())
    return int(np.nan_to_num(errors, nan=-1).max(axis=0).argmax())


def replay(out: str | os.PathLike[str], realisation: int, **cell: Any) -> xr.Dataset:
    """Rebuild one realisation of the study in `out`. The keywords give a value for each axis.

    The result has the noisy `record` over time, with the stored `estimate`, `uncertainty`, `status`
    and `truth`.
    """
    store = Store(out)
    plan, study = store.plan, store.study
    number = int(Parameter("realisation", 0, "", low=0, high=study.realisations - 1).check(realisation))
    place = _whole_place(plan, cell)
    background = None
    if study.background:
        background = load_background(
            study.background, study.background_channel, plan.extremes("record_ms")[1] * MILLISECOND
        )
        if background.checksum != store.attributes["background_sha256"]:
            raise InputError(f"{study.background} has changed since the run. Put the original back.")
    try:
        stored = store.group("samples").isel(place).isel(realisation=number).load()
    except (ValueError, RuntimeError):
        raise InputError("That part of the store is damaged. Run the study again to repair it.") from None
    stored["status"] = ("estimator", [Status(code).label for code in stored["status"].to_numpy()])
    return stored.assign(record=one_record(plan, plan.cell(tuple(place.values())), number, background))
