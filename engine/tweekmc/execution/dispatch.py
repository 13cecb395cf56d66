"""Feeding tasks to Dask, a bounded number at a time, and seeing each through."""

import pickle
import queue
import threading
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from typing import Any, NamedTuple

import dask
from distributed import Client, Future, KilledWorker

from tweekmc.errors import InputError, RunError
from tweekmc.execution.worker import Order, entry_point
from tweekmc.simulation.background import Background
from tweekmc.study.blocks import Block
from tweekmc.study.plan import Plan
from tweekmc.study.task import Task
from tweekmc.version import __version__

OF_STUDIES = "tweekmc.execution.worker"
TASKS_PER_THREAD = 3
ATTEMPTS = 2
"""Dask itself tries a task on four workers before it gives up on one that kills them."""

SMALL_BYTES = 1 << 14
"""What all tasks share goes with each of them if it is no larger than this."""

CHECK_SECONDS = 0.5
SILENT_SCHEDULER_SECONDS = 60


class Call(NamedTuple):
    """One task."""

    function: str  # As module:name.
    arguments: Sequence[bytes | Future]  # Each is pickled, or will be.
    description: str
    label: Any  # It comes back with the result.


class _Attempt(NamedTuple):
    call: Call
    number: int


def _pack(task: Task, backend: str) -> bytes:
    return pickle.dumps(Order.of(task, backend))


def for_all_tasks(client: Client, value: object) -> bytes | Future:
    """What is large is sent as a task of its own. As scattered data it would not survive the loss of every worker."""
    if len(pickled := pickle.dumps(value)) <= SMALL_BYTES:
        return pickled
    with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 GB"}):
        return client.submit(bytes, pickled, pure=False)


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


def study_calls(
    client: Client, work: Iterator[tuple[Block, Task]], backend: str, plan: Plan, background: Background | None
) -> Iterator[Call]:
    """One for each task of a study, labelled with its block and itself."""
    code = {snapshot.key: snapshot.pickled for snapshot in plan.code_snapshots}
    sent_plan, *sent_with_it = (for_all_tasks(client, value) for value in (plan, background, code))
    sharing: dict[str, Future] = {}
    for block, task in work:
        arguments = [_pack(task, backend), sent_plan, *sent_with_it]
        if task.shared:
            # One Dask task does the work that several share. Those come together, so only the last is kept.
            if (name := repr(task.shared)) not in sharing:
                key, function = f"tweekmc-shared-{uuid.uuid4().hex}", f"{OF_STUDIES}:do_shared_work"
                sharing = {name: client.submit(entry_point(), __version__, function, *arguments[:2], key=key)}
            arguments.append(sharing[name])
        yield Call(f"{OF_STUDIES}:carry_out", arguments, task.describe(), (block, task))


def dispatch(
    client: Client,
    calls: Iterator[Call],
    keep: Callable[[Any, Any], None],
    watch: Callable[[int], None],
    fatal: Callable[[Any], None] | None = None,
) -> None:
    """Make all `calls`, passing each one's label and result to `keep`. `watch` hears how many threads there are.

    A call that kills every worker that tries it ends the run, unless there is a `fatal` to hear of its label.
    """
    running: dict[Future, _Attempt] = {}
    finished: queue.SimpleQueue[Future | None] = queue.SimpleQueue()
    fetched: queue.SimpleQueue[tuple[Future, Any]] = queue.SimpleQueue()
    function = entry_point()

    def submit(attempt: _Attempt) -> None:
        call, key = attempt.call, f"tweekmc-{uuid.uuid4().hex}"
        future = client.submit(function, __version__, call.function, *call.arguments, key=key)
        running[future] = attempt
        future.add_done_callback(finished.put)

    def fetch() -> None:
        """In a thread, since a result that is lost with its worker is waited for until the run has started another."""
        while (future := finished.get()) is not None:
            try:
                fetched.put((future, future.result()))
            except BaseException as error:
                fetched.put((future, error))

    threads, checked = 0, -CHECK_SECONDS
    threading.Thread(target=fetch, daemon=True).start()
    try:
        while True:
            if time.monotonic() > checked + CHECK_SECONDS or client.status != "running":
                threads, checked = _threads(client), time.monotonic()
                watch(threads)
            while len(running) < TASKS_PER_THREAD * max(threads, 1) and (call := next(calls, None)):
                submit(_Attempt(call, number=1))
            if not running:
                return
            try:
                future, outcome = fetched.get(timeout=CHECK_SECONDS)
            except queue.Empty:
                continue
            attempt = running.pop(future)
            if isinstance(outcome, BaseException):
                if future.status != "error" and isinstance(outcome, OSError | CancelledError):
                    raise _lost(outcome)
                if attempt.number < ATTEMPTS and not isinstance(outcome, InputError):
                    submit(attempt._replace(number=attempt.number + 1))
                elif fatal and isinstance(outcome, KilledWorker):
                    fatal(attempt.call.label)
                else:
                    raise _failure(attempt.call, outcome)
                continue
            if isinstance(outcome, str):
                raise RunError(outcome)
            keep(attempt.call.label, outcome)
            future.release()
    finally:
        finished.put(None)
        for future in running:
            future.release()


def _failure(call: Call, error: BaseException) -> Exception:
    if isinstance(error, InputError | RunError):
        return error
    if isinstance(error, KilledWorker):
        return RunError(
            f"The task for {call.description} killed every worker that tried it. Do they have enough memory and time?"
        )
    return RunError(f"The task for {call.description} failed. {type(error).__name__}: {error}")
