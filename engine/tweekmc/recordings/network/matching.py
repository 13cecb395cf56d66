"""Which stroke each event is, by its time of arrival alone. Our own distance and bearing play no part.

A sound card's drift changes with the temperature, so the clock is found for one block of events at a time. Within a
block, an event's time is

    arrival + offset + drift × elapsed + slowness × distance + a scatter that is Student's

where the distance is the network's. That is the time of the pulse's edge. But a discharge in a cloud has next to no
ground wave, and saturation blurs an edge. Such an event is *blunt*: it comes late by about the same for all, and either
its edge or the estimator's onset may be the one that tells its time. An event may also be unlisted, and then meets a
stroke only by chance. That gives each pair its probability, and the probabilities give the clock again (expectation
and maximisation).
"""

import heapq
import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tweekmc.recordings.network.clock import WIDEST, Clock, find_clock, pairs_within
from tweekmc.recordings.network.lists import Strokes
from tweekmc.tuning.network import MATCHING

WANDER = Clock(MATCHING.wander_offset, MATCHING.wander_drift)

FREEDOM = 3.0
"""The degrees of freedom of the scatter, for which `_student` is written."""

NO_STROKE, DOUBTFUL, NO_CLOCK = -1, -2, -3

MOST_JUMPS = 8
"""Of the clock, within one block."""


class Matches(NamedTuple):
    """What is known of each event."""

    stroke: np.ndarray  # Its place among the strokes, or one of the three codes above.
    error: np.ndarray  # s: the clock's, when it came
    scatter: np.ndarray  # s: that of its block


def _blocks(events: np.ndarray, times: np.ndarray, stamps: np.ndarray, size: int) -> Iterator[np.ndarray]:
    """Runs of about `size` of the `events`. None spans a change in `stamps`."""
    for run in np.split(events, np.flatnonzero(np.abs(np.diff(stamps[events])) > 1e-3) + 1):
        if len(run):
            for block in np.array_split(run, max(len(run) // size, 1)):
                span = np.ptp(times[block])
                piece = (times[block] - times[block].min()) * math.ceil(span / MATCHING.longest_block) // (span + 1)
                yield from (block[piece == number] for number in np.unique(piece))


def _student(residual: np.ndarray, scale: float) -> np.ndarray:
    """The density with three degrees of freedom."""
    return 2 / (math.pi * math.sqrt(FREEDOM) * scale) / (1 + (residual / scale) ** 2 / FREEDOM) ** 2


def _refined(
    times: np.ndarray, elapsed: np.ndarray, later: np.ndarray, strokes: Strokes, clock: Clock
) -> tuple[Clock, float, np.ndarray]:
    """The best clock near this one, the scatter about it, and each event's stroke."""
    expected = times - clock.offset - clock.drift * elapsed
    event, stroke = pairs_within(expected, strokes.arrival, MATCHING.reach + strokes.resolution)
    lag, distance = expected[event] - strokes.arrival[stroke], strokes.distance[stroke]
    rate = np.maximum(np.diff(np.searchsorted(strokes.arrival, [expected - 1, expected + 1]), axis=0)[0] / 2, 1)[event]
    terms = np.c_[np.ones(len(event)), elapsed[event] - elapsed.mean(), distance - distance.mean()]
    prior = np.diag(np.array([MATCHING.reach, WIDEST.drift, MATCHING.slowness_sd]) ** -2.0)
    shift, scatter, listed = np.zeros(3), (MATCHING.agreement + strokes.resolution) / 8, 0.5
    blunt_lag = MATCHING.blunt_lag
    blunt_share = MATCHING.blunt_share
    onset = later[event] - np.median(later)
    for _ in range(MATCHING.passes):
        residual = lag - terms @ shift
        sharp = (1 - blunt_share) * _student(residual, scatter)
        blunt_scatter = math.hypot(scatter, MATCHING.blunt_scatter)
        by_onset = blunt_share * MATCHING.timed_by_onset * _student(residual + onset - blunt_lag, blunt_scatter)
        by_edge = blunt_share * (1 - MATCHING.timed_by_onset) * _student(residual - blunt_lag, blunt_scatter)
        blunt = by_onset + by_edge
        odds = (sharp + blunt) * listed / ((1 - listed) * rate)
        probability = odds / (1 + np.bincount(event, odds)[event])
        is_sharp, is_blunt = (probability * kind / (sharp + blunt) for kind in (sharp, blunt))
        weight = is_sharp * (FREEDOM + 1) / (FREEDOM + (residual / scatter) ** 2)
        shift = np.linalg.solve(terms.T * weight @ terms + scatter**2 * prior, terms.T * weight @ lag)
        scatter = max(math.sqrt(weight @ residual**2 / is_sharp.sum()), MATCHING.least_scatter, strokes.resolution / 4)
        lateness = residual + onset * by_onset / blunt
        blunt_lag = (is_blunt @ lateness + MATCHING.blunt_events * MATCHING.blunt_lag) / (
            is_blunt.sum() + MATCHING.blunt_events
        )
        blunt_share = (is_blunt.sum() + MATCHING.blunt_events * MATCHING.blunt_share) / (
            probability.sum() + MATCHING.blunt_events
        )
        listed = (probability.sum() + 1) / (len(times) + 2)
    found = np.where(np.bincount(event, probability, len(times)) > MATCHING.possible, DOUBTFUL, NO_STROKE)
    found[event[probability > MATCHING.sure]] = stroke[probability > MATCHING.sure]
    return Clock(clock.offset + shift[0] - shift[1] * elapsed.mean(), clock.drift + shift[1]), scatter, found


def match(times: np.ndarray, elapsed: np.ndarray, strokes: Strokes, later: np.ndarray) -> Matches:
    """For edges at these Unix `times`, each `elapsed` seconds after its stamp. The onsets are these seconds `later`."""
    found = Matches(np.full(len(times), NO_CLOCK), *np.full((2, len(times)), np.nan))
    clocks: dict[float, Clock] = {}
    tried: set[bytes] = set()
    width = MATCHING.agreement + strokes.resolution
    tries = 4 * (1 + len(times) // MATCHING.blocks[0][0])

    def lock(block: np.ndarray, widely: bool, neighbours: int = 1) -> None:
        """Match a block, if the clock of one of its nearest `neighbours` in time serves, or any other."""
        own = times[block], elapsed[block], strokes.arrival
        middle = float(times[block].mean())
        clock = None
        for near in heapq.nsmallest(neighbours, clocks, key=lambda time: abs(time - middle)):
            reach = WANDER._replace(offset=min(WANDER.offset + WANDER.drift * abs(near - middle), 1))
            clock = clock or find_clock(*own, clocks[near], reach, width, tries)
        if widely and not clock and block.tobytes() not in tried:
            tried.add(block.tobytes())
            clock = find_clock(*own, Clock(0, 0), WIDEST, width, tries)
        if clock:
            clock, found.scatter[block], found.stroke[block] = _refined(*own[:2], later[block], strokes, clock)
            clocks[middle], found.error[block] = clock, clock.offset + clock.drift * elapsed[block]

    order = np.argsort(times)
    for (size, one_stamp), direction in itertools.product(
        MATCHING.blocks, (1, -1)
    ):  # A clock serves the blocks before it too.
        left = order[found.stroke[order] == NO_CLOCK]
        for block in list(_blocks(left, times, (times - elapsed) * one_stamp, size))[::direction]:
            lock(block, widely=direction > 0)
    # A clock that jumps within a block serves only one side of the jump. Each pass mends one more jump.
    for _ in range(MOST_JUMPS):
        before = (found.stroke >= 0).sum()
        for run in unlisted_runs(found.stroke, times, MATCHING.unlikely_run):
            for block in _blocks(run, times, times - elapsed, MATCHING.blocks[0][0]):
                lock(block, widely=True, neighbours=3)
        if (found.stroke >= 0).sum() == before:
            break
    return found


def unlisted_runs(stroke: np.ndarray, times: np.ndarray, chance: float) -> list[np.ndarray]:
    """The runs of consecutive events that a clock leaves unmatched, each of which is less likely than this `chance`."""
    order = np.argsort(times)
    order = order[stroke[order] != NO_CLOCK]
    matched = np.flatnonzero(stroke[order] >= 0)
    if len(matched) < 2:
        return []
    # The share that is listed comes from the usual gap between matches, which a few long runs do not change.
    gaps = np.diff(matched)
    listed = min(1 / gaps[gaps <= np.quantile(gaps, 0.95)].mean(), 1 - 1 / (len(matched) + 2), 0.9)
    runs = (run[stroke[run] < 0] for run in np.split(order, matched))
    return [run for run in runs if (1 - listed) ** len(run) < chance]
