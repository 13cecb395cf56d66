"""From the pulses of each window to records that each hold one tweek."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tweekmc.estimators.options import Options
from tweekmc.estimators.steps.receiver import saturation
from tweekmc.recordings.detection.cleaning import Sound, clean
from tweekmc.recordings.detection.interpolation import between
from tweekmc.recordings.detection.screening import EARLIER, Screened, screen
from tweekmc.recordings.detection.triggers import find_pulses
from tweekmc.recordings.detection.windows import Window
from tweekmc.tuning.conditioning import RECEIVER
from tweekmc.tuning.detection import SCREENING
from tweekmc.tuning.events import CUTTING

USUAL_TOP = 9800.0
"""In hertz, unless the user gives `max_frequency_hz`. Every rate from 20 kHz holds it, so all give one answer."""


class Tweek(NamedTuple):
    """A record that holds a tweek, and the time of its first sample."""

    time: float
    sound: (
        np.ndarray
    )  # (channel, time): cleaned, from `EARLIER` on, and with its pulse's edge `CUTTING.lead` after `time`
    sample_rate: float
    top: float  # The highest frequency that it holds whole.
    screened: Screened  # Its merit is multiplied by its pulse's height.
    raw: np.ndarray  # (channel, time): the recording's own samples, from the one nearest to `time`
    raw_rate: float
    clipped: bool

    @property
    def proven(self) -> bool:
        """If not, it is a candidate that `full-wave` must judge."""
        return bool(self.screened.proven)

    @property
    def record(self) -> np.ndarray:
        """Its cleaned record."""
        return self.sound[:, round(EARLIER * self.sample_rate) :]

    def recut(self, earlier: float, shorter: bool, longest: float) -> np.ndarray:
        """A record of it up to the `longest` seconds. It begins so many earlier, and may have the next length down."""
        length = min(self.record.shape[1] / self.sample_rate, longest)
        length = (_longest(0.99 * length) or length) if shorter else length
        return self.sound[:, round((EARLIER - earlier) * self.sample_rate) :][:, : round(length * self.sample_rate)]


def _heard_begin(window: Window, edges: np.ndarray) -> np.ndarray:
    """Which pulses are onsets. The start of a file inside a tweek looks like one, and so does the end of a dropout.

    So one that comes soon after such a start needs some sound before it, which is much fainter.
    """
    zero = ~window.samples.any(axis=1)
    silent = np.flatnonzero(np.diff(np.r_[False, zero, False])).reshape(-1, 2) / window.rate
    # In a record without noise, silence is no dropout.
    noisy = zero.mean() < 0.2
    dropouts = silent[(np.diff(silent)[:, 0] > CUTTING.dropout) & (silent[:, 0] > 0) & noisy, 1]
    starts = np.r_[0.0, dropouts] if window.core[0] == 0 else dropouts
    heard = np.ones(len(edges), bool)
    for pulse, start in np.argwhere(
        np.abs(edges[:, None] - starts - CUTTING.soon / 2) < CUTTING.soon / 2 + CUTTING.dropout
    ):
        edge, lasted = edges[pulse], edges[pulse] - CUTTING.precursor - starts[start]
        places = (
            np.multiply([(starts[start], edge - CUTTING.precursor), (edge, edge + CUTTING.lead)], window.rate)
            .clip(0)
            .astype(int)
        )
        # The recording's own samples ring least before a pulse, and their differences hold next to no hum.
        before, after = (np.diff(window.samples[first:last].astype(float), axis=0) for first, last in places)
        limit = CUTTING.fainter if lasted > CUTTING.ray_gap else CUTTING.negligible
        heard[pulse] &= min(len(before), len(after)) > 2 and before.std() < limit * after.std()
    return heard


class _Cutter:
    """Cuts and screens the records of one window. Its pulses are counted in order."""

    def __init__(self, window: Window, sound: Sound, options: Options, candidates: bool) -> None:
        self.window = window
        self.sound = sound
        self.options = replace(options, max_frequency_hz=sound.top)
        self.rate = 8e3 * math.ceil(max(sound.top, 9e3) / 3.5e3)
        self.limits = window.samples.min(axis=0), window.samples.max(axis=0)
        pulses, self.candidates = find_pulses(sound, candidates), candidates
        heard = _heard_begin(window, pulses.edges)
        self.edges, self.heights, self.ringing = (column[heard] for column in pulses)
        after = self.edges[:, None] - self.edges
        self.shadowed = ((after > 0) & (after < CUTTING.shadow) & (self.heights > self.heights[:, None])).any(axis=1)

    def tweeks(self, lengths: dict[int, float]) -> dict[int, Tweek]:
        """Those among these pulses, whose records may last up to these seconds."""
        found, end = {}, len(self.window.samples) / self.window.rate
        lengths = {
            pulse: _longest(min(most, end - self.edges[pulse] + 1.5 * CUTTING.lead)) for pulse, most in lengths.items()
        }
        for length in set(lengths.values()) - {0}:
            chosen = [pulse for pulse in lengths if lengths[pulse] == length]
            sounds = np.stack([self._sound(pulse, length) for pulse in chosen])
            for index, sound, screened in zip(chosen, sounds, self._screened(sounds, chosen), strict=True):
                screened = screened._replace(proven=screened.proven & self.ringing[index])
                if screened.proven or (screened.merit and self.candidates):
                    found[index] = self._tweek(index, sound, screened)
        return found

    def _screened(self, sounds: np.ndarray, pulses: list[int]) -> list[Screened]:
        """Of two loops the louder is screened first, and the other only where that has left some hope."""
        best: dict[int, Screened] = {}
        rows = np.arange(len(sounds))
        pulse = sounds[..., round(EARLIER * self.rate) :][..., : round(CUTTING.own_pulse * self.rate)]
        for channel in np.argsort(-np.ptp(pulse, axis=2), axis=1).T:
            if len(rows):
                screened = screen(sounds[rows, channel[rows]], self.shadowed[pulses][rows], self.rate, self.options)
                for row, *own in zip(rows.tolist(), *screened, strict=True):
                    best[row] = max(best.get(row, Screened(*own)), Screened(*own))
                rows = rows[~screened.proven & (screened.contrast > SCREENING.least_contrast / 2)]
        return list(best.values())

    def _sound(self, index: int, length: float) -> np.ndarray:
        """A record, and what comes `EARLIER`. The recording's calibration at that moment sets its samples."""
        calibration = self.window.clock(self.edges[index] * self.window.rate)[1] / self.window.rate
        delay = np.arange(round((EARLIER + length) * self.rate)) / self.rate - EARLIER - CUTTING.lead
        places = (self.edges[index] + delay * calibration) * self.sound.rate
        return np.stack([between(channel, places) for channel in self.sound.samples])

    def _tweek(self, index: int, sound: np.ndarray, screened: Screened) -> Tweek:
        place, size = self.edges[index] * self.window.rate, np.abs(self.limits).max()
        time, raw_rate = self.window.clock(place)
        places = round(place - CUTTING.lead * raw_rate) + np.arange(
            math.ceil((sound.shape[1] / self.rate - EARLIER) * raw_rate - 1e-6)
        )
        raw = self.window.samples.take(places, axis=0, mode="clip")
        flat = any(((raw == limit).sum(axis=0) >= CUTTING.clipped_samples).any() for limit in self.limits)
        pulse = raw[: round(CUTTING.own_pulse * raw_rate)]
        near_limit = np.ptp(pulse) > max(
            CUTTING.near_limit * np.ptp(self.limits), CUTTING.loud * np.median(np.abs(raw - raw.mean(axis=0)))
        )
        clipped = flat or (near_limit and saturation.fullness(pulse.T[None], raw_rate)[0] > RECEIVER.saturated_fullness)
        screened = screened._replace(merit=screened.merit * float(self.heights[index]) * float(size))
        return Tweek(
            time - CUTTING.lead, sound * size, self.rate, self.sound.top, screened, raw.T, raw_rate, bool(clipped)
        )

    def before_next(
        self, index: int, others: Iterable[int], least: float = CUTTING.spoiling_height, shortest: float = 0
    ) -> float:
        """The length of a record that ends before the first of the `others` with the `least` part of its height."""
        high = [other for other in others if self.heights[other] > least * self.heights[index]]
        ends = self.edges[high] - self.edges[index] + CUTTING.lead
        return _longest(ends[ends >= max(shortest, CUTTING.lengths[-1])].min(initial=math.inf))

    def before_pulse(self, index: int, pulses: Iterable[int], has_passed: bool) -> float:
        """The same for `pulses` that may be no tweeks."""
        return self.before_next(
            index, pulses, CUTTING.rival_height if has_passed else CUTTING.spoiling_height, CUTTING.shortest_cut
        )


def _longest(most: float) -> float:
    """The longest of the `CUTTING.lengths` that is no more than this, or 0."""
    return next((length for length in CUTTING.lengths if length <= most), 0)


def _tweeks_in(window: Window, top: float, options: Options, candidates: bool) -> list[Tweek]:
    """The strokes of a flash spoil each other's records. So a pulse is tried again with a record that ends before the
    next one, and the shortest record that passes is kept."""
    if len(window.samples) < CUTTING.lengths[-1] * window.rate or not np.ptp(window.samples, axis=0).any():
        return []
    cutter = _Cutter(window, clean(window.samples, window.rate, top), options, candidates)
    first, last = np.array(window.core) / window.rate
    # A little outside the core, since the window beside it may put the same edge a little earlier or later.
    own = (cutter.edges >= first - CUTTING.lead) & (cutter.edges < last + CUTTING.lead)
    pulses = np.flatnonzero(
        (cutter.edges >= first - CUTTING.lead) & (cutter.edges < last + CUTTING.lengths[0])
    ).tolist()
    tried = dict.fromkeys(pulses, CUTTING.lengths[0])
    found = cutter.tweeks(tried)
    while True:
        proven = [pulse for pulse, tweek in found.items() if tweek.proven]
        wanted = {
            pulse: min(cutter.before_next(pulse, proven), cutter.before_pulse(pulse, pulses, pulse in proven))
            for pulse in pulses
        }
        if not (shorter := {pulse: length for pulse, length in wanted.items() if length < tried[pulse]}):
            break
        tried |= shorter
        found |= {
            pulse: tweek for pulse, tweek in cutter.tweeks(shorter).items() if tweek.proven or pulse not in proven
        }
    return [tweek for pulse, tweek in found.items() if own[pulse]]


def _unrivalled(tweeks: list[Tweek]) -> list[Tweek]:
    kept: list[Tweek] = []
    for tweek in sorted(tweeks, key=lambda tweek: tweek.screened, reverse=True):
        if all(abs(tweek.time - other.time) > CUTTING.rivals for other in kept):
            kept.append(tweek)
    return sorted(kept, key=lambda tweek: tweek.time)


def detect(
    source: Iterable[Window], top: float, options: Options, candidates: bool = False
) -> Iterator[tuple[list[Tweek], float]]:
    """The tweeks up to `top` hertz in order, in batches, each with the seconds that were searched for it.

    With `candidates`, those that are not proven come too.
    """
    waiting: list[Tweek] = []
    for window in source:
        start, end = (window.clock(place)[0] for place in window.core)
        if waiting and waiting[0].time > start:  # The recording's clock was set back.
            yield waiting, 0
            waiting = []
        waiting = _unrivalled(waiting + _tweeks_in(window, top, options, candidates))
        settled = sum(tweek.time < end - 2 * CUTTING.rivals for tweek in waiting)
        yield waiting[:settled], end - start
        waiting = waiting[settled:]
    yield waiting, 0
