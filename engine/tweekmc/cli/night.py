"""Searching many recordings, one after another or on several cores."""

import multiprocessing
import os
import signal
import threading
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import click

from tweekmc.errors import InputError, RunError
from tweekmc.progress import Meter
from tweekmc.recordings.events import Search, events_in, plan_search
from tweekmc.recordings.readers import recordings_in
from tweekmc.recordings.source import is_pipe
from tweekmc.report.events import Row, Rows, save_plot


class Job(NamedTuple):
    """What the user asked for, in plain data that a worker can be sent."""

    estimator: str | None
    options: dict[str, Any]
    flags: dict[str, Any]
    plot: Path | None

    def search(self) -> Search:
        """The checked settings."""
        return plan_search(self.estimator, self.options, **self.flags)

    def rows(self, path: Path, name: str, advance: Callable[[float], None], show_progress: bool) -> Iterator[Row]:
        """The events of one file. Their plots are named after `name`."""
        for event in events_in(path, self.search(), advance, show_progress):
            yield event.row
            if self.plot:
                save_plot(event, self.plot, name)


class _Outcome(NamedTuple):
    rows: Rows
    seconds: float
    warnings: list[str]
    error: str


def _start_worker() -> None:
    """A worker leaves Ctrl-C to the command, and never outlives it."""

    def follow_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=follow_parent, daemon=True).start()


def _in_worker(job: Job, path: Path, name: str) -> _Outcome:
    rows: Rows = []
    steps: list[float] = []
    error = ""
    with warnings.catch_warnings(record=True) as caught:
        try:
            rows.extend(job.rows(path, name, steps.append, show_progress=False))
        except InputError as problem:
            error = str(problem)
    return _Outcome(rows, sum(steps), [str(one.message) for one in caught], error)


class Night:
    """Recordings and folders of them. What has been `found` so far lies in files that last these `seconds`."""

    def __init__(self, given: Sequence[Path], job: Job) -> None:
        self.job, self.search = job, job.search()
        self.found: Rows = []
        self.seconds: dict[str, float] = {}
        self.failed = False
        self._paths: list[Path] = []
        seen: set[object] = set()
        for path in given:
            try:
                self._paths += recordings_in(path, seen)
            except InputError as error:
                self._fail(str(error))
        counts = Counter(path.name for path in self._paths)
        self._names = [
            f"{at}-" * (counts[path.name] > 1) + ("stdin" if str(path) == "-" else path.name)
            for at, path in enumerate(self._paths, 1)
        ]

    def rows(self, workers: int) -> Iterator[Row]:
        """Every event, in the order of the files however many `workers` there are."""
        files = [at for at, path in enumerate(self._paths) if not is_pipe(path)]
        shared = min(workers, len(files)) > 1
        for row in self._on_workers(min(workers, len(files)), files) if shared else self._in_turn():
            self.found.append(row)
            yield row

    def _fail(self, error: str) -> None:
        click.echo(f"Error: {error}", err=True)
        self.failed = True

    def _in_turn(self) -> Iterator[Row]:
        for at in range(len(self._paths)):
            yield from self._here(at)

    def _here(self, at: int) -> Iterator[Row]:
        path = self._paths[at]
        self.seconds[str(path)] = 0

        def advance(seconds: float) -> None:
            self.seconds[str(path)] += seconds

        try:
            yield from self.job.rows(path, self._names[at], advance, show_progress=True)
        except InputError as error:
            self._fail(str(error))

    def _on_workers(self, count: int, files: list[int]) -> Iterator[Row]:
        """Pipes stay in this process. A station's table is built by the first worker that needs it."""
        pool = ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), _start_worker)
        try:
            jobs: dict[int, Future[_Outcome]] = {
                at: pool.submit(_in_worker, self.job, self._paths[at], self._names[at]) for at in files
            }
            with Meter("files", len(self._paths)) as meter:
                for at, path in enumerate(self._paths):
                    yield from self._received(path, jobs.pop(at).result()) if at in jobs else self._here(at)
                    meter.advance(1)
        except BrokenExecutor:
            raise RunError("A worker died, perhaps for lack of memory. Try fewer --workers.") from None
        finally:
            for worker in multiprocessing.active_children():
                worker.terminate()
            pool.shutdown(cancel_futures=True)

    def _received(self, path: Path, outcome: _Outcome) -> Rows:
        self.seconds[str(path)] = outcome.seconds
        for words in outcome.warnings:
            warnings.warn(words, stacklevel=1)
        if outcome.error:
            self._fail(outcome.error)
        return outcome.rows
