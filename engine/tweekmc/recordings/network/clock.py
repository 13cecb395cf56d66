"""The recording's clock, from the pattern of arrivals alone.

It reads UTC + offset + drift × elapsed. Under the right offset and drift, many events fall on listed arrivals at once.
So every pair of an event and a stroke votes for each drift, and the votes are counted in narrow bins of the offset.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import pdtrc

from tweekmc.tuning.network import MATCHING


class Clock(NamedTuple):
    """Its error, or how far that is searched."""

    offset: float  # s
    drift: float


WIDEST = Clock(MATCHING.widest_offset, MATCHING.widest_drift)


def pairs_within(times: np.ndarray, arrivals: np.ndarray, reach: float) -> tuple[np.ndarray, np.ndarray]:
    """The places of each event and each sorted arrival that lie within `reach` seconds of each other."""
    first, last = np.searchsorted(arrivals, [times - reach, times + reach])
    event = np.arange(len(times)).repeat(last - first)
    return event, np.arange(len(event)) + (last - (last - first).cumsum())[event]


def find_clock(
    times: np.ndarray, elapsed: np.ndarray, arrivals: np.ndarray, around: Clock, reach: Clock, width: float, tries: int
) -> Clock | None:
    """The best clock within `reach` of another, if it beats chance among so many `tries`. Votes agree to `width`."""
    expected = times - around.offset - around.drift * elapsed
    since = elapsed - elapsed.mean()
    span = reach.offset + reach.drift * np.abs(since).max()
    near = arrivals[slice(*np.searchsorted(arrivals, [expected.min() - span - 1, expected.max() + span + 1]))]
    near = near[np.diff(near, prepend=-np.inf) > width / 2]  # A burst of pulses votes once.
    event, stroke = pairs_within(expected, near, max(span, 2 * MATCHING.density_span))
    if not len(event):
        return None
    lag = expected[event] - near[stroke]
    by_chance = (
        np.bincount(((lag - lag.min()) / MATCHING.density_span).astype(int)).max() * width / MATCHING.density_span
    )
    drifts = (
        np.linspace(-1, 1, 2 * math.ceil(reach.drift * np.ptp(since) / width) + 1) * reach.drift * (np.ptp(since) > 0)
    )
    limit = MATCHING.chance / (tries * len(drifts) * (4 * span / width))
    if pdtrc(len(times) - 1, by_chance) > limit or not (within := np.abs(lag) < span).any():
        return None
    # In half widths. Two neighbouring bins are added, so that no peak falls on an edge.
    place = (lag[within] + 2 * span) * (2 / width)
    slope = since[event[within]] * (2 / width)
    best = 0, 0, 0.0
    for drift in drifts:
        counts = np.bincount((place - drift * slope).astype(np.intp), minlength=2)
        counts = counts[1:] + counts[:-1]
        best = max(best, (counts[peak := int(counts.argmax())], peak, drift))
    votes, peak, drift = best
    if pdtrc(votes - 1, by_chance) > limit:
        return None
    return Clock(around.offset + (peak + 1) * width / 2 - 2 * span - drift * elapsed.mean(), around.drift + drift)
