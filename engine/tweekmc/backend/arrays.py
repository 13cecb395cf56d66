"""The few array operations that differ between NumPy and CuPy, or that NumPy does slowly.

In a product of two complex arrays, always write the temporary first. NumPy otherwise swaps the factors
when they are large, which changes the rounding, and a result would depend on the size of its batch.
"""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias, TypeVar

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from tweekmc.backend import cuda

Array: TypeAlias = NDArray[Any]
"""A NumPy or CuPy array. NumPy's type stands for both."""

Index: TypeAlias = Array | slice
"""Some rows of a batch."""

Namespace: TypeAlias = Any
"""The `numpy` or `cupy` module, by convention called `xp`."""

Rows = TypeVar("Rows", bound=tuple)
"""A named tuple of arrays, each with one row a record."""


def namespace(array: Array) -> Namespace:
    """The module that `array` belongs to."""
    return np if isinstance(array, np.ndarray | np.generic) else cuda.cupy()


def transforms(xp: Namespace) -> Any:
    """The FFT module that keeps single precision and is quickest on `xp`."""
    return scipy.fft if xp is np else xp.fft


def to_host(array: Array) -> np.ndarray:
    """`array` as a NumPy array. On a GPU this waits for the device."""
    return array if isinstance(array, np.ndarray) else array.get()


def single(xp: Namespace, values: Any) -> Array:
    """Host `values` on `xp`, in single precision."""
    host = np.asarray(values)
    return xp.asarray(np.ascontiguousarray(host, np.complex64 if np.iscomplexobj(host) else np.float32))


def complex_from(real: Array, imaginary: Array) -> Array:
    """`real + 1j * imaginary`, without the temporaries."""
    xp = namespace(real)
    joined = xp.empty(real.shape, xp.result_type(real.dtype, np.complex64))
    joined.real = real
    joined.imag = imaginary
    return joined


def phasor(angle: Array) -> Array:
    """exp(j angle). NumPy vectorises the real sine and cosine, but not the complex exponential."""
    xp = namespace(angle)
    return complex_from(xp.cos(angle), xp.sin(angle))


def travelling(phase: Array) -> Array:
    """exp(−j phase) for a complex phase."""
    xp = namespace(phase)
    size, angle = xp.exp(phase.imag.copy()), -phase.real
    return complex_from(size * xp.cos(angle), size * xp.sin(angle))


def power(values: Array) -> Array:
    """The squared modulus."""
    size = namespace(values).abs(values)
    size *= size
    return size


def inverse_root(values: Array) -> Array:
    """1/sqrt(values), from real arithmetic. It loses accuracy near the negative real axis."""
    xp = namespace(values)
    size = xp.abs(values)
    bisector = size + values.real
    scale = 1 / (xp.sqrt(2 * bisector) * size)
    return complex_from(bisector * scale, -scale * values.imag)


def logarithm(values: Array | float) -> Array:
    """The natural logarithm. That of a complex array is built from real functions, which is far quicker."""
    if isinstance(values, float | int):
        return np.log(values)
    xp = namespace(values)
    if values.dtype.kind != "c":
        return xp.log(values)
    return complex_from(xp.log(xp.abs(values)), xp.arctan2(values.imag, values.real))


def smooth_step(position: Array) -> Array:
    """0 below 0 and 1 above 1, joined with no jump in slope."""
    inside = namespace(position).clip(position, 0, 1)
    return inside * inside * (3 - 2 * inside)


def take_rows(table: Rows, index: Index) -> Rows:
    """The chosen rows of each array in `table`."""
    return type(table)(*(column[index] for column in table))


def join_rows(parts: Sequence[Rows]) -> Rows:
    """The tables in `parts`, one below the other."""
    if len(parts) == 1:
        return parts[0]
    xp = namespace(parts[0][0])
    return type(parts[0])(*(xp.concatenate(columns) for columns in zip(*parts, strict=True)))


def update_rows(table: Rows, wanted: Array, compute: Callable[[Index], Rows]) -> Rows:
    """`table`, with its `wanted` rows replaced by what `compute` gives for an index of rows.

    The CPU computes only those rows. A GPU computes all, since counting them would make it wait.
    """
    xp = namespace(wanted)
    if xp is not np:
        pairs = zip(compute(slice(None)), table, strict=True)
        return type(table)(*(xp.where(wanted.reshape(-1, *[1] * (old.ndim - 1)), new, old) for new, old in pairs))
    if not wanted.any():
        return table
    index = slice(None) if wanted.all() else np.flatnonzero(wanted)
    updated = type(table)(*(column.copy() for column in table))
    for column, new in zip(updated, compute(index), strict=True):
        column[index] = new
    return updated
