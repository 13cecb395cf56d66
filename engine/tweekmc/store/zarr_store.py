"""The Zarr store. One process writes it, a whole block at a time, with the block's status last."""

import json
import math
import shutil
import warnings
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
import zarr

from tweekmc.errors import InputError
from tweekmc.estimators.result import QUANTITIES, Status
from tweekmc.parameters import PARAMETERS
from tweekmc.store import chunks
from tweekmc.study.blocks import Block, Tiling
from tweekmc.study.definition import Study, as_table, plan_of
from tweekmc.study.plan import Plan

NAME = "results.zarr"
FORMAT_VERSION = 1
SCRATCH = ".results.zarr.scratch"
"""A store is built, and taken down, under this name, so that `NAME` is always whole."""

NUMBERS_PER_CHUNK = 1 << 18


def _variables(plan: Plan) -> dict[str, tuple[bool, bool, str]]:
    """For each of the samples' variables: whether it spans estimators, and quantities, and its type."""
    drawn = {name: (False, False, "uint8" if PARAMETERS[name].choices else "float64") for name in plan.draws}
    return drawn | {
        "truth": (False, True, "float64"),
        "crlb": (False, True, "float32"),
        "estimate": (True, True, "float32"),
        "uncertainty": (True, True, "float32"),
        "status": (True, False, "uint8"),
    }


def bytes_per_realisation(plan: Plan) -> int:
    """What a realisation takes on disk at most, before compression."""
    return sum(
        np.dtype(kind).itemsize * (len(plan.estimators) if each else 1) * (len(QUANTITIES) if wide else 1)
        for each, wide, kind in _variables(plan).values()
    )


def coordinates(plan: Plan) -> dict[str, Any]:
    """The coordinates that the samples and the summary share. Text is kept as objects, as Zarr 3 prefers."""
    labels = {"estimator": [one.label for one in plan.estimators], "quantity": QUANTITIES, **plan.axes}
    return {
        name: (name, np.array(values, object if isinstance(values[0], str) else None), _unit(name))
        for name, values in labels.items()
    }


def _unit(name: str) -> dict[str, str]:
    return {"units": PARAMETERS[name].unit} if name in PARAMETERS and PARAMETERS[name].unit else {}


def _attributes(name: str) -> dict[str, Any]:
    if name == "status":
        return {
            "flag_values": [one.value for one in Status],
            "flag_meanings": " ".join(one.label for one in Status),
        }
    if name in PARAMETERS and (choices := PARAMETERS[name].choices):
        return {"flag_values": list(range(len(choices))), "flag_meanings": " ".join(choices)}
    return _unit(name)


class Store:
    """The store in a results folder."""

    def __init__(self, folder: Path, writable: bool = False) -> None:
        self.path = folder if folder.name == NAME else folder / NAME
        if not self.path.exists():
            raise InputError(f"{folder} holds no {NAME}. Give the folder that `tweekmc run` wrote.")
        try:
            self.root = zarr.open_group(self.path, mode="r+" if writable else "r", use_consolidated=False)
            self.attributes: dict[str, Any] = dict(self.root.attrs)
            version = int(self.attributes["format_version"])
            if version <= FORMAT_VERSION:
                self.study = Study(**json.loads(self.attributes["study"]))
                self.plan = plan_of(self.study)
                with zarr.config.set({"array.write_empty_chunks": True}):  # So that a missing file is lost work.
                    self.arrays: dict[str, Any] = {name: self.root[f"samples/{name}"] for name in _variables(self.plan)}
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise InputError(
                f"{self.path} is damaged, or tweekmc did not write it ({error!r:.80}). Move it away."
            ) from None
        if version > FORMAT_VERSION:
            raise InputError(
                f"{self.path} has format {version}, which is newer than this tweekmc reads. Upgrade tweekmc."
            )
        self.tiling = Tiling((*self.plan.shape, self.study.realisations), self.arrays["truth"].chunks[:-1])

    @classmethod
    def create(cls, folder: Path, study: Study, tiling: Tiling, attributes: Mapping[str, Any]) -> "Store":
        """A new store, in which every realisation is pending."""
        plan, scratch = plan_of(study), folder / SCRATCH
        shutil.rmtree(scratch, ignore_errors=True)
        about = {"format_version": FORMAT_VERSION, "study": json.dumps(as_table(study)), "complete": False}
        zarr.create_group(scratch, attributes={**about, **attributes})
        group = zarr.create_group(scratch / "samples")
        for name, (each, wide, kind) in _variables(plan).items():
            before, after = [len(plan.estimators)] * each, [len(QUANTITIES)] * wide
            group.create_array(
                name,
                shape=(*before, *tiling.shape, *after),
                chunks=(*before, *tiling.chunk, *after),
                dtype=kind,
                fill_value=chunks.fill_value(kind),
                compressors=chunks.CODECS,
                chunk_key_encoding={"name": "default", "configuration": {"separator": "."}},
                dimension_names=[*["estimator"] * each, *plan.axes, "realisation", *["quantity"] * wide],
                attributes=_attributes(name),
            )
        _write_coordinates(scratch, study)
        scratch.rename(folder / NAME)
        return cls(folder, writable=True)

    def remove(self) -> None:
        """Delete the store."""
        scratch = self.path.with_name(SCRATCH)
        shutil.rmtree(scratch, ignore_errors=True)
        shutil.rmtree(self.path.rename(scratch))

    def note(self, **attributes: Any) -> None:
        """Set attributes. This also drops the consolidated metadata, which could go stale."""
        self.attributes |= attributes
        self.root.attrs.put(self.attributes)

    def reopen(self, study: Study) -> "Store":
        """The store made ready for more work on `study`, which may have more realisations."""
        self.note(complete=False)
        shutil.rmtree(self.path / "summary", ignore_errors=True)
        for name, array in self.arrays.items():
            shape = list(array.shape)
            shape[-2 if _variables(self.plan)[name][1] else -1] = study.realisations
            if tuple(shape) != array.shape:
                array.resize(shape)
            if array.attrs != _attributes(name):  # An earlier release knew fewer codes.
                array.attrs.update(_attributes(name))
        _write_coordinates(self.path, study)
        self.note(study=json.dumps(as_table(study)))
        reopened = Store(self.path, writable=True)
        reopened.done = self.done_in(reopened.tiling)
        return reopened

    def _file(self, name: str, block: Block) -> Path:
        each, wide, _ = _variables(self.plan)[name]
        return self.path / "samples" / name / ".".join(map(str, ("c", *[0] * each, *block, *[0] * wide)))

    def read(self, name: str, block: Block) -> np.ndarray:
        """One variable's block, with its cells along one axis: ([estimator,] cell, realisation[, quantity])."""
        each, wide, kind = _variables(self.plan)[name]
        values = chunks.unpack(name, self._file(name, block).read_bytes(), kind, self.tiling.extent(block))
        return values[slice(None) if each else 0, ..., slice(None) if wide else 0]

    def write(self, block: Block, numbers: range, packed: Mapping[str, bytes]) -> None:
        """Store the realisations `numbers` of a block's cells, which are packed as chunks that begin with them."""
        extent, kept = self.tiling.extent(block), numbers.start - self.tiling.numbers(block).start
        if not kept:
            self._file("status", block).unlink(missing_ok=True)  # Whatever is there is unfinished or damaged.
        for name, (_, _, kind) in _variables(self.plan).items():
            data = packed[name]
            if kept:
                old, new = (
                    chunks.unpack(name, one, kind, extent) for one in (self._file(name, block).read_bytes(), data)
                )
                data = chunks.pack(name, np.concatenate([old[:, :, :kept], new[:, :, : len(numbers)]], axis=2), extent)
            chunks.write_whole(self._file(name, block), data)

    def _finished(self, block: Block) -> int:
        if not all(self._file(name, block).exists() for name in reversed(self.arrays)):
            return 0
        try:
            status = [self.read(name, block) for name in self.arrays][-1]
        except (ValueError, RuntimeError):  # A failed checksum, or a file too short to have one.
            return 0
        return int((status != Status.PENDING.value).all(axis=(0, 1)).cumprod().sum())

    @cached_property
    def done(self) -> np.ndarray:
        """For each block, how many of its realisation numbers are stored whole. It reads every chunk."""
        done = np.zeros(self.tiling.counts, np.int64)
        for block in self.tiling.blocks():
            done[block] = self._finished(block)
        return done

    def done_in(self, tiling: Tiling) -> np.ndarray:
        """`done` for the same blocks in a study with more realisations."""
        return np.pad(self.done, [(0, new - old) for new, old in zip(tiling.counts, self.done.shape, strict=True)])

    def progress(self) -> tuple[int, int]:
        """The realisations that are stored, and those in the study, over all cells."""
        return self.tiling.realisations_in(self.done), math.prod(self.tiling.shape)

    def finish(self, summary: xr.Dataset) -> None:
        """Store the summary, and mark the store complete."""
        summary.to_zarr(self.path, group="summary", mode="w", consolidated=False)
        self.note(complete=True)
        with warnings.catch_warnings():
            # Zarr warns that this is outside its specification, but xarray warns users if it is missing.
            warnings.simplefilter("ignore")
            zarr.consolidate_metadata(self.path)

    def group(self, name: str) -> xr.Dataset:
        """`samples` or `summary`, read lazily."""
        return xr.open_dataset(self.path, group=name, engine="zarr", consolidated=False, cache=False)


def _write_coordinates(path: Path, study: Study) -> None:
    """Write the samples' coordinates afresh, which also mends any damage to them."""
    labels, count = coordinates(plan_of(study)), study.realisations
    for name in (*labels, "realisation"):
        shutil.rmtree(path / "samples" / name, ignore_errors=True)
    xr.Dataset(coords=labels).to_zarr(path, group="samples", mode="a", consolidated=False)
    numbers = zarr.open_group(path / "samples").create_array(
        "realisation",
        shape=(count,),
        chunks=(NUMBERS_PER_CHUNK,),
        dtype="int64",
        compressors=chunks.CODECS,
        dimension_names=["realisation"],
    )
    for start in range(0, count, NUMBERS_PER_CHUNK):
        numbers[start : start + NUMBERS_PER_CHUNK] = np.arange(start, min(start + NUMBERS_PER_CHUNK, count))
