"""Cells of 1 kHz by 0.5 ms, and how far each is trusted.

Neighbouring bands overlap by half, under windows whose squares add up to one. So the cells keep a spectrum's energy,
and noise of unit power in each bin has half of that in each cell. A cell's variance, in units of the noise's, is

    1 + τ² × the power around it

Unlike a weight in time alone, this trusts a faint harmonic's tail although a strong one rings at the same time.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from tweekmc.backend import fourier
from tweekmc.backend.arrays import Array, Namespace, namespace, power, single, smooth_step, to_host
from tweekmc.estimators.storm.strokes import FREQUENCY, LOWEST, RATE, TIME, Aligned
from tweekmc.tuning.storm import STORM

BANDS = RATE // 1000


class Frame(NamedTuple):
    """The first part of the strokes' `TIME`. Its length in ms is also the number of bins in each kilohertz."""

    span: int
    window: Array  # (2 × span,): across one band
    fading: Array  # (k, band, time): B_k
    smoothing: Array  # (time, time)
    from_frequency: Array  # (`FREQUENCY`, bin)
    from_time: Array  # (`TIME`, time)

    @property
    def duration(self) -> float:
        """In seconds."""
        return self.span / 1000

    @property
    def bins(self) -> slice:
        """Of a record as long."""
        return slice(self.span * LOWEST // 1000, self.span * (LOWEST + RATE) // 1000)


def _fading_terms(time: np.ndarray) -> np.ndarray:
    """The Gaussians B_k, (k, band, time). Each lies in the bands of one harmonic."""
    terms = []
    for harmonic, bands in enumerate(STORM.harmonic_bands, 1):
        end = time[-1] / harmonic**STORM.tail_shortening
        knots = np.arange(STORM.knot, end + STORM.knot / 2, STORM.knot)[:, None]
        bumps = np.exp(-0.5 * ((time - knots) / (0.6 * STORM.knot)) ** 2) * np.clip(time / STORM.ramp, 0, 1)
        terms.append(bumps[:, None] * np.isin(np.arange(BANDS), bands)[:, None])
    return np.concatenate(terms)


@lru_cache(maxsize=8)
def frame_of(xp: Namespace, span: int) -> Frame:
    """That of so many milliseconds."""
    time = np.arange(2 * span) / 2000 - STORM.lead
    hertz = LOWEST + np.arange(BANDS * span) * 1000 / span
    smoothing = np.exp(-0.5 * ((time[:, None] - time) / STORM.smoothing) ** 2)
    tables = (
        np.sin(math.pi * (np.arange(2 * span) + 0.5) / (2 * span)),
        _fading_terms(time),
        smoothing / smoothing.sum(axis=0),
        np.maximum(1 - np.abs(FREQUENCY[:, None] - hertz) * len(TIME) / RATE, 0),
        np.maximum(1 - np.abs(TIME[:, None] - time) * RATE, 0),
    )
    return Frame(span, *(single(xp, table) for table in tables))


def in_cells(spectra: Array, frame: Frame) -> Array:
    """(…, bin) as (…, band, time). The last band wraps round, to where the spectrum has faded out."""
    xp, halves = namespace(spectra), spectra.reshape(*spectra.shape[:-1], BANDS, frame.span)
    bands = xp.concatenate([halves, xp.roll(halves, -1, axis=-2)], axis=-1)
    bands *= frame.window
    return fourier.ifft(bands, norm="ortho", overwrite=True)


class Observed(NamedTuple):
    """Some strokes in a frame."""

    cells: Array  # (stroke, channel, band, time): x
    trusted: Array  # (stroke, 1, 1, time)
    whitening: Array  # (stroke, 1, channel, bin)
    saturated: Array  # (stroke,) bool


def _whitened_alike(strokes: Aligned) -> Aligned:
    """With the mean shape of their whitenings, which is truer than each one's. Deep notches stay where they are."""
    xp = namespace(strokes.wave)
    shape = xp.log(strokes.whitening + 1e-6)
    in_band = (strokes.whitening.min(axis=(0, 1)) > 0).astype(np.float32)
    shape -= (shape * in_band).mean(axis=(1, 2), keepdims=True) / (in_band.mean() + 1e-6)
    change = xp.clip(xp.exp(shape.mean(axis=0) - shape), 0.3, 2)
    return strokes._replace(wave=fourier.ifft(fourier.fft(strokes.wave) * change), whitening=strokes.whitening * change)


def observed_in(strokes: Aligned, frame: Frame) -> Observed:
    """Both ends of the frame are left out, since the transforms join them."""
    xp, samples, strokes = namespace(strokes.wave), BANDS * frame.span, _whitened_alike(strokes)
    from_end = np.minimum(np.arange(len(TIME)), samples - np.arange(len(TIME))) / (1e-3 * RATE)
    cells = in_cells(fourier.fft(strokes.wave[..., :samples]) * np.float32(samples**-0.5), frame)
    trusted = (strokes.trusted * single(xp, smooth_step(from_end - 0.5))) @ frame.from_time
    whitening = (strokes.whitening @ frame.from_frequency)[:, None]
    return Observed(cells, trusted[:, None, None], whitening, strokes.saturated)


def local_power(cells: Array, frame: Frame) -> Array:
    """Around each cell, in units of the noise's."""
    return 2 * power(cells) @ frame.smoothing


def weights_of(observed: Observed, frame: Frame, model_error: float, residual: Array | None = None) -> Array:
    """One over each cell's SD. Where a fit's `residual` is clearly greater, as under another stroke, that is taken."""
    xp = namespace(observed.cells)
    variance = 1 + model_error**2 * local_power(observed.cells, frame)
    if residual is not None:
        variance = xp.maximum(variance, local_power(residual * (observed.trusted > 0.5), frame) / STORM.spoilt)
    return observed.trusted / xp.sqrt(variance)


def model_error_of(observed: Observed, model: Array, frame: Frame) -> float:
    """τ, from the median residual of the strong cells. A power's median is ln 2 times its mean."""
    strength, left = to_host(local_power(model, frame)), to_host(2 * power(observed.cells - model))
    strong = (strength > STORM.strong_cell) & (to_host(observed.trusted) > 0.9)
    if not strong.any():
        return STORM.first_model_error
    shown = np.median(left[strong] / strength[strong]) / math.log(2) - np.median(1 / strength[strong])
    return float(np.clip(math.sqrt(max(shown, 0)) / STORM.shown_error, *STORM.model_errors))
