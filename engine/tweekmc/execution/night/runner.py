"""A whole search: survey the files, search each part that the store lacks, and reduce the events.

Two things are known only once the whole night has been searched, and send some parts back to the workers. These are
the changes of the ionosphere, which no storm may straddle, and the distances of the strokes that a network lists.
"""

import tempfile
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from tweekmc.answers.night import checks, network
from tweekmc.answers.night.dataset import as_dataset
from tweekmc.answers.night.nights import breaks_in_storms
from tweekmc.answers.night.reduction import Reduction, reduce
from tweekmc.backend.host import on_host
from tweekmc.errors import InputError, RunError
from tweekmc.execution.night.files import NightFiles, surveyed
from tweekmc.execution.night.tasks import LocatingOrder, PartOrder, PartSearch, locate_part, search_part
from tweekmc.execution.night.workers import NightWorkers
from tweekmc.progress import Meter
from tweekmc.recordings.events import Sighting
from tweekmc.recordings.network.lists import Strokes
from tweekmc.recordings.parts import Part, parts_of
from tweekmc.recordings.rows import CUT_AT, number_columns
from tweekmc.recordings.search import Search
from tweekmc.recordings.table import PART, PartResult, events_table
from tweekmc.sound.source import is_pipe
from tweekmc.store.events.plan import key_of, key_of_part
from tweekmc.store.events.settings import settings_of
from tweekmc.store.events.zarr_events import EventStore
from tweekmc.store.lock import locked

if TYPE_CHECKING:
    from tweekmc.execution.resources import Resources

LITTLE_SOUND = 150.0
"""In seconds. So little is added to a store in about the time that local workers take to start."""

DISTANCE = "stroke_distance_km"
RESUME = "What was found is kept. Run the same command again to resume."


class NightRequest(NamedTuple):
    """What the user has asked for."""

    given: str  # The first path that they named.
    paths: list[Path]
    search: Search
    strokes: Strokes | None
    interval_s: float | None
    out: Path | None
    overwrite: bool
    resources: "Resources | None"

    @property
    def with_file(self) -> bool:
        """Whether the events must say which file they are in."""
        return self.paths != [Path(self.given)]


class Listeners(NamedTuple):
    """Who hears of a search as it goes."""

    bad_file: Callable[[str], None]
    seen: Callable[[Sighting], None] | None = None  # Of each event at once. All parts then run in this process.
    drawer: Callable[[Part], Callable[[Sighting], None]] | None = None  # It gives what draws the events of a part.
    plotted_in: str = ""


class NightRun:
    """After an interruption, `reduced` still gives what had been found."""

    def __init__(self, request: NightRequest, listeners: Listeners) -> None:
        search, has_pipe = request.search, any(map(is_pipe, request.paths))
        if has_pipe and (request.out or (request.resources and not request.resources.local)):
            raise InputError(
                "A pipe cannot be resumed, or sent to a cluster. Save it as files, or leave those flags out."
            )
        resources = None if has_pipe else request.resources
        chosen = search.estimator.snapshot(search.folder) if request.out or resources else search.estimator
        self.request = request._replace(resources=resources)
        self.search, self._listeners = search._replace(estimator=chosen.loaded(search.folder)), listeners
        self._files = NightFiles([], {}, set())
        self._parts: list[Part] = []
        self._keys: list[str] = []
        self._results: dict[int, PartResult] = {}
        self._spools: dict[int, Path] = {}
        self._used_keys: set[str] = set()
        self._said: set[str] = set()
        self._pipes: list[int] = []
        self._told = 0  # The parts whose warnings have been passed on.
        self._store: EventStore | None = None

    def run(self) -> Reduction:
        """The whole search."""
        request = self.request
        with ExitStack() as stack:
            if request.out:
                stack.enter_context(self._storing_in(request.out))
            workers = NightWorkers(self.search, request.resources, len(request.paths), stack)
            self._lay_out(surveyed(request.paths, workers, self._store), stack)
            self._search(workers, dict.fromkeys(range(len(self._parts))))
            if self.search.estimator.fits_storms and not self._listeners.seen:
                breaks = breaks_in_storms(self._events(), self.search)
                self._search(workers, {place: own for place, own in breaks.items() if place not in self._pipes})
            night = self.reduced(lambda events: self._locate(workers, events))
            if self._store:
                self._store.finish(as_dataset(night, request.given, self.with_file), self._used_keys)
        return night

    @property
    def has_begun(self) -> bool:
        """Whether it has got as far as searching."""
        return bool(self._parts)

    @property
    def with_file(self) -> bool:
        """As for the request, but a store may know of further files."""
        return self.request.with_file or bool(self._files.absent)

    def reduced(self, locate: Callable[[pd.DataFrame], None] | None = None) -> Reduction:
        """Of all that has been found so far."""
        locate = locate if self.search.estimator.fits_at_distances else None
        return reduce(self._events(), self.search, self.request.interval_s, self.request.strokes, locate)

    def _events(self) -> pd.DataFrame:
        places = sorted(self._results)
        events = events_table([(self._parts[place], self._results[place]) for place in places], self.search)
        events[PART] = np.array(places, int)[events[PART]]
        return events

    @contextmanager
    def _storing_in(self, folder: Path) -> Iterator[None]:
        request = self.request
        asked = {"given": request.given, "with_file": request.with_file, "interval_s": request.interval_s}
        with locked(folder):
            try:
                self._store = EventStore.for_search(folder, settings_of(self.search), asked, request.overwrite)
                self._store.note(asked=asked)
                yield
            except OSError as error:
                raise RunError(f"Cannot write to {folder}: {error.strerror or error}. {RESUME}") from None
            except RunError as error:
                raise RunError(f"{error}\n{RESUME}") from None

    def _lay_out(self, files: NightFiles, stack: ExitStack) -> None:
        """Cut the files into parts, each with the key of its result."""
        search, facts = self.search, [files.facts[path] for path in files.paths]
        if self.request.strokes and len(facts) == 1 and facts[0] and not (facts[0].start or search.start):
            raise InputError(f"{files.paths[0]} does not say {checks.NO_START}")
        self._files, self._parts = files, parts_of(files.paths, facts, search.start)
        self._keys = [key_of_part(part, files.facts, search) for part in self._parts]
        self._pipes = [place for place, part in enumerate(self._parts) if is_pipe(part.path)]
        if self._pipes and self.request.strokes and search.estimator.fits_at_distances:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="tweekmc-")))
            self._spools = {place: folder / str(place) for place in self._pipes}
        if self._store:
            # An absent file cannot be searched again, so it keeps its result even if its neighbours have changed.
            earlier = {(part.path, part.first_s): key for part, key in self._store.read_plan()}
            for place, part in enumerate(self._parts):
                if part.path in files.absent:
                    self._keys[place] = earlier.get((part.path, part.first_s), self._keys[place])
            self._store.note(complete=False)
            self._store.write_plan(list(zip(self._parts, self._keys, strict=True)))

    def _stored(self, place: int, key: str) -> PartResult | None:
        """A failure is tried again, since its cause may have passed."""
        self._used_keys.add(key)
        result = self._store.read_part(key) if self._store else None
        return result if result and (not result.error or self._is_absent(place)) else None

    def _is_absent(self, place: int) -> bool:
        return self._parts[place].path in self._files.absent

    def _search(self, workers: NightWorkers, breaks: Mapping[int, list[float] | None]) -> None:
        """Get the result of each of these parts, with its breaks."""
        drawer, plotted_in = self._listeners.drawer, self._listeners.plotted_in
        keys = {
            place: self._keys[place] if own is None else key_of(self._keys[place], own) for place, own in breaks.items()
        }
        orders: dict[int, PartOrder] = {}
        for place, own in breaks.items():
            part, result = self._parts[place], self._stored(place, keys[place])
            if result and (self._is_absent(place) or plotted_in in ("", result.plotted_in)):
                self._results[place] = result
            elif not self._is_absent(place):
                orders[place] = PartOrder(part, own, drawer and drawer(part), plotted_in, self._spools.get(place))
            elif own is None:
                self._results[place] = self._failed(f"{part.path}: It is gone, and had not been searched.")
        places = list(orders)
        meter = Meter("seconds", sum(self._length_of(self._parts[place]) for place in places), quiet=bool(self._pipes))

        def keep(index: int, result: PartResult) -> None:
            self._keep(places[index], keys[places[index]], result)
            meter.advance(self._length_of(self._parts[places[index]]))

        def fatal(index: int) -> None:
            path = self._parts[places[index]].path
            keep(index, self._failed(f"{path}: It killed every worker that tried it. Do they have enough memory?"))

        with meter:
            if self._store and None in breaks.values() and len(orders) < len(breaks):
                paths = {part.path for part in self._parts}
                kept = paths - {order.part.path for order in orders.values()}
                meter.say(f"Resuming: the events of {len(kept):,} of {len(paths):,} files are kept.")
            self._tell()
            adds_little = len(orders) < len(breaks) and meter.total < LITTLE_SOUND and workers.are_local
            if adds_little or workers.runs_here(len(orders)):
                for place, order in orders.items():
                    self._search_here(place, keys[place], order, meter)
                return
            with on_host():  # The workers then find the station's table in the cache.
                self.search.at(self._parts[places[0]].start).estimator.prepare()
            workers.run(search_part, list(orders.values()), lambda order: str(order.part.path), keep, meter, fatal)

    def _length_of(self, part: Part) -> float:
        facts = self._files.facts[part.path]
        return min(facts.seconds, part.last_s) - part.first_s if facts else 0

    def _failed(self, error: str) -> PartResult:
        columns = number_columns(self.search)
        return PartResult(columns, np.zeros((0, len(columns))), error=error)

    def _search_here(self, place: int, key: str, order: PartOrder, meter: Meter) -> None:
        task, end = PartSearch(self.search, order), meter.completed + self._length_of(order.part)
        try:
            task.run(
                lambda seconds: meter.advance(min(seconds, end - meter.completed)), self._say, self._listeners.seen
            )
        finally:
            self._parts[place], result = task.part, task.result()
            self._results.setdefault(place, result)
        self._keep(place, key, result)

    def _keep(self, place: int, key: str, result: PartResult) -> None:
        if self._store:
            self._store.write_part(key, result)
        self._results[place] = result
        self._tell()

    def _say(self, words: str) -> None:
        if words not in self._said:
            self._said.add(words)
            warnings.warn(words, stacklevel=1)

    def _tell(self) -> None:
        """Pass on the parts' warnings and errors, in their order however the workers finish."""
        while result := self._results.get(self._told):
            self._told += 1
            for words in result.notices:
                self._say(words)
            self._tell_of_error(result)

    def _tell_of_error(self, result: PartResult) -> None:
        if result.error and result.error not in self._said:
            self._said.add(result.error)
            self._listeners.bad_file(result.error)

    def _locate(self, workers: NightWorkers, events: pd.DataFrame) -> None:
        """Fill in the values at the network's distance."""
        matched = events.loc[events["stroke_match"] == network.MATCHED, [PART, CUT_AT, DISTANCE]]
        located = np.full((len(events), len(network.LOCATED)), np.nan)
        waiting: list[tuple[LocatingOrder, str, Sequence[int]]] = []
        for place, own in matched.groupby(PART):
            cut_at, distance = own[[CUT_AT, DISTANCE]].to_numpy().T
            order = LocatingOrder(self._parts[place], cut_at, distance, self._spools.get(place))
            key = key_of(self._keys[place], cut_at.tolist(), distance.tolist())
            if result := self._stored(place, key):
                located[own.index] = result.numbers
            elif not self._is_absent(place):
                waiting.append((order, key, own.index))

        def keep(index: int, result: PartResult) -> None:
            _, key, rows = waiting[index]
            if self._store:
                self._store.write_part(key, result)
            self._tell_of_error(result)
            located[rows] = result.numbers
            meter.advance(len(rows))

        with Meter("matched events", sum(len(rows) for *_, rows in waiting)) as meter:
            workers.run(locate_part, [order for order, *_ in waiting], lambda order: str(order.part.path), keep, meter)
        events[list(network.LOCATED)] = located
