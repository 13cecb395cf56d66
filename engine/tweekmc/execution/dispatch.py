"""Feeding tasks to Dask, a bounded number at a time, and seeing each through."""

import pickle
import queue
import threading
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from typing import NamedTuple

import dask
from distributed import Client, Future, KilledWorker

from tweekmc.errors import InputError, RunError
from tweekmc.execution.worker import entry_point
from tweekmc.own_code.snapshot import Snapshot
from tweekmc.simulation.background import Background
from tweekmc.study.blocks import Block
from tweekmc.study.task import Outcome, Task
from tweekmc.version import __version__

TASKS_PER_THREAD = 3
ATTEMPTS = 2
"""Dask itself tries a task on four workers before it gives up on one that kills them."""

SMALL_BYTES = 1 << 14
"""What all tasks share goes with each of them if it is no larger than this."""

CHECK_SECONDS = 0.5
SILENT_SCHEDULER_SECONDS = 60


class _Flight(NamedTuple):
    block: Block
    task: Task
    attempt: int


def _pack(task: Task, *arguments: str) -> bytes:
    return pickle.dumps((task, *arguments))


def _threads(client: Client) -> int:
    """How many tasks the cluster can run at once."""
    try:
        if client.status != "running":
            raise OSError("the connection closed")
        return sum(client.sync(client.scheduler.ncores, callback_timeout=SILENT_SCHEDULER_SECONDS).values())
    except (OSError, CancelledError) as error:
        raise _lost(error) from None


def _lost(error: BaseException) -> RunError:
    return RunError(f"The scheduler was lost ({str(error) or 'it cancelled the work'}).")


def dispatch(
    client: Client,
    work: Iterator[tuple[Block, Task]],
    backend: str,
    background: Background | None,
    code: Sequence[Snapshot],
    keep: Callable[[Block, Task, Outcome], None],
    watch: Callable[[int], None],
) -> None:
    """Run all of `work`, passing each outcome to `keep`. `watch` hears regularly how many threads there are."""
    flying: dict[Future, _Flight] = {}
    finished: queue.SimpleQueue[Future | None] = queue.SimpleQueue()
    landed: queue.SimpleQueue[tuple[Future, Outcome | str | BaseException]] = queue.SimpleQueue()
    function = entry_point()
    solving: dict[str, Future] = {}

    def guides_for(task: Task) -> Future:
        """One Dask task solves the guides for all that share them. Those come together, so only the last is kept."""
        if (name := repr(task.shared_guides)) not in solving:
            solving.clear()
            key = f"tweekmc-guides-{uuid.uuid4().hex}"
            solving[name] = client.submit(function, __version__, "solve_shared", _pack(task, backend), key=key)
        return solving[name]

    def submit(flight: _Flight) -> None:
        task, key = flight.task, f"tweekmc-{uuid.uuid4().hex}"
        inputs = [*shared, guides_for(task)] if task.shared_guides else shared
        future = client.submit(function, __version__, "perform", _pack(task, backend), *inputs, key=key)
        flying[future] = flight
        future.add_done_callback(finished.put)

    def fetch() -> None:
        """In a thread, since a result that is lost with its worker is waited for until the run has started another."""
        while (future := finished.get()) is not None:
            try:
                landed.put((future, future.result()))
            except BaseException as error:
                landed.put((future, error))

    # As a task, not as scattered data, so that it survives the loss of every worker.
    with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 GB"}):
        luggage = map(pickle.dumps, (background, {function.key: function.parcel for function in code}))
        shared = [client.submit(bytes, item, pure=False) if len(item) > SMALL_BYTES else item for item in luggage]
    threads, checked = 0, -CHECK_SECONDS
    threading.Thread(target=fetch, daemon=True).start()
    try:
        while True:
            if time.monotonic() > checked + CHECK_SECONDS or client.status != "running":
                threads, checked = _threads(client), time.monotonic()
                watch(threads)
            while len(flying) < TASKS_PER_THREAD * max(threads, 1) and (job := next(work, None)):
                submit(_Flight(*job, attempt=1))
            if not flying:
                return
            try:
                future, outcome = landed.get(timeout=CHECK_SECONDS)
            except queue.Empty:
                continue
            flight = flying.pop(future)
            if isinstance(outcome, BaseException):
                if future.status != "error" and isinstance(outcome, OSError | CancelledError):
                    raise _lost(outcome)
                if flight.attempt == ATTEMPTS or isinstance(outcome, InputError):
                    raise _failure(flight.task, outcome)
                submit(flight._replace(attempt=flight.attempt + 1))
                continue
            if isinstance(outcome, str):
                raise RunError(outcome)
            keep(flight.block, flight.task, outcome)
            future.release()
    finally:
        finished.put(None)
        for future in (*flying, *solving.values()):
            future.release()


def _failure(task: Task, error: BaseException) -> Exception:
    if isinstance(error, InputError | RunError):
        return error
    if isinstance(error, KilledWorker):
        return RunError(
            f"The task for {task.describe()} killed every worker that tried it. Do they have enough memory and time?"
        )
    return RunError(f"The task for {task.describe()} failed. {type(error).__name__}: {error}")
