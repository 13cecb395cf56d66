"""Arrays of a graph's numbers. Array code that is run on them builds the kernel that does the same.

A `Traced` array stands for the part of an array that one thread handles: one record's, or one bin's of one record.
Each operation on it adds nodes to the graph. NumPy itself does the indexing and the broadcasting, and decides
every type.
"""

import functools
import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from tweekmc.backend.compiler.complexes import Complex
from tweekmc.backend.compiler.graph import BOOL, Graph, Node

Number = Node | Complex


def _unequal(x: Node, y: Node) -> Node:
    return x.apply("not_equal", y)


def _extreme(wins: Callable[[Node, Node], Node]) -> Callable[[Node, Node], Node]:
    """The greater or the lesser of two numbers. A NaN is passed on, as in NumPy."""

    def choose(x: Node, y: Node) -> Node:
        if x.operation == "constant" or y.operation == "constant":
            fixed, other = (x, y) if x.operation == "constant" else (y, x)
            return wins(fixed, other).choose(fixed, other)
        return (wins(x, y) | _unequal(x, x) if x.kind.startswith("float") else wins(x, y)).choose(x, y)

    return choose


FORMULAS: dict[str, Callable[..., Any]] = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "negative": operator.neg,
    "absolute": abs,
    "greater": operator.gt,
    "greater_equal": operator.ge,
    "square": lambda x: x * x,
    "maximum": _extreme(operator.gt),
    "minimum": _extreme(operator.lt),
    "hypot": lambda x, y: abs(Complex(x, y)),
    "power": lambda x, y: (y * x.apply("log")).apply("exp"),
    "isnan": lambda x: _unequal(x, x),
    "isfinite": lambda x: x.isfinite() if isinstance(x, Complex) else abs(x) < math.inf,
    "conjugate": lambda x: x.conjugate() if isinstance(x, Complex) else x,
}
"""NumPy's functions on single numbers. Any other is an operation of the graph, or a method of `Complex`."""


def _each(function: Callable[..., Any], *arrays: Any) -> np.ndarray:
    """`function` of each element of arrays that broadcast together."""
    return np.asarray(np.frompyfunc(function, len(arrays), 1)(*arrays), object)


def _cast(graph: Graph, number: Any, kind: np.dtype) -> Number:
    if kind.kind == "c":
        parts = (number, 0) if isinstance(number, Node) else (number.real, number.imag)
        real = np.finfo(kind).dtype
        return Complex(*(_cast(graph, part, real) for part in parts))  # type: ignore[arg-type]
    return number.cast(_name(kind)) if isinstance(number, Node) else graph.constant(number, _name(kind))


@functools.cache
def _name(kind: np.dtype) -> str:
    return kind.name


def _choose(condition: Node, chosen: Any, other: Any) -> Number:
    if isinstance(chosen, Complex):
        return Complex(condition.choose(chosen.real, other.real), condition.choose(chosen.imag, other.imag))
    return condition.choose(chosen, other)


def _example(values: Any) -> Any:
    """What `values` counts as when NumPy chooses a result's type."""
    if not isinstance(values, Traced):
        return values
    return values.dtype.type(1).item() if values.weak else values.dtype


def _loop_type(values: Any) -> Any:
    example = _example(values)
    return type(example) if type(example) in (int, float, complex) else np.result_type(example)


class Tracer:
    """The `xp` of the code that is traced."""

    def __init__(self, graph: Graph) -> None:
        self.graph = graph

    def __getattr__(self, name: str) -> Any:
        """What is not defined here is NumPy's. Its functions hand `Traced` arrays back to them."""
        return getattr(np, name)

    def numbers(self, values: Any, kind: np.dtype) -> np.ndarray:
        """The numbers of `values`, which are traced or constant, as the type `kind`."""
        if isinstance(values, Traced) and values.dtype == kind:
            return values.numbers
        given = values.numbers if isinstance(values, Traced) else np.asarray(values, kind)
        return _each(lambda number: _cast(self.graph, number, kind), given)

    def asarray(self, values: Any, dtype: Any = None) -> "Traced":
        kind = np.dtype(dtype or np.result_type(_example(values)))
        return Traced(self, self.numbers(values, kind), kind)

    def zeros(self, shape: Any, dtype: Any = float) -> "Traced":
        return self.asarray(np.zeros(shape), dtype)

    empty = zeros

    def full_like(self, like: "Traced", value: complex) -> "Traced":
        return self.asarray(np.full(like.shape, value), like.dtype)

    def zeros_like(self, like: "Traced") -> "Traced":
        return self.full_like(like, 0)

    def ones_like(self, like: "Traced") -> "Traced":
        return self.full_like(like, 1)

    def where(self, condition: Any, chosen: Any, other: Any) -> "Traced":
        kind = np.result_type(_example(chosen), _example(other))
        sides = self.numbers(chosen, kind), self.numbers(other, kind)
        return Traced(self, _each(_choose, self.numbers(condition, np.dtype(bool)), *sides), kind)

    def clip(self, values: Any, least: Any, greatest: Any) -> Any:
        return np.minimum(np.maximum(values, least), greatest)

    def _joined(self, join: Callable[..., Any], arrays: Sequence[Any], axis: int) -> "Traced":
        kind = np.result_type(*map(_example, arrays))
        return Traced(self, join([self.numbers(array, kind) for array in arrays], axis), kind)

    def stack(self, arrays: Sequence[Any], axis: int = 0) -> "Traced":
        return self._joined(np.stack, arrays, axis)

    def concatenate(self, arrays: Sequence[Any], axis: int = 0) -> "Traced":
        return self._joined(np.concatenate, arrays, axis)

    def take_along_axis(self, values: Any, index: "Traced", axis: int) -> Any:
        """For an `index` of length one along `axis`."""
        found = values.take([0], axis)
        for place in range(1, values.shape[axis]):
            found = self.where(index == place, values.take([place], axis), found)
        return found

    def diagonal(self, values: "Traced", axis1: int, axis2: int) -> "Traced":
        return Traced(self, np.diagonal(values.numbers, 0, axis1, axis2), values.dtype)

    def complex(self, real: "Traced", imaginary: "Traced") -> "Traced":
        """`real + 1j * imaginary`."""
        parts = real.numbers, self.numbers(imaginary, real.dtype)
        return Traced(self, _each(Complex, *parts), np.result_type(real.dtype, np.complex64))


class Traced(NDArrayOperatorsMixin):
    """An array of a graph's numbers. One that is `weak` stands for a Python number, and adopts the type of others."""

    def __init__(self, xp: Tracer, numbers: Any, dtype: np.dtype, weak: bool = False) -> None:
        self.xp, self.numbers, self.dtype, self.weak = xp, np.asarray(numbers, object), dtype, weak
        self.shape, self.ndim = self.numbers.shape, self.numbers.ndim

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, out: Any = None) -> Any:
        name = ufunc.__name__
        if name == "matmul":
            return (inputs[0][..., None] * inputs[1][..., None, :, :]).sum(axis=-2)
        if name == "power" and isinstance(inputs[1], int) and inputs[1] > 0:
            half = inputs[1] // 2
            return self if not half else np.square(self**half) * self if inputs[1] % 2 else np.square(self**half)
        types = list(map(_loop_type, inputs))
        weak = all(isinstance(kind, type) for kind in types)
        *kinds, kind = ufunc.resolve_dtypes((*(map(np.dtype, types) if weak else types), None))
        if _name(kind) == BOOL:
            name = {"multiply": "bitwise_and", "add": "bitwise_or"}.get(name, name)
        general = getattr(Complex, name, None) if kinds[0].kind == "c" else lambda x, *others: x.apply(name, *others)
        numbers = _each(FORMULAS.get(name) or general, *map(self.xp.numbers, inputs, kinds))  # type: ignore[arg-type]
        result = Traced(self.xp, numbers, kind, weak and _name(kind) != BOOL)
        if out is None:
            return result
        out[0][...] = result
        return out[0]

    def __bool__(self) -> bool:
        raise TypeError("A fused function cannot branch on the values of its arrays.")

    def __len__(self) -> int:
        return len(self.numbers)

    def _like(self, numbers: Any) -> "Traced":
        return Traced(self.xp, numbers, self.dtype, self.weak)

    def __getitem__(self, index: Any) -> "Traced":
        return self._like(self.numbers[index])

    def __setitem__(self, index: Any, values: Any) -> None:
        self.numbers[index] = self.xp.numbers(values, self.dtype)[()]

    def take(self, index: Any, axis: int) -> "Traced":
        return self._like(self.numbers.take(index, axis))

    @property
    def T(self) -> "Traced":
        return self._like(self.numbers.T)

    def reshape(self, *shape: Any) -> "Traced":
        return self._like(self.numbers.reshape(*shape))

    def swapaxes(self, first: int, second: int) -> "Traced":
        return self._like(self.numbers.swapaxes(first, second))

    def astype(self, kind: Any, copy: bool = True) -> "Traced":
        return Traced(self.xp, self.xp.numbers(self, np.dtype(kind)).copy(), np.dtype(kind))

    def copy(self) -> "Traced":
        return self.astype(self.dtype)

    def conj(self) -> Any:
        return np.conjugate(self)

    @property
    def real(self) -> "Traced":
        return self._part("real") if self.dtype.kind == "c" else self

    @property
    def imag(self) -> "Traced":
        return self._part("imag") if self.dtype.kind == "c" else self.xp.zeros_like(self)

    @imag.setter
    def imag(self, values: "Traced") -> None:
        self[...] = self.xp.complex(self.real, values)

    def _part(self, name: str) -> "Traced":
        return Traced(self.xp, _each(operator.attrgetter(name), self.numbers), np.finfo(self.dtype).dtype)

    def _reduced(self, ufunc: np.ufunc, axis: int | tuple[int, ...], keepdims: bool) -> Any:
        axes = (axis,) if isinstance(axis, int) else axis
        numbers = np.moveaxis(self.numbers, axes, range(len(axes)))
        result = functools.reduce(ufunc, map(self._like, numbers.reshape(-1, *numbers.shape[len(axes) :])))
        return self._like(np.expand_dims(result.numbers, axes)) if keepdims else result

    def sum(self, axis: int | tuple[int, ...], keepdims: bool = False) -> Any:
        return (self.astype(np.int64) if self.dtype == bool else self)._reduced(np.add, axis, keepdims)

    def prod(self, axis: int) -> Any:
        return self._reduced(np.multiply, axis, keepdims=False)

    def mean(self, axis: int, keepdims: bool = False) -> Any:
        return self.sum(axis, keepdims) / self.shape[axis]

    def argmax(self, axis: int) -> Any:
        best, place = self.take(0, axis), self.xp.zeros((), np.int64)
        for index in range(1, self.shape[axis]):
            value = self.take(index, axis)
            best, place = self.xp.maximum(best, value), self.xp.where(value > best, index, place)
        return place

    def argmin(self, axis: int) -> Any:
        return (-self).argmax(axis)

    def max(self, axis: int | tuple[int, ...], keepdims: bool = False) -> Any:
        return self._reduced(np.maximum, axis, keepdims)

    def min(self, axis: int, keepdims: bool = False) -> Any:
        return self._reduced(np.minimum, axis, keepdims)

    def parts(self) -> list[tuple[Node, ...]]:
        """The node of each element, or its two if it is complex."""
        return [(number.real, number.imag) if self.dtype.kind == "c" else (number,) for number in self.numbers.flat]

    def nodes(self) -> list[Node]:
        """All of those, one after the other."""
        return [node for part in self.parts() for node in part]

    def with_nodes(self, nodes: Sequence[Node]) -> "Traced":
        """An array like this one, whose `nodes` are these."""
        parts = np.array(nodes, object)
        return self._like(
            (_each(Complex, parts[::2], parts[1::2]) if self.dtype.kind == "c" else parts).reshape(self.shape)
        )
