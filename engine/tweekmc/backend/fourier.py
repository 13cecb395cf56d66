"""Fourier transforms along the last axis, in single precision, on either backend."""

import math
from typing import Any

import numpy as np
import scipy.fft

from tweekmc.backend.arrays import Array, namespace

ROW_GROUP = 16
"""SciPy transforms rows in groups of up to this many, and from 1.18 on rounds the rows that are left over
differently. Rows of zeros fill the last group, so that a result does not depend on its batch."""


def _transform(name: str, values: Array, points: int | None, **options: Any) -> Array:
    xp = namespace(values)
    if xp is not np:
        return getattr(xp.fft, name)(values, points, **options)
    rows = math.prod(values.shape[:-1])
    if rows % ROW_GROUP == 0:
        return getattr(scipy.fft, name)(values, points, **options)
    padded = np.zeros((math.ceil(rows / ROW_GROUP) * ROW_GROUP, values.shape[-1]), values.dtype)
    padded[:rows].reshape(values.shape)[...] = values
    return getattr(scipy.fft, name)(padded, points, overwrite_x=True, **options)[:rows].reshape(*values.shape[:-1], -1)


def fft(values: Array, points: int | None = None) -> Array:
    """The transform of complex `values`, with zeros added up to `points`."""
    return _transform("fft", values, points)


def ifft(values: Array, points: int | None = None, norm: str | None = None) -> Array:
    """The inverse of `fft`."""
    return _transform("ifft", values, points, norm=norm)


def rfft(values: Array) -> Array:
    """The transform of real `values`, from zero to the Nyquist frequency."""
    return _transform("rfft", values, None)


def irfft(values: Array, points: int) -> Array:
    """The inverse of `rfft`, for an even number of `points`.

    The first and the last bin of `values` are made real. SciPy ignores their imaginary parts, but cuFFT need not.
    """
    values[..., :: points // 2].imag = 0
    return _transform("irfft", values, points)
