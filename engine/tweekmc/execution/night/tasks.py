"""The tasks of a search. Each runs in the user's process or on a worker, and needs only its file."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tweekmc.answers.night.network import LOCATED, located_numbers
from tweekmc.backend.process import Identity, keep_freed_memory, this_process
from tweekmc.errors import InputError
from tweekmc.notices import no_notices, notices_to
from tweekmc.own_code.snapshot import Snapshot
from tweekmc.recordings.detection.windows import WINDOW
from tweekmc.recordings.events import Sighting, cuts_in, events_in
from tweekmc.recordings.parts import Part
from tweekmc.recordings.rows import Row, number_columns, provenance
from tweekmc.recordings.search import Search
from tweekmc.recordings.survey import FileFacts, facts_of
from tweekmc.recordings.table import PartResult, as_numbers


class NightJob(NamedTuple):
    """What all tasks of a search share."""

    search: Search
    code: bytes  # The user's own estimator, pickled, if there is one.
    sender: Identity

    def received(self) -> Search:
        """The search, ready to run here."""
        if self.sender != this_process():
            keep_freed_memory()
        if isinstance(snapshot := self.search.estimator.function, Snapshot):
            snapshot.pickled = self.code
            snapshot.open()
        return self.search


class PartOrder(NamedTuple):
    """One part to search."""

    part: Part
    breaks: list[float] | None = None  # Those of `events_in`.
    draw: Callable[[Sighting], None] | None = None  # It can be pickled.
    plotted_in: str = ""
    spool: Path | None = None


class PartSearch:
    """The search of one part. Its `result` holds what has been found so far, so an interruption loses nothing."""

    def __init__(self, search: Search, order: PartOrder) -> None:
        self.search, self.order, self.part = search, order, order.part
        self._rows: list[Row] = []
        self._notices: list[str] = []
        self._seconds, self._error = -WINDOW if order.part.first_s else 0.0, ""

    def run(
        self,
        advance: Callable[[float], None] = lambda seconds: None,
        notice: Callable[[str], None] = lambda words: None,
        seen: Callable[[Sighting], None] | None = None,
    ) -> None:
        """The three listeners hear of the seconds that are searched, of warnings, and of events."""

        def searched(seconds: float) -> None:
            self._seconds += seconds
            advance(seconds)

        def noticed(words: str) -> None:
            if words not in self._notices:
                self._notices.append(words)
                notice(words)

        try:
            with notices_to(noticed):
                for sighting in events_in(self.part, self.search, searched, self.order.breaks, self.order.spool):
                    self.part = sighting.part
                    self._rows.append(sighting.numbers)
                    for listener in filter(None, (seen, self.order.draw)):
                        listener(sighting)
        except InputError as error:
            self._error = str(error)

    def result(self) -> PartResult:
        """For the `part`."""
        columns, made_by = number_columns(self.search), provenance(self.search, self.part.start)
        numbers = as_numbers(self._rows, columns)
        return PartResult(columns, numbers, self._seconds, made_by, self._notices, self._error, self.order.plotted_in)


def search_part(job: NightJob, order: PartOrder) -> PartResult:
    """Its events."""
    task = PartSearch(job.received(), order)
    task.run()
    return task.result()


def survey_files(job: NightJob, order: tuple[Sequence[Path], bool]) -> list[FileFacts | None]:
    """The `order` has the files, and whether their checksums are wanted."""
    paths, with_checksums = order
    return [facts_of(path, job.search, with_checksums) for path in paths]


class LocatingOrder(NamedTuple):
    """The events of one part that a network has located."""

    part: Part
    cut_at: np.ndarray  # When each one's record begins.
    distance_km: np.ndarray
    spool: Path | None


def locate_part(job: NightJob, order: LocatingOrder) -> PartResult:
    """Fit each again, at its stroke's distance."""
    search = job.received()
    try:
        with no_notices():
            cuts = cuts_in(order.part, search, order.spool)
            numbers = located_numbers(cuts, order.cut_at, order.distance_km, search.at(order.part.start))
    except InputError as error:
        return PartResult(LOCATED, np.full((len(order.cut_at), len(LOCATED)), np.nan), error=str(error))
    return PartResult(LOCATED, numbers)
