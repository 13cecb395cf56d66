"""One realisation of a stored study, made again."""

import math
import os
import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from tweekmc.backend.host import NUMPY
from tweekmc.errors import InputError
from tweekmc.estimators.result import Status
from tweekmc.own_code.fingerprint import SCHEME
from tweekmc.own_code.loading import forget_imports
from tweekmc.own_code.snapshot import version_of
from tweekmc.parameters import Parameter, Value, look_up
from tweekmc.physics.constants import MILLISECOND
from tweekmc.simulation.background import Background, load_background
from tweekmc.simulation.models.simulator import SIMULATOR, choose_simulator
from tweekmc.simulation.synthesise import one_record
from tweekmc.store.zarr_store import Store
from tweekmc.study.plan import Plan
from tweekmc.text.numbers import number_in


def _as_printed(value: Any, unit: str) -> Any:
    """The number in a text such as "−45°" or "1,200 km". Anything else stays as it is."""
    if not isinstance(value, str):
        return value
    number = number_in(value.strip().removesuffix(unit).removesuffix("/km").rstrip("° "), thousands=",")
    return value if number is None else number


def _prints_as(known: Value, wanted: Value) -> bool:
    """Whether an axis's value is the wanted one, to the four or more digits that a report gives."""
    if isinstance(known, str) or isinstance(wanted, str):
        return known == wanted
    return math.isclose(known, wanted, rel_tol=1e-5) or wanted in (float(f"{known:.{digits}g}") for digits in (4, 5))


def find_place(plan: Plan, values: Mapping[str, Any]) -> dict[str, int]:
    """The index along each axis that `values` names."""
    place = {}
    for key, value in values.items():
        name = look_up(key, {name: plan.parameter(name) for name in plan.axes}, "axis").name
        axis, parameter = plan.axes[name], plan.parameter(name)
        wanted = parameter.check(value if parameter.choices else _as_printed(value, parameter.unit))
        near = [index for index, known in enumerate(axis) if _prints_as(known, wanted)]
        if not near:
            shown = ", ".join(known if isinstance(known, str) else f"{known:.6g}" for known in axis)
            raise InputError(f"The study has no {name} = {value}. It has {shown:.300}.")
        place[name] = near[0] if parameter.choices else min(near, key=lambda at: abs(float(axis[at]) - float(wanted)))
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


def ready_plan(store: Store, given: object) -> Plan:
    """The store's plan, ready to make records with any simulator that is `given`."""
    if not store.plan.simulator:
        if given is not None:
            raise InputError("The study has no simulator. Leave it out.")
        return store.plan
    if (
        chosen := choose_simulator(given, store.study.simulator_parameters if given else {}, store.study.scenarios)
    ) is None:
        raise InputError(
            f"The records came from the simulator {store.plan.simulator.reference!r}, and a store's code is never run "
            "unasked. Name it with --simulator, or with simulator= in Python."
        )
    forget_imports()
    snapshot = chosen.snapshot(Path.cwd())
    if not (stored := store.versions.models[SIMULATOR]).startswith(SCHEME):
        warnings.warn(
            f"An earlier release wrote the store, so {snapshot.reference} cannot be compared with its code.",
            stacklevel=1,
        )
    elif version_of(snapshot.function) != stored:
        raise InputError(
            f"{snapshot.reference} is not the code that made these records. Put that back, or run the study again."
        )
    return replace(store.plan, simulator=snapshot)


def same_background(store: Store) -> Background | None:
    """The study's, if it is still what the run had."""
    study, longest = store.study, store.plan.extremes("record_ms")[1] * MILLISECOND
    if not study.background:
        return None
    background = load_background(study.background, study.background_channel, longest)
    if background.checksum != store.attributes["background_sha256"]:
        raise InputError(f"{study.background} has changed since the run. Put the original back.")
    return background


def replay(out: str | os.PathLike[str], realisation: int, *, simulator: object = None, **cell: Any) -> xr.Dataset:
    """Rebuild one realisation of the study in `out`. The keywords give a value for each axis.

    The result has the noisy `record` over time, with the stored `estimate`, `uncertainty`, `status`
    and `truth`. A store's code is never run unasked, so a study with a simulator needs it again as `simulator`.
    """
    store = Store(out)
    plan, study = ready_plan(store, simulator), store.study
    number = int(Parameter("realisation", 0, "", low=0, high=study.realisations - 1).check(realisation))
    place = _whole_place(plan, cell)
    background = same_background(store)
    try:
        stored = store.group("samples").isel(place).isel(realisation=number).load()
    except (ValueError, RuntimeError):
        raise InputError("That part of the store is damaged. Run the study again to repair it.") from None
    if (stored["status"] == Status.OUTSIDE_MODEL.value).any():
        causes = " ".join(store.attributes.get("outside", {}).values())
        raise InputError(f"Realisation {number} lies outside the model, so it has no record. Choose another. {causes}")
    stored["status"] = ("estimator", [Status(code).label for code in stored["status"].to_numpy()])
    backend = NUMPY if store.attributes.get("backend") == NUMPY else None  # The same one gives the very same bits.
    return stored.assign(record=one_record(plan, plan.cell(tuple(place.values())), number, background, backend))
