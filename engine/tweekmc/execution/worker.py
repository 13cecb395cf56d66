"""What runs on a worker: a task, and, as `python -m`, a whole worker of the local cluster."""

import asyncio
import logging
import os
import pickle
import shutil
import sys
import threading
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from tweekmc.backend.host import on_host
from tweekmc.backend.process import keep_freed_memory
from tweekmc.estimators.own import Remarks
from tweekmc.execution.devices import choose_backend
from tweekmc.parameters import FULL_WAVE
from tweekmc.simulation.background import Background
from tweekmc.simulation.guides import FEW_GUIDES, adopt, parcels_of
from tweekmc.simulation.paths import guides_of
from tweekmc.simulation.realisations import realisations_of
from tweekmc.simulation.recipe import Recipe
from tweekmc.simulation.records import setup_of
from tweekmc.store.chunks import pack, width
from tweekmc.study.task import Outcome, Task, blame, compute, refuse_broken


def solve_shared(task: Task, request: str) -> bytes:
    """The task's shared guides, solved and pickled for `perform`. A GPU solves its own, unless they are few."""
    backend, parcels = choose_backend(request), []
    # Every parameter but the guide's is left at its default, and a drawn model is taken to be the full-wave one.
    recipe = Recipe(
        task.plan.seed, task.plan.fixed | {"model": FULL_WAVE}, {}, task.plan.profile, station=task.plan.station
    )
    every = realisations_of(recipe, task.shared_guides, range(1))
    with on_host(backend.host):
        for batch in map(every.take, every.batches()) if backend.xp is np or len(every.number) <= FEW_GUIDES else ():
            parcels += parcels_of(guides_of(batch)[0], setup_of(batch))
    return pickle.dumps(parcels)


def perform(
    task: Task,
    request: str,
    background: Background | None = None,
    parcels: Mapping[str, bytes] | None = None,
    guides: Sequence[dict[str, Any]] = (),
) -> Outcome:
    """Compute a task on the backend that this process picks for `request`. `parcels` hold the user's code."""
    adopt(guides)
    for code in task.plan.code_snapshots:
        code.parcel = parcels[code.key] if parcels else code.parcel
        code.open()
    backend, remarks = choose_backend(request), Remarks()
    with on_host(backend.host):
        try:
            samples = compute(backend.xp, task, background, remarks)
        except Exception as error:
            raise blame(backend.xp, task, background, error) from None
        refuse_broken(backend.xp, task, background, samples["status"], remarks)
    count, extent = len(task.plan.quantities), task.extent
    packed = {name: pack(values, extent, width(name, count)) for name, values in samples.items()} if extent else {}
    return Outcome(packed, backend.name, backend.warning, remarks)


def entry_point() -> Callable[..., Any]:
    """The function that Dask runs. It travels by value, so even a worker without tweekmc can refuse in words."""

    def tweekmc_task(version: str, name: str, payload: bytes, *shared: bytes | str) -> Any:
        import importlib
        import pickle

        import distributed

        try:
            found = f"tweekmc {importlib.import_module('tweekmc').__version__}"
        except (ImportError, AttributeError):
            found = "no tweekmc"
        if found != f"tweekmc {version}":
            worker = distributed.get_worker()
            return (
                f"Worker {worker.name} ({worker.address}) has {found}, and this run has tweekmc {version}. "
                "Install the same on both."
            )
        arguments = list(pickle.loads(payload))
        for cell in shared:
            if isinstance(cell, str):  # Another worker's refusal.
                return cell
            arguments.append(pickle.loads(cell))
        return getattr(importlib.import_module("tweekmc.execution.worker"), name)(*arguments)

    return tweekmc_task


def _serve(address: str, scratch: str) -> None:
    from distributed import Worker

    from tweekmc.execution.local import own_settings

    # Our input is the parent's pipe. A program that the user's code starts must not wait on it.
    lifeline = os.dup(0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)

    def leave_with_parent() -> None:
        # The pipe closes however the parent ends, even by kill -9.
        while os.read(lifeline, 1):
            pass
        shutil.rmtree(scratch, ignore_errors=True)
        os._exit(0)

    async def work() -> None:
        settings: dict[str, Any] = {
            "host": "127.0.0.1",
            "dashboard_address": "127.0.0.1:0",
            "dashboard": False,
        }
        async with Worker(address, nthreads=1, memory_limit=0, local_directory=scratch, **settings) as worker:
            await worker.finished()

    threading.Thread(target=leave_with_parent, daemon=True).start()
    logging.disable(logging.CRITICAL)  # Failures reach the run through their tasks.
    own_settings()
    keep_freed_memory()
    try:
        asyncio.run(work())
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
        os._exit(1)


if __name__ == "__main__":
    _serve(*sys.argv[1:])
