"""C and Fortran that a user has loaded with ctypes, which cannot be pickled as it stands."""

import contextlib
import ctypes
import operator
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from tweekmc.own_code.origin import is_own_file

Reduced = tuple[Callable[..., Any], tuple[Any, ...]]
"""A function that makes an object again, and its arguments."""


def recipe_for(thing: Any) -> Reduced | None:
    """How to make a library, one of its functions, or the type of an argument. For anything else it is None."""
    if isinstance(thing, ctypes.CDLL):
        functions = {name: member for name, member in sorted(vars(thing).items()) if _library_of(member) is thing}
        return _library, (
            _identity(thing),
            {name: function for name, function in functions.items() if _is_declared(function)},
        )
    if library := _library_of(thing):
        return _function, (_identity(library), thing.__name__, thing.restype, thing.argtypes, thing.errcheck)
    if not isinstance(thing, type):
        return None
    if issubclass(thing, ctypes._Pointer) and hasattr(thing, "_type_"):
        return ctypes.POINTER, (thing._type_,)
    if issubclass(thing, ctypes.Array) and hasattr(thing, "_length_"):
        return operator.mul, (thing._type_, thing._length_)
    if issubclass(thing, ctypes.c_void_p) and hasattr(thing, "_ndim_"):
        return np.ctypeslib.ndpointer, tuple(
            getattr(thing, f"_{name}_") for name in ("dtype", "ndim", "shape", "flags")
        )
    return None


def _library_of(thing: Any) -> ctypes.CDLL | None:
    held = thing._objects if isinstance(thing, ctypes._CFuncPtr) else None  # type: ignore[attr-defined]
    return next((member for member in (held or {}).values() if isinstance(member, ctypes.CDLL)), None)


def _is_declared(function: Any) -> bool:
    """Whether it differs from one that is looked up afresh."""
    return bool(function.restype is not ctypes.c_int or function.argtypes is not None or function.errcheck)


def _identity(library: ctypes.CDLL) -> tuple[type, str, bytes]:
    """Its class and its name, and its contents if it is a file of the user's."""
    path = Path(library._name or "")
    if path.is_file() and is_own_file(str(path)):
        return type(library), str(path.resolve()), path.read_bytes()
    return type(library), library._name, b""


@cache
def _loaded(kind: type, name: str, contents: bytes) -> Any:
    """From a copy where that works, since a worker may lack the file, or may have loaded an older one of that name."""
    if contents:
        with contextlib.suppress(OSError), tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            (copy := Path(folder) / Path(name).name).write_bytes(contents)
            return kind(str(copy))
    return kind(name)


def _library(identity: tuple[type, str, bytes], functions: dict[str, Any]) -> Any:
    library = identity[0](identity[1], handle=_loaded(*identity)._handle)
    vars(library).update(functions)
    return library


def _function(identity: tuple[type, str, bytes], name: str, result: Any, arguments: Any, check: Any) -> Any:
    function = _loaded(*identity)[name]
    function.restype, function.argtypes = result, arguments
    if check:
        function.errcheck = check
    return function
