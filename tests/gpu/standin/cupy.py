"""A strict stand-in for CuPy, on the CPU. It refuses what CuPy refuses, and counts what is costly.

Kernels are the package's own sources, compiled for the host. For a test in another process:
STANDIN_DEVICES is the number of GPUs, and STANDIN_FAULT an edit `old=>new` to the kernels.
"""

import collections
import ctypes
import hashlib
import os
import re
import subprocess
import tempfile
import types
from functools import cache, partial
from pathlib import Path

import numpy as np
import scipy.fft

__version__ = "14.0.0"
counts = collections.Counter()
"""Of uploads, downloads (each of which waits for the device), launches, the bytes that those move, and FFT plans.

An operation that gives a view costs nothing. Any other is one launch, which reads its arguments and writes its result.
"""

usage = set()
"""(dotted name, number of positional arguments, keywords) of everything that was called."""

limits = {"free": 1 << 31, "total": 1 << 33, "largest array": 1 << 40, "plans": 16, "plan bytes": -1}
plans = collections.OrderedDict()
"""The cached FFT plans and their bytes, from the least recently used."""

launched = {}
"""The source of each kernel that has run."""


def _launch(*arrays):
    counts["launches"] += 1
    counts["bytes"] += sum(one.nbytes for one in _arrays_in(arrays))


def _arrays_in(values):
    for one in values:
        if isinstance(one, list | tuple):
            yield from _arrays_in(one)
        elif isinstance(one, np.ndarray | np.generic):
            yield one


def _counted(result, *inputs):
    """`result` on the device, with the cost of making it from `inputs`."""
    arrays = list(_arrays_in(inputs))
    if isinstance(result, np.ndarray | np.generic) and not (arrays and np.may_share_memory(result, arrays[0])):
        _launch(result, *arrays)
    return _outward(result)


class ndarray:
    __array_ufunc__ = None  # NumPy's operators give way, and its functions refuse.
    __hash__ = None
    __cuda_array_interface__ = None

    def __init__(self, values):
        self._values = np.asarray(values)
        if self._values.nbytes > limits["largest array"]:
            raise MemoryError(f"Out of memory allocating {self._values.nbytes} bytes")

    def __array__(self, *_, **__):
        raise TypeError("Implicit conversion to a NumPy array is not allowed. Please use `.get()`.")

    def get(self):
        counts["downloads"] += 1
        return self._values.copy()

    def __bool__(self):
        return bool(self.get())

    def __float__(self):
        return float(self.get())

    def __index__(self):
        return int(self.get())

    def __len__(self):
        return len(self._values)

    def __iter__(self):
        return (self[row] for row in range(len(self)))

    def __getitem__(self, index):
        index = _index(index)
        found = self._values[index]
        if list(_arrays_in([index])):
            _launch(found, found, index)
        return ndarray(found)

    def __setitem__(self, index, values):
        index = _index(index)
        self._values[index] = _inward(values)
        _launch(self._values[index], _inward(values), index)

    def __getattr__(self, name):
        if name.startswith("_"):
            raise AttributeError(name)
        if name in ("item", "tolist"):
            return getattr(self.get(), name)
        found = getattr(self._values, name)
        return _function(f"ndarray.{name}", found, self._values) if callable(found) else _outward(found)

    def __setattr__(self, name, value):
        if name in ("real", "imag"):
            getattr(self, name)[...] = value
        else:
            object.__setattr__(self, name, value)


def _index(index):
    if isinstance(index, tuple):
        return tuple(map(_index, index))
    if isinstance(index, np.ndarray | list):
        counts["uploads"] += 1
    if isinstance(index, ndarray) and index.dtype == bool:
        counts["downloads"] += 1  # The result's size must be fetched.
    return index._values if isinstance(index, ndarray) else index


def _inward(value, sequence=False):
    if isinstance(value, np.ndarray) or (isinstance(value, list) and not sequence):
        raise TypeError(f"Unsupported type {type(value)}")
    if isinstance(value, list | tuple):
        return type(value)(map(_inward, value))
    return value._values if isinstance(value, ndarray) else value


def _outward(value):
    return ndarray(value) if isinstance(value, np.ndarray | np.generic) else value


def _function(name, function, *owner):
    def call(*arguments, **keywords):
        usage.add((name, len(arguments), frozenset(keywords)))
        if name in ("nanmax", "nanmin", "flatnonzero", "nonzero", "unique"):
            counts["downloads"] += 1
        arguments = [_inward(one, sequence=name in ("concatenate", "stack")) for one in arguments]
        keywords = {key: _inward(one) for key, one in keywords.items()}
        with np.errstate(all="ignore"):
            result = function(*arguments, **keywords)
        if name == "empty":
            return ndarray(result)
        if name in ("ndarray.take", "take_along_axis"):  # It reads only what it takes.
            return _counted(result, arguments[name == "take_along_axis"], result)
        return _counted(result, *owner, *arguments)

    return call


def _operator(name):
    def method(self, *other):
        other = [_inward(one) for one in other]
        with np.errstate(all="ignore"):
            result = getattr(self._values, name)(*other)
        _launch(result, self._values, other)
        return _outward(result)

    setattr(ndarray, name, method)


for _name in ("add", "sub", "mul", "truediv", "floordiv", "mod", "pow", "matmul", "and", "or"):
    for _form in ("", "r", "i"):
        _operator(f"__{_form}{_name}__")
for _name in ("lt", "le", "gt", "ge", "eq", "ne", "neg", "invert", "abs"):
    _operator(f"__{_name}__")


def asarray(values):
    usage.add(("asarray", 1, frozenset()))
    counts["uploads"] += not isinstance(values, ndarray)
    return values if isinstance(values, ndarray) else ndarray(np.array(values))


def __getattr__(name):
    if name.startswith("__"):
        raise AttributeError(name)
    return _function(name, getattr(np, name))


def _namespace(prefix, **members):
    calls = {name: _function(prefix + name, one) if callable(one) else one for name, one in members.items()}
    return types.SimpleNamespace(**calls)


def _device_count():
    if not (count := int(os.environ.get("STANDIN_DEVICES", 1))):
        raise RuntimeError("cudaErrorNoDevice")
    return count


def _transform(name, values, n=None, axis=-1, norm=None):
    """cuFFT needs a plan for each size of batch, with a work area as large as the batch."""
    result = getattr(scipy.fft, name)(values, n, axis, norm)
    key = name.strip("i") if "r" not in name else name, result.size, result.shape[axis]
    if 0 <= limits["plan bytes"] < result.nbytes:
        raise RuntimeError("the plan memsize is too large")
    counts["plans"] += key not in plans
    plans[key] = plans.pop(key, result.nbytes)
    while len(plans) > limits["plans"] or 0 <= limits["plan bytes"] < sum(plans.values()):
        plans.popitem(last=False)
    if name == "irfft":  # What it makes of a spectrum that no real signal has is undefined.
        result[values[..., :: result.shape[-1] // 2].imag.any(axis=-1)] = np.nan
    return result


def _slogdet(values):
    return np.array(np.linalg.slogdet(values)).real


linalg = _namespace("linalg.", inv=np.linalg.inv, solve=np.linalg.solve, cholesky=np.linalg.cholesky, slogdet=_slogdet)
_plans = _namespace(
    "fft._cache.PlanCache.",
    set_size=lambda size: limits.update(plans=size),
    set_memsize=lambda size: limits.update({"plan bytes": size}),
    clear=plans.clear,
)
_pool = _namespace("cuda.MemoryPool.", free_bytes=lambda: 0, free_all_blocks=lambda: None)
fft = _namespace("fft.", **{name: partial(_transform, name) for name in ("fft", "ifft", "rfft", "irfft")})
fft.config = _namespace("fft.config.", get_plan_cache=lambda: _plans)
get_default_memory_pool = _function("get_default_memory_pool", lambda: _pool)
cuda = types.SimpleNamespace(
    runtime=_namespace(
        "cuda.runtime.",
        getDeviceCount=_device_count,
        memGetInfo=lambda: (limits["free"], limits["total"]),
        getDeviceProperties=lambda _: {"name": b"Stand-in", "major": 8, "minor": 0, "totalGlobalMem": 1 << 33},
    )
)

HOST_CUDA = """
#include <math.h>
#define __device__
#define __global__
#define __align__(bytes)
static thread_local struct { unsigned x; } blockIdx, blockDim, threadIdx;
static inline unsigned long long __umul64hi(unsigned long long a, unsigned long long b) {
    return (unsigned long long)((unsigned __int128)a * b >> 64);
}
static inline double __longlong_as_double(long long bits) {
    union { long long bits; double value; } both = {bits};
    return both.value;
}
"""
TYPES = {"float": np.float32, "int": np.int32, "word": np.uint64, "Complex": np.complex64}
TYPES |= {"bool": np.bool_, "byte": np.uint8, "whole": np.int64, "stride": np.int64, "double": np.float64}
TYPES |= {"complex64": np.complex64, "complex128": np.complex128}
GUARD = 64
KERNEL_CACHE = Path(__file__).parent / "__pycache__" / "kernels"


@cache
def _compiled(source, name):
    parameters = re.findall(r"(\w+)(\*?) \w+(?:,|$)", re.search(rf"void {name}\(([^)]*)\)", source)[1])
    values = [f"({kind}*)a[{at}]" if star else f"*({kind}*)a[{at}]" for at, (kind, star) in enumerate(parameters)]
    driver = f"""extern "C" void run(unsigned blocks, unsigned threads, void** a) {{
        blockDim.x = threads;
        for (blockIdx.x = 0; blockIdx.x < blocks; ++blockIdx.x)
            for (threadIdx.x = 0; threadIdx.x < threads; ++threadIdx.x) {name}({", ".join(values)});
    }}"""
    text = HOST_CUDA + source + driver
    KERNEL_CACHE.mkdir(parents=True, exist_ok=True)
    library = KERNEL_CACHE / f"{hashlib.sha256(text.encode()).hexdigest()}.so"
    if not library.exists():
        # A kernel that was written from array code converts its own types, and defines more than it uses.
        checks = ["-O2", "-Wdouble-promotion"]
        if "stride in0_0" in source:
            checks = ["-O1", "-Wno-unused", "-Wno-tautological-compare"]
        with tempfile.TemporaryDirectory(dir=KERNEL_CACHE) as folder:
            command = ["g++", "-shared", "-fPIC", "-Wall", "-Werror", *checks, "-xc++", "-", "-o", f"{folder}/new"]
            subprocess.run(command, input=text, text=True, check=True)
            Path(folder, "new").replace(library)
    return ctypes.CDLL(str(library)), parameters


class RawKernel:
    def __init__(self, code, name):
        usage.add(("RawKernel", 2, frozenset()))
        self.code, self.name = code, name

    def __call__(self, grid, block, arguments):
        old, _, new = os.environ.get("STANDIN_FAULT", "=>").partition("=>")
        library, parameters = _compiled(self.code.replace(old, new) if old else self.code, self.name)
        launched[self.code] = self.name
        _launch(*(_inward(one) for one in arguments if isinstance(one, ndarray)))
        addresses, guarded = [], []
        for argument, (kind, star), (after, _) in zip(arguments, parameters, [*parameters[1:], ("", "")], strict=True):
            strided = bool(star) and after == "stride"
            fits = isinstance(argument, ndarray) if star else np.isscalar(argument)
            if (
                not fits
                or getattr(argument, "dtype", None) != TYPES[kind]
                or not (strided or argument.flags.c_contiguous)
            ):
                raise TypeError(f"{self.name} takes {kind}{star}, and would misread {argument!r}")
            if strided:
                addresses.append(argument._values.ctypes.data)
            else:
                guard = np.full(GUARD, 77).astype(argument.dtype)
                guarded.append((argument, guard, np.concatenate([guard, np.ravel(_inward(argument)), guard])))
                addresses.append(guarded[-1][2][GUARD:].ctypes.data)
        library.run(grid[0], block[0], (ctypes.c_void_p * len(addresses))(*addresses))
        for argument, guard, buffer in guarded:
            if (buffer[:GUARD] != guard).any() or (buffer[-GUARD:] != guard).any():
                raise RuntimeError(f"{self.name} wrote outside an array")
            if isinstance(argument, ndarray):
                argument._values[...] = buffer[GUARD:-GUARD].reshape(argument.shape)
