"""`fused`: array code that a GPU runs as a single kernel, which is written from that very code.

Unfused, each operation is a launch of its own that reads and writes whole arrays. A fused function has one thread
for each record, or for each bin of each record, and keeps all that lies between its arguments and its results in
registers. NumPy runs the function as it stands.

So a fused function may do anything along its other axes, which must be short. It must not mix records or bins,
or branch on an array's values. Whatever is not on the device, such as options and NumPy arrays, is compiled in.
"""

import functools
import inspect
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, TypeVar, cast

import numpy as np

from tweekmc.backend import cuda
from tweekmc.backend.tracing import C_TYPES, Kernel, Row, Traced

Function = TypeVar("Function", bound=Callable[..., Any])

RECORDS, BINS, BOTH, ROWS = "records", "bins", "records and bins", "rows"
"""What the threads share out of an argument: its first axis, its last, or both. With `ROWS` they share out the
first, and read anywhere along the last with `arrays.gather`."""


@dataclass(frozen=True)
class _Input:
    """An array as one thread sees it."""

    layout: str
    dtype: np.dtype
    shape: tuple[int, ...]


@dataclass(frozen=True)
class _Constant:
    """A NumPy array, in a form that can key a cache."""

    dtype: np.dtype
    shape: tuple[int, ...]
    data: bytes


def fused(**layouts: str) -> Callable[[Function], Function]:
    """Fuse a function of arrays and named tuples of them. Arguments that are not named here are over `RECORDS`.

    The first argument must be, or begin with, an array. The results are over records, and over bins too if any
    argument is.
    """

    def decorate(function: Function) -> Function:
        signature = inspect.signature(function)
        order = [layouts.get(name, RECORDS) for name in signature.parameters]

        @functools.wraps(function)
        def run(*arguments: Any, **named: Any) -> Any:
            arguments = signature.bind(*arguments, **named).args if named else arguments
            if isinstance(next(_leaves(arguments)), np.ndarray | Traced):
                return function(*arguments)
            return _launch(function, order, arguments)

        return cast(Function, run)

    return decorate


def _leaves(tree: Any) -> Iterator[Any]:
    if isinstance(tree, tuple):
        for branch in tree:
            yield from _leaves(branch)
    else:
        yield tree


def _mapped(change: Callable[[Any], Any], tree: Any) -> Any:
    if not isinstance(tree, tuple):
        return change(tree)
    return getattr(tree, "_make", tuple)(_mapped(change, branch) for branch in tree)


def _launch(function: Callable[..., Any], layouts: list[str], arguments: tuple[Any, ...]) -> Any:
    xp, passed, records, bins = cuda.cupy(), [], 1, 1

    def described(layout: str, value: Any) -> Any:
        nonlocal records, bins
        if isinstance(value, np.ndarray):
            return _Constant(value.dtype, value.shape, value.tobytes())
        if not isinstance(value, xp.ndarray):
            return value
        shape = list(value.shape)
        # An axis of length one is broadcast.
        strides = [step // value.itemsize * (size > 1) for size, step in zip(shape, value.strides, strict=True)]
        passed.extend([value, *map(np.int64, strides)])
        if layout != BINS:
            records, shape[0] = max(records, shape[0]), 1
        if layout != RECORDS:
            bins, shape[-1] = bins if layout == ROWS else max(bins, shape[-1]), 1
        return _Input(layout, value.dtype, tuple(shape))

    pairs = zip(layouts, arguments, strict=False)
    inputs = tuple(_mapped(functools.partial(described, layout), one) for layout, one in pairs)
    name, source, outputs = _written(function, inputs)

    def allocated(output: _Input) -> Any:
        shape = (records, *output.shape[1:])
        return xp.empty(shape if output.layout == RECORDS else (*shape[:-1], bins), output.dtype)

    results = _mapped(allocated, outputs)
    cuda.launch(name, records * bins, *passed, np.int64(records), np.int64(bins), *_leaves(results), source=source)
    return results


@functools.lru_cache(maxsize=512)
def _written(function: Callable[..., Any], inputs: tuple[Any, ...]) -> tuple[str, str, Any]:
    """The name and the source of the kernel for inputs of these kinds, and the kinds of its results."""
    kernel = Kernel()
    parameters: list[str] = []

    def traced(given: Any) -> Any:
        name = f"in{len(parameters)}"
        if isinstance(given, _Constant):
            return np.frombuffer(given.data, given.dtype).reshape(given.shape)
        if not isinstance(given, _Input):
            return given
        steps = [f"{name}_{axis}" for axis in range(len(given.shape))]
        parameters.extend([f"const {C_TYPES[given.dtype.name]}* {name}", *(f"stride {step}" for step in steps)])
        places = list(np.indices(given.shape, sparse=True))
        if given.layout != BINS:
            places[0] = np.full_like(places[0], "record", object)
        if given.layout != RECORDS:
            places[-1] = np.full_like(places[-1], "bin", object)
        formula = f"{name}[{' + '.join(f'{{}} * {step}' for step in steps)}]"
        if given.layout == ROWS:
            return Row(kernel, formula.format("record", "{}"), given.dtype)
        return kernel.define(given.dtype, formula, *places)

    results = function(*_mapped(traced, inputs))
    layout = BOTH if any(isinstance(one, _Input) and one.layout in (BINS, BOTH) for one in _leaves(inputs)) else RECORDS
    parameters += ["whole records", "whole bins"]
    stores = []
    for at, result in enumerate(_leaves(results)):
        parameters.append(f"{C_TYPES[result.dtype.name]}* out{at}")
        names = result.names.ravel()
        stores += [f"out{at}[(record * {len(names)} + {row}) * bins + bin] = {one};" for row, one in enumerate(names)]
    name = f"{function.__module__.rpartition('.')[2]}_{function.__name__.strip('_')}"
    lines = [
        "const whole thread = (whole)blockIdx.x * blockDim.x + threadIdx.x;",
        "if (thread >= records * bins) return;",
        "const whole record = thread / bins, bin = thread % bins;",
        *(f"const {kind} {variable} = {formula};" for (kind, formula), variable in kernel.variables.items()),
        *stores,
    ]
    source = f'extern "C" __global__ void {name}({", ".join(parameters)}) {{\n' + "\n".join(lines) + "\n}\n"
    outputs = _mapped(lambda result: _Input(layout, result.dtype, result.shape), results)
    return name, cuda.kernel_file("numbers.cuh") + source, outputs
