"""The user's cache of stations' tables: a folder for each station, and a file for each node.

A file appears by a rename, and has checksums. One that is missing, damaged or cannot be written costs only the time
to solve its node again. Processes that need the same table share the work.
"""

import contextlib
import hashlib
import math
import os
import sys
import uuid
import warnings
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path

import numpy as np

from tweekmc.backend.slicing import one_core
from tweekmc.estimators.full_wave.station import REVISION, Place, Station, Table, solve_node
from tweekmc.flock import flocked
from tweekmc.progress import Meter
from tweekmc.version import __version__

PATIENCE = 30.0
"""In seconds. A process waits this long for a node that another is solving, and then solves it itself."""


def cache_folder() -> Path:
    """Where this system keeps a user's caches, unless XDG_CACHE_HOME says otherwise."""
    usual = {"win32": os.environ.get("LOCALAPPDATA", "~/AppData/Local"), "darwin": "~/Library/Caches"}
    folder = os.environ.get("XDG_CACHE_HOME") or usual.get(sys.platform, "~/.cache")
    return Path(os.path.expanduser(folder), "tweekmc")  # noqa: PTH111 - Path.expanduser raises where there is no home.


def _file(station: Station, place: Place) -> Path:
    digest = hashlib.sha256(repr((__version__, REVISION, station)).encode()).hexdigest()[:16]
    folder = f"{station.field * 1e6:g}uT-dip{math.degrees(station.dip):g}-{digest}"
    return cache_folder() / folder / "{:.0f}_{:.3f}_{:.3f}.npz".format(*place)


def _stamp(path: Path) -> str:
    return f"{path.parent.name}/{path.name}"


def _read(path: Path) -> Table | None:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
            return Table(*(stored[name] for name in Table._fields)) if stored["stamp"] == _stamp(path) else None
    except Exception:  # A damaged archive fails in many ways.
        return None


def _write(path: Path, node: Table) -> None:
    draft = path.with_suffix(f".{uuid.uuid4().hex}.npz")
    try:
        np.savez(draft, stamp=_stamp(path), **node._asdict())
        draft.replace(path)
    except OSError as error:
        warnings.warn(
            f"The station's table cannot be kept in {cache_folder()} ({error.strerror}), so it will be built again "
            "next time. Set XDG_CACHE_HOME to a folder that you can write in.",
            stacklevel=1,
        )
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


@contextlib.contextmanager
def _turn(path: Path, patience: float) -> Iterator[bool]:
    """Hold the node's lock, if there can be one. The value is false if another process has it."""
    with contextlib.ExitStack() as stack:
        free = True
        with contextlib.suppress(OSError):
            path.parent.mkdir(parents=True, exist_ok=True)
            free = stack.enter_context(flocked(path.with_suffix(".lock"), patience))
        yield free


@lru_cache(maxsize=4)
def table_of(station: Station, places: tuple[Place, ...]) -> Table:
    """The table with these nodes, on the host. What the cache lacks is solved, with progress, and kept."""
    nodes = {place: node for place in places if (node := _read(_file(station, place)))}
    if len(nodes) < len(places):
        with Meter("guides", len(places), len(nodes)) as meter, one_core():
            meter.say(f"Building the table for {station}. It is kept in {cache_folder()}.")
            for patience in (0, PATIENCE):
                for place in [one for one in places if one not in nodes]:
                    path = _file(station, place)
                    with _turn(path, patience) as free:
                        if not (free or patience):
                            continue
                        if not (node := _read(path)):
                            _write(path, node := solve_node(station, place))
                    nodes[place] = node
                    meter.advance(1)
    return Table(*map(np.array, zip(*(nodes[place] for place in places), strict=True)))
