"""Arrays of a graph's numbers. Array code that is run on them builds the kernel that does the same.

A `Traced` array stands for the part of an array that one thread handles: one record's, or one bin's of one record.
Each operation on it adds nodes to the graph. NumPy itself does the indexing and the broadcasting, and decides
every type.
"""

import functools
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from tweekmc.backend.compiler.complexes import Complex
from tweekmc.backend.compiler.graph import BOOL, Graph, Node, NotCompilableError
from tweekmc.backend.compiler.ufuncs import check_type, formula_of

Number = Node | Complex


def _each(function: Callable[..., Any], *arrays: Any) -> np.ndarray:
    """`function` of each element of arrays that broadcast together."""
    return np.asarray(np.frompyfunc(function, len(arrays), 1)(*arrays), object)


def _cast(graph: Graph, number: Any, kind: np.dtype) -> Number:
    if kind.kind == "c":
        parts = (number, 0) if isinstance(number, Node) else (number.real, number.imag)
        real = np.finfo(kind).dtype
        return Complex(*(_cast(graph, part, real) for part in parts))  # type: ignore[arg-type]
    if isinstance(number, Complex):
        raise NotCompilableError(f"turn complex numbers into {kind}")
    return number.cast(_name(kind)) if isinstance(number, Node) else graph.constant(number, _name(kind))


@functools.cache
def _name(kind: np.dtype) -> str:
    check_type(kind)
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
        """What is not defined here is NumPy's. Its functions hand `Traced` arrays back to them, which may refuse."""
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
        values = values if least is None else np.maximum(values, least)
        return values if greatest is None else np.minimum(values, greatest)

    def _joined(self, join: Callable[..., Any], arrays: Sequence[Any], axis: int) -> "Traced":
        kind = np.result_type(*map(_example, arrays))
        return Traced(self, join([self.numbers(array, kind) for array in arrays], axis), kind)

    def stack(self, arrays: Sequence[Any], axis: int = 0) -> "Traced":
        return self._joined(np.stack, arrays, axis)

    def concatenate(self, arrays: Sequence[Any], axis: int = 0) -> "Traced":
        return self._joined(np.concatenate, arrays, axis)

    def take_along_axis(self, values: Any, index: "Traced", axis: int) -> Any:
        """For an `index` of length one along `axis`."""
        if index.shape[axis] != 1:
            raise NotCompilableError("use numpy.take_along_axis with several indices")
        found = values.take([0], axis)
        index = self.where(index < 0, index + values.shape[axis], index)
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
        self.xp = xp
        self.numbers = np.asarray(numbers, object)
        self.dtype = dtype
        self.weak = weak
        self.shape, self.ndim = self.numbers.shape, self.numbers.ndim

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, out: Any = None, **options: Any) -> Any:
        name = ufunc.__name__
        if method != "__call__":
            raise NotCompilableError(f"use numpy.{name}.{method}")
        if options:
            raise NotCompilableError(f"give numpy.{name} the option {', '.join(options)}")
        special = {"matmul": _matrix_product, "power": _power}.get(name)
        result = special(self.xp, *inputs) if special else _elementwise(self.xp, ufunc, inputs)
        if out is None:
            return result
        if not isinstance(out[0], Traced) or not np.can_cast(result.dtype, out[0].dtype, "same_kind"):
            raise NotCompilableError(f"put the {result.dtype} of numpy.{name} into that array")
        out[0][...] = result
        return out[0]

    def __array_function__(self, function: Callable[..., Any], *_: Any) -> Any:
        raise NotCompilableError(f"use numpy.{function.__name__}")

    def __array__(self, *_: Any, **__: Any) -> np.ndarray:
        raise NotCompilableError("turn its arrays into NumPy's, or index by them any but a table")

    def __getattr__(self, name: str) -> Any:
        if hasattr(np.ndarray, name) and not name.startswith("_"):
            raise NotCompilableError(f"use an array's {name}")
        raise AttributeError(name)

    def __bool__(self) -> bool:
        raise NotCompilableError("branch on the values of its arrays")

    def __len__(self) -> int:
        return len(self.numbers)

    def _like(self, numbers: Any) -> "Traced":
        return Traced(self.xp, numbers, self.dtype, self.weak)

    def __getitem__(self, index: Any) -> "Traced":
        return self._like(self.numbers[index])

    def __setitem__(self, index: Any, values: Any) -> None:
        if not self.numbers.flags.writeable:
            raise NotCompilableError("write to its arguments, or to a part of a complex array")
        self.numbers[index] = self.xp.numbers(values, self.dtype)[()]

    def read_only(self) -> "Traced":
        """This array, which refuses to be changed from now on. NumPy would change some other array with it."""
        self.numbers.flags.writeable = False
        return self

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
        if not copy and np.dtype(kind) == self.dtype:
            return self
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
        return Traced(self.xp, _each(operator.attrgetter(name), self.numbers), np.finfo(self.dtype).dtype).read_only()

    def _reduced(self, ufunc: np.ufunc, axis: int | tuple[int, ...], keepdims: bool) -> Any:
        axes = (axis,) if isinstance(axis, int) else axis
        numbers = np.moveaxis(self.numbers, axes, range(len(axes)))
        result = functools.reduce(ufunc, map(self._like, numbers.reshape(-1, *numbers.shape[len(axes) :])))
        return self._like(np.expand_dims(result.numbers, axes)) if keepdims else result

    def _widened(self) -> "Traced":
        """As NumPy does before a sum or a product, so that small integers do not overflow."""
        return self.astype(np.zeros(1, self.dtype).sum().dtype, copy=False)

    def sum(self, axis: int | tuple[int, ...], keepdims: bool = False) -> Any:
        return self._widened()._reduced(np.add, axis, keepdims)

    def prod(self, axis: int) -> Any:
        return self._widened()._reduced(np.multiply, axis, keepdims=False)

    def mean(self, axis: int, keepdims: bool = False) -> Any:
        exact = self if self.dtype.kind in "fc" else self.astype(float)
        return exact.sum(axis, keepdims) / self.shape[axis]

    def max(self, axis: int | tuple[int, ...], keepdims: bool = False) -> Any:
        return self._reduced(np.maximum, axis, keepdims)

    def min(self, axis: int, keepdims: bool = False) -> Any:
        return self._reduced(np.minimum, axis, keepdims)

    def argmax(self, axis: int) -> Any:
        return self._first_place(self.max(axis), axis)

    def argmin(self, axis: int) -> Any:
        return self._first_place(self.min(axis), axis)

    def _first_place(self, extreme: "Traced", axis: int) -> Any:
        """Where the `extreme` along an axis first stands. If there is a NaN, that is the extreme."""
        place = self.xp.zeros(extreme.shape, np.int64)
        for index in reversed(range(self.shape[axis])):
            value = self.take(index, axis)
            place = self.xp.where((value == extreme) | (value != value), index, place)
        return place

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


def _elementwise(xp: Tracer, ufunc: np.ufunc, inputs: Sequence[Any]) -> Traced:
    """One of NumPy's functions of single numbers, in the types that NumPy would choose."""
    types = list(map(_loop_type, inputs))
    weak = all(isinstance(kind, type) for kind in types)
    if ufunc.nout != 1:
        raise NotCompilableError(f"use numpy.{ufunc.__name__}")
    *kinds, kind = ufunc.resolve_dtypes((*(map(np.dtype, types) if weak else types), None))
    numbers = _each(formula_of(ufunc.__name__, kinds[0]), *map(xp.numbers, inputs, kinds))
    return Traced(xp, numbers, kind, weak and _name(kind) != BOOL)


def _power(xp: Tracer, base: Any, exponent: Any) -> Traced:
    """A whole, constant exponent becomes a few products, which also serve an integer or a complex `base`."""
    constant = isinstance(exponent, int | float | np.integer | np.floating)
    if constant and exponent == 0.5 and type(exponent) is float and base.dtype.kind in "fc":  # NumPy does the same.
        return _elementwise(xp, np.sqrt, [base])
    if not (constant and float(exponent).is_integer()) or base.dtype == bool:
        return _elementwise(xp, np.power, [base, exponent])
    kind = np.power.resolve_dtypes((base.dtype, _loop_type(exponent), None))[-1]
    if exponent < 0 and kind.kind in "iu":
        raise NotCompilableError("use numpy.power on integers with a negative exponent")
    factor = Traced(xp, xp.numbers(base, kind).copy(), kind, base.weak)
    if exponent == 0:
        return xp.ones_like(factor)
    product = _multiplied(factor, abs(int(exponent)))
    return 1 / product if exponent < 0 else product


def _multiplied(factor: Any, times: int) -> Any:
    if times == 1:
        return factor
    square = np.square(_multiplied(factor, times // 2))
    return square * factor if times % 2 else square


def _matrix_product(xp: Tracer, first: Any, second: Any) -> Traced:
    if min(first.ndim, second.ndim) < 2:
        raise NotCompilableError("use numpy.matmul on a vector")
    return (first[..., None] * second[..., None, :, :])._reduced(np.add, -2, keepdims=False)
