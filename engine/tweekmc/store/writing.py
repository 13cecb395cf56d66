"""Writing a store. One process does it, a whole block at a time, with the block's status last.

A store never changes its shape, and a stored result never changes unless it is a failure.
A study of another shape gets a new store.
"""

import json
import os
import shutil
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
import zarr

from tweekmc.estimators.result import Status
from tweekmc.store import chunks
from tweekmc.store.folder import NAME, next_earlier
from tweekmc.store.layout import FORMAT_VERSION, Variable, attributes_of, coordinates, variables
from tweekmc.store.zarr_store import Results, Store, count_done
from tweekmc.study.blocks import Block, Tiling
from tweekmc.study.definition import Study, as_table, plan_of
from tweekmc.study.identity import Versions
from tweekmc.study.plan import Plan
from tweekmc.study.task import EXTRA, pending_value

SCRATCH = ".results.zarr.scratch"
"""A store is built, and taken down, under this name, so that one with a proper name is always whole."""

NUMBERS_PER_CHUNK = 1 << 18


def create(folder: Path, study: Study, tiling: Tiling, versions: Versions, replaced: Store | None) -> Store:
    """A new store, in which every result is pending. The one that it replaces is set aside."""
    plan, scratch = plan_of(study), folder / SCRATCH
    shutil.rmtree(scratch, ignore_errors=True)
    about: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "study": json.dumps(as_table(study)),
        "complete": False,
        "result_versions": {"estimators": versions.estimators, "models": versions.models},
        "background_sha256": versions.background,
        "runs": [],
        "files": [],  # Once it is finished: all but those of the blocks.
    }
    zarr.create_group(scratch, attributes=about)
    zarr.create_group(scratch / "samples")
    for variable in variables(plan).values():
        _create_array(scratch, plan, tiling, variable)
    _write_coordinates(scratch, plan, study.realisations)
    if replaced:
        replaced.rename(next_earlier(folder))
    scratch.rename(folder / NAME)
    return Store(folder)


def _create_array(path: Path, plan: Plan, tiling: Tiling, variable: Variable) -> None:
    zarr.open_group(path / "samples").create_array(
        variable.name,
        shape=variable.sizes(plan, tiling.shape),
        chunks=variable.sizes(plan, tiling.chunk),
        dtype=variable.kind,
        fill_value=pending_value(variable.kind),
        compressors=chunks.CODECS,
        chunk_key_encoding={"name": "default", "configuration": {"separator": "."}},
        dimension_names=variable.dimensions(plan),
        attributes=attributes_of(plan, variable.name),
        overwrite=True,
    )


def _write_coordinates(path: Path, plan: Plan, count: int) -> None:
    """Write the samples' coordinates afresh, which also mends any damage to them."""
    labels = coordinates(plan)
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


def remove(path: Path) -> None:
    """Delete a store."""
    scratch = path.with_name(SCRATCH)
    shutil.rmtree(scratch, ignore_errors=True)
    if path.is_symlink() or path.is_file():
        path.unlink()
    else:
        shutil.rmtree(path.rename(scratch))


def note(store: Store, **attributes: Any) -> None:
    """Set attributes. This also drops the consolidated metadata, which could go stale."""
    store.attributes |= attributes
    zarr.open_group(store.path, mode="r+", use_consolidated=False).attrs.put(store.attributes)


def note_runs(store: Store, runs: list[dict[str, Any]]) -> None:
    """Record the runs that computed the store's results."""
    backends = sorted({name for run in runs for name in run["backends"]})
    note(store, runs=runs, versions=runs[-1]["versions"], backend="+".join(backends))


def note_failures(store: Store, tracebacks: Mapping[str, str]) -> None:
    """Record the first traceback of each estimator that has failed, by its label."""
    if tracebacks.keys() - (known := store.attributes.get("failures", {})).keys():
        note(store, failures={**tracebacks, **known})


def note_outside(store: Store, causes: Mapping[str, str]) -> None:
    """Record the first cause of each kind for which a realisation lay outside the model."""
    if causes.keys() - (known := store.attributes.get("outside", {})).keys():
        note(store, outside={**causes, **known})


def note_only_extras(store: Store, labels: Iterable[str]) -> None:
    """Record the estimators that have answered with none of the quantities, which `precision` cannot judge."""
    if new := set(labels) - set(known := store.attributes.get("only_extras", [])):
        note(store, only_extras=sorted([*known, *new]))


def _admit(store: Store, names: Iterable[str]) -> None:
    """Make an array for each extra output that is new. Until the attribute lists it, it is no part of the store."""
    if new := sorted(set(names) - store.variables.keys()):
        extras = [*store.attributes.get("extras", ()), *(name.removeprefix(EXTRA) for name in new)]
        store.variables = variables(store.plan, extras)
        for name in new:
            _create_array(store.path, store.plan, store.tiling, store.variables[name])
            for block in store.done:
                _write_blank(store, block, name)
        note(store, extras=extras)


def reopen(store: Store, study: Study) -> None:
    """Make the store ready for more work on `study`, which has the same results but may have another title."""
    store.study, store.plan = study, plan_of(study)
    if "files" not in store.attributes:
        for block in store.done:
            for name in (
                name for name, variable in store.variables.items() if not (store.path / variable.file(block)).exists()
            ):
                _write_blank(store, block, name)
    note(store, complete=False, study=json.dumps(as_table(study)), files=[])
    for leftover in (store.path / "summary", store.path.with_name(SCRATCH)):
        shutil.rmtree(leftover, ignore_errors=True)
    _write_coordinates(store.path, store.plan, study.realisations)
    store.intact = True


def add_packed(store: Store, block: Block, packed: Mapping[str, bytes]) -> None:
    """Store a block's new results, which a worker has packed as chunks."""

    def unpacked(name: str) -> np.ndarray:
        variable = store.variables[name]
        return chunks.unpack(packed[name], variable.kind, store.tiling.extent(block), variable.width(store.plan))

    _admit(store, packed)
    if block in store.done:
        add(store, block, {name: unpacked(name) for name in packed})
    else:
        _write(store, block, packed, unpacked("status"))


def add(store: Store, block: Block, results: Results) -> None:
    """Store a block's new results beside those that it has."""
    _admit(store, results)
    if block in store.done:
        old = store.stored(block, *store.variables)
        again = (old["status"] == Status.FAILED.value) & (results["status"] != Status.PENDING.value)
        kept = (old["status"] != Status.PENDING.value) & ~again
        results = {
            name: np.where(kept if store.variables[name].each else kept.any(axis=0), values, results.get(name, np.nan))
            for name, values in old.items()
        }
    extent = store.tiling.extent(block)
    packed = {name: chunks.pack(values, extent, values.shape[-1]) for name, values in results.items()}
    _write(store, block, packed, results["status"])


def _write(store: Store, block: Block, packed: Mapping[str, bytes], status: np.ndarray) -> None:
    if block not in store.done:  # Whatever is there is damaged, and must not count once some of it is replaced.
        (store.path / store.variables["status"].file(block)).unlink(missing_ok=True)
    for name, variable in store.variables.items():
        if name in packed:
            chunks.write_whole(store.path / variable.file(block), packed[name])
        else:
            _write_blank(store, block, name)
    store.done[block] = count_done(status)


def _write_blank(store: Store, block: Block, name: str) -> None:
    """An extra output that none of the block's records gave. Without its file, a lost one could not be told."""
    variable = store.variables[name]
    blank = chunks.pack(chunks.blank(variable.kind, store.rows(block)), store.tiling.extent(block), 1)
    chunks.write_whole(store.path / variable.file(block), blank)


def finish(store: Store, summary: xr.Dataset) -> None:
    """Store the summary, and mark the store complete."""
    summary.to_zarr(store.path, group="summary", mode="w", consolidated=False)
    failed = {
        label
        for label, counts in zip(summary["estimator"].values, summary["n_failed"].values, strict=True)
        if counts.any()
    }
    if known := store.attributes.get("failures"):
        store.attributes["failures"] = {label: text for label, text in known.items() if label in failed}
    blocks = {store.path / "samples" / variable.name for variable in store.variables.values()}
    files = [path for group in ("samples", "summary") for path in (store.path / group).rglob("[!.]*") if path.is_file()]
    others = [path for path in files if not (path.parent in blocks and path.name.startswith("c."))]
    note(store, complete=True, files=sorted(path.relative_to(store.path).as_posix() for path in others))
    with warnings.catch_warnings():
        # Zarr warns that this is outside its specification, but xarray warns users if it is missing.
        warnings.simplefilter("ignore")
        zarr.consolidate_metadata(store.path)


def flush(store: Store) -> None:
    """Wait until the store is on the disk itself, so that a power cut cannot lose what was moved into it."""
    if os.name == "posix":
        for path in (store.path, *store.path.rglob("*")):
            descriptor = os.open(path, os.O_RDONLY)
            try:
                os.fsync(descriptor)
            except OSError:
                if not path.is_dir():  # Some file systems cannot flush a folder.
                    raise
            finally:
                os.close(descriptor)
