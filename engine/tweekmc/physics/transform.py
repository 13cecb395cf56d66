"""From a spectrum to a record, without wrap-around.

A tweek rings at its cutoffs for seconds, so a plain inverse FFT folds its tail into the record. We
take the spectrum on a line below the real axis instead, where it belongs to the signal times
exp(−αt). That tail is gone within one period, and exp(+αt) restores the record.

Moving the path of the integral leaves its two ends, at 0 and at the Nyquist frequency. The
Abel–Plana formula gives them, with the trapezoid rule's own error, as integrals down from the axis.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.fft import next_fast_len

from tweekmc.backend import fourier
from tweekmc.backend.arrays import Array, Namespace, namespace, single, smooth_step, travelling

DAMPING = 3.0
"""α times the period. More would magnify the ringing from the kink of δ_n at √2 f_c."""

SHORTEST_PERIOD = 0.12
"""In seconds. The same kink sets it."""

RECORDS_PER_PERIOD = 2.9

STRIDE = 8
"""Above every cutoff the waves arrive within 3 ms, so one frequency in this many is enough."""


@dataclass(frozen=True)
class RecordTransform:
    """The complex frequencies at which a spectrum is needed, and the way from there to a record."""

    frequency: Array
    line: Array  # All frequencies, with those that are interpolated.
    dense: int  # How many come before the sparse ones.
    cubic: Array
    points: int
    period: float  # s
    growth: Array
    ends: Array

    @property
    def depth(self) -> float:
        """How far the line lies below the real axis, in hertz."""
        return DAMPING / (2 * math.pi * self.period)

    def _filled(self, sparse: Array) -> Array:
        """Values (set, frequency) at one frequency in `STRIDE`, interpolated from the second to the last but one."""
        count = sparse.shape[1] - 3
        fours = namespace(sparse).stack([sparse[:, start : start + count] for start in range(4)], axis=2)
        return (fours @ self.cubic).reshape(len(sparse), -1)

    def sampled(self, spectrum_at: Callable[[Array], Array], smooth_above: float) -> Array:
        """`spectrum_at(frequency)`, from fewer frequencies, for a spectrum that is smooth from lower down in hertz."""
        xp, every = namespace(self.frequency), self.frequency
        strides = (self.dense - len(self.ends) // 2 - math.ceil(smooth_above * self.period)) // STRIDE - 1
        if strides < 1:
            return spectrum_at(every)
        edge = self.dense - STRIDE * strides
        fewer = every[:edge], every[edge - STRIDE : self.dense - STRIDE : STRIDE], every[self.dense :]
        values = spectrum_at(xp.concatenate(fewer))
        between = self._filled(values[:, edge : edge + strides + 3])
        return xp.concatenate([values[:, :edge], between, values[:, edge + strides :]], axis=1)

    def delayed(self, spectrum: Array, delay: Array) -> Array:
        """A `spectrum` (set, frequency) along the whole `line`, and later by `delay` (set, 1) in seconds."""
        xp, nodes = namespace(spectrum), len(self.ends) // 2
        missing = self.line.size - nodes - self.dense
        above = [self._filled(spectrum[:, self.dense : -nodes])[:, :missing]] if missing else []
        spectrum = xp.concatenate([spectrum[:, : self.dense], *above, spectrum[:, -nodes:]], axis=1)
        return travelling(self.line * (2 * math.pi * delay)) * spectrum

    def __call__(self, spectrum: Array) -> Array:
        """x(t) = ∫ X(f) exp(j2πft) df between the Nyquist frequencies, for a `spectrum` along the `line`."""
        xp, nodes = namespace(spectrum), len(self.ends) // 2
        damped = fourier.irfft(spectrum[:, nodes:-nodes], self.points)
        ends = xp.concatenate([spectrum[:, :nodes].imag, spectrum[:, -nodes:].imag], axis=1)
        return damped[:, : self.growth.size] * self.growth + (ends[:, None] @ self.ends)[:, 0]


@lru_cache(maxsize=16)
def record_transform(xp: Namespace, sample_rate: float, samples: int, smooth_above: float) -> RecordTransform:
    """The transform for records of this rate and length, whose spectra are smooth above `smooth_above` hertz."""
    shortest = max(RECORDS_PER_PERIOD * samples, SHORTEST_PERIOD * sample_rate)
    points = 2 * next_fast_len(math.ceil(shortest / 2), real=True)
    period = points / sample_rate
    time = np.arange(samples) / sample_rate
    hertz = 1 / (2 * math.pi * period)  # The unit of depth below the real axis.

    # The Abel–Plana kernel has a pole on the line. Nodes in pairs about it take its principal value.
    inner, inner_weight = np.polynomial.legendre.leggauss(8)
    outer, outer_weight = np.polynomial.laguerre.laggauss(3)
    depth = np.r_[DAMPING * (1 + inner), 2 * DAMPING + outer]
    weight = np.r_[DAMPING * inner_weight, outer_weight * np.exp(outer)] / -np.expm1(depth - DAMPING)
    at_zero = 2 * hertz * weight[:, None] * np.exp(depth[:, None] * time / period)
    at_nyquist = -at_zero * (-1.0) ** np.arange(samples)

    bins = np.arange(points // 2 + 1)
    dense = min(math.ceil(smooth_above * period) + STRIDE, len(bins))
    sparse = np.arange(dense - STRIDE, len(bins) + 2 * STRIDE, STRIDE)
    needed, line = (chosen / period - 1j * DAMPING * hertz for chosen in (np.r_[bins[:dense], sparse], bins))
    cubic = np.linalg.solve(np.vander(np.arange(-1, 3)).T, np.vander(np.arange(STRIDE) / STRIDE, 4).T)
    down = -1j * depth * hertz
    return RecordTransform(
        frequency=single(xp, np.r_[down, needed, sample_rate / 2 + down]),
        line=single(xp, np.r_[down, line, sample_rate / 2 + down]),
        dense=len(down) + dense,
        cubic=single(xp, cubic.astype(complex)),
        points=points,
        period=period,
        growth=single(xp, sample_rate * np.exp(DAMPING * time / period)),
        ends=single(xp, np.r_[at_zero, at_nyquist]),
    )


@dataclass(frozen=True)
class BandTransform:
    """The way from a spectrum to the Fourier coefficients of its record, over one band.

    It is what a fit needs, and far cheaper than a record: the band is transformed at its own rate.
    """

    frequency: Array
    taper: Array
    growth: Array
    kept: slice

    def __call__(self, spectrum: Array) -> Array:
        """∫ x(t) exp(−j2πft) dt over the record, at the record's own bins in the band."""
        points = self.growth.size
        damped = fourier.ifft(spectrum * self.taper, 2 * points)
        return fourier.fft(damped[..., :points] * self.growth)[..., self.kept]


BAND_SKIRT = 250.0
"""The width in hertz over which the spectrum is faded out on each side of a band."""


@lru_cache(maxsize=16)
def band_transform(xp: Namespace, duration: float, first_bin: int, stop_bin: int) -> BandTransform:
    """The transform to bins `first_bin` up to `stop_bin` of a record lasting `duration` seconds."""
    skirt = math.ceil(BAND_SKIRT * duration)
    low = max(first_bin - skirt, 0)
    count = stop_bin + skirt - low
    points = next_fast_len(count + skirt, real=True)
    period, damping = 2 * duration, DAMPING + 1
    bins = low + np.arange(2 * count) / 2
    taper = smooth_step((bins - low) / max(first_bin - low, 1)) * smooth_step((low + count - bins) / skirt)
    return BandTransform(
        frequency=single(xp, bins / duration - 1j * damping / (2 * math.pi * period)),
        taper=single(xp, taper),
        growth=single(xp, np.exp(damping * np.arange(points) / (2 * points))),
        kept=slice(first_bin - low, stop_bin - low),
    )
