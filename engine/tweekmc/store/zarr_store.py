"""Reading a store, a block at a time.

A store as we wrote it is read straight from its files, even in a zip. One that another program saved again may have
any chunks and codecs, and is read through xarray.
"""

import json
import operator
import os
import zipfile
from collections.abc import Iterable
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
import zarr

from tweekmc.errors import InputError
from tweekmc.estimators.result import Status
from tweekmc.own_code.snapshot import UNKNOWN_VERSION
from tweekmc.quantities import errors_of
from tweekmc.store import chunks
from tweekmc.store.folder import group_in_zip, local_path, locate
from tweekmc.store.layout import FORMAT_VERSION, coordinates, variables
from tweekmc.study.blocks import Block, Place, Tiling, tile
from tweekmc.study.definition import from_table, plan_of
from tweekmc.study.identity import Versions, changes, versions_now
from tweekmc.study.stopping import FEWEST, Targets
from tweekmc.study.task import EXTRA, pending_value

Results = dict[str, np.ndarray]
"""Variables over (estimator, cell, realisation, quantity). A dimension that one lacks has length one."""

DAMAGE = (OSError, ValueError, RuntimeError, zipfile.BadZipFile)


class Store:
    """The store that a path names or holds. `home` is the folder for its report."""

    def __init__(self, given: str | os.PathLike[str]) -> None:
        self.path, self.home = locate(local_path(given))
        try:
            self._inside = group_in_zip(self.path) if self.path.is_file() else ""
            self._open()
            root = zarr.open_group(self._source, path=self._inside, mode="r", use_consolidated=False)
            self.attributes: dict[str, Any] = dict(root.attrs)
            if not self.attributes and {"estimate", "rmse"} & set(root):
                raise InputError(
                    f"{self.path} is only one group of a store. Give the whole store, with its attributes."
                )
            if (version := int(self.attributes["format_version"])) > FORMAT_VERSION:
                raise InputError(
                    f"{self.path} has format {version}, which is newer than this tweekmc reads. Upgrade tweekmc."
                )
            self.study = from_table(json.loads(self.attributes["study"]))
            self.plan = plan_of(self.study)
            self.variables = variables(self.plan, self.attributes.get("extras", ()))
            self.versions = self._versions()
            chunk = self._own_chunk(root)
            self._own_layout = chunk is not None
            self.as_written = self._own_layout and not self.path.is_file()
            shape = (*self.plan.shape, self.study.realisations)
            self.tiling = Tiling(shape, chunk) if chunk else tile(shape[:-1], shape[-1], gpu=True)
            if not self._own_layout:
                self._check_dimensions()
        except InputError:
            raise
        except (*DAMAGE, KeyError, TypeError) as error:
            raise InputError(
                f"{self.path} is damaged, or tweekmc did not write it ({error!r:.80}). Move it away."
            ) from None

    def _open(self) -> None:
        zipped = self.path.is_file()
        self._source: Any = zarr.storage.ZipStore(self.path, mode="r") if zipped else self.path
        self._files: Any = zipfile.Path(self.path, f"{self._inside}/".lstrip("/")) if zipped else self.path

    def rename(self, path: Path) -> None:
        """Give the store another name in its folder, and go on reading it there."""
        self.path = self.path.rename(path)
        self._open()
        vars(self).pop("_samples", None)

    def _versions(self) -> Versions:
        first = {
            "estimators": {
                estimator.label: "1" if estimator.built_in else UNKNOWN_VERSION for estimator in self.plan.estimators
            },
            "models": {model.name: "1" for model in self.plan.models},
        }
        given = self.attributes["result_versions"] if self.attributes["format_version"] > 1 else first
        return Versions(given["estimators"], given["models"], self.attributes["background_sha256"])

    def _own_chunk(self, root: zarr.Group) -> tuple[int, ...] | None:
        """The size of a block, if every variable's files are laid out as `chunks` expects."""
        arrays: dict[str, Any] = {name: root[f"samples/{variable.name}"] for name, variable in self.variables.items()}
        chunk = arrays["truth"].chunks[:-1]
        for name, variable in self.variables.items():
            found = arrays[name].metadata.to_dict()
            if not (
                found.get("chunk_key_encoding", {}).get("configuration") == {"separator": "."}
                and [codec["name"] for codec in found["codecs"]] == ["bytes", "zstd", "crc32c"]
                and list(found["dimension_names"]) == variable.dimensions(self.plan)
                and arrays[name].dtype == variable.kind
                and arrays[name].shape == variable.sizes(self.plan, (*self.plan.shape, self.study.realisations))
                and arrays[name].chunks == variable.sizes(self.plan, chunk)
            ):
                return None
        return chunk

    def _wrong_dimensions(self, samples: xr.Dataset) -> list[str]:
        expected = {name: values for name, (_, values, _) in coordinates(self.plan).items()}
        expected["realisation"] = np.arange(self.study.realisations)
        return [
            name
            for name, values in expected.items()
            if name not in samples.coords or not np.array_equal(samples[name], values)
        ]

    def _check_dimensions(self) -> None:
        if wrong := self._wrong_dimensions(self._samples):
            raise InputError(
                f"{self.path} was cut or sorted along {wrong[0]}, so it no longer matches its study. Open it with "
                "xarray, or give the whole store."
            )

    def _group(self, name: str, **options: Any) -> xr.Dataset:
        group = f"{self._inside}/{name}".lstrip("/")
        return xr.open_dataset(self._source, group=group, engine="zarr", consolidated=False, cache=False, **options)

    def group(self, name: str) -> xr.Dataset:
        """`samples` or `summary`, read lazily. Where files are lost, the study gives the values along the axes."""
        if name != "samples" or self.intact:
            return self._group(name)
        labels = coordinates(self.plan) | {"realisation": np.arange(self.study.realisations)}
        try:
            return self._group(name, drop_variables=list(labels)).assign_coords(labels)
        except (*DAMAGE, KeyError):
            raise InputError(f"{self.path} is damaged. Run its study again to repair it.") from None

    @cached_property
    def _samples(self) -> xr.Dataset:
        return self.group("samples")

    @property
    def outdated(self) -> str:
        """A notice if this tweekmc would compute other results than the store holds, or nothing."""
        found = changes(self.versions, versions_now(self.plan, None))
        return f"These results come from another version of {' and of '.join(found)}." if found else ""

    def rows(self, block: Block, each: bool = True) -> tuple[int, int, int]:
        """A block's size over (estimator, cell, realisation)."""
        return (
            len(self.plan.estimators) if each else 1,
            len(self.tiling.indices(block)),
            len(self.tiling.numbers(block)),
        )

    def _read(self, key: str, block: Block) -> np.ndarray:
        name, kind, each = variable = self.variables[key]
        if self._own_layout:
            file = self._files / variable.file(block)
            # Earlier releases wrote an extra output only for the blocks that had it.
            if key.startswith(EXTRA) and "files" not in self.attributes and not file.exists():
                return chunks.blank(kind, self.rows(block))
            return chunks.unpack(file.read_bytes(), kind, self.tiling.extent(block), variable.width(self.plan))
        region = dict(zip((*self.plan.axes, "realisation"), self.tiling.region(block), strict=True))
        values = self._samples[name].isel(region).transpose(*variable.dimensions(self.plan)).to_numpy()
        values = np.where(np.isnan(values), pending_value(kind), values).astype(kind)  # xarray may have masked codes.
        return values.reshape(*self.rows(block, each), -1)

    def load(self, block: Block, names: Iterable[str] = ()) -> Results | None:
        """A block's status and its variables `names`, or all of them. One that is missing or damaged gives None."""
        try:
            status = self._read("status", block)
            others = [name for name in names or self.variables if name != "status"]
            return {name: self._read(name, block) for name in others} | {"status": status}
        except DAMAGE:
            return None

    def stored(self, block: Block, *names: str) -> Results:
        """Variables of a block that is in `done`, with NaN for every result that is not stored."""
        if (found := self.load(block, names)) is None:
            raise InputError(f"{self.path} changed while it was read. Try again when its run has ended.")
        pending = found["status"] == Status.PENDING.value
        if pending.any():
            for name in names:  # A run that was killed may have written all but the status.
                mask = pending if self.variables[name].each else pending.all(axis=0, keepdims=True)
                found[name] = np.where(mask, pending_value(found[name].dtype), found[name])
        return found

    def listed_blocks(self) -> list[Block]:
        """The blocks that may hold results."""
        if not self._own_layout:
            return list(np.ndindex(self.tiling.counts))
        parts = (path.name.split(".")[2:] for path in (self._files / "samples" / "status").iterdir())
        numbered = [tuple(map(int, part)) for part in parts if part and all(map(str.isdecimal, part))]
        counts = self.tiling.counts
        return sorted(block for block in numbered if len(block) == len(counts) and np.less(block, counts).all())

    @cached_property
    def done(self) -> dict[Block, np.ndarray]:
        """For each undamaged block, its stored results over (estimator, cell). It reads every chunk."""
        found = ((block, self.load(block)) for block in self.listed_blocks())
        counts = {block: count_done(results["status"]) for block, results in found if results}
        return {block: count for block, count in counts.items() if count.any()}

    def layers(self) -> dict[Place, list[Block]]:
        """The blocks in `done` at each place, in order."""
        found: dict[Place, list[Block]] = {}
        for block in sorted(self.done):
            found.setdefault(block[:-1], []).append(block)
        return found

    def pending(self, block: Block, or_failed: bool = False) -> np.ndarray:
        """Which of a block's results are not stored, or perhaps have failed, (estimator, cell, realisation)."""
        rows = self.rows(block)
        if or_failed and block in self.done:
            return np.isin(self.stored(block, "status")["status"][..., 0], [Status.PENDING.value, Status.FAILED.value])
        if block not in self.done or (self.done[block] == rows[-1]).all():
            return np.full(rows, block not in self.done)
        return self.stored(block, "status")["status"][..., 0] == Status.PENDING.value

    @cached_property
    def targets(self) -> Targets:
        """How many realisations each cell needs, as far as the stored results decide it."""
        targets = Targets.first(self.plan.strokes_by_cell, self.study.realisations, self.study.precision)
        self.judge(targets)
        return targets

    def numbers(self, blocks: list[Block]) -> np.ndarray:
        """Those of the realisations in these blocks, one after the other."""
        return np.concatenate([self.tiling.numbers(block) for block in blocks])

    def judge(self, targets: Targets) -> None:
        """Apply the study's `precision` to each unsettled cell's unbroken run of realisations from the first."""
        if self.study.precision:
            for place, blocks in self.layers().items():
                cells = self.tiling.indices(place)
                if targets.settled[cells].all() or blocks[0][-1]:
                    continue
                unbroken_blocks = [block for layer, block in enumerate(blocks) if block[-1] == layer]
                quantity, judged = self._judged_quantities(unbroken_blocks)
                errors, whole = [], []
                for block in unbroken_blocks:
                    found = self.stored(block, "estimate", "truth")
                    own = np.take_along_axis(errors_of(found["estimate"], found["truth"]), quantity[..., None, None], 3)
                    errors.append(own[..., 0].astype(np.float32))
                    whole.append((found["status"][..., 0] != Status.PENDING.value).all(axis=0))
                joined = np.concatenate(errors, axis=2)
                unbroken = np.concatenate(whole, axis=1).cumprod(axis=1).sum(axis=1)
                for row, cell in enumerate(cells):
                    targets.judge(cell, joined[judged[:, row], row, : unbroken[row]])

    def _judged_quantities(self, blocks: list[Block]) -> tuple[np.ndarray, np.ndarray]:
        """Over (estimator, cell): the first quantity with an error among the first realisations, and whether it counts.

        That is the distance, unless an estimator measures none. One that gives only extra outputs does not count.
        """
        first = (self.stored(block, "estimate", "truth") for block in blocks[: -(-FEWEST // self.tiling.chunk[-1])])
        known = np.concatenate([np.isfinite(errors_of(found["estimate"], found["truth"])) for found in first], axis=2)
        measured = known[:, :, :FEWEST].any(axis=2)
        exempt = self.attributes.get("only_extras", ())
        answers = np.array([[estimator.label not in exempt] for estimator in self.plan.estimators])
        return measured.argmax(axis=2), np.any(measured, axis=2) | answers

    def progress(self) -> tuple[int, int]:
        """The realisations that every estimator has, and those that the study needs so far, over all cells."""
        return sum(int(count.min(axis=0).sum()) for count in self.done.values()), int(self.targets.count.sum())

    @property
    def complete(self) -> bool:
        """Whether nothing is left to compute, and no file is lost."""
        return self.computed and self.intact

    @property
    def computed(self) -> bool:
        """Whether nothing is left to compute."""
        return bool(self.targets.settled.all()) and operator.ge(*self.progress())

    @cached_property
    def intact(self) -> bool:
        """Whether the files beside the blocks are there, such as those of the axes and of the summary."""
        if not self._own_layout:
            return True
        try:
            listed = all((self._files / name).exists() for name in self.attributes.get("files", ()))
            return listed and not self._wrong_dimensions(self._group("samples"))
        except (*DAMAGE, KeyError):
            return False


def count_done(status: np.ndarray) -> np.ndarray:
    """The stored results over (estimator, cell), from a block's status."""
    return np.count_nonzero(status[..., 0] != Status.PENDING.value, axis=2)
