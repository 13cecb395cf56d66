"""What a study tells an estimator that must be told of its station: what any station knows of itself.

The estimator's own options come first, so a study can also show what a wrong assumption costs.
"""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from tweekmc.estimators.choice import Estimator
from tweekmc.estimators.options import as_station
from tweekmc.parameters import COMPONENTS, PARAMETERS
from tweekmc.simulation.realisations import Realisations, distinct_rows
from tweekmc.study.plan import Plan


def _range_middles(plan: Plan, names: Sequence[str]) -> dict[str, float]:
    """One that is drawn from a range is known only by its median, since each value would need a preparation."""
    ranges = {name: draw for name, draw in plan.draws.items() if name in names and draw.distribution != "choice"}
    return {name: float(f"{draw.values(np.array([0.5]))[0]:.6g}") for name, draw in ranges.items()}


def informed(estimator: Estimator, plan: Plan, values: Mapping[str, Any]) -> Estimator:
    """The estimator for records whose parameters have these values."""
    if not (names := estimator.must_be_told):
        return estimator
    known = {name: values[name] for name in names} | _range_middles(plan, names)
    ignored = plan.model(values["model"]).ignored(loops=False)
    known = {name: value for name, value in known.items() if name not in ignored}
    if known.get("component") not in COMPONENTS:  # The field along the path is seen by a loop too.
        known.pop("component", None)
    if plan.station and estimator.magnetised:
        known |= as_station(plan.station, estimator.options)
    return replace(estimator, options=known | estimator.options)


def groups(plan: Plan, batch: Realisations) -> Iterator[tuple[np.ndarray | slice, list[Estimator]]]:
    """The rows of the batch for which the estimators are told the same, and those estimators."""
    names = list(dict.fromkeys(["model", *(name for estimator in plan.estimators for name in estimator.must_be_told)]))
    middles = _range_middles(plan, names)
    first, which = distinct_rows([batch.values[name] for name in names if name not in middles])
    for group, row in enumerate(first):
        values = {name: batch.values[name][row].item() for name in names}
        rows = slice(None) if len(first) == 1 else np.flatnonzero(which == group)
        yield rows, [informed(estimator, plan, values) for estimator in plan.estimators]


def combinations(plan: Plan, names: Sequence[str]) -> Iterator[dict[str, Any]]:
    """Every set of values that the model and these parameters have in the study. A range gives its two ends."""
    names = ["model", *names]
    usual = {name: plan.fixed.get(name, PARAMETERS[name].default) for name in names}
    varied = {name: plan.axes[name] for name in names if name in plan.axes}
    for name in filter(plan.draws.__contains__, names):
        draw = plan.draws[name]
        varied[name] = draw.arguments if draw.distribution == "choice" else draw.extremes
    for scenario in plan.scenarios.values() or [{}]:
        for values in itertools.product(*varied.values()):
            yield usual | scenario | dict(zip(varied, values, strict=True))


def variants(estimator: Estimator, plan: Plan) -> list[Estimator]:
    """The estimator with each thing that the study tells it."""
    if not estimator.must_be_told:
        return [estimator]
    return [informed(estimator, plan, values) for values in combinations(plan, estimator.must_be_told)]
