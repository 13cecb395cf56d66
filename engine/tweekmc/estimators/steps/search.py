"""The blind start: a search over distance and ionosphere, and then for each harmonic's own tone.

With P(ρ, f) the power spectrum of the record on the warped axis for the distance ρ, the search maximises

    (Σ_n P(ρ, f_cn(h′, ζ)) − N P̄(ρ)) / sqrt(1 + P̄(ρ))

over ρ, h′ and ζ. The sum is over the first N harmonics, and P̄ is the mean over all frequencies. A bare
pulse spreads its power evenly, so only what stands above that mean counts.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.fft import next_fast_len

from tweekmc.backend import fourier
from tweekmc.backend.arrays import Array, gather_round, namespace, phasor, power, single
from tweekmc.backend.fusion import BINS, BOTH, FIXED, ROWS, fused
from tweekmc.backend.slicing import in_slices
from tweekmc.estimators.options import Options
from tweekmc.estimators.steps import warping
from tweekmc.estimators.steps.band import Band
from tweekmc.estimators.steps.conditioning import Conditioned
from tweekmc.estimators.steps.warping import Curves, stands_out
from tweekmc.physics.constants import LIGHT_SPEED
from tweekmc.physics.paper.ionosphere import Profile, cutoff_frequency, effective_height
from tweekmc.quantities import MODES
from tweekmc.tuning.tracing import TRACING

LOWEST_TONE = TRACING.search_points // 6
"""The first bin that is used, at 1.1 kHz. Those below hold no harmonic, and would lower the mean."""


class _Trials(NamedTuple):
    distance: Array  # (distance,) m
    offset: Array  # (distance, u): samples of the analytic signal after the onset
    window: Array  # (distance, u)
    cutoff: Array  # (ionosphere, mode) Hz
    bins: Array  # (searched mode, ionosphere): those cutoffs, in bins from `LOWEST_TONE`, on the host


@lru_cache(maxsize=16)
def _trials(band: Band, options: Options) -> _Trials:
    nearest, farthest = np.cbrt(options.distance_range)
    distance = np.linspace(nearest, farthest, 2 + int((farthest - nearest) / TRACING.distance_step)) ** 3
    travel = distance[:, None] / LIGHT_SPEED
    warped = np.arange(TRACING.search_points) / TRACING.search_rate
    delay = np.hypot(warped, travel) - travel
    end = max(band.duration - 0.5e-3 * options.max_onset_ms, band.duration / 2)
    window = warping.tail_window(warped, delay, travel, end, band.top)
    window *= np.sqrt(
        warped / (delay + travel) / TRACING.search_rate / ((window**2).sum(axis=1, keepdims=True) + 1e-20)
    )
    offset = np.rint(np.minimum(delay, end) * warping.analytic_points(band, TRACING.search_rate) / band.duration)

    h_prime = np.arange(
        1e3 * options.min_h_prime_km, 1e3 * options.max_h_prime_km + TRACING.height_step, TRACING.height_step
    )
    h_prime, zeta = np.meshgrid(h_prime, np.linspace(*options.zeta_range, TRACING.search_zetas))
    mode = np.arange(1, MODES + 1)
    cutoff = cutoff_frequency(mode, effective_height(mode, Profile(h_prime.reshape(-1, 1), zeta.reshape(-1, 1))))
    bins = np.rint(
        cutoff[:, : min(TRACING.search_modes, options.max_mode)].T * TRACING.search_points / TRACING.search_rate
    )
    xp = band.xp
    return _Trials(
        distance=single(xp, distance),
        offset=xp.asarray(offset.astype(int)),
        window=single(xp, window.astype(complex)),
        cutoff=single(xp, cutoff),
        bins=np.clip(bins.astype(int), LOWEST_TONE, TRACING.search_points - 1) - LOWEST_TONE,
    )


def search(records: Conditioned, band: Band, options: Options) -> Curves:
    """The best trial for each record. The harmonics' strengths are left at zero, for `find_harmonics`."""
    xp, trials = band.xp, _trials(band, options)
    # Each row starts at its onset, so that one table of offsets serves all.
    signal = warping.analytic_signal(
        advanced(records.spectrum, band.frequency, records.onset), band, TRACING.search_rate
    )

    def best(rows: slice) -> tuple[Array, Array]:
        warped = signal[rows].take(trials.offset, axis=1)
        warped *= trials.window
        spectra = fourier.fft(warped, overwrite=True)  # (record, distance, frequency)
        distance = (
            _merit(power(spectra).reshape(-1, TRACING.search_points)[:, LOWEST_TONE:], trials.bins)
            .reshape(len(warped), -1)
            .argmax(axis=1)
        )
        return distance, spectra[xp.arange(len(warped)), distance]

    parts = in_slices(xp, len(signal), best, cpu_rows=fourier.ROW_GROUP, row_bytes=32 * trials.offset.size)
    distance, spectra = map(xp.concatenate, zip(*parts, strict=True))
    cutoff = trials.cutoff[_best_ionosphere(power(spectra)[:, LOWEST_TONE:], trials.bins)]
    return Curves(
        onset=records.onset,
        distance=trials.distance[distance],
        cutoff=cutoff,
        snr=xp.zeros_like(cutoff),
        contrast=xp.zeros_like(records.onset),
    )


@fused(spectrum=BOTH, frequency=BINS)
def advanced(spectrum: Array, frequency: Array, onset: Array) -> Array:
    """`spectrum` (record, bin), with time counted from each record's `onset`."""
    return phasor(frequency * (2 * math.pi * onset[:, None])) * spectrum


def _scores(tones: Array, bins: Array) -> tuple[Array, Array]:
    """Σ_n P, (ionosphere, row), and P̄, (row,), for the power `tones` (row, frequency) from `LOWEST_TONE` up."""
    by_frequency = tones.T.copy()  # So that every look-up copies a run of memory.
    score = by_frequency.take(bins[0], axis=0)
    for harmonic in bins[1:]:
        score += by_frequency.take(harmonic, axis=0)
    return score, tones.mean(axis=1)


@fused(bins=FIXED)
def _merit(tones: Array, bins: Array) -> Array:
    score, mean = _scores(tones, bins)
    return (score.max(axis=0) - len(bins) * mean) / namespace(mean).sqrt(1 + mean)


@fused(bins=FIXED)
def _best_ionosphere(tones: Array, bins: Array) -> Array:
    return _scores(tones, bins)[0].argmax(axis=0)


def find_harmonics(signal: Array, curves: Curves, band: Band, options: Options) -> Curves:
    """`curves` with each harmonic's own tone in the analytic `signal`, and its power over the gaps beside it.

    Noise, pulses and whistlers fill the gaps between the tones as much as the tones themselves.
    """
    count = warping.warped_points(band)
    rate = count / warping.warped_span(band)
    points = next_fast_len(2 * count - 8, real=True)
    values, squared_window = _windowed(curves, signal, band.xp.arange(count, dtype=np.float32) / rate, band)
    tones = power(fourier.fft(values, points))
    return _peaks(curves, tones, squared_window.sum(axis=1), points, rate, band, options)


@fused(signal=ROWS, warped=BINS)
def _windowed(curves: Curves, signal: Array, warped: Array, band: Band) -> tuple[Array, Array]:
    values, delay = warping.resample(signal, curves, band, warped)
    travel = curves.distance[:, None] / LIGHT_SPEED
    window = warping.tail_window(warped, delay, travel, band.duration - curves.onset[:, None], band.top)
    return values * window, window * window


@fused(on_cpu=False, tones=ROWS)
def _peaks(
    curves: Curves, tones: Array, window_energy: Array, points: int, rate: float, band: Band, options: Options
) -> Curves:
    """The peaks near the cutoffs in the power spectra `tones` (record, `points`) of u sampled at `rate` hertz."""
    xp, noise = namespace(window_energy), rate * (window_energy[:, None, None] + 1e-20)

    def power_at(bins: Array) -> Array:
        return gather_round(tones, bins, points) / noise

    expected = (curves.cutoff * (points / rate) + 0.5).astype(np.int64)[..., None]  # (record, mode, 1)
    reach = int(TRACING.peak_tolerance * 1e4 * points / rate)
    steps = xp.arange(-reach, reach + 1)
    allowed = xp.abs(steps) <= TRACING.peak_tolerance * expected + 1
    peak = expected + (power_at(expected + steps) * allowed).argmax(axis=2)[..., None] - reach
    before, top, after = (power_at(peak + step)[..., 0] for step in (-1, 0, 1))
    cutoff = (peak[..., 0].astype(np.float32) + warping.vertex(before, top, after)) * (rate / points)

    gap = xp.arange(int(TRACING.gap[0] * points / rate), int(TRACING.gap[1] * points / rate), 2)
    below, above = (power_at(peak + side).mean(axis=2) for side in (-gap, gap))
    between = 0.7 * xp.maximum(below, above)  # The greater of two means of noise is about 1/0.7.
    usable = (cutoff < 0.92 * band.top) & (xp.arange(MODES) < options.max_mode)
    contrast = top / xp.maximum(between, 1) * usable
    snr = xp.minimum(top, TRACING.breadth * contrast)
    return curves._replace(
        cutoff=xp.where(stands_out(snr, options), cutoff, curves.cutoff),
        snr=snr,
        contrast=(contrast * (contrast > TRACING.least_contrast)).sum(axis=1),
    )
