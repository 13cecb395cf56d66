"""Arrays of C variables. Array code that is run on them writes the CUDA kernel that does the same.

A `Traced` array stands for the part of an array that one thread handles: one record's, or one bin's of one record.
Its elements are the names of variables in the kernel, and each operation adds a line that defines a new one. NumPy
itself does the indexing and the broadcasting, and decides every type. `backend.fusion` launches the result.
"""

import functools
import math
import struct
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

C_TYPES = {
    "bool": "bool",
    "uint8": "byte",
    "int32": "int",
    "int64": "whole",
    "float32": "float",
    "float64": "double",
    "complex64": "Complex",
}

_OPERATORS = {"add": "+", "subtract": "-", "multiply": "*", "divide": "/", "bitwise_and": "&", "bitwise_or": "|"}
_OPERATORS |= {"less": "<", "less_equal": "<=", "greater": ">", "greater_equal": ">=", "equal": "==", "not_equal": "!="}
_FUNCTIONS = {"sqrt": "sqrt", "exp": "exp", "log": "log", "sin": "sin", "cos": "cos", "floor": "floor"}
_FUNCTIONS |= {"absolute": "fabs", "arctan2": "atan2", "hypot": "hypot", "power": "pow"}

FORMULAS = {name: f"{{0}} {sign} {{1}}" for name, sign in _OPERATORS.items()}
FORMULAS |= {
    "negative": "-{0}",
    "invert": "!{0}",
    "square": "{0} * {0}",
    "isnan": "{0} != {0}",
    "conjugate": "Complex({0}.re, -{0}.im)",
    "maximum": "{0} > {1} || {0} != {0} ? {0} : {1}",  # A NaN is passed on, as in NumPy.
    "minimum": "{0} < {1} || {0} != {0} ? {0} : {1}",
}
"""NumPy's functions in C."""


class Kernel:
    """The lines of a kernel so far. It is also the `xp` of the code that is traced."""

    def __init__(self) -> None:
        self.variables: dict[tuple[str, str], str] = {}

    def define(self, kind: np.dtype, formula: str, *operands: Any) -> "Traced":
        """New variables of type `kind`, with the elements of `operands` put into `formula`."""

        def variable(*parts: Any) -> str:
            return self.variables.setdefault((C_TYPES[kind.name], formula.format(*parts)), f"v{len(self.variables)}")

        return Traced(self, np.frompyfunc(variable, len(operands), 1)(*operands), kind)

    def names(self, values: Any, kind: np.dtype) -> Any:
        """The variables that hold `values`, which are traced or constant, as the type `kind`."""
        if not isinstance(values, Traced):
            return self.define(kind, "{}", np.frompyfunc(_literal, 1, 1)(np.asarray(values, kind))).names
        return values.names if values.dtype == kind else self.define(kind, "{}", values.names).names

    def __getattr__(self, name: str) -> Any:
        """What is not defined here is NumPy's. Its functions hand `Traced` arrays back to them."""
        return getattr(np, name)

    def zeros(self, shape: Any, dtype: Any = float) -> "Traced":
        return Traced(self, self.names(np.zeros(shape), np.dtype(dtype)), np.dtype(dtype))

    empty = zeros

    def zeros_like(self, like: "Traced") -> "Traced":
        return self.zeros(like.shape, like.dtype)

    def full_like(self, like: "Traced", value: float) -> "Traced":
        return Traced(self, self.names(np.full(like.shape, value), like.dtype), like.dtype)

    def where(self, condition: Any, chosen: Any, other: Any) -> "Traced":
        kind = np.result_type(_example(chosen), _example(other))
        sides = self.names(chosen, kind), self.names(other, kind)
        return self.define(kind, "{} ? {} : {}", self.names(condition, np.dtype(bool)), *sides)

    def clip(self, values: Any, least: Any, greatest: Any) -> Any:
        return np.minimum(np.maximum(values, least), greatest)

    def _joined(self, join: Callable[..., Any], arrays: Sequence[Any], axis: int) -> "Traced":
        kind = np.result_type(*map(_example, arrays))
        return Traced(self, join([self.names(one, kind) for one in arrays], axis), kind)

    def stack(self, arrays: Sequence[Any], axis: int) -> "Traced":
        return self._joined(np.stack, arrays, axis)

    def concatenate(self, arrays: Sequence[Any], axis: int) -> "Traced":
        return self._joined(np.concatenate, arrays, axis)

    def take_along_axis(self, values: Any, index: "Traced", axis: int) -> Any:
        """For an `index` of length one along `axis`."""
        found = values.take([0], axis)
        for at in range(1, values.shape[axis]):
            found = self.where(index == at, values.take([at], axis), found)
        return found

    def diagonal(self, values: "Traced", axis1: int, axis2: int) -> "Traced":
        return Traced(self, np.diagonal(values.names, 0, axis1, axis2), values.dtype)


def _literal(value: Any) -> str:
    if isinstance(value, complex):
        return f"Complex({_literal(value.real)}, {_literal(value.imag)})"
    if isinstance(value, float) and not math.isfinite(value):
        return f"__longlong_as_double({struct.unpack('q', struct.pack('d', value))[0]}LL)"
    return repr(value).lower()


def _example(values: Any) -> Any:
    """What `values` counts as when NumPy chooses a result's type."""
    return values.dtype if isinstance(values, Traced) else values


def _loop_type(values: Any) -> Any:
    example = _example(values)
    return type(example) if type(example) in (int, float, complex) else np.result_type(example)


class Traced(NDArrayOperatorsMixin):
    """An array of a kernel's variables."""

    def __init__(self, kernel: Kernel, names: Any, dtype: np.dtype) -> None:
        self.kernel, self.names, self.dtype = kernel, np.asarray(names, object), dtype
        self.shape, self.ndim = self.names.shape, self.names.ndim

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, out: Any = None) -> Any:
        name, kernel = ufunc.__name__, self.kernel
        if name == "matmul":
            return (inputs[0][..., None] * inputs[1][..., None, :, :]).sum(axis=-2)
        if name == "power" and isinstance(inputs[1], int) and inputs[1] == 2:
            return np.square(self)
        *kinds, kind = ufunc.resolve_dtypes((*map(_loop_type, inputs), None))
        names = [kernel.names(one, own) for one, own in zip(inputs, kinds, strict=True)]
        if name in FORMULAS:
            formula = "{0} && {1}" if name == "multiply" and kind.kind == "b" else FORMULAS[name]
        elif kinds[0].kind == "c":
            formula = {"absolute": "modulus({})"}[name]
        else:
            formula = f"{_FUNCTIONS[name]}{'f' * (kind == np.float32)}({', '.join(['{}'] * len(names))})"
        result = kernel.define(kind, formula, *names)
        if out is None:
            return result
        out[0][...] = result
        return out[0]

    def __bool__(self) -> bool:
        raise TypeError("A fused function cannot branch on the values of its arrays.")

    def __len__(self) -> int:
        return len(self.names)

    def _like(self, names: Any) -> "Traced":
        return Traced(self.kernel, names, self.dtype)

    def __getitem__(self, index: Any) -> "Traced":
        return self._like(self.names[index])

    def __setitem__(self, index: Any, values: Any) -> None:
        self.names[index] = np.asarray(self.kernel.names(values, self.dtype), object)[()]

    def take(self, index: Any, axis: int) -> "Traced":
        return self._like(self.names.take(index, axis))

    @property
    def T(self) -> "Traced":
        return self._like(self.names.T)

    def reshape(self, *shape: int) -> "Traced":
        return self._like(self.names.reshape(*shape))

    def swapaxes(self, first: int, second: int) -> "Traced":
        return self._like(self.names.swapaxes(first, second))

    def astype(self, kind: Any) -> "Traced":
        return Traced(self.kernel, self.kernel.names(self, np.dtype(kind)).copy(), np.dtype(kind))

    def copy(self) -> "Traced":
        return self.astype(self.dtype)

    def conj(self) -> Any:
        return np.conjugate(self)

    @property
    def real(self) -> "Traced":
        return self.kernel.define(np.dtype(np.float32), "{}.re", self.names)

    @property
    def imag(self) -> "Traced":
        return self.kernel.define(np.dtype(np.float32), "{}.im", self.names)

    def _reduced(self, ufunc: np.ufunc, axis: int | tuple[int, ...], keepdims: bool) -> Any:
        axes = (axis,) if isinstance(axis, int) else axis
        names = np.moveaxis(self.names, axes, range(len(axes)))
        result = functools.reduce(ufunc, map(self._like, names.reshape(-1, *names.shape[len(axes) :])))
        return self._like(np.expand_dims(result.names, axes)) if keepdims else result

    def sum(self, axis: int | tuple[int, ...], keepdims: bool = False) -> Any:
        return (self.astype(np.int64) if self.dtype == bool else self)._reduced(np.add, axis, keepdims)

    def mean(self, axis: int, keepdims: bool = False) -> Any:
        return self.sum(axis, keepdims) / self.shape[axis]

    def argmax(self, axis: int) -> Any:
        best, place = self.take(0, axis), self.kernel.zeros((), np.int64)
        for at in range(1, self.shape[axis]):
            value = self.take(at, axis)
            best, place = self.kernel.maximum(best, value), self.kernel.where(value > best, at, place)
        return place

    def argmin(self, axis: int) -> Any:
        return (-self).argmax(axis)

    def max(self, axis: int, keepdims: bool = False) -> Any:
        return self._reduced(np.maximum, axis, keepdims)

    def min(self, axis: int, keepdims: bool = False) -> Any:
        return self._reduced(np.minimum, axis, keepdims)


class Row:
    """A whole row of an array, from which a thread reads at places that it works out."""

    def __init__(self, kernel: Kernel, formula: str, dtype: np.dtype) -> None:
        self.kernel, self.formula, self.dtype = kernel, formula, dtype

    def at(self, index: Any) -> Any:
        """The row's values at `index`."""
        return self.kernel.define(self.dtype, self.formula, index.names)
