"""A fingerprint of what a callable runs and is given.

It follows the live objects: instructions, defaults, closures, the globals that are read, and from those the user's own
functions, classes and modules. Comments, line numbers and unrelated code in the same file are no part of it.
A library's code counts by its name alone. Whatever the fingerprint misses is left to `store.spot_check`.
"""

import contextlib
import copyreg
import dis
import hashlib
import importlib
import importlib.util
import sys
from collections.abc import Iterator, Mapping
from functools import partial
from types import CodeType, FunctionType, MappingProxyType, MethodType, ModuleType
from typing import Any

import numpy as np

from tweekmc.own_code.c_libraries import recipe_for
from tweekmc.own_code.origin import is_own, is_own_file

SCHEME = "b-"
"""Begins every fingerprint. Those without it come from an earlier release, and cannot be compared."""

OF_THE_CODE = ("code", "consts", "names", "varnames", "argcount", "kwonlyargcount", "exceptiontable")
PLAIN = (type(None), bool, int, float, complex, str, bytes, range, type(Ellipsis))
METHODS = (FunctionType, staticmethod, classmethod)
READS_GLOBAL, READS_ATTRIBUTE = ("LOAD_GLOBAL", "LOAD_NAME"), ("LOAD_ATTR", "LOAD_METHOD")


class Survey:
    """Everything that `function` reaches.

    `attributes` has the names that are read from each of the user's modules, and `imported` has those modules that are
    imported only inside a function. `has_c_library` says whether it reaches one that ctypes has loaded.
    """

    def __init__(self, function: object) -> None:
        self.attributes: dict[ModuleType, set[str]] = {}
        self.imported: dict[str, ModuleType] = {}
        self.has_c_library = False
        self._seen: dict[int, tuple[object, bytes]] = {}
        self.fingerprint = SCHEME + self._digest(function).hex()[:20]

    def _digest(self, thing: Any) -> bytes:
        if type(thing) in PLAIN:
            return hashlib.sha256(thing if type(thing) is bytes else ascii(thing).encode()).digest()
        if id(thing) not in self._seen:
            self._seen[id(thing)] = thing, b"circle %d" % len(self._seen)
            parts = b"".join(map(self._digest, self._parts(thing)))
            self._seen[id(thing)] = thing, hashlib.sha256(parts).digest()
        return self._seen[id(thing)][1]

    def _parts(self, thing: Any) -> list[Any]:
        """What tells one object from another."""
        kind = type(thing)
        if kind in (list, tuple):
            return [kind.__name__, *thing]
        if kind in (dict, MappingProxyType):
            return ["dict", *thing.items()]
        if kind in (set, frozenset):  # Their order changes from process to process.
            return ["set", *sorted(map(self._digest, thing))]
        if kind is np.ndarray and not thing.dtype.hasobject:
            return [str(thing.dtype), thing.shape, thing.tobytes()]
        if kind is CodeType:
            return [getattr(thing, f"co_{part}") for part in OF_THE_CODE]
        if recipe := recipe_for(thing):
            self.has_c_library |= not isinstance(thing, type)
            return list(recipe[1])
        if isinstance(thing, ModuleType):
            return self._module(thing)
        if isinstance(thing, type):
            return self._class(thing)
        if kind is FunctionType:
            return self._function(thing)
        if kind is MethodType:
            return [thing.__func__, thing.__self__]
        if kind is property:
            return [thing.fget, thing.fset]
        return self._instance(thing)

    def _module(self, module: ModuleType) -> list[Any]:
        if not is_own(vars(module)):
            return [module.__name__]
        names = sorted(name for name in vars(module) if not _is_special(name))
        self.attributes.setdefault(module, set()).update(names)
        return [(name, vars(module)[name]) for name in names]

    def _class(self, kind: type) -> list[Any]:
        home = sys.modules.get(kind.__module__)
        if home and not is_own(vars(home)) and not any(map(_is_own_function, vars(kind).values())):
            return [home, kind.__qualname__]
        members = {
            name: member for name, member in vars(kind).items() if isinstance(member, METHODS) or not _is_special(name)
        }
        return [kind.__name__, kind.__bases__, *sorted(members.items())]

    def _function(self, function: FunctionType) -> list[Any]:
        code, namespace = function.__code__, function.__globals__
        if not is_own(namespace):
            # One that a library made, as a decorator does, may hold the user's code and values.
            made = "<locals>" in code.co_qualname
            return [namespace.get("__name__", ""), code.co_qualname, made and _closure(function)]
        given = function.__defaults__, function.__kwdefaults__, vars(function), _closure(function)
        return [code, *given, *self._globals_read(code, namespace)]

    def _globals_read(self, code: CodeType, namespace: Mapping[str, Any]) -> Iterator[Any]:
        """The globals that the code reads, and what it imports. Of `module.name` only that name counts."""
        steps = [instruction for instruction in dis.get_instructions(code) if instruction.opname != "EXTENDED_ARG"]
        for index, step in enumerate(steps):
            if isinstance(step.argval, CodeType):
                yield from self._globals_read(step.argval, namespace)
            elif step.opname == "IMPORT_NAME":
                level, names = steps[index - 2].argval, steps[index - 1].argval
                name = importlib.util.resolve_name("." * level + step.argval, namespace.get("__package__") or "_")
                yield from self._import(name, *(f"{name}.{own_name}" for own_name in names or ()))
            elif step.opname == "LOAD_CONST" and "import_module" in code.co_names and isinstance(step.argval, str):
                yield from self._import(step.argval)
            elif step.opname in READS_GLOBAL and step.argval in namespace:
                found = namespace[step.argval]
                for following in steps[index + 1 : index + 9]:
                    if following.opname not in READS_ATTRIBUTE or not _is_own_attribute(found, following.argval):
                        break
                    self.attributes.setdefault(found, set()).add(following.argval)
                    found = vars(found)[following.argval]
                yield found

    def _import(self, *names: str) -> Iterator[Any]:
        """The user's modules among those named, with their packages. No library is imported."""
        top = names[0].partition(".")[0]
        yield top
        for name in names:
            with contextlib.suppress(Exception, SystemExit):  # If it matters, the code will meet the error itself.
                spec: Any = importlib.util.find_spec(top)
                if any(map(is_own_file, spec.submodule_search_locations or [spec.origin] * spec.has_location)):
                    importlib.import_module(name)
                    for module in [
                        module for key, module in sorted(sys.modules.items()) if f"{name}.".startswith(f"{key}.")
                    ]:
                        self.imported |= {module.__name__: module} if is_own(vars(module)) else {}
                        yield module

    def _instance(self, thing: Any) -> list[Any]:
        kind, members = type(thing), getattr(thing, "__dict__", None)
        wrapped = thing.__func__ if kind in METHODS else isinstance(members, dict) and members.get("__wrapped__")
        if wrapped and not isinstance(thing, partial) and not any(map(_is_own_function, vars(kind).values())):
            return [kind, wrapped]  # A library's cache or compiler, whose own state changes no result.
        try:
            reduced = copyreg.dispatch_table.get(kind, lambda one: one.__reduce_ex__(4))(thing)
        except Exception:  # A lock or an open file.
            return [kind]
        if isinstance(reduced, str):
            return [kind, reduced]
        return [*reduced[:3], *(list(items or ()) for items in reduced[3:5])]


def _is_special(name: str) -> bool:
    return name.startswith("__") and name.endswith("__")


def _is_own_function(thing: object) -> bool:
    return isinstance(thing, FunctionType) and is_own(thing.__globals__)


def _is_own_attribute(module: object, name: str) -> bool:
    return isinstance(module, ModuleType) and is_own(vars(module)) and name in vars(module)


def _closure(function: FunctionType) -> list[Any]:
    values = []
    for cell in function.__closure__ or ():
        with contextlib.suppress(ValueError):  # It is not yet set.
            values.append(cell.cell_contents)
    return values
