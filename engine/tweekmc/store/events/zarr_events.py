"""The Zarr store of a search for events. Everything in it is written under a hidden name, and then renamed."""

import json
import shutil
import warnings
from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np
import xarray as xr
import zarr
from numcodecs import Zstd

from tweekmc.errors import InputError
from tweekmc.recordings.parts import Part
from tweekmc.recordings.table import PartResult
from tweekmc.store import chunks
from tweekmc.store.events import plan
from tweekmc.store.events.plan import KnownFile
from tweekmc.store.events.settings import differences

NAME = "events.zarr"
FORMAT, VERSION = "tweekmc-events", 1
CHUNK_EVENTS = 1 << 16
DRAFT = ".unfinished"
START_AGAIN = "Choose another folder, or add --overwrite to delete its events and start again."


def _write_group(folder: Path, attributes: Mapping[str, Any]) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    node = {"zarr_format": 3, "node_type": "group", "attributes": attributes}
    chunks.write_whole(folder / "zarr.json", json.dumps(node).encode())


def _read_attributes(folder: Path) -> dict[str, Any]:
    """They are empty if the node is missing or damaged."""
    try:
        return dict(json.loads((folder / "zarr.json").read_bytes())["attributes"])
    except (OSError, ValueError, KeyError, TypeError):
        return {}


def _files_under(folder: Path) -> int:
    return sum(path.is_file() for path in folder.rglob("*"))


def _replace(folder: Path, write: Callable[[Path], object]) -> None:
    """Put what `write` makes in the place of a folder."""
    draft, old = folder.with_name(DRAFT), folder.with_name(f"{DRAFT}-old")
    for path in (draft, old):
        shutil.rmtree(path, ignore_errors=True)
    write(draft)
    if folder.exists():
        folder.rename(old)
    draft.rename(folder)
    shutil.rmtree(old, ignore_errors=True)


class EventStore:
    """`files` says what is known of each file, `parts` holds each task's result, and `events` the finished whole."""

    def __init__(self, path: Path) -> None:
        self.path, self.attributes = path, _read_attributes(path)
        if self.attributes.get("format") != FORMAT:
            raise InputError(f"{path} is damaged, or is no store of tweekmc's events. {START_AGAIN}")
        if self.attributes["format_version"] > VERSION:
            raise InputError(f"{path} was written by a later release of tweekmc. Upgrade to open it.")

    @classmethod
    def found_at(cls, given: Path) -> Self:
        """The store in a folder, or the store itself."""
        path = given if _read_attributes(given).get("format") == FORMAT else given / NAME
        if not path.exists():
            raise InputError(f"{given} holds no {NAME}. Give the folder that `tweekmc invert --out` wrote.")
        return cls(path)

    @classmethod
    def for_search(cls, folder: Path, settings: dict[str, Any], asked: dict[str, Any], overwrite: bool) -> Self:
        """The folder's store, or a new one. `asked` is what `open_events` needs of this search's arguments."""
        settings = json.loads(json.dumps(settings))
        if overwrite or not (folder / NAME).exists():
            first = {"format": FORMAT, "format_version": VERSION, "settings": settings, "asked": asked}
            _replace(folder / NAME, lambda draft: _write_group(draft, first | {"complete": False}))
        store = cls(folder / NAME)
        if changed := differences(store.settings, settings):
            raise InputError(f"The events in {folder} are of another search: {'; '.join(changed)}. {START_AGAIN}")
        return store

    @property
    def settings(self) -> dict[str, Any]:
        """Those of the search."""
        return dict(self.attributes["settings"])

    @property
    def complete(self) -> bool:
        """Whether `events` holds all that the last search asked for."""
        return bool(self.attributes["complete"])

    def note(self, **attributes: Any) -> None:
        """Change some of the store's attributes."""
        self.attributes |= attributes
        _write_group(self.path, self.attributes)

    def read_files(self) -> dict[str, KnownFile]:
        """By their absolute paths."""
        return {name: plan.file_from_table(table) for name, table in _read_attributes(self.path / "files").items()}

    def write_files(self, files: Mapping[str, KnownFile]) -> None:
        """Replace them."""
        _write_group(self.path / "files", {name: plan.file_as_table(file) for name, file in files.items()})

    def read_plan(self) -> list[tuple[Part, str]]:
        """The parts of the last search, in order, each with its key."""
        tables = _read_attributes(self.path / "parts").get("plan", [])
        return [(plan.part_from_table(table), table["key"]) for table in tables]

    def write_plan(self, planned: Sequence[tuple[Part, str]]) -> None:
        """Replace them."""
        _write_group(self.path / "parts", {"plan": [plan.part_as_table(part) | {"key": key} for part, key in planned]})

    def read_part(self, key: str) -> PartResult | None:
        """One that is damaged counts as missing. It is read without Zarr, which takes ten times as long."""
        folder = self.path / "parts" / key
        try:
            node = json.loads((folder / "zarr.json").read_bytes())
            data = Zstd().decode(chunks.checked((folder / "c.0.0").read_bytes())) if node["shape"][0] else b""
            return PartResult(numbers=np.frombuffer(data, "<f8").reshape(node["shape"]), **node["attributes"])
        except (OSError, ValueError, KeyError, TypeError, RuntimeError):
            return None

    def write_part(self, key: str, result: PartResult) -> None:
        """As an array of one chunk."""

        def write(draft: Path) -> None:
            attributes = {name: value for name, value in result._asdict().items() if name != "numbers"}
            array = zarr.create_array(
                str(draft),
                shape=result.numbers.shape,
                chunks=(max(len(result.numbers), 1), len(result.columns)),
                dtype="<f8",
                fill_value=np.nan,
                compressors=chunks.CODECS,
                chunk_key_encoding={"name": "default", "separator": "."},
                dimension_names=("event", "column"),
                attributes=attributes,
            )
            if len(result.numbers):
                array[...] = result.numbers

        _replace(self.path / "parts" / key, write)

    def read_events(self) -> xr.Dataset:
        """Those of a `complete` store, in memory."""
        try:
            if _files_under(self.path / "events") < self.attributes["event_files"]:  # Zarr would read them as zeros.
                raise ValueError("files are missing")
            events = xr.load_dataset(self.path / "events", engine="zarr", consolidated=False)
            events = events[self.attributes["variables"]].drop_encoding()
        except (OSError, ValueError, KeyError, RuntimeError) as error:
            raise InputError(
                f"The events in {self.path} are damaged ({error}). Run the same search again, which mends them."
            ) from None
        words = [name for name, variable in events.items() if variable.dtype.kind in "TU"]
        return events.assign({name: ("event", events[name].to_numpy().astype(object)) for name in words})

    def finish(self, events: xr.Dataset, keys: Collection[str]) -> None:
        """Store the whole, and delete the results of all parts but these."""

        def write(draft: Path) -> None:
            words = [name for name, variable in events.items() if variable.dtype == object]
            length = min(max(events.sizes["event"], 1), CHUNK_EVENTS)
            encoding = {name: {"compressors": chunks.CODECS, "chunks": (length,)} for name in events}
            with warnings.catch_warnings(action="ignore"):
                as_text = {name: ("event", events[name].to_numpy().astype(np.dtypes.StringDType())) for name in words}
                events.assign(as_text).to_zarr(draft, consolidated=False, encoding=encoding, write_empty_chunks=True)

        _replace(self.path / "events", write)
        self.note(complete=True, variables=list(events), event_files=_files_under(self.path / "events"))
        for folder in (self.path / "parts").glob("*/"):
            if folder.name not in keys:
                shutil.rmtree(folder, ignore_errors=True)
