"""How the parameters of a realisation come about: each is fixed, drawn, or left at its default."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from tweekmc.errors import InputError, unknown_name
from tweekmc.parameters import (
    FIRI,
    FULL_WAVE,
    FULL_WAVE_RANGES,
    LIFT_REACH,
    LOOPS,
    PAPER,
    PARAMETERS,
    WAIT,
    Parameter,
    Role,
    Value,
    check_together,
    look_up,
    names_with,
    without_a_field,
)
from tweekmc.physics.constants import KILOMETRE
from tweekmc.physics.earth.firi import HIGHEST_LATITUDE
from tweekmc.physics.earth.geodesic import Position
from tweekmc.physics.earth.geomagnetism import distance_to_low_dip
from tweekmc.physics.full_wave.plasma import TabulatedProfile, true_h_prime
from tweekmc.physics.receiver import Response
from tweekmc.quantities import quantities_of
from tweekmc.simulation.profile import ProfileTable, in_si
from tweekmc.simulation.response import ResponseTable, for_physics
from tweekmc.simulation.simulator import Simulator
from tweekmc.text.files import lower_keys

MOST_VALUES = 100_000
MOST_DRAWN_WORDS = 255
NORMAL_REACH = 4.0
"""A normal draw stays within this many SDs of its mean, and within the parameter's range."""

FIRI_H_PRIMES = (83.0, 86.0)
"""In km. Those of all FIRI's nights lie between."""

LEAST_DIP, CHECKED_BEARINGS = 5.0, 181
"""Nearer to the dip equator than these degrees, more guides do not make a path's record converge."""

DISTRIBUTIONS = ("uniform", "log_uniform", "normal", "choice")
NEEDS_FULL_WAVE = f'needs model = "{FULL_WAVE}". The paper\'s model'
PROFILE = "profile"
"""Beside the parameters, a scenario and its cells may have one of these."""

IMPLIED_BY_STATION = {name: parameter.at_station for name, parameter in PARAMETERS.items() if parameter.at_station}
RANGE_KEYS = ("start", "stop", "num", "step", "log")


@dataclass(frozen=True)
class Draw:
    """A parameter that is drawn afresh for each realisation."""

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
    simulator: Simulator | None = field(default=None, kw_only=True)
    station: Position | None = field(default=None, kw_only=True)

    @property
    def known(self) -> dict[str, Parameter]:
        """Our parameters, and a simulator's own."""
        return self.simulator.known if self.simulator else PARAMETERS

    @property
    def ours(self) -> list[str]:
        """The names of those that are not a simulator's own."""
        return [name for name in self.known if not (self.simulator and name in self.simulator.parameters)]

    def given(self, name: str) -> tuple[Any, ...]:
        """What the user gave for a parameter: its values, its draw's arguments, or nothing."""
        return self.draws[name].arguments if name in self.draws else (self.fixed[name],) if name in self.fixed else ()

    @property
    def models(self) -> tuple[str, ...]:
        """The forward models that are used. A simulator replaces ours."""
        return () if self.simulator else self.given("model") or (PAPER,)

    @property
    def profiles(self) -> tuple[TabulatedProfile | None, ...]:
        """Those that are used. None stands for the records that have none."""
        return (self.profile,)

    def unused(self) -> dict[str, str]:
        """The parameters that no record depends on, each with the reason."""
        reasons = (
            {}
            if self.station
            else dict.fromkeys(names_with(Role.NEEDS_STATION), "needs a station, such as station = [50.1, -3.5].")
        )
        if self.simulator:
            reasons["model"] = "has no effect, since simulator replaces our models."
            return {name: reason for name, reason in reasons.items() if name in self.ours}
        if FULL_WAVE not in self.models:
            return reasons | dict.fromkeys(without_a_field(self.has_loops), f"{NEEDS_FULL_WAVE} has no use for it.")
        ionospheres = self.given("ionosphere") or (WAIT,)
        if self.station:
            reasons |= dict.fromkeys(
                names_with(Role.SET_BY_STATION), "is decided by the station and bearing_deg. Remove it."
            )
            reasons |= dict.fromkeys(
                names_with(Role.FIRI_PROFILE) * (FIRI not in ionospheres), f'needs ionosphere = "{FIRI}".'
            )
        if all(self.profiles) or (self.station and WAIT not in ionospheres):
            giver = "profile" if all(self.profiles) else "FIRI"
            reason = f"has no effect, since {giver} gives the whole ionosphere. Remove one of them."
            reasons |= dict.fromkeys(names_with(Role.WAIT_PROFILE), reason)
        return reasons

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

    def parameter(self, name: str) -> Parameter:
        """What is known of a parameter."""
        return self.known[name]

    def check(self) -> None:
        """Refuse values that cannot go together, or that have no effect."""
        self.check_values()
        self.check_used()

    def check_values(self) -> None:
        """Refuse values that cannot go together."""
        check_together({name: self.extremes(name) for name in self.ours})
        if self.station and not self.simulator:
            self._check_paths(self.station)
        if PAPER in self.models and self.profile:
            raise InputError(f"profile {NEEDS_FULL_WAVE} takes only h_prime_km and beta_per_km.")
        if PAPER in self.models and "along" in self.given("component"):
            raise InputError(f'component = "along" {NEEDS_FULL_WAVE} has no field along the path.')
        if PAPER in self.models and self.extremes("horizontal_km")[1] > 0:
            raise InputError(f"horizontal_km {NEEDS_FULL_WAVE} has only upright currents.")
        for name, (low, high) in FULL_WAVE_RANGES.items() if FULL_WAVE in self.models else ():
            for value in self.extremes(name):
                if not low <= value <= high:
                    raise InputError(
                        f"With the full-wave model {name} must be from {low:g} to {high:g}, where the model has been "
                        f"checked. Here it reaches {value:g}."
                    )

    def _check_paths(self, station: Position) -> None:
        """Refuse paths that leave what the model has been shown to solve. IGRF's field never does."""
        for name, value in IMPLIED_BY_STATION.items():
            if self.given(name) != (value,):
                raise InputError(f'A station implies {name} = "{value}". Remove {name}.')
        self._check_dips(station)
        ionospheres = self.given("ionosphere") or (WAIT,)
        h_primes: list[float] = []
        if FIRI in ionospheres:
            if self.profile:
                raise InputError(f'profile and ionosphere = "{FIRI}" each give the whole ionosphere. Remove one.')
            if abs(station[0]) > HIGHEST_LATITUDE:
                raise InputError(
                    f"FIRI covers latitudes up to {HIGHEST_LATITUDE:g}°, and the station lies at {station[0]:g}°. "
                    "Give h_prime_km and beta_per_km, or a profile."
                )
            h_primes += FIRI_H_PRIMES
        if WAIT in ionospheres:
            h_primes += [true_h_prime(self.profile) / KILOMETRE] if self.profile else self.extremes("h_prime_km")
        lift, (low, high) = LIFT_REACH * self.extremes("undulation_km")[1], FULL_WAVE_RANGES["h_prime_km"]
        if lift and not low + lift <= min(h_primes) <= max(h_primes) <= high - lift:
            raise InputError(
                f"With undulation_km, h′ can run from {min(h_primes) - lift:.4g} to {max(h_primes) + lift:.4g} km "
                f"along a path. The model has been checked from {low} to {high} km. Lower undulation_km, or move h′."
            )

    def _check_dips(self, station: Position) -> None:
        draw, farthest = self.draws.get("bearing_deg"), self.extremes("distance_km")[1] * KILOMETRE
        bearings = self.given("bearing_deg") or self.extremes("bearing_deg")
        if (draw and draw.distribution != "choice") or len(bearings) > CHECKED_BEARINGS:
            bearings = tuple(np.linspace(*self.extremes("bearing_deg"), CHECKED_BEARINGS).tolist())
        metres, bearing = min(
            (distance_to_low_dip(station, bearing, farthest, LEAST_DIP), bearing) for bearing in bearings
        )
        if metres < farthest:
            where = f"At bearing_deg = {bearing:.0f} the path gets there after {metres / KILOMETRE:.0f} km"
            fix = "Shorten distance_km, or leave those bearings out."
            raise InputError(
                f"Where the field's dip is under {LEAST_DIP:g}°, modes turn into one another, and the model of a "
                f"changing path does not hold. {f'{where}. {fix}' if metres else 'The station itself lies there.'} "
                "Without a station, any dip_deg is allowed."
            )

    def check_used(self) -> None:
        """Refuse values that no record depends on."""
        if self.simulator and (any(self.profiles) or self.station):
            key = "station" if self.station else "profile"
            raise InputError(f"simulator replaces our models, so {key} has no effect.")
        for name in filter(self.given, unused := self.unused()):
            raise InputError(f"{name} {unused[name]}")
        if (
            self.models
            and any(self.extremes("loop_deg"))
            and "magnetic" not in (self.given("component") or ["magnetic"])
        ):
            raise InputError('loop_deg turns a single loop, so it needs component = "magnetic". Remove one of them.')
        if set(self.models) == {FULL_WAVE} and self.extremes("modes") != (PARAMETERS["modes"].default,) * 2:
            raise InputError("modes is for the paper's model. The full-wave model sums all that matter, so remove it.")


def sort_parameters(
    seed: int,
    parameters: Mapping[str, Any],
    profile: ProfileTable | None = None,
    response: ResponseTable | None = None,
    simulator: Simulator | None = None,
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
            for word in table.keys() - {*DISTRIBUTIONS, *RANGE_KEYS}:
                raise unknown_name(f"key for {name},", word, (*DISTRIBUTIONS, *RANGE_KEYS))
            if table.keys() & set(DISTRIBUTIONS):
                recipe.draws[name] = _draw(parameter, table)
            else:
                several[name] = table
        elif isinstance(given, list | tuple | range) or np.ndim(given):
            several[name] = given
        else:
            recipe.fixed[name] = parameter.check(given)
    for name in (
        [name for name in IMPLIED_BY_STATION if name not in (*several, *recipe.draws)]
        if station and not simulator
        else ()
    ):
        recipe.fixed.setdefault(name, IMPLIED_BY_STATION[name])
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
