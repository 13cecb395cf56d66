"""Which events of a recording form storms.

Events that lie close by their own fits give a first path. Every event that could belong is then tried on that path, and
joins if its tail puts it near the others. An event's distance follows from that path, never from the others'.
No storm is fitted across a change of the ionosphere, since its strokes would not share one path.
"""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from tweekmc.backend.arrays import join_rows, take_rows
from tweekmc.estimators.full_wave.unknowns import AT
from tweekmc.estimators.options import Options
from tweekmc.estimators.result import Estimates
from tweekmc.estimators.steps.band import Band
from tweekmc.estimators.storm.estimator import WITH_A_TWEEK, distances_on_path, fit_together
from tweekmc.estimators.storm.result import COLUMN
from tweekmc.estimators.storm.setting import log_distance_under
from tweekmc.estimators.storm.strokes import Aligned
from tweekmc.recordings.changes.finding import changes_in, edges_of
from tweekmc.recordings.changes.observed import OwnFit, alone_of
from tweekmc.recordings.detection.tweeks import Tweek
from tweekmc.recordings.inversion import Inverted
from tweekmc.tuning.storm import GROUPING, STORM

Answered = tuple[Tweek, Inverted]
Grouped = tuple[Tweek, Estimates, Estimates]
"""An event with its answer in its storm, and with that of its own fit."""


class _Events(NamedTuple):
    """Those of one stretch of time."""

    strokes: Aligned
    alone: Estimates
    times: np.ndarray
    gaps: np.ndarray  # (event, other): the other's ln ρ under the event's height, less the event's own
    same_axis: np.ndarray  # (event, event) bool
    band: Band
    options: Options


def in_storms(events: Iterable[Answered], extras: tuple[str, ...], breaks: Sequence[float] | None) -> Iterator[Grouped]:
    """The `events` in order. Their storms are numbered from 0, by their first events.

    `breaks` are the times of the ionosphere's changes. If there is no such list, each stretch is searched for them.
    """
    numbers, waiting = itertools.count(), list[Answered]()
    try:
        for event in events:
            too_late = waiting and abs(event[0].time - waiting[0][0].time) > GROUPING.span
            if too_late or len(waiting) == GROUPING.most_events:
                grouped, waiting = _between_changes(waiting, extras, breaks, numbers), [event]
                yield from grouped
            else:
                waiting.append(event)
        grouped, waiting = _between_changes(waiting, extras, breaks, numbers), []
        yield from grouped
    except KeyboardInterrupt:  # What has been found is kept, with its own fit.
        yield from ((tweek, own.answer, own.answer) for tweek, own in waiting)
        raise


def _between_changes(
    answered: list[Answered], extras: tuple[str, ...], breaks: Sequence[float] | None, numbers: Iterator[int]
) -> list[Grouped]:
    times = np.array([tweek.time for tweek, _ in answered])
    if breaks is None and answered:
        alone = OwnFit(*np.transpose([alone_of(own.answer, extras) for _, own in answered]))
        breaks = edges_of(changes_in(times, alone))
    cuts = np.flatnonzero(np.diff(np.searchsorted(breaks or [], times))) + 1
    runs = (answered[first:stop] for first, stop in itertools.pairwise([0, *cuts.tolist(), len(answered)]))
    return [event for run in runs for event in _grouped(run, numbers)]


def _grouped(answered: list[Answered], numbers: Iterator[int]) -> list[Grouped]:
    grouped = [(tweek, own.answer, own.answer) for tweek, own in answered]
    storms = _storms(_events_of(answered)) if len(answered) >= GROUPING.strokes[0] else ()
    for rows, found in sorted(storms, key=lambda storm: storm[0][0]):
        found.extras[:, COLUMN["storm"]] = next(numbers)
        for row, *columns in zip(rows, *found, strict=True):
            tweek, own = answered[row]
            grouped[row] = tweek, Estimates(*columns), own.answer
    return grouped


def _events_of(answered: list[Answered]) -> _Events:
    tweeks, found = zip(*answered, strict=True)
    strokes = join_rows([own.for_storms.stroke for own in found])
    alone = Estimates(*map(np.array, zip(*(own.answer for own in found), strict=True)))
    _, band, options = found[-1].for_storms
    same_axis = np.ones((len(tweeks),) * 2, bool)
    if strokes.wave.shape[1] > 1:
        axis = strokes.values[:, AT.loop_angle]
        sd = np.radians(np.nan_to_num(alone.extras[:, COLUMN["axis_deg_sigma"]], nan=GROUPING.unknown_axis_sd))
        turn = np.abs(np.angle(np.exp(2j * (axis[:, None] - axis)))) / 2
        same_axis = turn < GROUPING.axis + GROUPING.axis_sds * sd
    log_distance = log_distance_under(strokes.values, 0)
    times, gaps = np.array([tweek.time for tweek in tweeks]), log_distance - log_distance[:, None]
    return _Events(strokes, alone, times, gaps, same_axis, band, options)


def _storms(events: _Events) -> Iterator[tuple[np.ndarray, Estimates]]:
    """The rows of each storm, and their answers. The densest place is tried first."""
    free = np.isin(events.alone.status, WITH_A_TWEEK) & np.isfinite(events.gaps.diagonal())
    close = (np.abs(events.gaps) < GROUPING.radius) & events.same_axis
    untried = free.copy()
    while (neighbours := (close & close.T & untried).sum(axis=1) * untried).max() >= GROUPING.strokes[0]:
        seed = int(neighbours.argmax())
        core = _nearest_in_time(np.flatnonzero(close[seed] & untried), seed, events)
        untried[core] = False
        rows = _nearest_in_time(_on_the_path(core, seed, free, events), seed, events)
        if len(rows) < GROUPING.strokes[0]:
            continue
        found = fit_together(
            take_rows(events.strokes, rows), take_rows(events.alone, rows), events.band, events.options
        )
        members = found.extras[:, COLUMN["storm"]] == 0
        if members.sum() >= GROUPING.strokes[0]:
            free[rows[members]] = untried[rows[members]] = False
            yield rows[members], take_rows(found, members)


def _nearest_in_time(rows: np.ndarray, seed: int, events: _Events) -> np.ndarray:
    """As many of the `rows` as a storm may have, in their order."""
    return np.sort(rows[np.abs(events.times[rows] - events.times[seed]).argsort(kind="stable")[: GROUPING.strokes[1]]])


def _on_the_path(core: np.ndarray, seed: int, free: np.ndarray, events: _Events) -> np.ndarray:
    """The `free` events that lie near those of the `core`, when all are put on its path."""
    within_reach = np.abs(events.gaps[seed]) < STORM.most_reach
    rows = np.flatnonzero(free & within_reach & events.same_axis[seed])
    strokes = take_rows(events.strokes, core), take_rows(events.strokes, rows)
    middle, distances = distances_on_path(*strokes, events.band, events.options)
    return rows[np.abs(np.log(distances / middle)) < GROUPING.reach]
