"""The files that a search covers. With a store, only those that are new or have changed are read."""

import time
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from tweekmc.execution.night.tasks import survey_files
from tweekmc.execution.night.workers import NightWorkers
from tweekmc.progress import Meter
from tweekmc.recordings.survey import FileFacts
from tweekmc.sound.readers import name_order
from tweekmc.sound.source import is_pipe
from tweekmc.store.events.plan import KnownFile, stamp_of_file
from tweekmc.store.events.zarr_events import EventStore

TASK_BYTES, TASK_FILES = 200e6, 200
"""One task surveys files until it has so many bytes, or so many files."""

SAVING_SECONDS = 10.0


class NightFiles(NamedTuple):
    """In their order. Those that are `absent` were searched before, and are known only to the store."""

    paths: list[Path]
    facts: dict[Path, FileFacts | None]
    absent: set[Path]


def _in_batches(sizes: dict[Path, int]) -> list[list[Path]]:
    batches: list[list[Path]] = []
    room = 0.0
    for path, size in sizes.items():
        if room <= 0 or len(batches[-1]) == TASK_FILES:
            batches.append([])
            room = TASK_BYTES
        batches[-1].append(path)
        room -= size
    return batches


def surveyed(paths: Sequence[Path], workers: NightWorkers, store: EventStore | None) -> NightFiles:
    """A pipe has no facts, since it can be read only once."""
    earlier = store.read_files() if store else {}
    known = dict(earlier)
    names = {path: str(path.resolve()) for path in paths if not is_pipe(path)}
    stamps = {path: stamp for path in names if (stamp := stamp_of_file(path))}
    facts: dict[Path, FileFacts | None] = dict.fromkeys(paths)
    for path, stamp in stamps.items():
        if (file := earlier.get(names[path])) and file.stamp == stamp:
            facts[path], known[names[path]] = file.facts, file._replace(given=str(path))
    batches = _in_batches({path: stamp[0] for path, stamp in stamps.items() if not facts[path]})
    saved = time.monotonic()

    def keep(place: int, found: list[FileFacts | None]) -> None:
        nonlocal saved
        for path, own in zip(batches[place], found, strict=True):
            facts[path] = own
            if own:
                known[names[path]] = KnownFile(str(path), stamps[path], own)
        meter.advance(len(found))
        if store and time.monotonic() > saved + SAVING_SECONDS:  # A changed file is saved only once it has been named.
            store.write_files(known | earlier)
            saved = time.monotonic()

    with Meter("files read", sum(map(len, batches))) as meter:
        orders = [(batch, store is not None) for batch in batches]
        workers.run(survey_files, orders, lambda order: f"reading {order[0][0]} and the files after it", keep, meter)
    if not store:
        return NightFiles(list(paths), facts, set())
    _warn_of_changed([path for path, name in names.items() if name in earlier and _differs(earlier[name], facts[path])])
    return _with_absent(NightFiles(list(paths), facts, set()), known, {names[path] for path in stamps}, store)


def _differs(earlier: KnownFile, now: FileFacts | None) -> bool:
    return not now or now.checksum != earlier.facts.checksum


def _warn_of_changed(paths: Sequence[Path]) -> None:
    if paths:
        others = f" So have {len(paths) - 1:,} more files." if len(paths) > 1 else ""
        warnings.warn(
            f"{paths[0]} has changed since it was searched.{others} Its events are found again, and replace the old.",
            stacklevel=1,
        )


def _with_absent(files: NightFiles, known: dict[str, KnownFile], present: set[str], store: EventStore) -> NightFiles:
    """A store keeps the events of files that have been archived. One that has only moved must not count twice."""
    checksums = {own.checksum for own in files.facts.values() if own}
    moved, absent = [], {}
    for name in [name for name in known if name not in present]:
        if known[name].facts.checksum in checksums:
            moved.append(name)
            del known[name]
        else:
            given = Path(known[name].given)
            absent[Path(name) if files.facts.get(given) else given] = known[name].facts
    store.write_files(known)
    if moved:
        warnings.warn(
            f"Files that were searched before are gone, but have the same bytes as others: {len(moved):,}, such as "
            f"{moved[0]}. They are taken to have moved, and count only where they are now.",
            stacklevel=1,
        )
    if not absent:
        return files
    warnings.warn(
        f"Files that were searched before are not among those given: {len(absent):,}, such as {next(iter(absent))}. "
        "Their events are kept, and count with the rest. To drop them, add --overwrite.",
        stacklevel=1,
    )
    return NightFiles(sorted({*files.paths, *absent}, key=name_order), files.facts | absent, set(absent))
