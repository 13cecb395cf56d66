"""What `matched` leaves out of a spectrum: bins that it ignores, and shapes whose complex sizes are free.

Whatever arrives with the pulse, mode 0 too, is a free spline. Just above a cutoff the record ends before
the wave arrives, so those bins are ignored. The skirts of that missing tail are one more free shape for
each mode: a pole at the frequency f_end that the harmonic has reached when the record, of length T, ends,

    exp(j2πf t_0) / (x − j MATCHED.pole_width)        x = (f − f_end) T, and t_0 is the onset
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from tweekmc.backend.arrays import Array, Namespace, namespace, smooth_step
from tweekmc.backend.fusion import BINS, BOTH, fused
from tweekmc.estimators.steps.warping import Curves
from tweekmc.physics.paper import rays
from tweekmc.quantities import MODES
from tweekmc.tuning.matched import MATCHED


class FreeShapes(NamedTuple):
    """The free shapes, kept as real rows. `orthonormal` mixes them into complex orthonormal shapes."""

    rows: Array  # (record, row, bin): the splines, the poles' real parts, then their imaginary parts
    orthonormal: Array  # (record, 2 × row, 2 × shape)


def unmodelled(
    curves: Curves, frequency: Array, duration: float, splines: Array, max_mode: int
) -> tuple[Array, FreeShapes]:
    """Each bin's weight from 0 to 1, (record, bin), and the free shapes. `splines` is (record, spline, bin)."""
    xp = namespace(frequency)
    keep, rows = _kept_rows(curves, frequency, splines, duration, max_mode)
    to_complex = _to_complex(xp, splines.shape[1])
    gram = to_complex @ (rows @ rows.swapaxes(1, 2)) @ to_complex.conj().T + 1e-4 * xp.eye(len(to_complex))
    shapes = (xp.linalg.inv(xp.linalg.cholesky(gram)) @ to_complex).astype(np.complex64)
    return keep, FreeShapes(rows, with_quadrature(shapes.real, shapes.imag).swapaxes(1, 2))


@cache
def _to_complex(xp: Namespace, splines: int) -> Array:
    """The matrix, (shape, row), that makes complex shapes of the real rows."""
    count = splines + MODES
    is_pole = np.arange(count)[:, None] >= splines
    return xp.asarray(np.eye(count, count + MODES) + 1j * np.eye(count, count + MODES, MODES) * is_pole)


@fused(frequency=BINS, splines=BOTH)
def _kept_rows(curves: Curves, frequency: Array, splines: Array, duration: float, max_mode: int) -> tuple[Array, Array]:
    xp = namespace(frequency)
    tail_length = xp.maximum(duration - curves.onset, 1e-3)[:, None]
    end_frequency = curves.cutoff / rays.steepness(tail_length, curves.distance[:, None])
    above_end = (frequency - end_frequency[..., None]) * duration  # (record, mode, bin), in bins
    below_cutoff = (curves.cutoff[..., None] - frequency) * duration
    keep = smooth_step(xp.maximum(above_end, below_cutoff - 1).min(axis=1) - 0.5)
    next_cutoff = curves.cutoff[:, max_mode - 1, None] * (1 + 1 / max_mode)  # Of the first mode that is not fitted.
    keep *= smooth_step((next_cutoff - frequency) / 200)

    angle = frequency * (2 * math.pi * curves.onset[:, None, None])
    cosine = xp.cos(angle)
    sine = xp.sin(angle)
    size = 1 / (above_end * above_end + MATCHED.pole_width**2)
    poles = (
        (above_end * cosine - MATCHED.pole_width * sine) * size,
        (above_end * sine + MATCHED.pole_width * cosine) * size,
    )
    return keep, xp.concatenate([splines, *poles], axis=1) * keep[:, None]


def with_quadrature(real: Array, imaginary: Array) -> Array:
    """Each complex row (record, row, n) as two real ones, (record, 2 × row, 2 × n): itself, and j times itself."""
    rows = namespace(real).stack([real, imaginary, -imaginary, real], axis=2)
    return rows.reshape(len(real), 2 * real.shape[1], -1)


def projected_gram(columns: Array, free: FreeShapes) -> Array:
    """Cᵀ(I − QQᵀ)C, (record, column, column), for `columns` C (record, column, part, bin) and the free shapes Q."""
    count, width, _, bins = columns.shape
    along_rows = (columns.reshape(count, -1, bins) @ free.rows.swapaxes(1, 2)).reshape(count, width, -1)
    along_shapes = along_rows @ free.orthonormal
    return _gram(columns.reshape(count, width, -1)) - along_shapes @ along_shapes.swapaxes(1, 2)


def _gram(rows: Array) -> Array:
    """`rows @ rowsᵀ`. NumPy gives that very product to a slower BLAS routine, so it is taken of two offset parts."""
    if not isinstance(rows, np.ndarray):
        return rows @ rows.swapaxes(1, 2)
    count, width, _ = rows.shape
    gram = np.empty((count, width, width), np.float32)
    gram[:, :-1, 1:] = rows[:, :-1] @ rows[:, 1:].swapaxes(1, 2)
    gram[:, 1:-1, 0], gram[:, -1, :-1] = gram[:, 0, 1:-1], gram[:, :-1, -1]
    gram[:, 0, 0], gram[:, -1, -1] = (np.einsum("rb,rb->r", rows[:, index], rows[:, index]) for index in (0, -1))
    return gram
