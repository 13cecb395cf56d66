"""How the parameters of a realisation come about: each is fixed, drawn, or left at its default."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import ndtr, ndtri

from tweekmc.errors import InputError, unknown_name
from tweekmc.parameters import LOOPS, PARAMETERS, Parameter, Role, Value, check_together, look_up, names_with
from tweekmc.physics.earth.geodesic import Position
from tweekmc.physics.full_wave.plasma import TabulatedProfile
from tweekmc.physics.receiver import Response
from tweekmc.quantities import quantities_of
from tweekmc.simulation.models import model_named
from tweekmc.simulation.profile import ProfileTable, in_si
from tweekmc.simulation.response import ResponseTable, for_physics
from tweekmc.text.files import lower_keys

if TYPE_CHECKING:
    from tweekmc.simulation.models.interface import Model
    from tweekmc.simulation.models.simulator import Simulator

MOST_VALUES = 100_000
MOST_DRAWN_WORDS = 255
NORMAL_REACH = 4.0
"""A normal draw stays within this many SDs of its mean, and within the parameter's range."""

DISTRIBUTIONS = ("uniform", "log_uniform", "normal", "choice")
PROFILE = "profile"
"""Beside the parameters, a scenario and its cells may have one of these."""

RANGE_KEYS = ("start", "stop", "num", "step", "log")


@dataclass(frozen=True)
class Draw:
    """A parameter that is drawn afresh for each stroke, or for each storm."""

    name: str
    distribution: str
    arguments: tuple[Any, ...]
    limits: Parameter = field(compare=False)

    @property
    def extremes(self) -> tuple[Any, Any]:
        """The least and the greatest value that can be drawn."""
        if self.distribution != "normal":
            return min(self.arguments), max(self.arguments)
        (mean, sd), limits = self.arguments, self.limits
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
class Recipe:
    """The seed, and the parameters that are fixed or drawn, and what the user has brought of their own."""

    seed: int
    fixed: dict[str, Value]
    draws: dict[str, Draw]
    profile: TabulatedProfile | None
    response: Response | None = field(default=None, kw_only=True)
    simulator: "Simulator | None" = field(default=None, kw_only=True)
    station: Position | None = field(default=None, kw_only=True)

    @property
    def known(self) -> dict[str, Parameter]:
        """Our parameters, and a simulator's own."""
        return self.simulator.known if self.simulator else PARAMETERS

    @property
    def ours(self) -> list[str]:
        """The names of those that are not a simulator's own."""
        return list(filter(self.is_ours, self.known))

    def is_ours(self, name: str) -> bool:
        """Whether a parameter has our meaning. A simulator's own may have taken its name."""
        return not self.simulator or (name in self.known and name not in self.simulator.parameters)

    def given(self, name: str) -> tuple[Any, ...]:
        """What the user gave for a parameter: its values, its draw's arguments, or nothing."""
        if name in self.draws:
            return self.draws[name].arguments
        return (self.fixed[name],) if name in self.fixed else ()

    def values_of(self, name: str) -> tuple[Any, ...]:
        """What was `given`, or else the default."""
        return self.given(name) or (self.known[name].default,)

    @property
    def models(self) -> tuple["Model", ...]:
        """The forward models that are used."""
        return tuple(map(self.model, self.values_of("model")))

    def model(self, name: str) -> "Model":
        """That of the records whose parameter `model` has this value. A simulator replaces ours."""
        return self.simulator or model_named(name)

    @property
    def profiles(self) -> tuple[TabulatedProfile | None, ...]:
        """Those that are used. None stands for the records that have none."""
        return (self.profile,)

    def unused(self) -> dict[str, str]:
        """Those of our parameters that no record depends on, each with the reason."""
        reasons = _common([model.unused(self) for model in self.models])
        if not self.station:
            needs_one = "needs a station, such as station = [50.1, -3.5]."
            reasons = dict.fromkeys(names_with(Role.NEEDS_STATION), needs_one) | reasons
        ours = self.ours
        return {name: reason for name, reason in reasons.items() if name in ours}

    @property
    def has_loops(self) -> bool:
        """Whether any record is of two loops."""
        return LOOPS in self.given("component")

    @property
    def quantities(self) -> tuple[str, ...]:
        """What there is to estimate."""
        return quantities_of(self.has_loops)

    def extremes(self, name: str) -> tuple[Any, Any]:
        """The least and the greatest value that a parameter takes."""
        if name in self.draws:
            return self.draws[name].extremes
        value = self.fixed.get(name, self.known[name].default)
        return value, value

    @property
    def storm_sizes(self) -> tuple[int, ...]:
        """The numbers of strokes that its storms have."""
        return self.values_of("storm_strokes") if self.is_ours("storm_strokes") else (1,)

    def check_strokes_within(self, low: float, high: float) -> None:
        """Refuse storms so wide that a stroke's distance could lie outside these km."""
        extent = self.extremes("storm_extent_km")[1] if self.is_ours("storm_extent_km") else 0
        nearest, farthest = self.extremes("distance_km")
        if extent > (most := min(nearest - low, high - farthest) / NORMAL_REACH):
            raise InputError(
                f"storm_extent_km can be at most {most:g} here, not {extent:g}. A stroke lies up to {NORMAL_REACH:g} "
                f"times that from its storm's distance_km, and must stay within {low:g} to {high:g} km."
            )

    def parameter(self, name: str) -> Parameter:
        """What is known of a parameter."""
        return self.known[name]

    def check(self) -> None:
        """Refuse values that cannot go together, or that have no effect."""
        self.check_values()
        self.check_used()
        for model in self.models:
            model.check_any_inside(self)

    def check_values(self) -> None:
        """Refuse values that cannot go together."""
        check_together({name: self.extremes(name) for name in self.ours})
        if "storm_strokes" in self.draws and self.is_ours("storm_strokes"):
            raise InputError("storm_strokes cannot be drawn. Give one number, or a list such as [1, 4, 16].")
        self.check_strokes_within(PARAMETERS["distance_km"].low, PARAMETERS["distance_km"].high)
        for name, value in _implied_by_station(self).items():
            if self.given(name) != (value,):
                raise InputError(f'A station implies {name} = "{value}". Remove {name}.')
        for model in self.models:
            model.check(self)

    def check_used(self) -> None:
        """Refuse values that no record depends on."""
        for name, reason in self.unused().items():
            if self.given(name):
                raise InputError(f"{name} {reason}")
        for name, reason in _common([model.only_at_default(self) for model in self.models]).items():
            if any(value != PARAMETERS[name].default for value in self.extremes(name)):
                raise InputError(f"{name} {reason}")
        converter = self.is_ours("adc_bits") and self.extremes("adc_bits")[1]
        usual = {PARAMETERS["full_scale_pt"].default}
        if self.is_ours("full_scale_pt") and not converter and set(self.extremes("full_scale_pt")) != usual:
            raise InputError("full_scale_pt is the converter's limit, so it needs adc_bits, such as 16.")


def _common(reasons: list[dict[str, str]]) -> dict[str, str]:
    """The parameters that all models name, with the first one's reasons."""
    return {name: reason for name, reason in reasons[0].items() if all(name in own for own in reasons)}


def _implied_by_station(recipe: Recipe) -> dict[str, str]:
    if not recipe.station or recipe.simulator:
        return {}
    return {name: parameter.at_station for name, parameter in PARAMETERS.items() if parameter.at_station}


def sort_parameters(
    seed: int,
    parameters: Mapping[str, Any],
    profile: ProfileTable | None = None,
    response: ResponseTable | None = None,
    simulator: "Simulator | None" = None,
    station: Position | None = None,
) -> tuple[Recipe, dict[str, Any]]:
    """The recipe for a user's table of parameters, and the lists and ranges that are left over."""
    own: dict[str, Any] = {"response": response and for_physics(response), "simulator": simulator, "station": station}
    recipe, several = Recipe(seed, {}, {}, in_si(profile) if profile else None, **own), {}
    for key, given in lower_keys(dict(parameters)).items():
        parameter = look_up(key, recipe.known)
        name = parameter.name
        if isinstance(given, Mapping):
            table = lower_keys(dict(given))
            if unknown := table.keys() - {*DISTRIBUTIONS, *RANGE_KEYS}:
                raise unknown_name(f"key for {name},", min(unknown), (*DISTRIBUTIONS, *RANGE_KEYS))
            if table.keys() & set(DISTRIBUTIONS):
                recipe.draws[name] = _draw(parameter, table)
            else:
                several[name] = table
        elif isinstance(given, list | tuple | range) or np.ndim(given):
            several[name] = given
        else:
            recipe.fixed[name] = parameter.check(given)
    for name, value in _implied_by_station(recipe).items():
        if name not in several and name not in recipe.draws:
            recipe.fixed.setdefault(name, value)
    return recipe, several


def distinct_values(parameter: Parameter, given: Any) -> tuple[Value, ...]:
    """A user's list of values, each checked, with none repeated."""
    if not 0 < len(given) <= MOST_VALUES:
        problem = "is empty" if len(given) == 0 else f"has {len(given):,} values"
        raise InputError(f"{parameter.name} {problem}. List 1 to {MOST_VALUES:,} values, each {parameter.allowed}.")
    values: dict[Value, None] = {}
    for value in map(parameter.check, given):
        if value in values:
            raise InputError(f"{parameter.name} repeats {value!r}. List each value once, each {parameter.allowed}.")
        values[value] = None
    return tuple(values)


def _draw(parameter: Parameter, table: dict[str, Any]) -> Draw:
    name = parameter.name
    (distribution, arguments), *others = table.items()
    if others or not isinstance(arguments, list | tuple):
        raise InputError(f"A draw for {name} is one distribution with a list, such as {{ uniform = [low, high] }}.")
    if distribution == "choice":
        if len(parameter.choices) > MOST_DRAWN_WORDS:
            raise InputError(f"{name} can be drawn from up to {MOST_DRAWN_WORDS} words. Number them instead.")
        return Draw(name, distribution, distinct_values(parameter, arguments), parameter)
    if parameter.choices or (isinstance(parameter.default, int) and distribution != "uniform"):
        raise InputError(f"{name} is {parameter.allowed}, so draw it with {{ choice = [...] }}.")
    if len(arguments) != 2:
        raise InputError(f"{distribution} for {name} takes two numbers, and {name} is {parameter.allowed}.")
    first = parameter.check(arguments[0])
    if distribution == "normal":
        sd = Parameter(
            f"The SD for {name}", 1.0, "", low=1e-300 if parameter.is_own else 1e-9, high=parameter.high - parameter.low
        )
        return Draw(name, distribution, (first, sd.check(arguments[1])), parameter)
    second = parameter.check(arguments[1])
    if float(first) >= float(second) or (distribution == "log_uniform" and float(first) <= 0):
        lowest = "0 < low" if distribution == "log_uniform" else "low"
        raise InputError(f"{distribution} for {name} needs {lowest} < high, each {parameter.allowed}.")
    return Draw(name, distribution, (first, second), parameter)
