"""The user's cache of stations' tables: a folder for each station, and a file for each node.

A file that is missing, damaged or cannot be written costs only the time to solve its node again. Processes that need
the same table share the work. Each of the CPU's backends has its own table, since they round differently.
"""

import contextlib
import hashlib
import io
import itertools
import math
import warnings
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path

import numpy as np

from tweekmc.backend.host import on_host
from tweekmc.cache import cache_folder, fetch, keep
from tweekmc.estimators.full_wave.table.station import REVISION, ModeTable, NodePlace, Station, solve_node
from tweekmc.flock import flocked
from tweekmc.progress import Meter
from tweekmc.version import __version__

PATIENCE = 30.0
"""In seconds. A process waits this long for a node that another is solving, and then solves it itself."""


def _file(station: Station, place: NodePlace, backend: str) -> Path:
    digest = hashlib.sha256(repr((__version__, REVISION, station, backend)).encode()).hexdigest()[:16]
    folder = f"{station.field * 1e6:g}uT-dip{math.degrees(station.dip):g}-{digest}"
    return cache_folder() / folder / "{:.0f}_{:.3f}_{:.3f}.node".format(*place)


def _read(path: Path) -> ModeTable | None:
    if not (contents := fetch(path)):
        return None
    with np.load(io.BytesIO(contents), allow_pickle=False) as stored:
        return ModeTable(*(stored[name] for name in ModeTable._fields))


def _write(path: Path, node: ModeTable) -> None:
    np.savez(contents := io.BytesIO(), **node._asdict())
    try:
        keep(path, contents.getvalue())
    except OSError as error:
        warnings.warn(
            f"The station's table cannot be kept in {cache_folder()} ({error.strerror}), so it will be built again "
            "next time. Set XDG_CACHE_HOME to a folder that you can write in.",
            stacklevel=1,
        )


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
def table_of(station: Station, places: tuple[NodePlace, ...], backend: str) -> ModeTable:
    """The table with these nodes, on the host. What the cache lacks is solved, with progress, and kept."""
    columns: list[np.ndarray] = []
    unsolved = dict(enumerate(places))

    def put(index: int, node: ModeTable) -> None:
        """At once, since a second copy of all nodes would stay in the process's memory."""
        columns.extend(() if columns else (np.empty((len(places), *part.shape), part.dtype) for part in node))
        for column, part in zip(columns, node, strict=True):
            column[index] = part
        del unsolved[index]

    for index, place in enumerate(places):
        if node := _read(_file(station, place, backend)):
            put(index, node)
    if unsolved:
        with Meter("guides", len(places), len(places) - len(unsolved)) as meter, on_host(backend):
            meter.say(f"Building the table for {station}. It is kept in {cache_folder()}.")
            for patience, (index, place) in itertools.product((0, PATIENCE), unsolved.items()):
                path = _file(station, place, backend)
                if index not in unsolved:
                    continue
                with _turn(path, patience) as free:
                    if not (free or patience):
                        continue
                    if not (node := _read(path)):
                        _write(path, node := solve_node(station, place))
                put(index, node)
                meter.advance(1)
    return ModeTable(*columns)
