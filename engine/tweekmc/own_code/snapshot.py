"""A user's callable as it was when a run began, in a form that workers can run without the user's files."""

import functools
import io
import marshal
import pickle
import re
import sys
import threading
import uuid
import warnings
from collections.abc import Callable
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import cloudpickle

from tweekmc.backend.process import this_process
from tweekmc.errors import InputError
from tweekmc.own_code.c_libraries import recipe_for
from tweekmc.own_code.fingerprint import Survey
from tweekmc.own_code.loading import searching
from tweekmc.own_code.origin import cause_of, is_own

UNKNOWN_VERSION = "unknown"
KEPT_OPEN = 33
"""Callables that a process keeps unpacked: as many as one study can have."""

LOCKS = {type(threading.Lock()): "Lock", type(threading.RLock()): "RLock"}
CACHED = type(functools.cache(abs))
MODULE_NAMES = ("__name__", "__package__", "__path__", "__file__")


def wants_gpu(function: Any) -> bool:
    """Whether a callable, or the function in a partial, has `on_gpu = True`."""
    inner = isinstance(function, functools.partial) and wants_gpu(function.func)
    return bool(getattr(function, "on_gpu", inner))


class Snapshot:
    """A callable with its fingerprint. Calls go to a copy, so that running it never changes the user's own objects.

    The copy is kept `pickled`, and may be large. So it travels apart from the snapshot, once for all tasks.
    """

    def __init__(self, function: Callable[..., Any], folder: Path, title: str) -> None:
        self.title = title
        self.on_gpu = wants_gpu(function)
        self.key = uuid.uuid4().hex
        self._home = this_process(), sys.version_info[:2], str(folder.resolve())
        try:
            with searching(folder):
                survey = Survey(function)
            self.fingerprint, self.pickled = survey.fingerprint, _pack(function, survey)
        except Exception as error:
            raise InputError(
                f"{title} cannot be sent to the workers: {error}. Open files and connections inside it."
            ) from None
        if survey.has_c_library:
            warnings.warn(
                f"{title} uses a library that ctypes has loaded. Each worker loads it afresh, and so lacks whatever "
                "earlier calls have set in it. Make any such call inside your function.",
                stacklevel=1,
            )

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"pickled": b""}

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        """Call the copy."""
        return self.open()(*arguments, **options)

    def open(self) -> Callable[..., Any]:
        """The copy, with the modules that it will import in place."""
        process, python, folder = self._home
        if python != sys.version_info[:2]:
            raise InputError(f"{self.title} needs Python {python[0]}.{python[1]} on the workers too.")
        elsewhere = process != this_process()
        if elsewhere and folder not in sys.path:
            sys.path.append(folder)  # Extension modules cannot travel, but a shared disk may have them.
        try:
            function, modules = _unpack(self.key, self.pickled)
        except Exception as error:
            raise InputError(
                f"{self.title} cannot be loaded on a worker: {cause_of(error)}. Install there what it imports."
            ) from None
        sys.modules.update(modules if elsewhere else {})
        return function


def version_of(function: object) -> str:
    """The fingerprint of a snapshot. That of a store's is never worked out, since it would run code."""
    return function.fingerprint if isinstance(function, Snapshot) else UNKNOWN_VERSION


@functools.lru_cache(KEPT_OPEN)
def _unpack(key: str, pickled: bytes) -> tuple[Callable[..., Any], dict[str, Any]]:
    return pickle.loads(pickled)


def _pack(function: Callable[..., Any], survey: Survey) -> bytes:
    """The callable and the modules that it imports when called. All the user's own code goes by value."""
    known = cloudpickle.list_registry_pickle_by_value()
    modules = [
        module
        for name, module in list(sys.modules.items())
        if isinstance(module, ModuleType) and module.__name__ == name
    ]
    own = [module for module in modules if module.__name__ not in known and is_own(vars(module))]
    for module in own:
        cloudpickle.register_pickle_by_value(module)
    try:
        _Packer(pickled := io.BytesIO(), survey).dump((function, survey.imported))
        return pickled.getvalue()
    finally:
        for module in own:
            cloudpickle.unregister_pickle_by_value(module)


class _Module:
    """Stands for a user's module on a worker. Its attributes are the very globals of its functions."""

    def __init__(self, namespace: dict[str, Any]) -> None:
        self.__dict__ = namespace


def _new_lock(kind: str) -> object:
    return getattr(threading, kind)()


def _cached(function: Callable[..., Any], parameters: dict[str, Any]) -> Callable[..., Any]:
    return functools.lru_cache(**parameters)(function)


class _Packer(cloudpickle.Pickler):
    """cloudpickle, extended to the user's modules, caches, locks and C libraries."""

    def __init__(self, file: io.BytesIO, survey: Survey) -> None:
        super().__init__(file)
        self._survey = survey

    def reducer_override(self, thing: Any) -> Any:
        if isinstance(thing, ModuleType) and is_own(namespace := vars(thing)):
            shared = self.globals_ref.setdefault(id(namespace), {})
            shared.update({name: namespace[name] for name in MODULE_NAMES if name in namespace})
            if "__path__" in shared:
                shared["__path__"] = list(shared["__path__"])
            return _Module, (shared,), {name: namespace[name] for name in self._survey.attributes.get(thing, ())}
        if type(thing) is CACHED and is_own(getattr(thing.__wrapped__, "__globals__", {})):
            return _cached, (thing.__wrapped__, thing.cache_parameters())
        if type(thing) is CodeType:  # cloudpickle drops the file's name, which an error must give.
            return marshal.loads, (marshal.dumps(thing),)
        if type(thing) in LOCKS:
            return _new_lock, (LOCKS[type(thing)],)
        if recipe := recipe_for(thing):
            return recipe
        reduced = super().reducer_override(thing)
        if isinstance(thing, type) and isinstance(reduced, tuple):
            # Without its tracking number, a class that is unpacked in this process does not overwrite the original.
            parts = [
                None if isinstance(argument, str) and re.fullmatch("[0-9a-f]{32}", argument) else argument
                for argument in reduced[1]
            ]
            return reduced[0], tuple(parts), *reduced[2:]
        return reduced
