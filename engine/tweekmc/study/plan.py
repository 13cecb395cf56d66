"""A study's grid and draws, checked and in plain data. It is what workers receive."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tweekmc.errors import InputError, unknown_name
from tweekmc.estimators.choice import LONGEST_LABEL, Estimator
from tweekmc.own_code.snapshot import Snapshot
from tweekmc.parameters import PARAMETERS, Parameter, Role, Value, look_up, names_with
from tweekmc.physics.earth.geodesic import Position
from tweekmc.physics.full_wave.plasma import TabulatedProfile
from tweekmc.simulation.models.interface import SharedWork
from tweekmc.simulation.models.simulator import Simulator
from tweekmc.simulation.profile import ProfileTable, in_si
from tweekmc.simulation.recipe import PROFILE, Recipe, distinct_values, sort_parameters
from tweekmc.simulation.response import ResponseTable
from tweekmc.study.statistics.errors import FIRST_NAMES, PAIRED_DESCRIPTIONS
from tweekmc.text.files import lower_keys

MOST_CELLS = 100_000
SCENARIO = "scenario"
RESERVED = {
    *(SCENARIO, "estimator", "realisation", "quantity", "estimate", "uncertainty", "status", "truth", "crlb"),
    *(*FIRST_NAMES, *PAIRED_DESCRIPTIONS, "precision_reached", "record", "time", "out", "simulator"),
}
"""The names of a store's own dimensions and variables, and of what `replay` takes and gives."""


@dataclass(frozen=True)
class Plan(Recipe):
    """Everything that decides a study's samples, but for the background's sound itself."""

    axes: dict[str, tuple[Value, ...]]
    estimators: tuple[Estimator, ...]
    scenarios: dict[str, dict[str, Any]]
    search: bool = False

    @property
    def shape(self) -> tuple[int, ...]:
        """The lengths of the axes."""
        return tuple(map(len, self.axes.values()))

    def parameter(self, name: str) -> Parameter:
        """What is known of a parameter, or of the axis of scenarios."""
        if name == SCENARIO:
            return Parameter(SCENARIO, "", "Scenario", choices=tuple(self.scenarios))
        return super().parameter(name)

    def label_index(self, label: str) -> int:
        """The place of the estimator with this label, in any letter case."""
        labels = [estimator.label for estimator in self.estimators]
        for candidates, wanted in ((labels, label), ([known.lower() for known in labels], str(label).lower())):
            if wanted in candidates:
                return candidates.index(wanted)
        raise unknown_name("estimator", label, labels)

    def labels(self, index: tuple[int, ...]) -> dict[str, Value]:
        """The axes' values at one place in the grid."""
        return {name: values[place] for (name, values), place in zip(self.axes.items(), index, strict=True)}

    def cell(self, index: tuple[int, ...]) -> dict[str, Value]:
        """The parameters' values at one place in the grid. A scenario gives its own."""
        cell = self.labels(index)
        return self.scenarios[str(cell.pop(SCENARIO))] | cell if self.scenarios else cell

    @property
    def strokes_by_cell(self) -> np.ndarray:
        """How many make a storm in each cell, in the grid's order."""
        if len(self.storm_sizes) == 1:
            return np.full(math.prod(self.shape), self.storm_sizes[0])
        return np.array([self.strokes_in(self.cell(place)) for place in np.ndindex(self.shape)])

    @property
    def fits_storms(self) -> bool:
        """Whether an estimator needs all strokes of a storm at once."""
        return max(self.storm_sizes) > 1 and any(estimator.fits_storms for estimator in self.estimators)

    def strokes_in(self, cell: Mapping[str, Value]) -> int:
        """How many make a storm in this cell."""
        return int((self.fixed | dict(cell)).get("storm_strokes", 1)) if self.is_ours("storm_strokes") else 1

    def _varied(self, name: str) -> tuple[Any, ...]:
        """The values that a parameter takes along its axis, or over the scenarios."""
        if any(name in values for values in self.scenarios.values()):
            usual = self.fixed.get(name, self.parameter(name).default)
            return tuple({values.get(name, usual): None for values in self.scenarios.values()})
        return self.axes.get(name, ())

    def given(self, name: str) -> tuple[Any, ...]:
        """What the user gave for a parameter: its values, its draw's arguments, or nothing."""
        return self._varied(name) or super().given(name)

    def extremes(self, name: str) -> tuple[Any, Any]:
        """The least and the greatest value that a parameter takes."""
        return (min(values), max(values)) if (values := self._varied(name)) else super().extremes(name)

    @property
    def profiles(self) -> tuple[TabulatedProfile | None, ...]:
        """Those that are used. None stands for the records that have none."""
        if PROFILE in self.known:  # A simulator's own parameter.
            return super().profiles
        return tuple(values.get(PROFILE, self.profile) for values in self.scenarios.values()) or super().profiles

    def check_values(self) -> None:
        """Refuse values that cannot go together. Those of different scenarios never meet."""
        for (name, values), profile in zip(self.scenarios.items(), self.profiles, strict=False):
            try:
                replace(self, fixed=self.fixed | values, scenarios={}, profile=profile).check_values()
            except InputError as error:
                raise InputError(f"Scenario {name!r}: {error}") from None
        if not self.scenarios:
            super().check_values()

    @property
    def code_snapshots(self) -> list[Snapshot]:
        """The user's own callables, once they are ready for a run."""
        functions = [estimator.function for estimator in (*self.estimators, self.simulator) if estimator]
        return [function for function in functions if isinstance(function, Snapshot)]

    @property
    def shared_work(self) -> dict[str, SharedWork]:
        """The costly work that cells can share, by the name of each model that has any."""
        return {model.name: model.shared_work for model in self.models if model.shared_work}

    @property
    def sharing_axes(self) -> list[int]:
        """The places of the axes along which that work changes."""
        deciding = {name for work in self.shared_work.values() for name in ("model", *work.decided_by(self))}
        if any(deciding & values.keys() for values in self.scenarios.values()):
            deciding.add(SCENARIO)
        return [index for index, name in enumerate(self.axes) if name in deciding]

    @property
    def pieces_per_cell(self) -> float:
        """How many different pieces of that work one cell can draw. It is at least 1, and may be infinite."""
        return max((work.pieces_per_cell(self) for work in self.shared_work.values()), default=1)

    def parameters(self) -> dict[str, Any]:
        """The parameters as a study file would give them, in full, with a simulator's own among them."""
        draws = {name: {draw.distribution: list(draw.arguments)} for name, draw in self.draws.items()}
        defaults = {name: PARAMETERS[name].default for name in self.ours}
        given = {name: list(values) for name, values in self.axes.items() if name != SCENARIO} | draws | self.fixed
        return given | {name: value for name, value in defaults.items() if name not in (*given, *self.unused())}


def describe_cell(cell: Mapping[str, Value]) -> str:
    """A cell in words."""
    return ", ".join(
        f"{name} = {format(value, 'g' if isinstance(value, int | float) else '')}" for name, value in cell.items()
    )


def make_plan(
    seed: int,
    parameters: Mapping[str, Any],
    estimators: tuple[Estimator, ...] = (),
    profile: ProfileTable | None = None,
    scenarios: Mapping[str, Any] | None = None,
    response: ResponseTable | None = None,
    simulator: Simulator | None = None,
    station: Position | None = None,
    search: bool = False,
) -> Plan:
    """Check a table of parameters, and sort it into fixed values, axes and draws."""
    recipe, several = sort_parameters(seed, parameters, profile, response, simulator, station)
    if taken := [name for name in recipe.known if name.lower() in RESERVED]:
        raise InputError(f"The results use the name {taken[0]} themselves. Give the simulator's parameter another.")
    varied = {*several, *recipe.draws}
    named = {name: _scenario(name, table, varied, recipe) for name, table in (scenarios or {}).items()}
    plan = Plan(
        **vars(recipe),
        axes={SCENARIO: tuple(named)} if named else {},
        estimators=estimators,
        scenarios=named,
        search=search,
    )
    for name, given in several.items():
        parameter = recipe.known[name]
        plan.axes[name] = distinct_values(parameter, _range(parameter, given) if isinstance(given, dict) else given)
        if math.prod(plan.shape) > MOST_CELLS:
            raise InputError(
                f"With {name} the grid has {math.prod(plan.shape):,} cells. The limit is {MOST_CELLS:,}: "
                "use fewer values, or draws."
            )
    plan.check()
    return plan


def _scenario(name: str, table: object, varied: set[str], recipe: Recipe) -> dict[str, Any]:
    """One scenario's checked values. `varied` names the parameters that are axes or draws."""
    if not 0 < len(name.strip()) <= LONGEST_LABEL:
        raise InputError(f"A scenario's name must have 1 to {LONGEST_LABEL} characters, not {name!r:.70}.")
    if not isinstance(table, Mapping):
        raise InputError(
            f"Each scenario is a table of values under its name, such as [scenarios.quiet]; {name} is not."
        )
    values: dict[str, Any] = {}
    known = recipe.known
    try:
        table = lower_keys(dict(table))
        if PROFILE in table and PROFILE not in known:
            if recipe.simulator:
                raise InputError("simulator replaces our models, so profile has no effect.")
            values[PROFILE] = in_si(table.pop(PROFILE))
            if replaced := table.keys() & names_with(Role.WAIT_PROFILE):
                key = min(replaced)
                raise InputError(f"{key} has no effect, since profile gives the whole ionosphere. Remove one of them.")
        for key, value in table.items():
            if key in ("station", "response", "background", "search") and key not in known:
                raise InputError(f"{key} holds for the whole study. Move it to the top, or run a study for each.")
            parameter = look_up(key, known)
            if isinstance(value, Mapping | list | tuple):
                raise InputError(f"{key} takes one value here. Put a list, a range or a draw under [parameters].")
            if parameter.name in varied:
                raise InputError(f"{key} is also swept or drawn under [parameters]. Remove one of them.")
            values[parameter.name] = parameter.check(value)
    except InputError as error:
        raise InputError(f"Scenario {name!r}: {error}") from None
    return values


def _range(parameter: Parameter, table: dict[str, Any]) -> list[float]:
    name, logarithmic = parameter.name, table.pop("log", False)
    if parameter.choices or table.keys() not in ({"start", "stop", "num"}, {"start", "stop", "step"}):
        raise InputError(
            f"A range for {name} needs start, stop, and either num or step; each value {parameter.allowed}."
        )
    start = float(parameter.check(table["start"]))
    stop = float(parameter.check(table["stop"]))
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
