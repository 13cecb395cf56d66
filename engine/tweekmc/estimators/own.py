"""Calling a user's own estimator, and making sense of what it returns."""

import copy
import difflib
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tweekmc.backend.arrays import Array, to_host
from tweekmc.errors import InputError, unknown_name
from tweekmc.estimators.result import Estimates, Status
from tweekmc.own_code.origin import cause_of, traceback_of
from tweekmc.own_code.returned import numbers_from
from tweekmc.own_code.snapshot import wants_gpu
from tweekmc.quantities import quantities_of

MOST_EXTRAS = 32
PIECES = 16
"""A batch that raises is tried again in this many pieces, and so on down to single records."""

Outputs = dict[str, np.ndarray]


@dataclass
class Remarks:
    """What users should hear of a task. Each estimator's first failure is kept by its label, in two forms."""

    hints: set[str] = field(default_factory=set)
    causes: dict[str, str] = field(default_factory=dict)
    tracebacks: dict[str, str] = field(default_factory=dict)
    only_extras: set[str] = field(default_factory=set)  # The labels of those that return none of the quantities.
    outside: dict[str, str] = field(default_factory=dict)  # For each kind of record that was not made, the first cause.


@dataclass
class OwnCall:
    """A user's estimator on one batch. If it is `tolerant`, records that raise get the status `failed`."""

    label: str
    function: Callable[..., Any]
    options: dict[str, Any]
    remarks: Remarks
    tolerant: bool
    loops: bool  # Only for two loops is `bearing_deg` a result, and no extra output.

    @property
    def results(self) -> tuple[str, ...]:
        """The quantities, and then their uncertainties."""
        return tuple(quantity + ending for ending in ("", "_sigma") for quantity in quantities_of(self.loops))

    def __call__(self, records: Array, sample_rate: float) -> tuple[Estimates, Outputs]:
        """Its estimates, and its further outputs by name."""
        count = len(records)
        columns = {name: np.full(len(records), np.nan) for name in self.results}
        given = records if wants_gpu(self.function) else to_host(records)
        failed = np.zeros(count, bool)
        waiting = [range(count)]
        while waiting:
            rows = waiting.pop()
            part = slice(rows.start, rows.stop)
            if (answer := self._attempt(given[part], sample_rate)) is not None:
                for name, values in answer.items():
                    columns.setdefault(name, np.full(count, np.nan))[part] = values
            elif len(rows) == 1:
                failed[part] = True
            else:
                step = -(-len(rows) // PIECES)
                waiting += [rows[start : start + step] for start in reversed(range(0, len(rows), step))]
        with np.errstate(over="ignore"):
            table = np.stack([columns.pop(name) for name in self.results], axis=1).astype(np.float32)
        table[~np.isfinite(table)] = np.nan
        values, spreads = np.split(table, 2, axis=1)
        status = np.select([failed, np.isnan(values).all(axis=1)], [Status.FAILED, Status.NO_TWEEK], Status.OK)
        unknown = np.full(count, np.nan, np.float32)
        found = Estimates(values, spreads, status.astype(np.uint8), unknown, unknown, failed & False, table[:, :0])
        return found, columns

    def _attempt(self, records: Array, sample_rate: float) -> Outputs | None:
        try:
            with np.errstate(**np.geterr()):  # Whatever it sets there ends with the call.
                answer = self.function(records.copy(), sample_rate, **copy.deepcopy(self.options))
        except (Exception, SystemExit) as error:
            if not self.tolerant:
                raise
            if len(records) == 1 and self.label not in self.remarks.causes:
                self.remarks.causes[self.label] = cause_of(error)
                self.remarks.tracebacks[self.label] = traceback_of(error)
            return None
        if not hasattr(answer, "items"):
            raise InputError(
                f"{self.label} must return a dict such as {{'distance_km': array}}, not {type(answer).__name__}."
            )
        columns = {_plain_name(key): self._column(key, values, len(records)) for key, values in answer.items()}
        if len(columns) < len(list(answer.items())) or len(columns.keys() - set(self.results)) > MOST_EXTRAS:
            raise InputError(
                f"{self.label} may return up to {MOST_EXTRAS} extra outputs, with clearly different names."
            )
        self._check_names(list(columns))
        return columns

    def _column(self, key: object, values: object, count: int) -> np.ndarray:
        column = numbers_from(values)
        one_for_all = column is not None and column.size == 1 and (count == 1 or key not in self.results)
        if column is None or not (one_for_all or column.shape == (count,)):
            found = f"{values!r:.60}" if column is None else f"shape {column.shape}"
            raise InputError(f"{self.label} must return one real {key} for each of {count} records, not {found}.")
        return column.ravel()

    def _check_names(self, names: list[str]) -> None:
        """Point out an extra output that looks like a misspelt result. If there is no result at all, refuse it."""
        absent = [name for name in self.results if name not in names]
        if nothing := not set(names) & set(quantities_of(self.loops)):
            self.remarks.only_extras.add(self.label)
        for name in (name for name in names if name not in self.results):
            stems = [own_name for own_name in absent if re.match(f"{re.escape(name.lower())}(_per)?_km$", own_name)]
            near = stems or difflib.get_close_matches(name.lower(), absent, n=1, cutoff=0.75)
            if near and nothing:
                raise unknown_name(f"result of {self.label},", name, self.results)
            if near or nothing:
                hint = (
                    f"Did you mean {near[0]!r}?"
                    if near
                    else f"It returns none of {', '.join(quantities_of(self.loops))}."
                )
                self.remarks.hints.add(f"{self.label} returns {name!r}, which is kept only as an extra output. {hint}")


def _plain_name(key: object) -> str:
    """An output's name, fit for a file and for an array in a store."""
    return re.sub(r"\W|^_|^$", "-", str(key))[:60]
