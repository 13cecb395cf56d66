"""What `matched` leaves out of a spectrum: bins that it ignores, and shapes whose sizes are free.

Whatever arrives with the pulse, mode 0 too, is a free spline. Near a cutoff the record ends before the
wave arrives: those bins are ignored, and a pole for each mode takes up the skirts of the missing tail.
"""

import math
from typing import NamedTuple

import numpy as np

from tweekmc.backend.arrays import Array, complex_from, namespace, smooth_step
from tweekmc.estimators.result import MODES
from tweekmc.estimators.search import Curves
from tweekmc.physics import rays

POLE_WIDTH = 0.3
"""In bins."""


class Free(NamedTuple):
    """The free shapes. `rows` are real, and `whitening` makes complex orthonormal shapes of them."""

    rows: Array  # (record, row, bin)
    whitening: Array  # (record, 2 × row, 2 × shape)


def unmodelled(curves: Curves, frequency: Array, duration: float, pulse: Array, max_mode: int) -> tuple[Array, Free]:
    """Each bin's weight, and the free shapes, for spectra whose time counts from the onset.

    `pulse` holds the splines, (record, spline, bin).
    """
    xp = namespace(frequency)
    last = curves.cutoff / rays.steepness(xp.maximum(duration - curves.onset, 1e-3)[:, None], curves.distance[:, None])
    above = (frequency - last[..., None]) * duration
    below = (curves.cutoff[..., None] - frequency) * duration
    keep = smooth_step(xp.maximum(above, below - 1).min(axis=1) - 0.5)
    ceiling = curves.cutoff[:, max_mode - 1, None] * (1 + 1 / max_mode)  # The next mode begins here.
    keep *= smooth_step((ceiling - frequency) / 200)

    angle = frequency * (2 * math.pi * curves.onset[:, None, None])
    cosine, sine, size = xp.cos(angle), xp.sin(angle), 1 / (above * above + POLE_WIDTH**2)
    poles = (above * cosine - POLE_WIDTH * sine) * size, (above * sine + POLE_WIDTH * cosine) * size
    rows = xp.concatenate([pulse, *poles], axis=1) * keep[:, None]

    count = pulse.shape[1] + MODES
    mixing = complex_from(
        xp.eye(count, count + MODES),
        xp.eye(count, count + MODES, MODES) * (xp.arange(count) >= count - MODES)[:, None],
    )
    gram = mixing @ (rows @ rows.swapaxes(1, 2)) @ mixing.conj().T + 1e-4 * xp.eye(count)
    shapes = (xp.linalg.inv(xp.linalg.cholesky(gram)) @ mixing).astype(np.complex64)
    return keep, Free(rows, with_quadrature(shapes.real, shapes.imag).swapaxes(1, 2))


def with_quadrature(real: Array, imaginary: Array) -> Array:
    """Each complex row (record, row, element) as two real ones: itself, and j times itself."""
    rows = namespace(real).stack([real, imaginary, -imaginary, real], axis=2)
    return rows.reshape(len(real), 2 * real.shape[1], -1)


def projected_gram(columns: Array, free: Free) -> Array:
    """The inner products of `columns` (record, column, part, bin), once the free shapes are projected out."""
    count, width, _, bins = columns.shape
    flat = columns.reshape(count, width, -1)
    gram = namespace(flat).empty((count, width, width), np.float32)
    # NumPy multiplies an array by its own transpose with a slower BLAS routine. This gets all but two.
    gram[:, :-1, 1:] = flat[:, :-1] @ flat[:, 1:].swapaxes(1, 2)
    gram[:, 1:-1, 0], gram[:, -1, :-1] = gram[:, 0, 1:-1], gram[:, :-1, -1]
    gram[:, 0, 0], gram[:, -1, -1] = ((flat[:, at] * flat[:, at]).sum(axis=1) for at in (0, -1))
    taken = (columns.reshape(count, -1, bins) @ free.rows.swapaxes(1, 2)).reshape(count, width, -1) @ free.whitening
    return gram - taken @ taken.swapaxes(1, 2)
