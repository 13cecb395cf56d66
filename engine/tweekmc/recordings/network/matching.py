"""Which stroke each event is, by its time of arrival alone. Our own distance and bearing play no part.

A sound card's drift changes with the temperature, so the clock is found for one block of events at a time. Within a
block, an event's time is

    arrival + offset + drift × elapsed + slowness × distance + a scatter that is Student's

where the distance is the network's. That is the time of the pulse's edge. But a discharge in a cloud has next to no
ground wave, and saturation blurs an edge. Such an event is *blunt*: the estimator's onset tells more, and comes late by
about the same for all. An event may also be unlisted, and then meets a stroke only by chance. That gives each pair its
probability, and the probabilities give the clock again (expectation and maximisation).
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tweekmc.recordings.network.clock import AGREEMENT, WIDEST, Clock, find_clock, pairs_within
from tweekmc.recordings.network.lists import Strokes

BLOCKS, LONGEST_BLOCK = ((60, True), (60, False), (240, True)), 3600.0
"""The events in a block, and whether its times count from one stamp. Each kind is tried on what those before have left:
the second for short files, and the third for a network that lists few of our strokes. None lasts over these seconds."""

WANDER = Clock(1e-3, 5e-6)
"""How far a block's clock is first sought from that of its neighbour. The offset may also have drifted since."""

REACH, FREEDOM, LEAST_SCATTER, PASSES = 1.5e-3, 3.0, 8e-6, 25
"""Strokes within the first seconds of an event are weighed. The others describe the scatter and its fit."""

SLOWNESS_SD = 5e-8
"""In seconds for each km. A far pulse has no ground wave, so its edge comes a little after the speed of light."""

BLUNT_LAG, BLUNT_SCATTER, BLUNT_SHARE, BLUNT_EVENTS = 80e-6, 40e-6, 0.15, 10
"""What is expected of blunt events: their lag and scatter in seconds, and their share. It weighs as so many events."""

SURE, POSSIBLE = 0.8, 0.5
"""An event is matched if one stroke has the first probability, and doubtful if all together have the second."""

NO_STROKE, DOUBTFUL, NO_CLOCK = -1, -2, -3


class Matches(NamedTuple):
    """What is known of each event."""

    stroke: np.ndarray  # Its place among the strokes, or one of the three codes above.
    error: np.ndarray  # s: the clock's, when it came
    scatter: np.ndarray  # s: that of its block


def _blocks(events: np.ndarray, times: np.ndarray, stamps: np.ndarray, size: int) -> Iterator[np.ndarray]:
    """Runs of about `size` of the `events`. None spans a change in `stamps`."""
    for run in np.split(events, np.flatnonzero(np.abs(np.diff(stamps[events])) > 1e-3) + 1):
        for block in np.array_split(run, max(len(run) // size, 1)) if len(run) else ():
            span = np.ptp(times[block])
            piece = (times[block] - times[block].min()) * math.ceil(span / LONGEST_BLOCK) // (span + 1)
            yield from (block[piece == number] for number in np.unique(piece))


def _student(residual: np.ndarray, scale: float) -> np.ndarray:
    """The density with three degrees of freedom."""
    return 2 / (math.pi * math.sqrt(FREEDOM) * scale) / (1 + (residual / scale) ** 2 / FREEDOM) ** 2


def _refined(
    times: np.ndarray, elapsed: np.ndarray, later: np.ndarray, strokes: Strokes, clock: Clock
) -> tuple[Clock, float, np.ndarray]:
    """The best clock near this one, the scatter about it, and each event's stroke."""
    expected = times - clock.offset - clock.drift * elapsed
    event, stroke = pairs_within(expected, strokes.arrival, REACH + strokes.resolution)
    lag, distance = expected[event] - strokes.arrival[stroke], strokes.distance[stroke]
    rate = np.maximum(np.diff(np.searchsorted(strokes.arrival, [expected - 1, expected + 1]), axis=0)[0] / 2, 1)[event]
    terms = np.c_[np.ones(len(event)), elapsed[event] - elapsed.mean(), distance - distance.mean()]
    prior = np.diag(np.array([REACH, WIDEST.drift, SLOWNESS_SD]) ** -2.0)
    shift, scatter, listed = np.zeros(3), (AGREEMENT + strokes.resolution) / 8, 0.5
    blunt_lag, blunt_share, onset = BLUNT_LAG, BLUNT_SHARE, later[event] - np.median(later)
    for _ in range(PASSES):
        residual = lag - terms @ shift
        sharp = (1 - blunt_share) * _student(residual, scatter)
        blunt = blunt_share * _student(residual + onset - blunt_lag, math.hypot(scatter, BLUNT_SCATTER))
        odds = (sharp + blunt) * listed / ((1 - listed) * rate)
        probability = odds / (1 + np.bincount(event, odds)[event])
        is_sharp, is_blunt = (probability * kind / (sharp + blunt) for kind in (sharp, blunt))
        weight = is_sharp * (FREEDOM + 1) / (FREEDOM + (residual / scatter) ** 2)
        shift = np.linalg.solve(terms.T * weight @ terms + scatter**2 * prior, terms.T * weight @ lag)
        scatter = max(math.sqrt(weight @ residual**2 / is_sharp.sum()), LEAST_SCATTER, strokes.resolution / 4)
        blunt_lag = (is_blunt @ (residual + onset) + BLUNT_EVENTS * BLUNT_LAG) / (is_blunt.sum() + BLUNT_EVENTS)
        blunt_share = (is_blunt.sum() + BLUNT_EVENTS * BLUNT_SHARE) / (probability.sum() + BLUNT_EVENTS)
        listed = (probability.sum() + 1) / (len(times) + 2)
    found = np.where(np.bincount(event, probability, len(times)) > POSSIBLE, DOUBTFUL, NO_STROKE)
    found[event[probability > SURE]] = stroke[probability > SURE]
    return Clock(clock.offset + shift[0] - shift[1] * elapsed.mean(), clock.drift + shift[1]), scatter, found


def match(times: np.ndarray, elapsed: np.ndarray, strokes: Strokes, later: np.ndarray) -> Matches:
    """For edges at these Unix `times`, each `elapsed` seconds after its stamp. The onsets are these seconds `later`."""
    found = Matches(np.full(len(times), NO_CLOCK), *np.full((2, len(times)), np.nan))
    clocks: dict[float, Clock] = {}
    tried: set[bytes] = set()
    width, tries = AGREEMENT + strokes.resolution, 4 * (1 + len(times) // BLOCKS[0][0])

    def lock(block: np.ndarray, widely: bool) -> None:
        own, middle = (times[block], elapsed[block], strokes.arrival), float(times[block].mean())
        clock = None
        if clocks:
            nearest = min(clocks, key=lambda time: abs(time - middle))
            reach = WANDER._replace(offset=min(WANDER.offset + WANDER.drift * abs(nearest - middle), 1))
            clock = find_clock(*own, clocks[nearest], reach, width, tries)
        if widely and not clock and block.tobytes() not in tried:
            tried.add(block.tobytes())
            clock = find_clock(*own, Clock(0, 0), WIDEST, width, tries)
        if clock:
            clock, found.scatter[block], found.stroke[block] = _refined(*own[:2], later[block], strokes, clock)
            clocks[middle], found.error[block] = clock, clock.offset + clock.drift * elapsed[block]

    order = np.argsort(times)
    for (size, one_stamp), direction in itertools.product(BLOCKS, (1, -1)):  # A clock serves the blocks before it too.
        left = order[found.stroke[order] == NO_CLOCK]
        for block in list(_blocks(left, times, (times - elapsed) * one_stamp, size))[::direction]:
            lock(block, widely=direction > 0)
    return found
