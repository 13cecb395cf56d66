"""The few array operations that differ between NumPy and CuPy, or that NumPy does slowly.

In a product of two complex arrays, always write the temporary first. NumPy otherwise swaps the factors
when they are large, which changes the rounding, and a result would depend on the size of its batch.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from tweekmc.backend import cuda
from tweekmc.backend.compiler.program import ANY, Stored
from tweekmc.backend.compiler.tracing import Traced
from tweekmc.backend.fusion import BINS, BOTH, TABLE, compiling, fused
from tweekmc.backend.loops import reduced

Array: TypeAlias = NDArray[Any]
"""A NumPy or CuPy array. NumPy's type stands for both."""

Index: TypeAlias = Array | slice
"""Some rows of a batch."""

Namespace: TypeAlias = Any
"""The `numpy` or `cupy` module, by convention called `xp`."""

Rows = TypeVar("Rows", bound=tuple)
"""A named tuple of arrays, each with one row a record."""

FEWEST_DEVICE_ROWS = 8

SHORT_ROW = 64
"""The most numbers in one row of an array, for one thread of a kernel to copy them."""

DEEPEST_DECAY = 30.0
"""In nepers, of a `travelling` wave. More would only bring slow, denormal numbers."""


def namespace(array: Array) -> Namespace:
    """The module that `array` belongs to."""
    if isinstance(array, np.ndarray | np.generic):
        return np
    return array.xp if isinstance(array, Traced | Stored) else cuda.cupy()


def to_host(array: Array | np.generic) -> np.ndarray:
    """`array` as a NumPy array. On a GPU this waits for the device."""
    return np.asarray(array) if isinstance(array, np.ndarray | np.generic) else array.get()


def single(xp: Namespace, values: Any) -> Array:
    """Host `values` on `xp`, in single precision."""
    host = np.asarray(values)
    return xp.asarray(np.ascontiguousarray(host, np.complex64 if np.iscomplexobj(host) else np.float32))


@functools.lru_cache(maxsize=32)
def scaled_identity(xp: Namespace, size: int, factor: float, dtype: type = np.float32) -> Array:
    """`factor` times the identity matrix. It is kept, and must not be changed."""
    return xp.asarray(factor * np.eye(size, dtype=dtype))


def complex_from(real: Array, imaginary: Array) -> Array:
    """`real + 1j * imaginary`, without the temporaries."""
    xp = namespace(real)
    if isinstance(real, Traced):
        return xp.complex(real, imaginary)
    joined = xp.empty(real.shape, xp.result_type(real.dtype, np.complex64))
    joined.real = real
    joined.imag = imaginary
    return joined


def elementwise(function: Callable[[Array], Array], on_cpu: bool = True) -> Callable[[Array], Array]:
    """`fused`, for a function that treats each element of one array alone."""
    kernel = fused(values=BOTH)(function)

    @functools.wraps(function)
    def run(values: Array) -> Array:
        by_numpy = isinstance(values, np.ndarray) and not (on_cpu and compiling.get())
        if by_numpy or isinstance(values, np.generic | Traced):
            return function(values)
        rows = 1 if values.flags.c_contiguous else math.prod(values.shape[:-1])
        return kernel(values.reshape(rows, -1)).reshape(values.shape)

    return run


@elementwise
def phasor(values: Array) -> Array:
    """exp(j values) for real angles. NumPy vectorises the real sine and cosine, but not the complex exponential."""
    xp = namespace(values)
    return complex_from(xp.cos(values), xp.sin(values))


def turned(turns: Array) -> Array:
    """exp(j2π turns) in single precision. `turns` may reach thousands, and is in double precision."""
    return phasor((turns - namespace(turns).rint(turns)).astype(np.float32) * (2 * math.pi))


@elementwise
def travelling(values: Array) -> Array:
    """exp(−j values) for complex phases."""
    xp = namespace(values)
    size, angle = xp.exp(xp.maximum(values.imag, -DEEPEST_DECAY)), -values.real
    return complex_from(size * xp.cos(angle), size * xp.sin(angle))


@elementwise
def power(values: Array) -> Array:
    """The squared modulus."""
    size = namespace(values).abs(values)
    size *= size
    return size


def inverse_root(values: Array) -> Array:
    """1/sqrt(values), which lies along conj(values) + |values|. It loses accuracy near the negative real axis."""
    xp = namespace(values)
    size = xp.abs(values)
    bisector = values.conj()
    bisector += size
    bisector *= 1 / (xp.abs(bisector) * xp.sqrt(size))
    return bisector


def logarithm(values: Array | float) -> Array:
    """The natural logarithm. That of a complex array is built from real functions, which is far quicker."""
    if isinstance(values, float | int):
        return np.log(values)
    xp = namespace(values)
    if values.dtype.kind != "c":
        return xp.log(values)
    return complex_from(xp.log(xp.abs(values)), xp.arctan2(values.imag, values.real))


@functools.partial(elementwise, on_cpu=False)  # So the tables that are kept are the same for both of its backends.
def smooth_step(values: Array) -> Array:
    """0 below 0 and 1 above 1, joined with no jump in slope."""
    inside = namespace(values).clip(values, 0, 1)
    return inside * inside * (3 - 2 * inside)


def gather(rows: Array, index: Array) -> Array:
    """The values in each of `rows` (record, place) at its own `index` (record, …)."""
    if isinstance(rows, Stored):
        return rows[0, index]
    starts = namespace(rows).arange(0, rows.size, rows.shape[1])
    return rows.ravel().take(index + starts.reshape(-1, *[1] * (index.ndim - 1)))


def gather_round(rows: Array, index: Array, length: int) -> Array:
    """`gather` from rows of this `length` that repeat, as spectra do. The `index` may be one round off either way."""
    if isinstance(rows, Stored):
        return gather(rows, namespace(index).where(index < length, index, index - length))
    return gather(rows, index % length)


def rising_order(values: Array) -> Array:
    """The stable `argsort` of each short row of `values` (row, place), which holds no NaN.

    A GPU counts what comes before each value, since its library would sort all rows as one.
    """
    xp, (rows, places) = namespace(values), values.shape
    if xp is np:
        return np.argsort(values, axis=1, kind="stable")
    row = xp.arange(rows)[:, None]
    place = xp.arange(places)
    order = xp.empty(values.shape, np.int64)
    order[row, _rank(values, place, row, xp.full((1, 1), places), values)] = place
    return order


@fused(value=BOTH, place=BINS, values=TABLE)
def _rank(value: Array, place: Array, row: Array, places: Array, values: Array) -> Array:
    def before(other: Array) -> list[Array]:
        return [((values[row, other] < value) | ((values[row, other] == value) & (other < place))) * 1]

    return reduced([np.add], before, places)[0]


def take_rows(table: Rows, index: Index) -> Rows:
    """The chosen rows of each array in `table`."""
    return type(table)(*(column[index] for column in table))


def pick_rows(index: Index, table: Rows) -> Rows:
    """`take_rows` in one launch at most, for a table whose rows are short."""
    return take_rows(table, index) if isinstance(index, slice) else _picked(index, table)


@fused(on_cpu=False, table=(ANY, ...))
def _picked(index: Array, table: Rows) -> Rows:
    return take_rows(table, index)


def padded(rows: Sequence[np.ndarray]) -> np.ndarray:
    """Host arrays of different lengths, one below the other. The shorter ones repeat their last value."""
    table = np.empty((len(rows), max(map(len, rows))), rows[0].dtype)
    for place, row in zip(table, rows, strict=True):
        place[: len(row)], place[len(row) :] = row, row[-1]
    return table


def join_rows(parts: Sequence[Rows]) -> Rows:
    """The tables in `parts`, one below the other."""
    if len(parts) == 1:
        return parts[0]
    xp = namespace(parts[0][0])
    return type(parts[0])(*(xp.concatenate(columns) for columns in zip(*parts, strict=True)))


def where_rows(wanted: Array, chosen: Rows, other: Rows) -> Rows:
    """The rows of `chosen` where `wanted`, and those of `other` elsewhere."""
    where, pairs = namespace(wanted).where, zip(chosen, other, strict=True)
    return type(other)(*(where(wanted.reshape(-1, *[1] * (old.ndim - 1)), new, old) for new, old in pairs))


def update_rows(table: Rows, wanted: Array, compute: Callable[[Index], Rows]) -> Rows:
    """`table`, with its `wanted` rows replaced by what `compute` gives for an index of rows.

    If none is wanted, the result is `table` itself. A GPU is waited for once, to find them. It then computes a
    power of two of rows, repeating the last, so that its FFT plans serve again.
    """
    xp, chosen = namespace(wanted), np.flatnonzero(to_host(wanted))
    if len(chosen) == 0:
        return table
    if len(chosen) == len(wanted):
        pairs = zip(compute(slice(None)), table, strict=True)
        return type(table)(*(new.astype(old.dtype, copy=False) for new, old in pairs))
    size = len(chosen) if xp is np else max(1 << (len(chosen) - 1).bit_length(), FEWEST_DEVICE_ROWS)
    index = xp.asarray(chosen[np.minimum(np.arange(min(size, len(wanted))), len(chosen) - 1)])
    computed = compute(index)
    if xp is not np and all(column.size <= SHORT_ROW * len(column) for column in table):
        place = np.zeros(len(wanted), int)
        place[chosen] = np.arange(len(chosen))
        return _merged(table, wanted, xp.asarray(place), computed)
    updated = type(table)(*(column.copy() for column in table))
    for column, new in zip(updated, computed, strict=True):
        column[index[: len(chosen)]] = new[: len(chosen)]
    return updated


@fused(computed=(ANY, ...))
def _merged(table: Rows, wanted: Array, place: Array, computed: Rows) -> Rows:
    """`table`, with each `wanted` row taken from its `place` among the `computed`."""
    pairs = zip(take_rows(computed, place), table, strict=True)
    return where_rows(wanted, type(table)(*(new.astype(old.dtype) for new, old in pairs)), table)
