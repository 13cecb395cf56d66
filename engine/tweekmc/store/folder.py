"""A results folder: its lock, its room on the disk, and which of its files are ours."""

import math
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from tweekmc.errors import InputError
from tweekmc.store.zarr_store import bytes_per_realisation
from tweekmc.study.blocks import Tiling
from tweekmc.study.plan import Plan

LOCK = ".lock"
MANIFEST = ".report-files"
"""Lists the files of the last report, one name a line."""

MOST_BLOCKS = 500_000
FILE_BYTES = 4096


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Make the folder, and hold it for one run. The system frees the lock of a process that is killed."""
    lock = FileLock(folder / LOCK, timeout=1)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except Timeout:
        raise InputError(f"{folder} is in use by another run. Wait for it, or choose another folder.") from None
    except OSError as error:
        raise InputError(f"Cannot write in {folder}: {error.strerror}. Choose another folder.") from None
    try:
        yield
    finally:
        lock.release()


def in_use(folder: Path) -> bool:
    """Whether a run holds the folder now."""
    if not (folder / LOCK).exists():
        return False
    try:
        with FileLock(folder / LOCK, timeout=0):
            return False
    except OSError as error:
        return isinstance(error, Timeout)


def disk_needed(plan: Plan, tiling: Tiling) -> int:
    """The most bytes that a study's store can take."""
    files = math.prod(tiling.counts) * (5 + len(plan.draws))
    return math.prod(tiling.shape) * bytes_per_realisation(plan) + files * FILE_BYTES


def check_room(folder: Path, plan: Plan, tiling: Tiling, missing: float = 1.0) -> None:
    """Refuse a study that is too large, or whose `missing` part might not fit on the disk."""
    existing = next(path for path in (folder.absolute(), *folder.absolute().parents) if path.exists())
    needed, free = missing * disk_needed(plan, tiling), shutil.disk_usage(existing).free
    if needed > free:
        raise InputError(
            f"The study needs up to {needed / 1e6:,.1f} MB of disk, and {existing} has {free / 1e6:,.1f} MB free. "
            "Free some space, choose another folder, or use fewer realisations."
        )
    if math.prod(tiling.counts) > MOST_BLOCKS:
        raise InputError(
            f"The study has {math.prod(tiling.counts):,} tasks, and the limit is {MOST_BLOCKS:,}. Split it."
        )


def replace_report(folder: Path, names: Iterable[str]) -> None:
    """Record `names` as the report's files, and delete those of the last report that are not among them."""
    manifest, kept = folder / MANIFEST, sorted(names)
    earlier = manifest.read_text(encoding="utf-8", errors="replace").splitlines() if manifest.exists() else []
    for name in set(earlier) - set(kept):
        if name == Path(name).name and (folder / name).is_file():
            (folder / name).unlink()
    manifest.write_text("".join(f"{name}\n" for name in kept), encoding="utf-8")
