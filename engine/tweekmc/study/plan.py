"""A study's grid and draws, checked and in plain data. It is what workers receive."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from tweekmc.errors import InputError, unknown_name
from tweekmc.estimators.choice import Estimator
from tweekmc.parameters import PARAMETERS, Parameter, Value, check_together, look_up
from tweekmc.textfile import lower_keys

MOST_CELLS = 100_000
NORMAL_REACH = 4.0
"""A normal draw stays within this many SDs of its mean, and within the parameter's range."""

DISTRIBUTIONS = ("uniform", "log_uniform", "normal", "choice")
RANGE_KEYS = ("start", "stop", "num", "step", "log")


@dataclass(frozen=True)
class Draw:
    """A parameter that is drawn afresh for each realisation."""

    name: str
    distribution: str
    arguments: tuple[Any, ...]

    @property
    def extremes(self) -> tuple[Any, Any]:
        """The least and the greatest value that can be drawn."""
        if self.distribution != "normal":
            return min(self.arguments), max(self.arguments)
        (mean, sd), limits = self.arguments, PARAMETERS[self.name]
        return max(mean - NORMAL_REACH * sd, limits.low), min(mean + NORMAL_REACH * sd, limits.high)

    def values(self, fraction: np.ndarray) -> np.ndarray:
        """The values at these quantiles."""
        if self.distribution == "choice":
            return np.array(self.arguments)[(fraction * len(self.arguments)).astype(int)]
        low, high = self.extremes
        if self.distribution == "normal":
            mean, sd = self.arguments
            first, last = ndtr((low - mean) / sd), ndtr((high - mean) / sd)
            return mean + sd * ndtri(first + fraction * (last - first))
        if self.distribution == "log_uniform":
            return low * (high / low) ** fraction
        if isinstance(low, int):
            return low + (fraction * (high - low + 1)).astype(int)
        return low + fraction * (high - low)


@dataclass(frozen=True)
class Plan:
    """Everything that decides a study's samples, but for the background's sound itself."""

    seed: int
    fixed: dict[str, Value]
    axes: dict[str, tuple[Value, ...]]
    draws: dict[str, Draw]
    estimators: tuple[Estimator, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        """The lengths of the axes."""
        return tuple(map(len, self.axes.values()))

    def cell(self, index: tuple[int, ...]) -> dict[str, Value]:
        """The axes' values at one place in the grid."""
        return {name: values[at] for (name, values), at in zip(self.axes.items(), index, strict=True)}

    def extremes(self, name: str) -> tuple[Any, Any]:
        """The least and the greatest value that a parameter takes."""
        if name in self.draws:
            return self.draws[name].extremes
        values = self.axes.get(name, (self.fixed.get(name, PARAMETERS[name].default),))
        return min(values), max(values)

    def parameters(self) -> dict[str, Any]:
        """The parameters as a study file would give them, in full."""
        draws = {name: {draw.distribution: list(draw.arguments)} for name, draw in self.draws.items()}
        defaults = {name: parameter.default for name, parameter in PARAMETERS.items()}
        given = {name: list(values) for name, values in self.axes.items()} | draws | self.fixed
        return given | {name: value for name, value in defaults.items() if name not in given}


def describe_cell(cell: Mapping[str, Value]) -> str:
    """A cell in words."""
    return ", ".join(
        f"{name} = {value if isinstance(value, str) else format(value, 'g')}" for name, value in cell.items()
    )


def make_plan(seed: int, parameters: Mapping[str, Any], estimators: tuple[Estimator, ...] = ()) -> Plan:
    """Check a table of parameters, and sort it into fixed values, axes and draws."""
    plan = Plan(seed, {}, {}, {}, estimators)
    for name, given in lower_keys(dict(parameters)).items():
        parameter = look_up(name)
        if isinstance(given, Mapping):
            table = lower_keys(dict(given))
            for key in table.keys() - {*DISTRIBUTIONS, *RANGE_KEYS}:
                raise unknown_name(f"key for {name},", key, (*DISTRIBUTIONS, *RANGE_KEYS))
            if table.keys() & set(DISTRIBUTIONS):
                plan.draws[name] = _draw(parameter, table)
            else:
                plan.axes[name] = _axis(parameter, _range(parameter, table))
        elif isinstance(given, list | tuple | range) or np.ndim(given):
            plan.axes[name] = _axis(parameter, given)
        else:
            plan.fixed[name] = parameter.check(given)
        if math.prod(plan.shape) > MOST_CELLS:
            raise InputError(
                f"With {name} the grid has {math.prod(plan.shape):,} cells. The limit is {MOST_CELLS:,}: "
                "use fewer values, or draws."
            )
    check_together({name: plan.extremes(name) for name in PARAMETERS})
    return plan


def _axis(parameter: Parameter, given: Any) -> tuple[Value, ...]:
    if not 0 < len(given) <= MOST_CELLS:
        problem = "is empty" if len(given) == 0 else f"has {len(given):,} values"
        raise InputError(f"{parameter.name} {problem}. List 1 to {MOST_CELLS:,} values, each {parameter.allowed}.")
    values: dict[Value, None] = {}
    for value in map(parameter.check, given):
        if value in values:
            raise InputError(f"{parameter.name} repeats {value!r}. List each value once, each {parameter.allowed}.")
        values[value] = None
    return tuple(values)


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


def _draw(parameter: Parameter, table: dict[str, Any]) -> Draw:
    name = parameter.name
    (distribution, arguments), *others = table.items()
    if others or not isinstance(arguments, list | tuple):
        raise InputError(f"A draw for {name} is one distribution with a list, such as {{ uniform = [low, high] }}.")
    if distribution == "choice":
        return Draw(name, distribution, _axis(parameter, arguments))
    if parameter.choices or (isinstance(parameter.default, int) and distribution != "uniform"):
        raise InputError(f"{name} is {parameter.allowed}, so draw it with {{ choice = [...] }}.")
    if len(arguments) != 2:
        raise InputError(f"{distribution} for {name} takes two numbers, and {name} is {parameter.allowed}.")
    first = parameter.check(arguments[0])
    if distribution == "normal":
        sd = Parameter(f"The SD for {name}", 1.0, "", low=1e-9, high=parameter.high - parameter.low)
        return Draw(name, distribution, (first, sd.check(arguments[1])))
    second = parameter.check(arguments[1])
    if float(first) >= float(second) or (distribution == "log_uniform" and float(first) <= 0):
        lowest = "0 < low" if distribution == "log_uniform" else "low"
        raise InputError(f"{distribution} for {name} needs {lowest} < high, each {parameter.allowed}.")
    return Draw(name, distribution, (first, second))
