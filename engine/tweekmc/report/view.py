"""A store as a report sees it: its summary, a cell to show in detail, and names for things."""

import re
import textwrap
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from tweekmc.answers.comparison import against
from tweekmc.answers.summary import summarise
from tweekmc.estimators.result import Status
from tweekmc.parameters import PARAMETERS, Value
from tweekmc.quantities import QUANTITIES, errors_of
from tweekmc.report.figures.style import estimator_looks, plain
from tweekmc.store.replay import find_place
from tweekmc.store.zarr_store import Store
from tweekmc.study.plan import Plan

MOST_SAMPLES = 100_000
"""A figure draws no more of a cell's realisations than this, the first ones."""

PAPERS_NOISE = 0.2
"""The noise ratio of the paper's histograms."""

MAIN_QUANTITIES = QUANTITIES[:4]
"""With any bearing, those that a report dwells on."""

FEWEST_SAMPLES, FEWEST_DETECTED = 20, 0.05
"""No figure shows a statistic from fewer estimates than the first, or from less than this part of the records. Those
would be a few lucky ones."""

UNITS = {"per_km": "1/km", "s_per_m": "S/m", "per_cm3": "1/cm³", "km": "km", "hz": "Hz", "ms": "ms", "us": "µs"}
UNITS |= {"db": "dB", "deg": "deg", "ut": "µT", "ka": "kA"}
WORDS = {"h_prime": "h′", "beta": "β", "snr": "SNR", "min": "least", "max": "greatest"}


def enough(data: xr.Dataset) -> xr.DataArray:
    """Where a summary has enough estimates for its statistics to be drawn."""
    return (data["n_valid"] >= FEWEST_SAMPLES) & (data["detection_rate"] >= FEWEST_DETECTED)


def records_in(data: xr.Dataset) -> xr.DataArray:
    """How many records a summary rests on. A realisation outside the model has none."""
    return data["n_done"] - data["n_outside"]


def name_and_unit(key: str) -> tuple[str, str]:
    """The name for readers of a parameter, a quantity, an option or any other axis, and its unit."""
    if key in PARAMETERS:
        return PARAMETERS[key].label, PARAMETERS[key].unit
    if key in QUANTITIES:
        return f"Mode {key[4]} height", "km"
    ending = next((ending for ending in UNITS if key.endswith(f"_{ending}")), "")
    words = [WORDS.get(word, word) for word in re.findall("h_prime|[^_]+", key.removesuffix(f"_{ending}"))]
    name = " ".join(words) or key
    return name if name[0] == "β" or name.startswith("h′") else name[0].upper() + name[1:], UNITS.get(ending, "")


def noun(key: str) -> str:
    """That name within a sentence."""
    name = name_and_unit(key)[0]
    return name[0].lower() + name[1:] if name[1:2].islower() else name


def with_article(key: str) -> str:
    """Such as "the distance", but "β"."""
    return noun(key) if noun(key) in ("h′", "β") else f"the {noun(key)}"


def label(key: str, suffix: str = "") -> str:
    """Such as "Distance error, km"."""
    name, unit = name_and_unit(key)
    return f"{name} {suffix}".strip() + (f", {unit}" if unit else "")


def quoted(name: str) -> str:
    """A user's name within a sentence. One of several words is put in quotes, so that it is seen to end."""
    return f'"{name}"' if " " in name else name


def value_text(value: Value) -> str:
    """An axis's value for readers."""
    return value if isinstance(value, str) else f"{value:.6g}"


def setting(key: str, value: Value) -> str:
    """Such as "distance 1200 km"."""
    unit = name_and_unit(key)[1]
    return f"{noun(key)} {quoted(value_text(value))}" + {"": "", "deg": "°", "1/km": " /km"}.get(unit, f" {unit}")


class View:
    """`at` names the cell that is shown in detail. Along other axes it is the nearest to the paper's case."""

    def __init__(self, store: Store, at: Mapping[str, Any] | None = None, summary: xr.Dataset | None = None) -> None:
        self.store = store
        self.study, self.plan = self.store.study, self.store.plan
        self.summary = summarise(store) if summary is None else summary
        self.stored, self.total = self.store.progress()
        self.partial = "" if store.complete else f"Partial results: {self.stored:,} of {self.total:,} realisations."
        self.estimators = [estimator.label for estimator in self.plan.estimators]
        self.quantities = self.plan.quantities
        self.has_storms = max(self.plan.storm_sizes) > 1
        self.has_outside = bool(self.summary["n_outside"].any())
        self.main = (*MAIN_QUANTITIES, *self.quantities[len(QUANTITIES) :])
        self.looks = estimator_looks([estimator.name for estimator in self.plan.estimators])
        asked = find_place(self.plan, at or {})
        self.place = {name: _usual(self.plan, name) for name in self.plan.axes} | asked
        if self.has_outside and not records_in(self.along()).any() and len(asked) < len(self.place):
            counts = records_in(self.summary).isel(asked).max(["estimator", "quantity"])
            self.place |= zip(
                map(str, counts.dims), map(int, np.unravel_index(counts.data.argmax(), counts.shape)), strict=True
            )

    def caption(self, text: str) -> str:
        """`text` after the study's title and any warning."""
        title = self.study.title.strip()
        return " ".join(
            filter(None, (self.partial, self.store.outdated, title + ("." if title[-1:] not in ".?!" else ""), text))
        )

    def subjects(self) -> list[str]:
        """The quantities that the study is about: those that it sweeps, and then the first that is measured."""
        measured = self.summary["n_valid"].any([name for name in self.summary["n_valid"].dims if name != "quantity"])
        known = [name for name, found in zip(self.quantities, measured.to_numpy(), strict=True) if found]
        swept = [name for name, values in self.plan.axes.items() if name in known and len(values) > 1]
        return list(dict.fromkeys([*swept, *(known or self.quantities)[:1]]))

    def cell_in_words(self, free: Collection[str] = ()) -> str:
        """Where the axes that are not `free` are held."""
        return ", ".join(
            setting(name, self.plan.axes[name][index]) for name, index in self.place.items() if name not in free
        )

    def heading(self, free: Collection[str] = (), lead: str = "") -> str:
        """A figure's heading: where it holds the axes that are not `free`."""
        text = ", ".join(filter(None, (lead, self.cell_in_words(free))))
        lines = (self.partial, f"At {text}" if text and not lead else text)
        return plain("\n".join(part for line in lines for part in textwrap.wrap(line, 56)))

    def paired(self, others: Sequence[int], reference: int) -> xr.Dataset:
        """Some estimators compared with another on the same records. Its attribute `reference` is that one's label."""
        return against(self.store, others, reference).assign_attrs(reference=self.estimators[reference])

    def along(self, *free: str) -> xr.Dataset:
        """The summary with only the axes `free` left."""
        return self.summary.isel({name: index for name, index in self.place.items() if name not in free})

    def errors(
        self, *names: str, place: Mapping[str, int] | None = None, with_outside: bool = False
    ) -> list[np.ndarray]:
        """The errors of the `samples`, (estimator, realisation, quantity), and then their variables `names`."""
        estimates, truths, *others = self.samples("estimate", "truth", *names, at=place, with_outside=with_outside)
        return [errors_of(estimates, truths), *others]

    def samples(self, *names: str, at: Mapping[str, int] | None = None, with_outside: bool = False) -> list[np.ndarray]:
        """Variables of the detailed cell's finished records, over ([estimator,] realisation[, quantity]).

        `at` gives the place of another cell. Realisations outside the model are left out, unless `with_outside`.
        """
        store, cell = self.store, tuple((at or self.place).values())
        place = tuple(index // step for index, step in zip(cell, store.tiling.chunk, strict=False))
        row, parts = store.tiling.cells((*place, 0)).index(cell), []
        for block in store.layers()[place][: -(-MOST_SAMPLES // store.tiling.chunk[-1])]:
            found = store.stored(block, *dict.fromkeys([*names, "status"]))
            finished = ~store.pending(block)[:, row].all(axis=0)
            finished &= with_outside | (found["status"][:, row, :, 0] != Status.OUTSIDE_MODEL.value).all(axis=0)
            parts.append([found[name][:, row, finished] for name in names])
        joined = [np.concatenate(pieces, axis=1)[:, :MOST_SAMPLES] for pieces in zip(*parts, strict=True)]
        return [
            values[slice(None) if variable.each else 0, :, slice(None) if variable.wide else 0]
            for variable, values in zip(map(store.variables.__getitem__, names), joined, strict=True)
        ]


def _usual(plan: Plan, name: str) -> int:
    """The place along an axis that is nearest to the paper's case. Of the models, a magnetised one is preferred."""
    axis = plan.axes[name]
    wanted = PAPERS_NOISE if name == "noise_ratio" else plan.parameter(name).default
    if name == "model":
        return int(np.argmax([model.magnetised for model in plan.models]))
    return int(np.argmin([value != wanted if isinstance(value, str) else abs(value - float(wanted)) for value in axis]))
