"""A recording as overlapping windows of a few seconds, each with the times of its samples."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from tweekmc.errors import InputError
from tweekmc.estimators.options import RECORD_SECONDS
from tweekmc.sound.recording import Piece, Recording

WINDOW, MARGIN = 5.0, 0.4
"""Seconds that are searched at once, and that are shared with the next window on each side."""

RATE_CHANGE = 0.02
"""A change of the rate by more than this part is no drifting calibration, and begins a new stretch."""

RAMP_SAMPLES = 1000
SILENT_VALUES = 3
"""A channel that takes no more values than this holds nothing but dither."""


class Window(NamedTuple):
    """Consecutive samples, (time, channel). The pulses between the places `core` among them are its own.

    The samples at the places `marks` were taken at `times`, in seconds from the recording's start, and at `rates`.
    """

    samples: np.ndarray
    core: tuple[int, int]
    marks: np.ndarray
    times: np.ndarray
    rates: np.ndarray

    def clock(self, place: float) -> tuple[float, float]:
        """The time and the sampling rate at a place, which may lie between samples."""
        at = max(int(np.searchsorted(self.marks, place, "right")) - 1, 0)
        return float(self.times[at] + (place - self.marks[at]) / self.rates[at]), float(self.rates[at])

    @property
    def rate(self) -> float:
        """The sampling rate at its start."""
        return self.clock(0)[1]


class _Stretch:
    """Sound without a break. It holds the samples from the place `first` on, and has searched those before `done`."""

    def __init__(self, time: float, rate: float) -> None:
        self.marks = [(0, time, rate)]
        self.held: list[np.ndarray] = []
        self.first = self.done = self.count = 0
        self.step, self.margin = round(WINDOW * rate), round(MARGIN * rate)

    @property
    def end_time(self) -> float:
        place, time, rate = self.marks[-1]
        return time + (self.count - place) / rate

    def add(self, piece: Piece) -> Iterator[Window]:
        """The windows that this piece completes. They are cut at the same samples however the file is laid out."""
        if piece.time is not None:
            self.marks.append((self.count, piece.time, piece.sample_rate or self.marks[-1][2]))
        self.held.append(piece.samples)
        self.count += len(piece.samples)
        while self.count >= self.done + self.step + self.margin:
            yield self._window(self.done + self.step + self.margin, self.done + self.step)

    def rest(self) -> Iterator[Window]:
        """The last window. It reaches back further than the others, so that it too has seconds of hum."""
        if self.count > self.done:
            yield self._window(self.count, self.count)

    def _window(self, end: int, core_end: int) -> Window:
        start = max(end - self.step - 2 * self.margin, 0)
        held = self.held[0] if len(self.held) == 1 else np.concatenate(self.held)
        self.held, self.first = [held[start - self.first :]], start
        self.marks = self.marks[max(sum(mark[0] <= start for mark in self.marks) - 1, 0) :]
        places, times, rates = np.array(self.marks).T
        core, self.done = (self.done - start, core_end - start), core_end
        return Window(self.held[0][: end - start], core, places - start, times, rates)


def _is_ramp(samples: np.ndarray) -> bool:
    with np.errstate(all="ignore"):
        steps = np.diff(samples[:RAMP_SAMPLES])
        return len(samples) >= RAMP_SAMPLES and bool(0 < steps.max() < 1.5 * steps.min())


def windows(recording: Recording, warn: Callable[[str], None]) -> Iterator[Window]:
    """The windows in order. None spans a break. `warn` hears what is amiss with the samples."""
    stretch, total, gaps = _Stretch(0.0, recording.sample_rate), 0, 0
    values = dict.fromkeys(recording.chosen, np.zeros(0, np.float32))
    for piece in recording.pieces:
        rate = piece.sample_rate or stretch.marks[-1][2]
        if piece.after_break or abs(rate / stretch.marks[0][2] - 1) > RATE_CHANGE:
            yield from stretch.rest()
            stretch = _Stretch(stretch.end_time if piece.time is None else piece.time, rate)
        finite = np.isfinite(piece.samples)
        samples = piece.samples if finite.all() else np.where(finite, piece.samples, np.float32(0))
        for channel, own in zip(recording.chosen, samples.T, strict=True):
            if not total and _is_ramp(own):
                raise InputError(f"Its channel {channel} rises evenly, as a time does. Choose with --channel.")
            if len(values[channel]) <= SILENT_VALUES:
                values[channel] = np.unique(np.r_[values[channel], own])
        total, gaps = total + len(finite), gaps + finite.size - int(finite.sum())
        yield from stretch.add(piece._replace(samples=samples))
    yield from stretch.rest()
    if total < RECORD_SECONDS[0] * recording.sample_rate:
        raise InputError(
            f"It is empty or too short: it has {total} samples, and a tweek needs {1e3 * RECORD_SECONDS[0]:g} ms."
        )
    if gaps:
        warn(f"has {gaps:,} samples that are not numbers. They are taken as zero.")
    for channel in (channel for channel, seen in values.items() if len(seen) <= SILENT_VALUES):
        others = f" It has {recording.channels}: choose another with --channel." if recording.channels > 1 else ""
        warn(f"is silent in channel {channel}.{others}")
