"""The graph of a whole function: how its arguments are read, and its results stored.

Both targets take the same parameters, in this order: the numbers of records and of bins; for each array its address,
its strides in elements, and the lengths of its `ANY` axes; and the address of each result.
"""

import itertools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from tweekmc.backend.compiler.complexes import Complex
from tweekmc.backend.compiler.graph import WHOLE, Graph, Node, NotCompilableError, Schedule
from tweekmc.backend.compiler.tracing import Traced, Tracer
from tweekmc.backend.compiler.ufuncs import check_type

RECORD, BIN, ANY = "record", "bin", "any"
"""The axes that may have any length. A thread has its own place along the first two, and reads anywhere along `ANY`."""

Axes = tuple[int | str, ...]
"""For each axis of an array, one of those three, or its fixed length."""


class Argument:
    """What a kernel knows of an array. It is no tuple, since those are taken apart."""

    __slots__ = ("axes", "dtype", "long_axes")

    def __init__(self, dtype: np.dtype, axes: Axes) -> None:
        self.dtype, self.axes = dtype, axes
        self.long_axes = [axis for axis, name in enumerate(axes) if name == ANY]


class Load(NamedTuple):
    """The detail of a node that reads an array. Its operand is the offset, without that along the axis `lanes`."""

    argument: int
    lanes: int | None  # The axis along which neighbouring threads lie, if the array has it.
    part: int | None  # Of a complex number: 0 for the real part, and 1 for the imaginary.


class Program(NamedTuple):
    """A traced function."""

    name: str
    lanes: str  # Neighbouring threads have neighbouring bins, or if there are none, records.
    arguments: list[Argument]
    results: list[Traced]
    returned: Any  # The results, in the tuples in which the function gave them.
    schedule: Schedule


def leaves(tree: Any) -> Iterator[Any]:
    """Whatever nested tuples hold."""
    if isinstance(tree, tuple):
        for branch in tree:
            yield from leaves(branch)
    else:
        yield tree


def mapped(change: Callable[..., Any], tree: Any, *others: Any) -> Any:
    """The same nested tuples, with each leaf changed. `others` have the same nesting, and give further arguments."""
    if not isinstance(tree, tuple):
        return change(tree, *others)
    branches = [mapped(change, *branch) for branch in zip(tree, *others, strict=True)]
    return type(tree)(*branches) if hasattr(tree, "_fields") else tuple(branches)


def _inside(place: Node, length: Node) -> Node:
    """A negative place counts from the end. One that NumPy would refuse, as from a NaN, must not leave the array."""
    if place.operation != "index":  # That of a loop is never negative.
        place = (place < 0).choose(place + length, place)
    return place.apply("within", length - 1)


class Stored:
    """An array in memory. Indexing it reads it, and traced integers may stand in the index."""

    def __init__(self, xp: Tracer, number: int, argument: Argument, lanes: str) -> None:
        self.xp = xp
        self.number = number
        self.dtype = argument.dtype
        self.axes = argument.axes
        self.lanes = lanes
        self.shape = tuple(1 if isinstance(axis, str) else axis for axis in self.axes)
        self.ndim = len(self.shape)

    def _size(self, operation: str, axis: int) -> Node:
        return self.xp.graph.node(operation, WHOLE, (), (self.number, axis))

    def _offsets(self, axis: int, index: Any) -> tuple[np.ndarray, Any]:
        """The offsets along one axis, and the index that picks them as `index` would pick from the axis."""
        graph, name, stride = self.xp.graph, self.axes[axis], self._size("stride", axis)
        length = self._size("length", axis) if name == ANY else graph.constant(self.shape[axis], WHOLE)
        if isinstance(index, Traced):
            if index.dtype.kind not in "iu":
                raise NotCompilableError(f"index a table by {index.dtype}")
            places = [_inside(place.cast(WHOLE), length) for place in index.nodes()]
            index = np.arange(len(places)).reshape(index.shape)
        elif name == ANY:
            if not isinstance(index, int | np.integer):
                raise NotCompilableError(f"index a table's long axis by {index}")
            places, index = [_inside(graph.constant(index, WHOLE), length)], 0
        elif isinstance(name, str):
            places = [graph.constant(0, WHOLE) if name == self.lanes else graph.node(RECORD, WHOLE)]
        else:
            places = [graph.constant(place, WHOLE) for place in range(name)]
        return np.array([place * stride for place in places], object), index

    def __getitem__(self, index: Any) -> Traced:
        index = list(index) if isinstance(index, tuple) else [index]
        if not any(part is ... for part in index):
            index.append(...)
        rest = next(place for place, part in enumerate(index) if part is ...)
        index[rest : rest + 1] = [slice(None)] * (self.ndim + 1 - sum(part is not None for part in index))
        by_axis = []
        for axis, place in enumerate(place for place, part in enumerate(index) if part is not None):
            offsets, index[place] = self._offsets(axis, index[place])
            by_axis.append(offsets)
        grids = np.meshgrid(*by_axis, indexing="ij", copy=False)
        read = np.frompyfunc(self._read, self.ndim, 1)
        return Traced(self.xp, read(*(np.asarray(grid[tuple(index)], object) for grid in grids)), self.dtype)

    def _read(self, *offsets: Node) -> Node | Complex:
        graph = self.xp.graph
        lanes = self.axes.index(self.lanes) if self.lanes in self.axes else None
        # What is the same for all threads is added first, and so only once.
        offset = sum(sorted(offsets, key=lambda part: part.varies), start=graph.constant(0, WHOLE))
        is_complex = self.dtype.kind == "c"
        kind = (np.finfo(self.dtype).dtype if is_complex else self.dtype).name
        parts = [
            graph.node("load", kind, (offset,), Load(self.number, lanes, part))
            for part in ((0, 1) if is_complex else (None,))
        ]
        for node in parts:
            node.varies |= lanes is not None
        return Complex(*parts) if is_complex else parts[0]


def trace(function: Callable[..., Any], inputs: tuple[Any, ...], graph: Graph) -> Program:
    """Run `function` on `inputs`, among which each `Argument` stands for an array. It fills the empty `graph`."""
    xp, numbers = Tracer(graph), itertools.count()
    arguments = [leaf for leaf in leaves(inputs) if isinstance(leaf, Argument)]
    lanes = BIN if any(BIN in argument.axes for argument in arguments) else RECORD

    def traced(given: Any) -> Any:
        if not isinstance(given, Argument):
            return given
        check_type(given.dtype)
        stored = Stored(xp, next(numbers), given, lanes)
        return stored if ANY in given.axes else stored[...].read_only()

    returned = mapped(xp.asarray, function(*mapped(traced, inputs)))
    results = list(leaves(returned))
    for result in results:
        if result.shape[:1] != (1,) or (lanes == BIN and (result.ndim < 2 or result.shape[-1] != 1)):
            raise NotCompilableError("return an array without its axis of records, or of bins")
    name = f"{function.__module__.rpartition('.')[2]}_{function.__name__.strip('_<>')}"
    schedule = Schedule(node for result in results for node in result.nodes())
    return Program(name, lanes, arguments, results, returned, schedule)
