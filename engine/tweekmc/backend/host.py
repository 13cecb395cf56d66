"""The two backends of the CPU. Both work on NumPy's arrays, and "compiled" runs fused functions as kernels."""

import contextlib
import os
from collections.abc import Iterator
from functools import cache

import numpy as np

from tweekmc.backend.fusion import BOTH, compiling, fused
from tweekmc.backend.process import one_core

COMPILED, NUMPY = "compiled", "numpy"
NOT_INSTALLED = "llvmlite is not installed"

SWITCH = "TWEEKMC_NO_COMPILER"
"""If this variable of the environment is set, nothing is compiled unless that is asked for by name."""


@fused(angle=BOTH)
def _wave(angle: np.ndarray) -> np.ndarray:
    return np.exp(1j * angle)


@cache
def compiler_problem() -> str:
    """Why kernels cannot be compiled here, or nothing. One is tried."""
    angle, token = np.linspace(-9, 9, 22).reshape(2, -1), compiling.set(True)
    try:
        return "" if np.allclose(_wave(angle), np.exp(1j * angle), rtol=1e-12) else "a trial kernel gave wrong values"
    except Exception as error:
        if isinstance(error, ModuleNotFoundError) and str(error.name).startswith("llvmlite"):
            return NOT_INSTALLED
        return f"llvmlite failed ({type(error).__name__}: {' '.join(str(error).split()):.300})"
    finally:
        compiling.reset(token)


def best_backend() -> str:
    """The quicker of the two, if it works."""
    return NUMPY if os.environ.get(SWITCH) or compiler_problem() else COMPILED


def current_backend() -> str:
    """The one that is in use."""
    return COMPILED if compiling.get() else NUMPY


@contextlib.contextmanager
def on_host(backend: str | None = None) -> Iterator[None]:
    """Work on one core with this backend, or with the best."""
    before = compiling.get()
    compiling.set((backend or best_backend()) == COMPILED)
    try:
        with one_core():
            yield
    finally:
        compiling.set(before)  # Not `reset`, which fails where another thread ends a generator.
