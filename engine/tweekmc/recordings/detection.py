"""Finding the tweeks in a recording of any length, a few seconds at a time."""

import itertools
import warnings
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.fft import next_fast_len

from tweekmc.errors import InputError
from tweekmc.estimators.options import RECORD_SECONDS, Options
from tweekmc.recordings.recording import Recording
from tweekmc.recordings.screening import screen
from tweekmc.recordings.triggers import find_pulses

WINDOW, MARGIN = 5.0, 0.2
"""Seconds that are searched at once, and that are shared with the next window on each side."""

LEAD, RECORD = 2e-3, 80e-3
"""A record begins this long before its pulse, and lasts this long if the recording does."""

RIVALS = 15e-3
"""Of two tweeks closer than this many seconds only the better is reported: they share their tails."""

CLIPPED_SAMPLES = 3


class Window(NamedTuple):
    """Samples from `time` on. The pulses between the seconds `core` within it are its own."""

    time: float
    samples: np.ndarray
    core: tuple[float, float]


class Tweek(NamedTuple):
    """A record that holds a tweek, and the time of its first sample."""

    time: float
    pulse: float
    record: np.ndarray
    merit: float  # Its harmonics' contrast times its pulse's height.
    clipped: bool


def windows(recording: Recording, path: Path) -> Iterator[Window]:
    """Overlapping windows, cut at the same samples however the file is laid out. None spans a break."""
    rate = recording.sample_rate
    step, margin = round(WINDOW * rate), round(MARGIN * rate)
    held: list[np.ndarray] = []
    time, count, lead, total, gaps = 0.0, 0, 0, 0, 0
    for piece in itertools.chain(recording.pieces, [None]):
        if piece is None or piece.resumes_at is not None:
            if count > lead:
                yield Window(time, np.concatenate(held), (lead / rate, np.inf))
            if piece is None:
                break
            held, time, count, lead = [], piece.resumes_at or 0.0, 0, 0
        finite = np.isfinite(piece.samples)
        held.append(piece.samples if finite.all() else np.where(finite, piece.samples, np.float32(0)))
        count, total, gaps = count + len(finite), total + len(finite), gaps + len(finite) - int(finite.sum())
        while count >= lead + step + margin:
            samples = held[0] if len(held) == 1 else np.concatenate(held)
            yield Window(time, samples[: lead + step + margin], (lead / rate, (lead + step) / rate))
            passed = lead + step - margin
            held, time, count, lead = [samples[passed:]], time + passed / rate, count - passed, margin
    if total < RECORD_SECONDS[0] * rate:
        raise InputError(
            f"It is empty or too short: it has {total} samples, and a tweek needs {1e3 * RECORD_SECONDS[0]:g} ms."
        )
    if gaps:
        warnings.warn(f"{path} has {gaps:,} samples that are not numbers. They are taken as zero.", stacklevel=1)


def _tweeks_in(window: Window, rate: float, options: Options) -> list[Tweek]:
    size = np.abs(window.samples).max()
    if size == 0 or len(window.samples) < RECORD_SECONDS[0] * rate:
        return []
    samples = window.samples / size
    pulses, heights = find_pulses(samples, rate)
    # A little past the core, since the next window may see the same pulse a little earlier.
    own = (pulses >= window.core[0]) & (pulses < window.core[1] + LEAD)
    pulses, heights = pulses[own], heights[own] * size
    starts = np.maximum(np.rint((pulses - LEAD) * rate).astype(int), 0)
    lengths = np.minimum(next_fast_len(round(RECORD * rate), real=True), len(samples) - starts)
    found = []
    for length in np.unique(lengths[lengths >= RECORD_SECONDS[0] * rate]):
        chosen = np.flatnonzero(lengths == length)
        records = samples[starts[chosen, None] + np.arange(length)]
        for at, record, contrast in zip(chosen, records, screen(records, rate, options), strict=True):
            if contrast:
                clipped = any((record == limit).sum() >= CLIPPED_SAMPLES for limit in (samples.min(), samples.max()))
                times = window.time + starts[at] / rate, window.time + pulses[at]
                found.append(Tweek(*times, record * size, contrast * heights[at], clipped))
    return found


def _unrivalled(tweeks: list[Tweek]) -> list[Tweek]:
    kept: list[Tweek] = []
    for tweek in sorted(tweeks, key=lambda one: -one.merit):
        if all(abs(tweek.pulse - other.pulse) > RIVALS for other in kept):
            kept.append(tweek)
    return sorted(kept, key=lambda one: one.time)


def detect(
    source: Iterable[Window], rate: float, options: Options, advance: Callable[[float], None]
) -> Iterator[list[Tweek]]:
    """The tweeks in order, in batches. `advance` hears of each stretch of seconds that is done."""
    waiting: list[Tweek] = []
    for window in source:
        waiting = _unrivalled(waiting + _tweeks_in(window, rate, options))
        end = min(window.core[1], len(window.samples) / rate)
        settled = sum(tweek.pulse < window.time + end - 2 * RIVALS for tweek in waiting)
        yield waiting[:settled]
        waiting = waiting[settled:]
        advance(end - window.core[0])
    yield waiting
