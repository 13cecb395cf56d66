"""What runs on a worker: a task, and, as `python -m`, a whole worker of the local cluster."""

import asyncio
import logging
import os
import pickle
import shutil
import sys
import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from tweekmc.backend.host import on_host
from tweekmc.backend.process import Identity, keep_freed_memory, this_process
from tweekmc.estimators.own import Remarks
from tweekmc.execution.devices import choose_backend
from tweekmc.simulation.background import Background
from tweekmc.simulation.realisations import realisations_of
from tweekmc.store.chunks import pack, width
from tweekmc.study.faults import blame, refuse_broken, refuse_outside
from tweekmc.study.plan import Plan
from tweekmc.study.task import Outcome, Task, compute


class Order(NamedTuple):
    """A task as it travels. Its plan may be large, and is sent once for all tasks."""

    fields: dict[str, Any]  # Those of the `Task`, but for the plan.
    request: str  # For a backend.
    sender: Identity

    @classmethod
    def of(cls, task: Task, request: str) -> "Order":
        """The order for a task."""
        return cls({name: value for name, value in vars(task).items() if name != "plan"}, request, this_process())

    def received(self, plan: Plan) -> Task:
        """The task again, on a worker. One that is not a thread of the sender's process is set up for such work."""
        if self.sender != this_process():
            keep_freed_memory()
        return Task(plan, **self.fields)


def do_shared_work(order: Order, plan: Plan) -> bytes:
    """The pieces of work that the task shares with others, by model, pickled for `carry_out`."""
    task, backend = order.received(plan), choose_backend(order.request)
    # Whatever is swept or drawn, but does not decide those pieces, is left at its default.
    every = realisations_of(replace(plan, draws={}), task.shared, range(1))
    pieces: dict[str, list[Any]] = {name: [] for name in plan.shared_work}
    with on_host(backend.host):
        for batch in map(every.take, every.batches()):
            name, inside = batch.model.name, ~batch.model.refused(batch)[0]
            if inside.any():
                pieces[name] += plan.shared_work[name].do(backend.xp, batch.take(inside))
    return pickle.dumps(pieces)


def carry_out(
    order: Order,
    plan: Plan,
    background: Background | None,
    code: Mapping[str, bytes],
    pieces: Mapping[str, Sequence[Any]] | None = None,
) -> Outcome:
    """`perform`, on a worker. `code` has the user's pickled functions, and `pieces` is what `do_shared_work` gave."""
    for name, own in (pieces or {}).items():
        plan.shared_work[name].adopt(own)
    for snapshot in plan.code_snapshots:
        snapshot.pickled = code[snapshot.key]
    return perform(order.received(plan), order.request, background)


def perform(task: Task, request: str, background: Background | None = None) -> Outcome:
    """Compute a task on the backend that this process picks for `request`."""
    for snapshot in task.plan.code_snapshots:
        snapshot.open()
    backend, remarks = choose_backend(request), Remarks()
    with on_host(backend.host):
        try:
            samples = compute(backend.xp, task, background, remarks)
        except Exception as error:
            raise blame(backend.xp, task, background, error) from None
        refuse_broken(backend.xp, task, background, samples["status"], remarks)
        refuse_outside(task, samples["status"], remarks)
    count, extent = len(task.plan.quantities), task.extent
    packed = {name: pack(values, extent, width(name, count)) for name, values in samples.items()} if extent else {}
    return Outcome(packed, backend.name, backend.warning, remarks)


def entry_point() -> Callable[..., Any]:
    """The function that Dask runs. It travels by value, so even a worker without tweekmc can refuse in words."""

    def tweekmc_task(version: str, name: str, *pickled: bytes | str) -> Any:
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
        arguments = []
        for argument in pickled:
            if isinstance(argument, str):  # Another worker's refusal.
                return argument
            arguments.append(pickle.loads(argument))
        module, function = name.split(":")
        return getattr(importlib.import_module(module), function)(*arguments)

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
    try:
        asyncio.run(work())
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
        os._exit(1)


if __name__ == "__main__":
    _serve(*sys.argv[1:])
