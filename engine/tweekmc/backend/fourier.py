"""Fourier transforms along the last axis, in single precision, on either backend."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
import scipy.fft

from tweekmc.backend.arrays import Array, Namespace, namespace, turned
from tweekmc.backend.fusion import BINS, fused

ROW_GROUP = 16
"""SciPy transforms rows in groups of up to this many, and from 1.18 on rounds the rows that are left over
differently. Rows of zeros fill the last group, so that a result does not depend on its batch."""


def _transform(name: str, values: Array, points: int | None, overwrite: bool = False, **options: Any) -> Array:
    xp = namespace(values)
    if xp is not np:
        return getattr(xp.fft, name)(values, points, **options)
    rows, length = math.prod(values.shape[:-1]), values.shape[-1]
    if rows % ROW_GROUP == 0:
        return getattr(scipy.fft, name)(values, points, overwrite_x=overwrite, **options)
    width = max(points or 0, length) if name != "irfft" else length
    padded = np.empty((math.ceil(rows / ROW_GROUP) * ROW_GROUP, width), values.dtype)
    padded[:rows].reshape(*values.shape[:-1], width)[..., :length] = values
    padded[:rows, length:] = 0
    padded[rows:] = 0
    return getattr(scipy.fft, name)(padded, points, overwrite_x=True, **options)[:rows].reshape(*values.shape[:-1], -1)


def fft(values: Array, points: int | None = None, overwrite: bool = False) -> Array:
    """The transform of complex `values`, with zeros added up to `points`. It is quicker if it may `overwrite` them."""
    return _transform("fft", values, points, overwrite)


def ifft(values: Array, points: int | None = None, norm: str | None = None, overwrite: bool = False) -> Array:
    """The inverse of `fft`."""
    return _transform("ifft", values, points, overwrite, norm=norm)


def chirp_z(spacing: Array, before: Array, after: Array) -> Callable[[Array], Array]:
    """The map from values (row, column, k) to after_n Σ_k before_k values_k exp(j2π spacing k n), (row, column, n).

    `spacing` (row, 1) is in turns and in double precision, `before` is (row, k) and `after` (row, n).
    Since 2kn = k² + n² − (n − k)², the sum is a convolution with the chirp exp(−jπ spacing m²) (Bluestein).
    """
    xp, (rows, inputs), outputs = namespace(before), before.shape, after.shape[1]
    points = scipy.fft.next_fast_len(inputs + outputs - 1)
    chirp = _chirp(spacing, _lags(xp, inputs, points))[:, None]
    at_inputs = np.s_[..., inputs - 1 :: -1]
    at_outputs = np.s_[..., inputs - 1 : inputs - 1 + outputs]
    first = chirp[at_inputs].conj() * before[:, None]
    response = fft(chirp)
    last = chirp[at_outputs].conj() * after[:, None]

    def transform(values: Array) -> Array:
        def used(groups: Array) -> Array:
            return groups[: rows * values.shape[1]].reshape(rows, -1, points)

        groups = xp.zeros((math.ceil(rows * values.shape[1] / ROW_GROUP) * ROW_GROUP, points), np.complex64)
        xp.multiply(values, first, out=used(groups)[..., :inputs])
        groups = fft(groups, overwrite=True)
        used(groups)[...] *= response
        return used(ifft(groups, overwrite=True))[at_outputs] * last

    return transform


@lru_cache(maxsize=16)
def _lags(xp: Namespace, inputs: int, points: int) -> Array:
    """m = n − k, from its least value up."""
    return xp.asarray(np.arange(points) + 1.0 - inputs)


@fused(lag=BINS)
def _chirp(spacing: Array, lag: Array) -> Array:
    return turned(lag * lag * (-0.5 * spacing))


def rfft(values: Array) -> Array:
    """The transform of real `values`, from zero to the Nyquist frequency."""
    return _transform("rfft", values, None)


def irfft(values: Array, points: int) -> Array:
    """The inverse of `rfft`, for an even number of `points`.

    The first and the last bin of `values` are made real. SciPy ignores their imaginary parts, but cuFFT need not.
    """
    values[..., :: points // 2].imag = 0
    return _transform("irfft", values, points)
