"""What `full-wave` is told in a study: what any station knows of itself, unless its options say otherwise."""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from tweekmc.estimators.choice import Estimator
from tweekmc.estimators.options import as_station
from tweekmc.parameters import COMPONENTS, PARAMETERS, Role, names_with
from tweekmc.simulation.realisations import Realisations, distinct_rows
from tweekmc.study.plan import Plan

FIRST_VERSION = 3
"""Of `full-wave`. Earlier ones were told only their options."""

DECIDING = ("model", *names_with(Role.KNOWN_TO_STATION))


def _range_middles(plan: Plan) -> dict[str, float]:
    """A field that is drawn from a range is known only by its median, since each value would need a table."""
    ranges = {name: draw for name, draw in plan.draws.items() if name in DECIDING and draw.distribution != "choice"}
    return {name: float(f"{draw.values(np.array([0.5]))[0]:.6g}") for name, draw in ranges.items()}


def as_told(estimator: Estimator, plan: Plan, truth: Mapping[str, Any]) -> Estimator:
    """The estimator for records whose parameters have the values `truth`."""
    if not estimator.magnetised:
        return estimator
    known = {name: truth[name] for name in names_with(Role.KNOWN_TO_STATION)} | _range_middles(plan)
    ignored = plan.model(truth["model"]).ignored(loops=False)
    known = {name: value for name, value in known.items() if name not in ignored}
    if known["component"] not in COMPONENTS:  # The field along the path is seen by a loop too.
        del known["component"]
    if plan.station:
        known |= as_station(plan.station, estimator.options)
    return replace(estimator, options=known | estimator.options)


def groups(plan: Plan, batch: Realisations) -> Iterator[tuple[np.ndarray | slice, list[Estimator]]]:
    """The rows of the batch for which the estimators are told the same, and those estimators."""
    names = [name for name in DECIDING if name not in _range_middles(plan)]
    told = any(estimator.magnetised for estimator in plan.estimators)
    first, which = distinct_rows([batch.values[name] for name in (names if told else ["model"])])
    for group, row in enumerate(first):
        truth = {name: batch.values[name][row].item() for name in DECIDING}
        rows = slice(None) if len(first) == 1 else np.flatnonzero(which == group)
        yield rows, [as_told(estimator, plan, truth) for estimator in plan.estimators]


def truths(plan: Plan, names: tuple[str, ...] = DECIDING) -> Iterator[dict[str, Any]]:
    """Every set of values that these parameters have in the study. A range gives its two ends."""
    usual = {name: plan.fixed.get(name, PARAMETERS[name].default) for name in names}
    varied = {name: plan.axes[name] for name in names if name in plan.axes}
    varied |= {
        name: draw.arguments if draw.distribution == "choice" else draw.extremes
        for name, draw in plan.draws.items()
        if name in names
    }
    for scenario in plan.scenarios.values() or [{}]:
        for values in itertools.product(*varied.values()):
            yield usual | scenario | dict(zip(varied, values, strict=True))
