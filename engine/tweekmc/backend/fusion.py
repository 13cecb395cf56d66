"""`fused`: array code that runs as a single kernel, which is written from that very code.

Unfused, each operation reads and writes whole arrays, and on a GPU is a launch of its own. A fused function has one
thread for each record, or for each bin of each record, and keeps all that lies between its arguments and its results
in registers. A GPU runs it as CUDA, the backend "compiled" as vector instructions, and "numpy" as it stands.

So a fused function may do anything along its other axes, which must be short. It must not mix records or bins, change
its arguments, or branch on an array's values: `backend.loops` has what it may use instead. Whatever is no array,
such as options, is compiled in. A function of NumPy that kernels lack is refused by name.
"""

import functools
import inspect
from collections.abc import Callable, Sequence
from contextvars import ContextVar
from dataclasses import dataclass
from types import EllipsisType
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from tweekmc.backend import cuda
from tweekmc.backend.compiler import elementary, for_cuda, for_llvm, machine
from tweekmc.backend.compiler.graph import Graph
from tweekmc.backend.compiler.program import ANY, BIN, RECORD, Argument, Axes, Stored, mapped, trace
from tweekmc.backend.compiler.tracing import Traced

Function = TypeVar("Function", bound=Callable[..., Any])
AxisRoles = tuple[str | EllipsisType, ...]
"""What an argument's axes are. The dots stand for any short ones."""

RECORDS, BINS, BOTH = (RECORD, ...), (..., BIN), (RECORD, ..., BIN)
"""The threads share out the first axis, the last, or both."""

ROWS, TABLE = (RECORD, ..., ANY), (ANY, ..., ANY)
"""A thread reads these only where it indexes them, which it may do with integers that it has worked out."""

FIXED: AxisRoles = ()
"""A NumPy array that is compiled in."""

compiling: ContextVar[bool] = ContextVar("compiling", default=False)
"""Whether fused functions of NumPy arrays are compiled. `backend.host` sets it."""


def fused(
    on_cpu: bool = True, guarded: bool = True, **layouts: AxisRoles | dict[str, AxisRoles]
) -> Callable[[Function], Function]:
    """Fuse a function of arrays and of tuples of them. The first argument must be, or begin with, an array.

    Arguments that are not named here are over `RECORDS`. A named tuple may have a layout for each field. The results
    are over records, and over bins too if any argument is. Where compiling does not pay, `on_cpu` leaves it to NumPy.

    A costly function whose numbers stay moderate need not be `guarded`. Zero times NaN is then zero, and a complex
    number's modulus must be one that can be squared: from 1e-19 to 1e19 in single precision.
    """

    def decorate(function: Function) -> Function:
        signature = inspect.signature(function)
        given = [layouts.get(name, RECORDS) for name in signature.parameters]
        order = [
            {name: _layout(roles) for name, roles in own.items()} if isinstance(own, dict) else _layout(own)
            for own in given
        ]

        @functools.wraps(function)
        def run(*arguments: Any, **named: Any) -> Any:
            arguments = signature.bind(*arguments, **named).args if named else arguments
            first = arguments[0]
            while isinstance(first, tuple):
                first = first[0]
            on_host = isinstance(first, np.ndarray)
            if isinstance(first, Traced | Stored | np.generic) or (on_host and not (on_cpu and compiling.get())):
                return function(*arguments)
            return _launch(function, order, arguments, type(first), guarded)

        return cast(Function, run)

    return decorate


@dataclass(frozen=True)
class _Fixed:
    """A NumPy array, in a form that can key a cache."""

    dtype: np.dtype
    shape: tuple[int, ...]
    data: bytes


@dataclass(frozen=True, slots=True)
class _Constant:
    """Whatever else is compiled in. Without its type, 2 and 2.0 would share a kernel."""

    value: Any
    kind: type


class _Layout:
    """`AxisRoles`, made ready for use at every launch."""

    def __init__(self, roles: AxisRoles) -> None:
        self.fixed, dots = not roles, roles.index(...) if roles else 0
        self._before, self._after = roles[:dots], roles[dots + 1 :]
        self._short = slice(dots, -len(self._after) or None)
        self._arguments: dict[tuple[np.dtype, tuple[int, ...]], Argument] = {}

    def argument(self, array: Any) -> Argument:
        """What a kernel knows of this array. Arrays that are alike get the very same one."""
        key = array.dtype, array.shape[self._short]
        if key not in self._arguments:
            self._arguments.setdefault(key, Argument(key[0], cast(Axes, (*self._before, *key[1], *self._after))))
        return self._arguments[key]


_layout = functools.cache(_Layout)


def _described(value: Any, layout: Any, array_type: type, arrays: list[Any]) -> Any:
    """What a kernel depends on of `value`. Its arrays are added to `arrays`."""
    if isinstance(value, tuple):
        if isinstance(layout, dict):
            own = [layout.get(name) or _layout(RECORDS) for name in value._fields]  # type: ignore[attr-defined]
            return type(value)(*map(_described, value, own, [array_type] * len(own), [arrays] * len(own)))
        parts = [_described(part, layout, array_type, arrays) for part in value]
        return tuple(parts) if type(value) is tuple else type(value)(*parts)
    if layout.fixed:
        return _Fixed(value.dtype, value.shape, value.tobytes())
    if not isinstance(value, array_type):
        return _Constant(value, type(value))
    arrays.append(value)
    return layout.argument(value)


class _Kernel(NamedTuple):
    """A `Program` without its graph, which is large."""

    name: str
    lanes: str
    arguments: list[Argument]
    results: list[Argument]  # As one thread sees them.
    returned: Any
    sized_by: list[tuple[int, list[int]]]  # The axis of records and that of bins, each with the arguments that have it.
    run: Callable[..., None]
    width: int = 1  # Of a CPU's vector.


@functools.lru_cache(maxsize=1024)
def _kernel(function: Callable[..., Any], inputs: tuple[Any, ...], on_host: bool, guarded: bool) -> _Kernel:
    def unpacked(given: Any) -> Any:
        if isinstance(given, _Fixed):
            return np.frombuffer(given.data, given.dtype).reshape(given.shape)
        return given.value if isinstance(given, _Constant) else given

    with np.errstate(all="ignore"):
        program = trace(function, mapped(unpacked, inputs), Graph(elementary.FUNCTIONS if on_host else {}, guarded))
    results = [Argument(result.dtype, result.shape) for result in program.results]
    sized_by = [
        (axis, [place for place, argument in enumerate(program.arguments) if argument.axes[axis] == name])
        for axis, name in ((0, RECORD), (-1, BIN))
    ]
    returned = mapped(lambda _: None, program.returned)
    outline = program.name, program.lanes, program.arguments, results, returned, sized_by
    if not on_host:
        return _Kernel(*outline, functools.partial(cuda.launch, program.name, source=for_cuda.source(program)))
    text, constants, width = for_llvm.source(program)
    code = machine.kernel_of(program.name, text)
    return _Kernel(*outline, lambda parameters: code(parameters.ctypes.data, constants.ctypes.data), width)


def _launch(
    function: Callable[..., Any], layouts: Sequence[Any], arguments: tuple[Any, ...], array_type: type, guarded: bool
) -> Any:
    arrays: list[Any] = []
    on_host = issubclass(array_type, np.ndarray)
    pairs = zip(arguments, layouts, strict=False)
    kernel = _kernel(function, tuple([_described(*pair, array_type, arrays) for pair in pairs]), on_host, guarded)
    records, bins = ({arrays[place].shape[axis] for place in own} - {1} for axis, own in kernel.sized_by)
    if len(records) > 1 or len(bins) > 1:
        name, lengths = (RECORD, records) if len(records) > 1 else (BIN, bins)
        raise ValueError(f"{function.__name__} was given both {max(lengths)} and {min(lengths)} {name}s.")
    results = iter((_on_cpu if on_host else _on_gpu)(kernel, arrays, max(records, default=1), max(bins, default=1)))
    return mapped(lambda _: next(results), kernel.returned)


def _sizes(array: Any, argument: Argument) -> list[int]:
    """An array's strides in elements, and the lengths of its `ANY` axes. An axis of length one is broadcast."""
    shape, item = array.shape, array.itemsize
    sizes = [step // item if length > 1 else 0 for length, step in zip(shape, array.strides)]  # noqa: B905 (quicker)
    for axis in argument.long_axes:
        sizes.append(shape[axis])
    return sizes


def _shape(result: Argument, lanes: str, records: int, bins: int) -> tuple[Any, ...]:
    return (records, *result.axes[1:-1], bins) if lanes == BIN else (records, *result.axes[1:])


def _on_gpu(kernel: _Kernel, arrays: list[Any], records: int, bins: int) -> list[Any]:
    parameters = [np.int64(records), np.int64(bins)]
    for array, argument in zip(arrays, kernel.arguments, strict=True):
        parameters += [array, *map(np.int64, _sizes(array, argument))]
    results = [
        cuda.cupy().empty(_shape(result, kernel.lanes, records, bins), result.dtype) for result in kernel.results
    ]
    if records * bins:
        kernel.run(records * bins, *parameters, *results)
    return results


def _side_by_side(array: np.ndarray, axis: int, length: int) -> np.ndarray:
    """`array` with `length` neighbouring elements along `axis`. Where it has fewer, its last is repeated."""
    if array.shape[axis] == length and array.strides[axis] == array.itemsize:
        return array
    moved = array.swapaxes(axis, -1)
    whole = moved if array.shape[axis] == length else moved.take(np.arange(length), axis=-1, mode="clip")
    return np.ascontiguousarray(whole).swapaxes(axis, -1)


def _on_cpu(kernel: _Kernel, arrays: list[np.ndarray], records: int, bins: int) -> list[np.ndarray]:
    width, by_bin = kernel.width, kernel.lanes == BIN
    if not records * bins:
        return [np.empty(_shape(result, kernel.lanes, records, bins), result.dtype) for result in kernel.results]
    axis, length = (-1, max(bins, width)) if by_bin else (0, max(records, width))
    parameters = [records, length] if by_bin else [length, 1]
    for number, argument in enumerate(kernel.arguments):
        array = arrays[number]
        if not array.flags.aligned:  # Its strides need not be whole elements.
            array = array.copy()
        if argument.axes[axis] == kernel.lanes:
            array = _side_by_side(array, axis, length)
        arrays[number] = array  # A copy must outlive the launch.
        parameters.append(array.ctypes.data)
        parameters += _sizes(array, argument)
    shapes: list[Any] = [(records, *result.axes[1:-1]) if by_bin else result.axes[1:] for result in kernel.results]
    results = [np.empty((*shape, length), result.dtype) for shape, result in zip(shapes, kernel.results, strict=True)]
    kernel.run(np.array(parameters + [result.ctypes.data for result in results], np.int64))
    if by_bin:
        return results if length == bins else [result[..., :bins].copy() for result in results]
    return [np.ascontiguousarray(np.moveaxis(result[..., :records], -1, 0)) for result in results]
