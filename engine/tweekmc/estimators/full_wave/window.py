"""From the model's own frequencies to the Fourier bins of a record.

The waveform is x(t) = Σ_k F(ν_k) exp(j2π ν_k f_1 (t − t_0)). Each trial has its own cutoff f_1, so that sum is a
chirp-z transform. The waveform is then cut to the record's length, and transformed as the record was.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.fft import next_fast_len

from tweekmc.backend import fourier
from tweekmc.backend.arrays import Array, Namespace, namespace, smooth_step, turned
from tweekmc.backend.fusion import BINS, fused
from tweekmc.estimators.full_wave import model
from tweekmc.estimators.full_wave.model import Grid, Trial
from tweekmc.estimators.full_wave.table.station import FIRST, INTERVALS, SPACING
from tweekmc.estimators.full_wave.unknowns import AT, HEIGHTS
from tweekmc.physics.constants import MILLISECOND

SKIRT = 250.0
"""In hertz. The spectrum fades out over this width on each side of the bins that are fitted."""

PERIODS = 1.5
"""The least period of the sum over frequencies, in records. With less, the tail wraps round."""


class RecordWindow(NamedTuple):
    """The bins of a record that are fitted, and the frequencies and times that serve them."""

    duration: float  # s
    bins: slice
    skirt: int  # In bins.
    lead: int  # Samples before the record begins, in which the skirts ring.
    interval: float  # s: between samples
    grid: Grid
    from_first: Array  # (frequency,): ν less the grid's first, in double precision
    time: Array  # (sample,) s: from the first of the lead, in double precision
    lowest_turns: Array  # (sample,): the phase of the lower skirt's first bin, in turns

    @property
    def edges(self) -> tuple[float, float]:
        """In hertz: where the skirts end."""
        return (self.bins.start - self.skirt) / self.duration, (self.bins.stop + self.skirt) / self.duration


def window_of(xp: Namespace, duration: float, bins: slice) -> RecordWindow:
    """The window for these bins of a record that lasts `duration` seconds."""
    grid = model.grid_of(xp, PERIODS * duration * float(model.cutoff_of(np.log(HEIGHTS[0]))))
    skirt = math.ceil(SKIRT * duration)
    samples = next_fast_len(bins.stop - bins.start + 2 * skirt)
    lead, interval = math.ceil(samples / skirt), duration / samples
    from_first = np.arange(len(grid.scaled)) * (SPACING * INTERVALS / len(grid.scaled))
    sample = np.arange(lead + samples)
    arrays = from_first, sample * interval, (bins.start - skirt) * (sample - lead) / samples
    return RecordWindow(duration, bins, skirt, lead, interval, grid, *map(xp.asarray, arrays))


def to_record_bins(trial: Trial, window: RecordWindow) -> Callable[[Array], Array]:
    """The map from a field (row, …, ν) to the Fourier coefficients, (row, …, bin), of its waveform in the record."""
    duration, bins, skirt, lead, interval, grid, *_ = window
    cutoff = model.cutoff_of(trial.values[:, AT.log_height, None].astype(float))
    onset = (trial.onset + MILLISECOND * trial.values[:, AT.delay])[:, None] + lead * interval
    weights = _faded_and_delayed(cutoff, onset, window.from_first, *window.edges, skirt / duration)
    spacing = cutoff * (SPACING * INTERVALS / len(grid.scaled) * interval)
    carrier = _carrier(cutoff, onset, grid.scaled[None, :1], window.time, window.lowest_turns)
    transform = fourier.chirp_z(spacing, weights, carrier)

    def on_record_bins(field: Array) -> Array:
        waves = transform(field.reshape(len(field), -1, field.shape[-1]))
        waves[..., -lead:] += waves[..., :lead]
        return fourier.fft(waves[..., lead:])[..., skirt : skirt + bins.stop - bins.start].reshape(
            *field.shape[:-1], -1
        )

    return on_record_bins


def on_model_frequencies(values: Array, trial: Trial, window: RecordWindow) -> Array:
    """Smooth `values` (row, column, bin) of the record's bins, at each trial's own frequencies, (row, column, ν)."""
    xp, bins = namespace(values), values.shape[2]
    hertz = window.grid.scaled.real * model.cutoff_of(trial.values[:, AT.log_height, None])
    place = xp.clip(hertz * window.duration - window.bins.start, 0, bins - 1.001)[:, None]
    below = place.astype(np.int64) + bins * xp.arange(values.size // bins).reshape(*values.shape[:2], 1)
    lower = values.take(below)
    return (values.take(below + 1) - lower) * (place - xp.floor(place)) + lower


@fused(from_first=BINS)
def _faded_and_delayed(cutoff: Array, onset: Array, from_first: Array, low: float, high: float, skirt: float) -> Array:
    """The factor on each F(ν_k): the skirts between `low` and `high` hertz, and the delay of all but the first ν."""
    frequency = (from_first + SPACING * FIRST) * cutoff
    fade = smooth_step((namespace(cutoff).minimum(frequency - low, high - frequency) * (1 / skirt)).astype(np.float32))
    return turned(from_first * (-cutoff * onset)) * fade


@fused(time=BINS, lowest_turns=BINS)
def _carrier(cutoff: Array, onset: Array, first: Array, time: Array, lowest_turns: Array) -> Array:
    """The factor on each sample: the wave of the `first` ν, which is complex, shifted down by the lowest bin."""
    cycles = cutoff * (time - onset)
    growth = namespace(cutoff).exp((-2 * math.pi * first.imag) * cycles.astype(np.float32))
    return turned(SPACING * FIRST * cycles - lowest_turns) * growth
