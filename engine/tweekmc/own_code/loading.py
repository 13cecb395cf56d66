"""From `module:function` to the function, and back."""

import importlib
import operator
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any

from tweekmc.errors import InputError
from tweekmc.own_code.fingerprint import Survey
from tweekmc.own_code.origin import cause_of, is_own

_imported: dict[str, ModuleType] = {}
"""The user's modules that we imported. Those that the user imported are theirs to reload."""


def name_of(function: Any) -> str:
    """`module:name` for a function, a partial or an object."""
    while not hasattr(function, "__name__"):
        function = getattr(function, "func", type(function))
    return f"{getattr(function, '__module__', None)}:{function.__name__}"


def forget_imports() -> None:
    """Have the next `load` read the user's files again, since they may have been edited."""
    while _imported:
        name, module = _imported.popitem()
        if sys.modules.get(name) is module:
            del sys.modules[name]


@contextmanager
def searching(folder: Path, first: bool = False) -> Iterator[None]:
    """Let imports find modules in `folder` and in the current one."""
    known, no_cache = dict(sys.modules), sys.dont_write_bytecode
    beside, current = str(folder.resolve()), str(Path.cwd())  # New strings, so the caller's equal ones stay.
    sys.path[:] = [beside, *sys.path, current] if first else [*sys.path, beside, current]
    sys.dont_write_bytecode = True  # Python's cache misses an edit that keeps the size and comes within a second.
    importlib.invalidate_caches()
    try:
        yield
    finally:
        sys.dont_write_bytecode = no_cache
        sys.path[:] = [entry for entry in sys.path if entry is not beside and entry is not current]
        new = {name: module for name, module in list(sys.modules.items()) if known.get(name) is not module}
        _imported.update(
            {name: module for name, module in new.items() if isinstance(module, ModuleType) and is_own(vars(module))}
        )


def load(reference: str, folder: Path, role: str) -> Callable[..., Any]:
    """The callable that `module:function` names. Its module may be installed, or lie in `folder` or the current one."""
    module, _, attribute = (part.strip() for part in reference.partition(":"))
    module = module.removesuffix(".py")
    beside = folder / f"{module}.py"
    taken = sys.modules.get(module)
    if beside.is_file() and taken and Path(getattr(taken, "__file__", None) or "").resolve() != beside.resolve():
        if not is_own(vars(taken)):
            raise InputError(f"{beside} has the name of the installed module {module!r}. Rename the file.")
        del sys.modules[module]
    with searching(folder, first=beside.is_file()):
        try:
            is_new = module not in sys.modules
            function = operator.attrgetter(attribute)(importlib.import_module(module))
        except (Exception, SystemExit) as error:
            missing = isinstance(error, ModuleNotFoundError)
            advice = "Install its package, or put its module beside the study file." if missing else "Mend that first."
            raise InputError(f"Cannot load the {role} {reference!r}: {cause_of(error)}. {advice}") from None
        if is_new:
            Survey(function)  # This imports the neighbours that it would import only when it is called.
    if not callable(function):
        raise InputError(f"The {role} {reference!r} is not a function.")
    return function
