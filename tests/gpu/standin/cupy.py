"""A strict stand-in for CuPy, on the CPU. It refuses what CuPy refuses, and counts what is costly.

Kernels are the package's own sources, compiled for the host. For a test in another process:
STANDIN_DEVICES is the number of GPUs, and STANDIN_FAULT an edit `old=>new` to the kernels.
"""

import collections
import ctypes
import os
import re
import subprocess
import tempfile
import types
from functools import cache
from pathlib import Path

import numpy as np
import scipy.fft

__version__ = "14.0.0"
counts = collections.Counter()
"""Of uploads, downloads (each of which waits for the device), operations and launches."""

usage = set()
"""(dotted name, number of positional arguments, keywords) of everything that was called."""

limits = {"free": 1 << 31, "largest array": 1 << 40}
launched = set()


class ndarray:
    __array_ufunc__ = None  # NumPy's operators give way, and its functions refuse.
    __hash__ = None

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
        counts["operations"] += 1
        return ndarray(self._values[_index(index)])

    def __setitem__(self, index, values):
        counts["operations"] += 1
        self._values[_index(index)] = _inward(values)

    def __getattr__(self, name):
        if name.startswith("_"):
            raise AttributeError(name)
        if name in ("item", "tolist"):
            return getattr(self.get(), name)
        found = getattr(self._values, name)
        return _function(f"ndarray.{name}", found) if callable(found) else _outward(found)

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


def _function(name, function):
    def call(*arguments, **keywords):
        usage.add((name, len(arguments), frozenset(keywords)))
        counts["operations"] += 1
        if name in ("nanmax", "nanmin", "flatnonzero", "nonzero", "unique"):
            counts["downloads"] += 1
        arguments = [_inward(one, sequence=name in ("concatenate", "stack")) for one in arguments]
        with np.errstate(all="ignore"):
            return _outward(function(*arguments, **{key: _inward(one) for key, one in keywords.items()}))

    return call


def _operator(name):
    def method(self, *other):
        counts["operations"] += 1
        with np.errstate(all="ignore"):
            return _outward(getattr(self._values, name)(*map(_inward, other)))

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


linalg = _namespace("linalg.", inv=np.linalg.inv, solve=np.linalg.solve, cholesky=np.linalg.cholesky)
_plans = _namespace("fft._cache.PlanCache.", set_memsize=lambda size: limits.update(plans=size), clear=lambda: None)
_pool = _namespace("cuda.MemoryPool.", free_bytes=lambda: 0, free_all_blocks=lambda: None)
fft = _namespace("fft.", **{name: getattr(scipy.fft, name) for name in ("fft", "ifft", "rfft", "irfft")})
fft.config = _namespace("fft.config.", get_plan_cache=lambda: _plans)
get_default_memory_pool = _function("get_default_memory_pool", lambda: _pool)
cuda = types.SimpleNamespace(
    runtime=_namespace(
        "cuda.runtime.",
        getDeviceCount=_device_count,
        memGetInfo=lambda: (limits["free"], 1 << 33),
        getDeviceProperties=lambda _: {"name": b"Stand-in", "major": 8, "minor": 0, "totalGlobalMem": 1 << 33},
    )
)

HOST_CUDA = """
#include <math.h>
#define __device__
#define __global__
static thread_local struct { unsigned x; } blockIdx, blockDim, threadIdx;
static inline unsigned long long __umul64hi(unsigned long long a, unsigned long long b) {
    return (unsigned long long)((unsigned __int128)a * b >> 64);
}
"""
TYPES = {"float": np.float32, "int": np.int32, "word": np.uint64, "Complex": np.complex64}
GUARD = 64


@cache
def _compiled(source, name):
    parameters = re.findall(r"(\w+)(\*?) \w+(?:,|$)", re.search(rf"void {name}\(([^)]*)\)", source)[1])
    values = [f"({kind}*)a[{at}]" if star else f"*({kind}*)a[{at}]" for at, (kind, star) in enumerate(parameters)]
    driver = f"""extern "C" void run(unsigned blocks, unsigned threads, void** a) {{
        blockDim.x = threads;
        for (blockIdx.x = 0; blockIdx.x < blocks; ++blockIdx.x)
            for (threadIdx.x = 0; threadIdx.x < threads; ++threadIdx.x) {name}({", ".join(values)});
    }}"""
    with tempfile.TemporaryDirectory() as folder:
        command = ["g++", "-O2", "-shared", "-fPIC", "-Wall", "-Werror", "-Wdouble-promotion", "-xc++", "-"]
        library = Path(folder) / "kernel.so"
        subprocess.run([*command, "-o", library], input=HOST_CUDA + source + driver, text=True, check=True)
        return ctypes.CDLL(str(library)), parameters


class RawKernel:
    def __init__(self, code, name):
        usage.add(("RawKernel", 2, frozenset()))
        self.code, self.name = code, name

    def __call__(self, grid, block, arguments):
        old, _, new = os.environ.get("STANDIN_FAULT", "=>").partition("=>")
        library, parameters = _compiled(self.code.replace(old, new) if old else self.code, self.name)
        counts["launches"] += 1
        launched.add(self.name)
        buffers = []
        for argument, (kind, star) in zip(arguments, parameters, strict=True):
            fits = isinstance(argument, ndarray) and argument.flags.c_contiguous if star else np.isscalar(argument)
            if not fits or getattr(argument, "dtype", None) != TYPES[kind]:
                raise TypeError(f"{self.name} takes {kind}{star}, and would misread {argument!r}")
            buffers.append(np.pad(np.ravel(_inward(argument)), GUARD, constant_values=77))
        pointers = (ctypes.c_void_p * len(buffers))(*(buffer[GUARD:].ctypes.data for buffer in buffers))
        library.run(grid[0], block[0], pointers)
        for argument, buffer in zip(arguments, buffers, strict=True):
            if (buffer[:GUARD] != 77).any() or (buffer[-GUARD:] != 77).any():
                raise RuntimeError(f"{self.name} wrote outside an array")
            if isinstance(argument, ndarray):
                argument._values[...] = buffer[GUARD:-GUARD].reshape(argument.shape)
