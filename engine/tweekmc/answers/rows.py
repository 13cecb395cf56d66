"""A store's samples as one long table, with a row for each realisation and estimator."""

import json
import os
import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd

from tweekmc.errors import InputError
from tweekmc.estimators.result import Status
from tweekmc.quantities import errors_of
from tweekmc.store.zarr_store import Store
from tweekmc.study.blocks import Block
from tweekmc.study.task import EXTRA
from tweekmc.version import __version__

MOST_ROWS = 20_000_000
"""Of a table that is held in memory, at about 250 bytes each."""

ROWS_AT_ONCE = 20_000

Columns = dict[str, np.ndarray]
"""A column of text holds the places of its words in `ResultRows.words`."""


class ResultRows:
    """The stored results. The estimators of one realisation follow one another."""

    def __init__(self, store: Store) -> None:
        self.store, plan = store, store.plan
        self.count = sum(int(done.sum()) for done in store.done.values())
        if not self.count:
            raise InputError(f"{store.path} holds no results yet. Run its study first.")
        if not store.complete:
            warnings.warn(f"{store.path} is not complete. Only the results that it holds are given.", stacklevel=3)
        fixed = [name for name, value in plan.fixed.items() if value != plan.parameter(name).default]
        of_scenarios = [name for values in plan.scenarios.values() for name in values if name in plan.known]
        self._of_cells = list(dict.fromkeys([*plan.axes, *of_scenarios, *fixed]))
        self.words = {"estimator": [estimator.label for estimator in plan.estimators]}
        self.words["status"] = [status.label for status in Status if status != Status.PENDING]
        self.words |= {
            name: list(words) for name in (*self._of_cells, *plan.draws) if (words := plan.parameter(name).choices)
        }

    @property
    def about(self) -> dict[str, str]:
        """The study, and the versions that computed and that wrote its results. Each is JSON."""
        attributes, versions = self.store.attributes, self.store.versions
        known = attributes.get("versions", {}) | {"estimators": versions.estimators, "models": versions.models}
        return {"study": attributes["study"], "versions": json.dumps(known | {"exported_by": __version__})}

    def _parameters(self, block: Block) -> Columns:
        """Over the block's cells."""
        plan = self.store.plan
        cells = [plan.fixed | plan.cell(place) | plan.labels(place) for place in self.store.tiling.cells(block)]
        columns = {}
        for name in self._of_cells:
            values = [cell.get(name, plan.parameter(name).default) for cell in cells]
            words = self.words.get(name)
            columns[name] = (
                np.array([words.index(str(value)) for value in values], np.int32) if words else np.array(values, float)
            )
        return columns

    def _of_block(self, block: Block) -> Columns:
        store, found = self.store, self.store.stored(block, *self.store.variables)
        cell, number, estimator = np.nonzero(found["status"][..., 0].transpose(1, 2, 0) != Status.PENDING.value)
        values = {key: found[key][estimator * variable.each, cell, number] for key, variable in store.variables.items()}
        columns = {"estimator": estimator.astype(np.int32)}
        columns |= {name: column[cell] for name, column in self._parameters(block).items()}
        columns["realisation"] = (number + store.tiling.numbers(block).start).astype(np.int32)
        columns |= {name: values[name][:, 0] for name in (*store.plan.draws, "status")}
        error = errors_of(values["estimate"], values["truth"]).astype(np.float32)
        parts = {"truth": values["truth"], "estimate": values["estimate"], "error": error}
        parts |= {"sigma": values["uncertainty"], "crlb": values["crlb"]}
        further = [
            (f"{quantity}_{part}", table[:, place])
            for place, quantity in enumerate(store.plan.quantities)
            for part, table in parts.items()
        ]
        further += [
            (variable.name, values[key][:, 0]) for key, variable in store.variables.items() if key.startswith(EXTRA)
        ]
        for name, column in further:
            while name in columns:  # A user's own name may be anything.
                name += "_"
            columns[name] = column
        return columns

    def pieces(self) -> Iterator[Columns]:
        """Consecutive rows, some thousands at a time."""
        waiting, count, blocks = [], 0, sorted(self.store.done)
        for block in blocks:
            waiting.append(self._of_block(block))
            count += len(waiting[-1]["estimator"])
            if count >= ROWS_AT_ONCE or block == blocks[-1]:
                yield {name: np.concatenate([part[name] for part in waiting]) for name in waiting[0]}
                waiting, count = [], 0

    def whole(self) -> Columns:
        """All rows at once."""
        if self.count > MOST_ROWS:
            raise InputError(
                f"The store has {self.count:,} rows, and the limit is {MOST_ROWS:,}. Export it as CSV, which has none, "
                "or open it with xarray."
            )
        columns: Columns = {}
        start = 0
        for piece in self.pieces():
            columns = columns or {name: np.empty(self.count, values.dtype) for name, values in piece.items()}
            for name, values in piece.items():
                columns[name][start : start + len(values)] = values
            start += len(piece["estimator"])
        return columns


def to_dataframe(out: str | os.PathLike[str]) -> pd.DataFrame:
    """The samples in `out`, with a row for each realisation and estimator.

    The columns are the `estimator`, the `realisation`, the `status` by name, and each parameter that is swept, drawn or
    not at its default. Each quantity has `_truth`, `_estimate`, `_error`, `_sigma` and `_crlb`, as in
    `distance_km_error`. The frame's `attrs` hold the `study` and the `versions` as JSON.
    """
    rows = ResultRows(Store(out))
    columns = rows.whole()
    words = {name: pd.Categorical.from_codes(columns[name], words) for name, words in rows.words.items()}
    frame = pd.DataFrame(columns | words, copy=False)
    frame.attrs |= rows.about
    return frame
