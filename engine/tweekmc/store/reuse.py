"""Finding a study's results in the stores of other studies."""

from functools import lru_cache

import numpy as np

from tweekmc.estimators.result import Status
from tweekmc.quantities import widened
from tweekmc.store import chunks
from tweekmc.store.folder import EARLIER
from tweekmc.store.layout import coordinates
from tweekmc.store.zarr_store import Results, Store
from tweekmc.study.blocks import Block, Tiling
from tweekmc.study.identity import cell_keys, estimator_keys
from tweekmc.study.task import EXTRA

KEPT_BYTES = 1 << 26
"""Of a source's decoded blocks. Neighbouring blocks of the new store often draw on the same ones."""


def _positions(wanted: list, among: list) -> np.ndarray:
    """Where each key of `wanted` is in `among`, or −1."""
    index = {key: index for index, key in reversed(list(enumerate(among)))}
    return np.array([index.get(key, -1) for key in wanted])


class ReusedStore:
    """A store as seen from a study, which is given by its keys for estimators and cells, and its `quantities`."""

    def __init__(self, store: Store, estimators: list[str], cells: list[bytes], quantities: int) -> None:
        self.store, self._quantities = store, quantities
        own_estimators = estimator_keys(store.plan, store.versions)
        own_cells = cell_keys(store.plan, store.versions)
        # For each of the study's estimators and cells the store's, and the other way round.
        self.estimator = _positions(estimators, own_estimators)
        self.cell = _positions(cells, own_cells)
        self._estimator_there = _positions(own_estimators, estimators)
        self.cell_there = _positions(own_cells, cells)
        self.same_order = (own_estimators, own_cells) == (estimators, cells)
        self.whole_records_only = False  # Whether a record is of use only with the results of all estimators.
        self.changed: list[str] = []  # The code that no longer gives what it holds, in words.
        self._places = list(store.tiling.places())
        self._place, self._row = np.empty((2, len(own_cells)), int)
        for index, place in enumerate(self._places):
            indices = store.tiling.indices(place)
            self._place[indices], self._row[indices] = index, np.arange(len(indices))
        size = np.prod(store.tiling.chunk) * (96 + 65 * len(own_estimators))
        self._load = lru_cache(max(int(KEPT_BYTES // size), 2))(store.load)

    @property
    def matches(self) -> bool:
        """Whether it can hold any of the study's results."""
        return bool((self.estimator >= 0).any() and (self.cell >= 0).any())

    def strike(self, estimators: list[int], names: list[str]) -> None:
        """Disown its results of these of the study's estimators, since the code with these `names` has changed."""
        self.estimator[estimators] = -1
        self._estimator_there[np.isin(self._estimator_there, estimators)] = -1
        self.same_order &= not estimators
        self.changed += names

    def give(self, tiling: Tiling, block: Block, wanted: np.ndarray, into: Results | None = None) -> bool:
        """Find the `wanted` results, (estimator, cell, realisation), of the study's block, and say if there were any.

        Failures are left to be tried again. Each result is struck from `wanted`, and copied `into` the block's
        results if those are given.
        """
        cells = self.cell[tiling.indices(block)]
        numbers = tiling.numbers(block)
        step = self.store.tiling.chunk[-1]
        shared = self.estimator >= 0
        stop = min(numbers.stop, self.store.study.realisations)
        gave = False
        useful = (cells >= 0) & wanted[shared].any(axis=(0, 2))
        for place in np.unique(self._place[cells[useful]]):
            rows = np.flatnonzero(useful & (self._place[cells] == place))
            for layer in range(numbers.start // step, -(-stop // step)):
                first, last = max(numbers.start, layer * step), min(stop, (layer + 1) * step)
                here = slice(None), rows, slice(first - numbers.start, last - numbers.start)
                there = slice(None), self._row[cells[rows]], slice(first - layer * step, last - layer * step)
                if not wanted[here][shared].any() or not (found := self._load((*self._places[place], layer))):
                    continue
                taken = wanted[here] & shared[:, None, None]
                status = found["status"][there][self.estimator, ..., 0]
                taken &= status != Status.PENDING.value
                taken &= taken.all(axis=0) if self.whole_records_only else status != Status.FAILED.value
                wanted[here] &= ~taken
                gave |= bool(taken.any())
                if into is not None:
                    self._copy({name: values[there] for name, values in found.items()}, taken, into, here)
        return gave

    def _copy(self, found: Results, taken: np.ndarray, into: Results, here: tuple) -> None:
        for name, values in found.items():
            each = self.store.variables[name].each
            values = widened(values, self._quantities) if self.store.variables[name].wide else values
            values, mask = (values[self.estimator], taken) if each else (values, taken.max(axis=0, keepdims=True))
            if name.startswith(EXTRA) and np.isnan(values[mask]).all():
                continue
            if name not in into:
                into[name] = chunks.blank(values.dtype, (len(mask), *into["status"].shape[1:3]), values.shape[-1])
            into[name][here] = values if mask.all() else np.where(mask[..., None], values, into[name][here])

    def relabelled(self, labels: list[str]) -> dict[str, str]:
        """For the label that each shared estimator has here, the one among the study's `labels`."""
        own = self.store.plan.estimators
        return {own[index].label: label for label, index in zip(labels, self.estimator, strict=True) if index >= 0}

    def superseded(self, counts: np.ndarray) -> bool:
        """Whether we set it aside, and all that it holds is among each cell's first `counts` realisations."""
        store = self.store
        ours = {
            "zarr.json",
            "realisation",
            *(variable.name for variable in store.variables.values()),
            *coordinates(store.plan),
        }
        if self.whole_records_only or not (
            EARLIER.fullmatch(store.path.name)
            and store.as_written
            and {path.name for path in store.path.glob("[!.]*")} <= {"zarr.json", "samples", "summary"}
            and {path.name for path in (store.path / "samples").glob("[!.]*")} <= ours
        ):
            return False
        covered = np.where(self.cell_there >= 0, counts[self.cell_there], 0)
        for block in store.listed_blocks():
            inside = store.tiling.below(block, covered) & (self._estimator_there >= 0)[:, None, None]
            if inside.all():
                continue
            found = store.load(block, ["status"])
            if not found or (found["status"][..., 0] != Status.PENDING.value)[~inside].any():
                return False
        return True
