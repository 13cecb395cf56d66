"""What a store holds: its variables, their dimensions, and the names along them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from tweekmc.estimators.result import Status
from tweekmc.store import chunks
from tweekmc.study.blocks import Block
from tweekmc.study.plan import RESERVED, Plan
from tweekmc.study.task import EXTRA

FORMAT_VERSION = 3
"""Format 1 has no `result_versions`, and in it all estimators have the same realisations. Format 2 has no
station, no bearing and no status `missed`."""


class Variable(NamedTuple):
    """One of the samples' variables. `each` says that every estimator has its own values."""

    name: str
    kind: str
    each: bool

    @property
    def wide(self) -> bool:
        """Whether it has a value for each quantity."""
        return self.name in chunks.BY_QUANTITY

    def width(self, plan: Plan) -> int:
        """How many values it has for one realisation and estimator."""
        return chunks.width(self.name, len(plan.quantities))

    def dimensions(self, plan: Plan) -> list[str]:
        """Their names, in the store's order."""
        return [*["estimator"] * self.each, *plan.axes, "realisation", *["quantity"] * self.wide]

    def sizes(self, plan: Plan, middle: tuple[int, ...]) -> tuple[int, ...]:
        """Its shape, or its chunks', given that along the axes and the realisations."""
        return (*[len(plan.estimators)] * self.each, *middle, *[len(plan.quantities)] * self.wide)

    def file(self, block: Block) -> str:
        """Where a block's chunk lies in the store."""
        return f"samples/{self.name}/" + ".".join(map(str, ("c", *[0] * self.each, *block, *[0] * self.wide)))


def variables(plan: Plan, extras: Sequence[str] = ()) -> dict[str, Variable]:
    """The samples' variables. The status comes last, since a result counts as stored once its status is.

    `extras` are the further outputs of users' estimators. One whose name is taken is stored as `extra_` and its name.
    """
    taken, further = {name.lower() for name in (*RESERVED, *plan.axes, *plan.draws)}, {}
    for name in extras:
        stored = name
        while stored.lower() in taken:
            stored = f"extra_{stored}"
        taken.add(stored.lower())
        further[EXTRA + name] = Variable(stored, "float64", each=True)
    listed = [
        *(Variable(name, "uint8" if plan.parameter(name).choices else "float64", each=False) for name in plan.draws),
        Variable("truth", "float64", each=False),
        Variable("crlb", "float32", each=False),
        Variable("estimate", "float32", each=True),
        Variable("uncertainty", "float32", each=True),
        Variable("status", "uint8", each=True),
    ]
    return further | {variable.name: variable for variable in listed}


def bytes_per_realisation(plan: Plan) -> int:
    """What a realisation takes on disk at most, before compression."""
    return sum(
        np.dtype(variable.kind).itemsize * int(np.prod(variable.sizes(plan, ())))
        for variable in variables(plan).values()
    )


def coordinates(plan: Plan) -> dict[str, Any]:
    """The coordinates that the samples and the summary share. Text is kept as objects, as Zarr 3 prefers."""
    labels = {"estimator": [estimator.label for estimator in plan.estimators], "quantity": plan.quantities, **plan.axes}
    return {
        name: (name, np.array(values, object if isinstance(values[0], str) else None), _unit(plan, name))
        for name, values in labels.items()
    }


def _unit(plan: Plan, name: str) -> dict[str, str]:
    unit = plan.parameter(name).unit if name in (*plan.axes, *plan.draws) else ""
    return {"units": unit} if unit else {}


def attributes_of(plan: Plan, name: str) -> dict[str, Any]:
    """A variable's unit, or the meaning of its codes."""
    if name == "status":
        return {
            "flag_values": [status.value for status in Status],
            "flag_meanings": " ".join(status.label for status in Status),
        }
    if name in plan.draws and (choices := plan.parameter(name).choices):
        return {"flag_values": list(range(len(choices))), "flag_meanings": " ".join(choices)}
    return _unit(plan, name)
