"""A results folder: where its stores lie, its room on the disk, and which of its other files are ours."""

import glob
import os
import re
import shutil
import zipfile
from collections.abc import Iterable, Sequence
from pathlib import Path

from tweekmc.errors import InputError
from tweekmc.store.chunks import write_whole

NAME = "results.zarr"
EARLIER = re.compile(r"earlier-(\d+)\.zarr")
"""The stores that `NAME` has replaced, while they hold results that it does not."""

DEEPEST_PARTS = 4
"""How many folders down the parts of a study are sought."""

MANIFEST = ".report-files"
"""Lists the files of the last report, one name a line."""

STALE_FILE = "report-is-out-of-date.txt"
STALE = "Out of date: the store has changed since this was written. Run tweekmc report to write it again."


def local_path(given: str | os.PathLike[str]) -> Path:
    """The path that a user gave. A URL is refused, also once `Path` has merged its slashes."""
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"A results folder is given by its path, not by {given!r:.60}.")
    if re.match(r"[A-Za-z][\w+.:-]+:(/|\\)", os.fspath(given)):
        raise InputError(
            f"{given} is a URL, and tweekmc reads and writes only folders. Use a local or mounted folder, and copy "
            "it to or from there with a tool such as rclone."
        )
    return Path(given).expanduser()


def is_store(path: Path) -> bool:
    """Whether the path is a Zarr group, or an archive that may hold one."""
    return (
        zipfile.is_zipfile(path) if path.is_file() else any((path / name).exists() for name in ("zarr.json", ".zgroup"))
    )


def stores_in(folder: Path) -> list[Path]:
    """The folder's stores: the current one, then the earlier ones from the latest, then any that were renamed."""

    def rank(path: Path) -> tuple[float, str]:
        if path.name == NAME:
            return -float("inf"), path.name
        number = EARLIER.fullmatch(path.name)
        return -int(number[1]) if number else 1, path.name

    named = [path for path in folder.glob("[!.]*") if path.suffix.lower() == ".zarr" or path.name == NAME]
    return sorted([path for path in named if path.name == NAME or is_store(path)], key=rank)


def stores_under(given: Sequence[Path]) -> tuple[list[Path], list[Path]]:
    """The stores and results folders that some paths or patterns stand for, and what holds none.

    A folder that is no results folder is one of parts. If nothing is found, the paths stand for themselves.
    """
    found: dict[Path, Path] = {}
    others: list[Path] = []

    def search(path: Path, depth: int) -> bool:
        if is_store(path) or (path.is_dir() and (path / NAME).exists()):
            return bool(found.setdefault(path.resolve(), path))
        parts = sorted(path.glob("[!.]*")) if path.is_dir() and depth else []
        empty = [part for part in parts if not search(part, depth - 1)]
        others.extend(part for part in empty if part.is_dir() and len(empty) < len(parts))
        return len(empty) < len(parts)

    for path in given:
        matches = [] if path.exists() else sorted(map(Path, glob.glob(str(path))))  # noqa: PTH207 (it may be absolute)
        if not (matches or path.exists()):
            return [path], []
        others.extend([match for match in matches or [path] if not search(match, DEEPEST_PARTS)])
    return (list(found.values()), others) if found else (others, [])


def locate(given: Path) -> tuple[Path, Path]:
    """The store that a user means by a path, and the folder for its report."""
    if given.name == NAME and given.exists():
        return given, given.parent
    if is_store(given):
        store = given.resolve() if given.name in ("", "..") else given
        return store, store.with_name(f"{store.stem}-report")
    found = stores_in(given) or [path for path in given.glob("*.[zZ][iI][pP]") if is_store(path)]
    if not found:
        raise InputError(
            f"{given} holds no {NAME}. Give the folder that `tweekmc run` wrote, a store, or a zip of one."
        )
    if len(found) > 1 and found[0].name != NAME and not EARLIER.fullmatch(found[0].name):
        raise InputError(f"{given} holds several stores. Name one, such as {found[0]}.")
    return found[0], given


def group_in_zip(path: Path) -> str:
    """Where in an archive the store begins. It may have been zipped from inside, or with the folders around it."""
    with zipfile.ZipFile(path) as archive:
        marks = [name for name in archive.namelist() if name.rpartition("/")[2] in ("zarr.json", ".zgroup")]
    groups = {name.rpartition("/")[0] for name in marks}
    roots = sorted(group for group in groups if f"{group}/samples".lstrip("/") in groups)
    chosen = [root for root in roots if root.rpartition("/")[2] == NAME] or roots
    if len(chosen) != 1:
        raise InputError(f"{path} holds {len(chosen)} results stores. Give an archive of one, or unpack it.")
    return chosen[0]


def next_earlier(folder: Path) -> Path:
    """The name under which the current store is set aside."""
    numbers = [int(found[1]) for path in folder.iterdir() if (found := EARLIER.fullmatch(path.name))]
    return folder / f"earlier-{max(numbers, default=0) + 1}.zarr"


def check_room(folder: Path, needed: int) -> None:
    """Refuse a study that might not fit on the disk."""
    existing = next(path for path in (folder.absolute(), *folder.absolute().parents) if path.exists())
    if needed > (free := shutil.disk_usage(existing).free):
        raise InputError(
            f"The study needs up to {needed / 1e6:,.1f} MB of disk, and {existing} has {free / 1e6:,.1f} MB free. "
            "Free some space, choose another folder, or use fewer realisations."
        )


def _report_files(folder: Path, listed_in: str = MANIFEST) -> list[Path]:
    manifest = folder / listed_in
    names = manifest.read_text(encoding="utf-8", errors="replace").splitlines() if manifest.exists() else []
    return [folder / name for name in names if name == Path(name).name and (folder / name).is_file()]


def replace_report(folder: Path, names: Iterable[str], listed_in: str = MANIFEST) -> None:
    """Record `names` as the report's files, and delete those of the last report that are not among them."""
    kept = sorted(names)
    marks = [folder / STALE_FILE] if listed_in == MANIFEST else []
    for path in (*_report_files(folder, listed_in), *marks):
        if path.name not in kept:
            path.unlink(missing_ok=True)
    (folder / listed_in).write_text("".join(f"{name}\n" for name in kept), encoding="utf-8")


def mark_report_stale(folder: Path) -> None:
    """Say in the report's page and tables, and in a file beside its figures, that the store has moved on."""
    marks = {
        ".html": (b"<body>", f'<body>\n<p class="partial">{STALE}</p>'),
        ".md": (b"", f"**{STALE}**\n\n"),
        ".tex": (rb"\caption{", rf"\caption{{{STALE} "),
    }
    files = _report_files(folder)
    for path in files:
        if path.suffix in marks and STALE.encode() not in (text := path.read_bytes()):
            write_whole(path, text.replace(marks[path.suffix][0], marks[path.suffix][1].encode(), 1))
    if files:
        write_whole(folder / STALE_FILE, f"{STALE}\n".encode())
