"""Events: the tweeks of a recording, inverted by the estimators that studies use."""

import pickle
import tempfile
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tweekmc.backend.host import on_host
from tweekmc.errors import InputError, RunError
from tweekmc.estimators.choice import Estimator
from tweekmc.estimators.options import Options
from tweekmc.progress import Meter
from tweekmc.recordings.detection.tweeks import USUAL_TOP, Tweek, detect
from tweekmc.recordings.detection.windows import windows
from tweekmc.recordings.grouping import in_storms
from tweekmc.recordings.inversion import Cut, cut_for, inverted
from tweekmc.recordings.loops.faults import Balance, balance_of
from tweekmc.recordings.loops.planes import mixing_for
from tweekmc.recordings.parts import Part, open_part
from tweekmc.recordings.rows import Row, provenance, row_of
from tweekmc.recordings.search import Search
from tweekmc.sound.source import is_pipe
from tweekmc.tuning.events import CUTTING

BATCH = 50
"""Tweeks that are inverted together, which hides Python's overhead. Those of a pipe do not wait."""


class Event(NamedTuple):
    """What is kept of a tweek."""

    row: Row
    elapsed: float  # The seconds from the stamp that its time is counted from.
    after_edge: float  # The seconds by which its onset follows the edge that the search saw.
    spooled: Path | None  # A file with its `Cut`, for fitting it again.
    balance: Balance | None = None  # Between two loops.

    @property
    def cut(self) -> Cut:
        """What its estimator was given."""
        assert self.spooled
        return pickle.loads(self.spooled.read_bytes())


class Sighting(NamedTuple):
    """An event, with its cleaned record and the onset in that."""

    event: Event
    record: np.ndarray
    sample_rate: float
    onset: float


class StormNumbers:
    """Each part of a night numbers its own storms from 0. This numbers them through the whole night."""

    def __init__(self) -> None:
        self._count = 0

    def renumbered(self, events: Iterable[Event]) -> Iterator[Event]:
        """Those of the next part. Their rows are changed."""
        first = self._count
        for event in events:
            if event.row.get("storm", -1) >= 0:
                event.row["storm"] += first
                self._count = max(self._count, event.row["storm"] + 1)
            yield event


def events_in(
    part: Part,
    search: Search,
    spool: Path | None = None,
    advance: Callable[[float], None] | None = None,
    show_progress: bool = True,
) -> Iterator[Sighting]:
    """The events of one file or pipe, in order. Their cuts are kept in the folder `spool`, if there is one.

    `advance` hears of each stretch of seconds that is done.
    """
    path = part.path
    try:
        part, recording = open_part(part, search)
        made_by, search, mixing = provenance(search, part.start), search.at(part.start), mixing_for(search.loops)
        chosen, given = search.estimator, search.options if search.estimator.built_in else {}
        with on_host():
            chosen.prepare()
        top = min(float(given.get("max_frequency_hz", USUAL_TOP)), recording.highest_frequency)
        source = windows(recording, lambda words: warnings.warn(f"{path} {words}", stacklevel=1))
        meter = (
            Meter("seconds", recording.frames / recording.sample_rate) if show_progress and not is_pipe(path) else None
        )
        with meter or nullcontext(), on_host():
            listeners = [listener for listener in (advance, meter.advance if meter else None) if listener]
            detected = detect(source, top, _screening_options(chosen), candidates=chosen.judges_candidates)
            batches = _batches(detected, 1 if is_pipe(path) else BATCH, listeners)
            owned = ([tweek for tweek in tweeks if part.owns(tweek.time + CUTTING.lead)] for tweeks in batches)
            answered = (pair for tweeks in owned for pair in inverted(tweeks, chosen, mixing))
            for tweek, (found, _) in in_storms(answered) if chosen.fits_storms else answered:
                onset = float(found.onset) if np.isfinite(found.onset) else CUTTING.lead
                holder, seconds = part.holder(float(tweek.time + onset))
                row = row_of(tweek, found, onset, holder, round(seconds, 6), search) | made_by
                spooled = spool and _spooled(cut_for(chosen, tweek), spool)
                rough_km = float(tweek.screened.distance)
                balance = search.loops and balance_of(tweek.record, tweek.sample_rate, onset, rough_km)
                event = Event(row, holder.elapsed + seconds, onset - CUTTING.lead, spooled, balance)
                yield Sighting(event, (mixing @ tweek.record).squeeze(), tweek.sample_rate, onset)
    except OSError as error:
        raise InputError(f"{path}: It cannot be read: {error.strerror}.") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _screening_options(chosen: Estimator) -> Options:
    """The screening uses the paper's model, whose h′ and β are not those of a magnetised guide."""
    others = ("h_prime_km", "beta_per_km", "station") if chosen.magnetised else ()
    own = {name: value for name, value in chosen.options.items() if chosen.built_in and not name.endswith(others)}
    return replace(Options(**own), max_onset_ms=1e3 * CUTTING.latest_onset)


def _spooled(cut: Cut, folder: Path) -> Path:
    try:
        with tempfile.NamedTemporaryFile(dir=folder, delete=False) as file:
            pickle.dump(cut, file)
    except OSError as error:
        raise RunError(f"The events' records cannot be kept in {folder}: {error.strerror}. Set TMPDIR.") from None
    return Path(file.name)


def _batches(
    detected: Iterator[tuple[list[Tweek], float]], size: int, listeners: list[Callable[[float], None]]
) -> Iterator[list[Tweek]]:
    """The tweeks, at least `size` at a time. The `listeners` hear of the seconds that have been searched."""
    batch: list[Tweek] = []
    for tweeks, seconds in detected:
        batch += tweeks
        if len(batch) >= size:
            yield batch
            batch = []
        for listener in listeners:
            listener(seconds)
    yield batch
