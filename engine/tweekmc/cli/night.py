"""Searching many recordings, one after another or on several cores."""

import multiprocessing
import os
import signal
import threading
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import click

from tweekmc.errors import InputError, RunError
from tweekmc.progress import Meter
from tweekmc.recordings.events import Event, StormNumbers, events_in
from tweekmc.recordings.parts import Part, parts_of
from tweekmc.recordings.search import Search, plan_search
from tweekmc.report.events import save_plot
from tweekmc.sound.readers import recordings_in
from tweekmc.sound.source import is_pipe


class Job(NamedTuple):
    """What the user asked for, in plain data that a worker can be sent."""

    estimator: str | None
    options: dict[str, Any]
    flags: dict[str, Any]
    plot: Path | None
    names: dict[Path, str]  # What each file's plots are named after.
    spool: Path | None = None

    def search(self) -> Search:
        """The checked settings."""
        return plan_search(self.estimator, self.options, **self.flags)

    def events(self, part: Part, advance: Callable[[float], None], show_progress: bool) -> Iterator[Event]:
        """The events of one file."""
        for sighting in events_in(part, self.search(), self.spool, advance, show_progress):
            yield sighting.event
            if self.plot:
                save_plot(sighting, self.plot, self.names[Path(sighting.event.row["file"])])


class _Outcome(NamedTuple):
    events: list[Event]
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


def _in_worker(job: Job, part: Part) -> _Outcome:
    events: list[Event] = []
    steps: list[float] = []
    error = ""
    with warnings.catch_warnings(record=True) as caught:
        try:
            events.extend(job.events(part, steps.append, show_progress=False))
        except InputError as problem:
            error = str(problem)
    return _Outcome(events, sum(steps), [str(warning.message) for warning in caught], error)


class Night:
    """Recordings and folders of them. What has been `found` so far lies in files that last these `seconds`."""

    def __init__(self, given: Sequence[Path], job: Job) -> None:
        self.search = job.search()
        self.found: list[Event] = []
        self.seconds: dict[str, float] = {}
        self.failed = False
        self._storms = StormNumbers()
        paths: list[Path] = []
        seen: set[object] = set()
        for path in given:
            try:
                paths += recordings_in(path, seen)
            except InputError as error:
                self._fail(str(error))
        self.parts, counts = parts_of(paths, self.search), Counter(path.name for path in paths)
        names = {
            path: (f"{number}-" if counts[path.name] > 1 else "") + ("stdin" if str(path) == "-" else path.name)
            for number, path in enumerate(paths, 1)
        }
        self._job = job._replace(names=names)

    def events(self, workers: int, spool: Path | None) -> Iterator[Event]:
        """Every event, in the order of the files however many `workers` there are."""
        self._job = self._job._replace(spool=spool)
        workers = min(workers, sum(not is_pipe(part.path) for part in self.parts))
        for event in self._on_workers(workers) if workers > 1 else self._in_turn():
            self.found.append(event)
            yield event

    def _fail(self, error: str) -> None:
        click.echo(f"Error: {error}", err=True)
        self.failed = True

    def _in_turn(self) -> Iterator[Event]:
        for part in self.parts:
            yield from self._here(part)

    def _here(self, part: Part) -> Iterator[Event]:
        self.seconds[str(part.path)] = 0

        def advance(seconds: float) -> None:
            self.seconds[str(part.path)] += seconds

        try:
            yield from self._storms.renumbered(self._job.events(part, advance, show_progress=True))
        except InputError as error:
            self._fail(str(error))

    def _on_workers(self, count: int) -> Iterator[Event]:
        """Pipes stay in this process. A station's table is built by the first worker that needs it."""
        pool = ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), _start_worker)
        try:
            jobs = [None if is_pipe(part.path) else pool.submit(_in_worker, self._job, part) for part in self.parts]
            with Meter("files", len(self.parts)) as meter:
                for part, job in zip(self.parts, jobs, strict=True):
                    yield from self._received(part.path, job.result()) if job else self._here(part)
                    meter.advance(1)
        except BrokenExecutor:
            raise RunError("A worker died, perhaps for lack of memory. Try fewer --workers.") from None
        finally:
            for worker in multiprocessing.active_children():
                worker.terminate()
            pool.shutdown(cancel_futures=True)

    def _received(self, path: Path, outcome: _Outcome) -> list[Event]:
        self.seconds[str(path)] = outcome.seconds
        for words in outcome.warnings:
            warnings.warn(words, stacklevel=1)
        if outcome.error:
            self._fail(outcome.error)
        return list(self._storms.renumbered(outcome.events))
