"""The heights of harmonics that are too faint to take part in the fit.

Each is sought as a tone on the warped axis of the fitted distance, and only near where the stronger ones put it. With
so few places to try, noise seldom passes a threshold that would be far too low for a blind search. They change
neither the distance nor h′.
"""

import math

import numpy as np
from scipy.fft import next_fast_len

from tweekmc.backend import fourier
from tweekmc.backend.arrays import Array, gather_round, namespace, power
from tweekmc.backend.fusion import BINS, ROWS, fused
from tweekmc.estimators.options import Options
from tweekmc.estimators.result import Fit
from tweekmc.estimators.steps import warping
from tweekmc.estimators.steps.band import Band
from tweekmc.estimators.steps.profile import expected_cutoffs, mode_heights
from tweekmc.estimators.steps.warping import Curves
from tweekmc.physics.constants import LIGHT_SPEED
from tweekmc.quantities import MODES
from tweekmc.tuning.tracing import FAINT, TRACING


def with_faint_modes(fit: Fit, signal: Array, curves: Curves, band: Band, options: Options) -> Fit:
    """The `fit` with the heights of further modes in the analytic `signal`, where it has at least two to go by."""
    xp, used = band.xp, band.xp.isfinite(fit.height)
    cutoff = xp.where(used, mode_heights(fit.height), curves.cutoff)  # nc/2x turns a height into a cutoff too.
    expected = xp.nan_to_num(expected_cutoffs(cutoff, curves.snr, used, options))
    count = warping.warped_points(band)
    rate, points = count / warping.warped_span(band), next_fast_len(2 * count - 8, real=True)
    fitted = curves._replace(distance=xp.nan_to_num(fit.distance))
    warped = xp.arange(count, dtype=np.float32) / rate
    values, weight = _late_part(fitted, signal, warped, band)
    energy, duration = _energy_and_duration(weight, warped)
    tones = power(fourier.fft(values, points))
    found, snr = _tones_near(expected, tones, rate * energy, points, points / rate)
    return _with_those_seen(fit, found, snr, duration, band, options)


@fused(on_cpu=False)
def _with_those_seen(fit: Fit, found: Array, snr: Array, duration: Array, band: Band, options: Options) -> Fit:
    """The `fit` with the heights of the tones that were `found`, where they are clear enough."""
    xp, used = namespace(found), namespace(found).isfinite(fit.height)
    least = max(FAINT.least_snr, 10 ** ((options.min_mode_snr_db - FAINT.leeway_db) / 10))
    seen = (snr > least) & (found < 0.92 * band.top) & (xp.arange(MODES) < options.max_mode)
    # Modes fade in their order, so one counts only if all below it were seen too.
    lacking = xp.stack([(~(used | seen))[:, : mode + 1].sum(axis=1) for mode in range(MODES)], axis=1)
    new = ~used & (lacking == 0) & (used.sum(axis=1, keepdims=True) > 1)
    height = mode_heights(xp.maximum(found, 1))
    # The Cramér–Rao bound for a tone, and what all heights share through the distance.
    own_sd = height / xp.maximum(found, 1) / (2 * math.pi * duration[:, None] * xp.sqrt(2 * snr) + 1e-12)
    shared_sd = xp.where(used, fit.height_sd, np.float32(math.inf)).min(axis=1, keepdims=True)
    return fit._replace(
        height=xp.where(new, height, fit.height), height_sd=xp.where(new, xp.hypot(own_sd, shared_sd), fit.height_sd)
    )


@fused(signal=ROWS, warped=BINS)
def _late_part(curves: Curves, signal: Array, warped: Array, band: Band) -> tuple[Array, Array]:
    """The windowed signal (record, u), and the window's square.

    A mode is faint because the guide has damped it, and that takes most from its early part. So this window rises.
    """
    values, delay = warping.resample(signal, curves, band, warped)
    travel = curves.distance[:, None] / LIGHT_SPEED
    window = warping.tail_window(warped, delay, travel, band.duration - curves.onset[:, None], band.top)
    window = window * (warped / warping.ringing_time(travel))
    return values * window, window * window


def _energy_and_duration(weight: Array, warped: Array) -> tuple[Array, Array]:
    """Those of a window whose square is the `weight`. The duration is an RMS one, in seconds."""
    energy = weight.sum(axis=1) + 1e-20
    centre = (weight * warped).sum(axis=1) / energy
    return energy, namespace(energy).sqrt((weight * (warped - centre[:, None]) ** 2).sum(axis=1) / energy)


@fused(on_cpu=False, tones=ROWS)
def _tones_near(expected: Array, tones: Array, noise: Array, points: int, bins_per_hertz: float) -> tuple[Array, Array]:
    """The strongest peak near each `expected` cutoff, (record, mode) in hertz, and its power over the noise.

    `tones` is the power spectrum at so many `points`, in which white noise has the power `noise`.
    Fuller gaps count in its place.
    """
    xp = namespace(expected)

    def power_at(bins: Array) -> Array:
        return gather_round(tones, bins, points) / noise[:, None, None]

    centre = (expected * bins_per_hertz)[..., None]
    reach = math.ceil(FAINT.tolerance * TRACING.warped_rate * bins_per_hertz) + 1
    bins = centre.astype(np.int64) + xp.arange(-reach, reach + 1)
    peak = (
        bins[..., :1]
        + (power_at(bins) * (xp.abs(bins - centre) <= FAINT.tolerance * centre + 1)).argmax(axis=2)[..., None]
    )
    before, top, after = (power_at(peak + step)[..., 0] for step in (-1, 0, 1))
    found = (peak[..., 0].astype(np.float32) + warping.vertex(before, top, after)) / np.float32(bins_per_hertz)
    gap = xp.arange(int(TRACING.gap[0] * bins_per_hertz), int(TRACING.gap[1] * bins_per_hertz), 2)
    between = (power_at(peak - gap).mean(axis=2) + power_at(peak + gap).mean(axis=2)) / 2
    near = xp.abs(found - expected) <= FAINT.tolerance * expected
    return found, top / xp.maximum(FAINT.gap_part * between, 1) * near
