"""A study's grid and draws, checked and in plain data. It is what workers receive."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from tweekmc.errors import InputError
from tweekmc.estimators.choice import Estimator
from tweekmc.parameters import FULL_WAVE, PARAMETERS, Parameter, Value
from tweekmc.simulation.guides import DECIDING
from tweekmc.simulation.profile import ProfileTable
from tweekmc.simulation.recipe import Recipe, distinct_values, sort_parameters

MOST_CELLS = 100_000


@dataclass(frozen=True)
class Plan(Recipe):
    """Everything that decides a study's samples, but for the background's sound itself."""

    axes: dict[str, tuple[Value, ...]]
    estimators: tuple[Estimator, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        """The lengths of the axes."""
        return tuple(map(len, self.axes.values()))

    def cell(self, index: tuple[int, ...]) -> dict[str, Value]:
        """The axes' values at one place in the grid."""
        return {name: values[at] for (name, values), at in zip(self.axes.items(), index, strict=True)}

    def given(self, name: str) -> tuple[Any, ...]:
        """What the user gave for a parameter: its values, its draw's arguments, or nothing."""
        return self.axes.get(name) or super().given(name)

    def extremes(self, name: str) -> tuple[Any, Any]:
        """The least and the greatest value that a parameter takes."""
        return (min(self.axes[name]), max(self.axes[name])) if name in self.axes else super().extremes(name)

    @property
    def guide_axes(self) -> list[int]:
        """The places among the axes of those that change the full-wave guide."""
        deciding = ("model", *DECIDING) if FULL_WAVE in self.models else ()
        return [at for at, name in enumerate(self.axes) if name in deciding]

    @property
    def drawn_guides(self) -> float:
        """How many full-wave guides one cell can draw. It is 1 if they are not drawn, and may be infinite."""
        draws = [draw for name, draw in self.draws.items() if name in DECIDING and FULL_WAVE in self.models]
        return math.prod(len(draw.arguments) if draw.distribution == "choice" else math.inf for draw in draws)

    def parameters(self) -> dict[str, Any]:
        """The parameters as a study file would give them, in full."""
        draws = {name: {draw.distribution: list(draw.arguments)} for name, draw in self.draws.items()}
        defaults = {name: parameter.default for name, parameter in PARAMETERS.items()}
        given = {name: list(values) for name, values in self.axes.items()} | draws | self.fixed
        return given | {name: value for name, value in defaults.items() if name not in (*given, *self.unused())}


def describe_cell(cell: Mapping[str, Value]) -> str:
    """A cell in words."""
    return ", ".join(
        f"{name} = {value if isinstance(value, str) else format(value, 'g')}" for name, value in cell.items()
    )


def make_plan(
    seed: int,
    parameters: Mapping[str, Any],
    estimators: tuple[Estimator, ...] = (),
    profile: ProfileTable | None = None,
) -> Plan:
    """Check a table of parameters, and sort it into fixed values, axes and draws."""
    recipe, several = sort_parameters(seed, parameters, profile)
    plan = Plan(**vars(recipe), axes={}, estimators=estimators)
    for name, given in several.items():
        parameter = PARAMETERS[name]
        plan.axes[name] = distinct_values(parameter, _range(parameter, given) if isinstance(given, dict) else given)
        if math.prod(plan.shape) > MOST_CELLS:
            raise InputError(
                f"With {name} the grid has {math.prod(plan.shape):,} cells. The limit is {MOST_CELLS:,}: "
                "use fewer values, or draws."
            )
    plan.check()
    return plan


def _range(parameter: Parameter, table: dict[str, Any]) -> list[float]:
    name, logarithmic = parameter.name, table.pop("log", False)
    if parameter.choices or table.keys() not in ({"start", "stop", "num"}, {"start", "stop", "step"}):
        raise InputError(
            f"A range for {name} needs start, stop, and either num or step; each value {parameter.allowed}."
        )
    start, stop = float(parameter.check(table["start"])), float(parameter.check(table["stop"]))
    if not isinstance(logarithmic, bool) or (logarithmic and ("step" in table or min(start, stop) <= 0)):
        raise InputError(f"log for {name} must be true or false, and true needs num and values above zero.")
    if "step" in table:
        step = float(Parameter(f"step for {name}", 1.0, "", low=1e-9, high=1e9).check(table["step"]))
        count = math.floor(abs(stop - start) / step + 1e-9) + 1
        stop = start + math.copysign(step, stop - start) * (count - 1)
        table["num"] = count
    count = int(Parameter(f"num for {name}", 1, "", low=1, high=MOST_CELLS).check(table["num"]))
    # Rounded, so that 0.3 in a range is the same cell as 0.3 in a list.
    return [float(f"{value:.12g}") for value in (np.geomspace if logarithmic else np.linspace)(start, stop, count)]
