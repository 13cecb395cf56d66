"""Which code is the user's own, and where in it an error arose. Installed libraries and tweekmc are not."""

import sysconfig
import traceback
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

PACKAGE = Path(__file__).resolve().parents[1]
LONGEST_TRACEBACK = 6000


@cache
def is_own_file(name: str) -> bool:
    """Whether a file of code is the user's. A notebook's cell or a typed line is."""
    if name.startswith("<"):
        return not name.startswith("<frozen")
    path = Path(name).resolve()
    libraries = PACKAGE, *(Path(sysconfig.get_path(part)).resolve() for part in ("stdlib", "platstdlib"))
    if {"site-packages", "dist-packages"} & set(path.parts) or any(map(path.is_relative_to, libraries)):
        return False
    return not any(path.relative_to(folder).as_posix() in _installed_in(folder) for folder in path.parents)


def _installed_in(folder: Path) -> frozenset[str]:
    """The files that pip has put into a folder, as it does with --target and for a cluster's modules."""
    try:
        return _recorded(folder, folder.stat().st_mtime_ns)
    except OSError:
        return frozenset()


@cache
def _recorded(folder: Path, modified: int) -> frozenset[str]:
    records = (path.read_text(encoding="utf-8", errors="replace") for path in folder.glob("*.dist-info/RECORD"))
    return frozenset(line.partition(",")[0] for record in records for line in record.splitlines())


def is_own(namespace: Mapping[str, Any]) -> bool:
    """Whether the globals of a module or a function are those of the user's Python code."""
    spec, file = namespace.get("__spec__"), namespace.get("__file__")
    if namespace.get("__name__") == "__main__" or not (spec or file):
        return "__builtins__" in namespace
    if isinstance(file, str):
        return file.endswith(".py") and is_own_file(file)
    return any(map(is_own_file, getattr(spec, "submodule_search_locations", None) or ()))


def _their_frames(error: BaseException) -> list[traceback.FrameSummary]:
    frames = traceback.extract_tb(error.__traceback__)
    first = (index for index, frame in enumerate(frames) if not Path(frame.filename).resolve().is_relative_to(PACKAGE))
    return frames[next(first, len(frames)) :]


def cause_of(error: BaseException) -> str:
    """An error in one line, with the last line of the user's own code that led to it."""
    frames = _their_frames(error)
    own = [frame for frame in frames if is_own_file(frame.filename)] or frames[:1]
    where = f" ({own[-1].filename}, line {own[-1].lineno}, in {own[-1].name})" if own else ""
    return f"{type(error).__name__}: {error!s:.500}{where}"


def traceback_of(error: BaseException) -> str:
    """An error's traceback, from where tweekmc called the user's code."""
    frames = "".join(traceback.format_list(_their_frames(error)))[-LONGEST_TRACEBACK:]
    return f"Traceback (most recent call last):\n{frames}{type(error).__name__}: {error!s:.2000}"
