"""Finding the changes. Spans are added to the model one at a time, while each raises its evidence enough."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import betainc

from tweekmc.backend.arrays import take_rows
from tweekmc.recordings.changes.model import ALL_STORMS, NightFit, Span, fit_night, in_scope, log_likelihoods
from tweekmc.recordings.changes.observed import OwnFit, StormEvents, observed_of
from tweekmc.tuning.changes import CHANGES


class Change(NamedTuple):
    """A time in which h′ departs from the night's trend. Each edge lies halfway between two events."""

    start_s: float
    end_s: float  # That of the last event, if it `lasts`.
    size_km: float  # Where it departs most.
    size_sd_km: float
    events: int
    lasts: bool  # Whether it is still there when the events end.
    storm_km: float  # The distance of the one storm that shows it, or NaN if it holds for all.
    storm_deg: float  # That storm's bearing, if known.


def changes_in(seconds: np.ndarray, alone: OwnFit) -> list[Change]:
    """For the events of one night, in the order of the changes' starts."""
    events = observed_of(seconds, alone)
    if len(events.row) < 2 * CHANGES.fewest_events:
        return []
    fit = _under_best_trend(events, ())
    while len(fit.spans) < CHANGES.most_spans and (better := _with_another_span(events, fit)):
        fit = _without_needless(events, better)
    scopes = sorted({span.storm for span in fit.spans})
    return sorted(change for storm in scopes for change in _episodes(events, fit, storm, alone))


def edges_of(changes: Sequence[Change]) -> list[float]:
    """The times at which they start and end, in order."""
    return sorted([change.start_s for change in changes] + [change.end_s for change in changes if not change.lasts])


def _score(events: StormEvents, fit: NightFit) -> float:
    """The log of the model's probability. A span could lie in many places, and is as much the less likely."""
    price = CHANGES.span_price + math.log(len(events.row))
    of_one_storm = sum(span.storm != ALL_STORMS for span in fit.spans)
    recovering = sum(math.isfinite(span.recovery) for span in fit.spans)
    prices = price * len(fit.spans) + CHANGES.one_storm_price * of_one_storm + CHANGES.recovery_price * recovering
    return fit.log_evidence - prices


def _under_best_trend(events: StormEvents, spans: Sequence[Span]) -> NightFit:
    return max((fit_night(events, spans, bends) for bends in CHANGES.trends), key=lambda fit: fit.log_evidence)


def _best_span(events: StormEvents, residual: np.ndarray, storm: int, size: float) -> tuple[float, Span]:
    """The run of events that gains most from a shift of this size, and that gain in the log-likelihood."""
    rows, fewest = np.flatnonzero(in_scope(events, storm)), CHANGES.fewest_events
    gains = (log_likelihoods(events, residual - size) - log_likelihoods(events, residual))[rows]
    total = np.r_[0, gains.cumsum()]
    by_end = total[fewest:] - np.minimum.accumulate(total[:-fewest])
    end = int(by_end.argmax()) + fewest
    first = int(total[: end - fewest + 1].argmin())
    return float(by_end.max()), Span(int(rows[first]), int(rows[end - 1]) + 1, storm, size)


def _best_recovery(events: StormEvents, residual: np.ndarray, near: Span) -> Span:
    """The span that gains most, of those that start about where this one does and then recover."""
    length, count = np.ptp(events.seconds), len(residual)
    firsts = range(max(near.first - CHANGES.start_reach, 1), min(near.first + CHANGES.start_reach + 1, count - 1))
    recoveries = np.geomspace(2 * length / count, length / 2, CHANGES.recoveries).tolist()
    sizes, best = near.size * np.array(CHANGES.recovering_sizes), (-math.inf, near)
    for first, recovery in itertools.product(firsts, recoveries):
        span = Span(first, count, near.storm, near.size, recovery)
        rows = np.flatnonzero((shape := span.shape(events)) > 0.01)
        some, own = take_rows(events, rows), residual[rows]
        gains = (log_likelihoods(some, own - sizes[:, None] * shape[rows]) - log_likelihoods(some, own)).sum(axis=1)
        best = max(best, (gains.max(), span._replace(size=float(sizes[gains.argmax()]))))
    return best[1]


def _proposals(events: StormEvents, fit: NightFit) -> set[Span]:
    """A trend that wanders has taken up part of any change, so the residuals under the straightest one serve too."""
    busy = np.flatnonzero(np.bincount(events.storm) >= 2 * CHANGES.fewest_events)[: CHANGES.own_storms].tolist()
    proposals = set()
    for residual in (fit.residual, fit_night(events, fit.spans, CHANGES.trends[0]).residual):
        for sign in (-1, 1):
            sizes = [sign * size for size in CHANGES.trial_sizes]
            gain, span = max(_best_span(events, residual, ALL_STORMS, size) for size in sizes)
            if gain > CHANGES.least_gain:  # Either edge may also be that of a step which lasts.
                proposals |= {span, span._replace(stop=len(residual)), span._replace(first=0)}
            if gain > CHANGES.least_recovering_gain:
                proposals.add(_best_recovery(events, residual, span))
            of_storms = [_best_span(events, residual, storm, size) for storm in busy for size in sizes]
            if events.storm.any() and of_storms and max(of_storms)[0] > max(gain, CHANGES.least_gain):
                proposals.add(max(of_storms)[1])
    return proposals


def _with_best_edges(events: StormEvents, spans: Sequence[Span]) -> NightFit:
    """The sizes and the edges are fitted in turn, under the straightest trend and then under the best."""
    fit = fit_night(events, spans, CHANGES.trends[0])
    for _ in range(CHANGES.edge_passes):
        moved, residual = [], fit.residual
        for span in fit.spans:
            residual = residual + span.size * span.shape(events)
            if math.isfinite(span.recovery):
                moved.append(_best_recovery(events, residual, span))
            else:
                moved.append(_best_span(events, residual, span.storm, span.size)[1])
            residual = residual - moved[-1].size * moved[-1].shape(events)
        if tuple(moved) == fit.spans:
            break
        fit = _under_best_trend(events, moved)
    return _under_best_trend(events, fit.spans)


def _is_a_run_of_outliers(events: StormEvents, fit: NightFit, span: Span) -> bool:
    """Fits that go astray often go the same way. So a span's events must be shifted far more often than others are."""
    shape = span.shape(events)
    inside, outside = shape > 1 / 3, in_scope(events, span.storm) & (shape <= 1 / 3)
    half_way = span.size * shape[inside].mean() / 2 if inside.any() else span.size
    shifted = events.weight * ((fit.residual + span.size * shape * inside) / half_way > 1)
    usual = (shifted[outside].sum() + 0.5) / (events.weight[outside].sum() + 1)
    hits, trials = shifted[inside].sum(), events.weight[inside].sum()
    if trials < CHANGES.fewest_flashes - 0.5 or not hits:
        return True
    by_chance = betainc(hits, trials - hits + 1, usual)  # Of so many hits or more.
    return bool(by_chance * len(events.row) > CHANGES.chance_of_run)


def _with_another_span(events: StormEvents, fit: NightFit) -> NightFit | None:
    trials = [_with_best_edges(events, (*fit.spans, span)) for span in sorted(_proposals(events, fit))]
    better = [
        trial
        for trial in trials
        if _score(events, trial) > _score(events, fit) and not _is_a_run_of_outliers(events, trial, trial.spans[-1])
    ]
    return max(better, key=lambda trial: _score(events, trial), default=None)


def _without_needless(events: StormEvents, fit: NightFit) -> NightFit:
    """A new span may have made an earlier one needless."""
    for place in range(len(fit.spans) - 1):
        fewer = _with_best_edges(events, fit.spans[:place] + fit.spans[place + 1 :])
        if _score(events, fewer) > _score(events, fit):
            return _without_needless(events, fewer)
    return fit


def _episodes(events: StormEvents, fit: NightFit, storm: int, alone: OwnFit) -> Iterator[Change]:
    """Spans may overlap. A change lasts while their sum keeps its sign and size.

    That sum is counted from the first event, so a change always starts with a departure from what came before.
    """
    rows = np.flatnonzero(in_scope(events, storm))
    holding = np.array([span.shape(events)[rows] * (span.storm == storm) for span in fit.spans], float).T
    holding -= holding[0].copy()
    shift, seconds = holding @ np.array([span.size for span in fit.spans]), events.seconds[rows]
    side = np.sign(shift) * (np.abs(shift) >= CHANGES.least_size)
    for first, stop in itertools.pairwise([*(np.flatnonzero(np.diff(side)) + 1).tolist(), len(rows)]):
        if not side[first] or stop - first < CHANGES.fewest_events:
            continue
        farthest = first + int(np.abs(shift[first:stop]).argmax())
        yield Change(
            float(seconds[first - 1 : first + 1].mean()),
            float(seconds[stop - 1 : stop + 1].mean()),
            float(shift[farthest]),
            math.sqrt(holding[farthest] @ fit.covariance @ holding[farthest]),
            stop - first,
            stop == len(rows),
            *((math.nan, math.nan) if storm == ALL_STORMS else _place_of(alone, events.row[rows])),
        )


def _place_of(alone: OwnFit, rows: np.ndarray) -> tuple[float, float]:
    """The distance and the bearing of these events."""
    direction = np.exp(1j * np.radians(alone.bearing_deg[rows])).sum()
    return float(np.median(alone.distance_km[rows])), float(np.degrees(np.angle(direction)) % 360)
