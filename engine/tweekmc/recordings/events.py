"""Events: the tweeks of a recording, inverted by the estimators that studies use."""

import pickle
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tweekmc.backend.host import on_host
from tweekmc.errors import InputError, RunError
from tweekmc.estimators.choice import Estimator
from tweekmc.estimators.options import Options
from tweekmc.notices import notify
from tweekmc.recordings.changes.observed import alone_of
from tweekmc.recordings.detection.tweeks import USUAL_TOP, Tweek, detect
from tweekmc.recordings.detection.windows import windows
from tweekmc.recordings.grouping import in_storms
from tweekmc.recordings.inversion import Cut, cut_for, inverted
from tweekmc.recordings.loops.planes import mixing_for
from tweekmc.recordings.parts import Part
from tweekmc.recordings.rows import Row, numbers_of
from tweekmc.recordings.search import Search
from tweekmc.recordings.stretches import open_part
from tweekmc.sound.recording import Recording
from tweekmc.sound.source import is_pipe
from tweekmc.tuning.events import CUTTING

BATCH = 50
"""Tweeks that are inverted together, which hides Python's overhead. Those of a pipe do not wait."""


class Sighting(NamedTuple):
    """An event, with its cleaned record and the onset in that."""

    part: Part  # With its start, which a pipe tells only once it is open.
    numbers: Row
    record: np.ndarray
    sample_rate: float
    onset: float


@contextmanager
def _opened(part: Part, search: Search) -> Iterator[tuple[Part, Recording]]:
    """Whatever is wrong with its file is raised with that file's name."""
    try:
        part, recording = open_part(part, search)
        with closing(recording), on_host():
            yield part, recording
    except OSError as error:
        raise InputError(f"{part.path}: It cannot be read: {error.strerror}.") from None
    except InputError as error:
        raise InputError(f"{part.path}: {error}") from None


def _tweeks_in(
    part: Part, recording: Recording, search: Search, advance: Callable[[float], None]
) -> Iterator[list[Tweek]]:
    """Those that the part owns, in batches. `advance` hears of each stretch of seconds that has been searched."""
    chosen = search.estimator
    chosen.prepare()
    given = search.options if chosen.built_in else {}
    top = min(float(given.get("max_frequency_hz", USUAL_TOP)), recording.highest_frequency)
    source = windows(recording, lambda words: notify(f"{part.path} {words}"))
    batch: list[Tweek] = []
    size = 1 if is_pipe(part.path) else BATCH
    for tweeks, seconds in detect(source, top, _screening_options(chosen), candidates=chosen.judges_candidates):
        batch += [tweek for tweek in tweeks if part.owns(tweek.time + CUTTING.lead)]
        if len(batch) >= size:
            yield batch
            batch = []
        advance(seconds)
    yield batch


def events_in(
    part: Part,
    search: Search,
    advance: Callable[[float], None],
    breaks: Sequence[float] | None = None,
    spool: Path | None = None,
) -> Iterator[Sighting]:
    """The events of one part, in order.

    No storm is fitted across the `breaks`, which are seconds from the part's start. Without them, the grouping seeks
    changes itself. The cuts of a pipe can be kept in the file `spool`, for `cuts_in`.
    """
    with _opened(part, search) as (part, recording):
        search, mixing = search.at(part.start), mixing_for(search.loops)
        chosen, extras = search.estimator, search.estimator.extras(search.loops is not None)
        batches = _tweeks_in(part, recording, search, advance)
        answered = (pair for tweeks in batches for pair in inverted(tweeks, chosen, mixing))
        if chosen.fits_storms:
            answers = in_storms(answered, extras, breaks)
        else:
            answers = ((tweek, own.answer, own.answer) for tweek, own in answered)
        for tweek, found, by_itself in answers:
            onset = float(found.onset) if np.isfinite(found.onset) else CUTTING.lead
            if spool:
                _keep(spool, tweek.time, cut_for(chosen, tweek))
            numbers = numbers_of(tweek, found, alone_of(by_itself, extras), onset, search)
            yield Sighting(part, numbers, (mixing @ tweek.record).squeeze(), tweek.sample_rate, onset)


def cuts_in(part: Part, search: Search, spool: Path | None = None) -> Iterator[tuple[float, Cut]]:
    """What the estimator was given of each tweek, and when that begins. A file is searched again for them."""
    if spool:
        with spool.open("rb") as file:
            while file.peek(1):
                yield pickle.load(file)
        return
    with _opened(part, search) as (part, recording):
        search = search.at(part.start)
        for tweeks in _tweeks_in(part, recording, search, lambda seconds: None):
            yield from ((tweek.time, cut_for(search.estimator, tweek)) for tweek in tweeks)


def _screening_options(chosen: Estimator) -> Options:
    """The screening uses the paper's model, whose h′ and β are not those of a magnetised guide."""
    others = ("h_prime_km", "beta_per_km", "station") if chosen.magnetised else ()
    own = {name: value for name, value in chosen.options.items() if chosen.built_in and not name.endswith(others)}
    return replace(Options(**own), max_onset_ms=1e3 * CUTTING.latest_onset)


def _keep(spool: Path, time: float, cut: Cut) -> None:
    try:
        with spool.open("ab") as file:
            pickle.dump((time, cut), file)
    except OSError as error:
        raise RunError(f"The events' records cannot be kept in {spool.parent}: {error.strerror}. Set TMPDIR.") from None
