"""A store as a report sees it: its summary, a cell to show in detail, and names for things."""

import textwrap
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import xarray as xr

from tweekmc.estimators.result import QUANTITIES
from tweekmc.parameters import FULL_WAVE, PARAMETERS, Value
from tweekmc.store.replay import find_place
from tweekmc.store.summary import summarise
from tweekmc.store.zarr_store import Store

MOST_SAMPLES = 100_000
"""A figure draws no more of a cell's realisations than this, the first ones."""

MAIN_QUANTITIES = QUANTITIES[:4]


def name_and_unit(key: str) -> tuple[str, str]:
    """A parameter's or a quantity's name for readers, and its unit."""
    return (PARAMETERS[key].label, PARAMETERS[key].unit) if key in PARAMETERS else (f"Mode {key[4]} height", "km")


def label(key: str, suffix: str = "") -> str:
    """Such as "Distance error, km"."""
    name, unit = name_and_unit(key)
    return f"{name} {suffix}".strip() + (f", {unit}" if unit else "")


def value_text(value: Value) -> str:
    """An axis's value for readers."""
    return value if isinstance(value, str) else f"{value:.6g}"


def setting(key: str, value: Value) -> str:
    """Such as "distance 1200 km"."""
    name, unit = name_and_unit(key)
    return f"{name[0].lower() if name[0].isascii() else name[0]}{name[1:]} {value_text(value)} {unit}".strip()


class View:
    """`at` names the cell that is shown in detail. Along other axes it is the nearest to the paper's case."""

    def __init__(self, store: Store, at: Mapping[str, Any] | None = None, summary: xr.Dataset | None = None) -> None:
        self.store = store
        self.study, self.plan = self.store.study, self.store.plan
        self.summary = summarise(store) if summary is None else summary
        self.stored, self.total = self.store.progress()
        self.estimators = [one.label for one in self.plan.estimators]
        self.place = {name: _usual(name, axis) for name, axis in self.plan.axes.items()} | find_place(
            self.plan, at or {}
        )

    @property
    def partial(self) -> str:
        """A warning for every output of an unfinished study, or nothing."""
        return "" if self.stored == self.total else f"Partial results: {self.stored:,} of {self.total:,} realisations."

    def caption(self, text: str) -> str:
        """`text` after the study's title and any warning."""
        title = self.study.title.strip()
        return " ".join(filter(None, (self.partial, title + "." * (title[-1:] not in ".?!"), text)))

    def heading(self, free: Collection[str] = (), lead: str = "") -> str:
        """A figure's heading: where it holds the axes that are not `free`."""
        held = [setting(name, self.plan.axes[name][at]) for name, at in self.place.items() if name not in free]
        text = ", ".join(filter(None, (lead, *held)))
        return "\n".join(
            [
                *textwrap.wrap(self.partial, 56),
                *textwrap.wrap(text if lead else f"At {text}" * bool(text), 56),
            ]
        )

    def along(self, *free: str) -> xr.Dataset:
        """The summary with only the axes `free` left."""
        return self.summary.isel({name: at for name, at in self.place.items() if name not in free})

    def samples(self, *names: str) -> list[np.ndarray]:
        """Variables of the detailed cell, over ([estimator,] realisation[, quantity]), from whole blocks."""
        tiling, cell = self.store.tiling, tuple(self.place.values())
        place = tuple(at // step for at, step in zip(cell, tiling.chunk, strict=False))
        row, done = tiling.cells((*place, 0)).index(cell), self.store.done[place]
        layers = [int(layer) for layer in np.flatnonzero(done)[: -(-MOST_SAMPLES // tiling.chunk[-1])]]
        found = []
        for name in names:
            each = int(name in ("estimate", "uncertainty", "status"))
            parts = [
                self.store.read(name, (*place, layer)).take(row, each).take(range(done[layer]), each)
                for layer in layers
            ]
            found.append(np.concatenate(parts, each)[(slice(None),) * each + (slice(MOST_SAMPLES),)])
        return found


def _usual(name: str, axis: tuple[Value, ...]) -> int:
    preferred: dict[str, Value] = {"noise_ratio": 0.2, "model": FULL_WAVE}
    wanted = preferred.get(name, PARAMETERS[name].default)
    return int(np.argmin([value != wanted if isinstance(value, str) else abs(value - float(wanted)) for value in axis]))
