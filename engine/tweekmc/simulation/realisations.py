"""Realisations: the value of every parameter, and the random streams, for some cells and numbers."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import ndtr, ndtri

from tweekmc.backend import random
from tweekmc.parameters import LOOPS, PARAMETERS, Role, Value, names_with
from tweekmc.physics.constants import MILLISECOND
from tweekmc.physics.scene import Setup
from tweekmc.simulation.recipe import NORMAL_REACH, PROFILE, Recipe

if TYPE_CHECKING:
    from tweekmc.simulation.models.interface import Model


@dataclass(frozen=True)
class Realisations:
    """Some realisations of a recipe: for each its cell, its number and the value of every parameter.

    Each is a stroke. `storm_strokes` consecutive numbers form a storm, and `distance_km` is the stroke's own.
    """

    recipe: Recipe
    cells: Sequence[dict[str, Value]]
    cell: np.ndarray  # (realisation,): its place among the `cells`
    number: np.ndarray
    values: dict[str, np.ndarray]
    storm_distance_km: np.ndarray  # As it was given or drawn.

    @property
    def model(self) -> "Model":
        """That of realisations which share one."""
        return self.recipe.model(self.values["model"][0].item())

    def keys(self, stream: str) -> np.ndarray:
        """Each realisation's key for the named random stream."""
        keys = [random.stream_key(self.recipe.seed, identity_of(self.recipe, cell), stream) for cell in self.cells]
        return np.array(keys).take(self.cell, axis=0)

    def ours(self, name: str) -> np.ndarray:
        """The values of one of our parameters. They are its default where a simulator's own has taken the name."""
        if self.recipe.is_ours(name):
            return self.values[name]
        return np.broadcast_to(PARAMETERS[name].default, self.number.shape)

    @property
    def storm(self) -> np.ndarray:
        """The number of each one's storm, within its cell."""
        return self.number // self.ours("storm_strokes")

    @property
    def storm_values(self) -> dict[str, np.ndarray]:
        """The `values`, with the storm's distance in the place of the stroke's."""
        return self.values | {"distance_km": self.storm_distance_km}

    def stroke_uniforms(self, stream: str, count: int = 1) -> np.ndarray:
        """Each realisation's own numbers from the named stream, (realisation, count)."""
        return random.uniforms(self.keys(stream), self.number, count)

    def storm_uniforms(self, stream: str, count: int = 1) -> np.ndarray:
        """Like those, but the same for all strokes of a storm."""
        storm = self.storm
        begins = np.r_[True, (storm[1:] != storm[:-1]) | (self.cell[1:] != self.cell[:-1])]
        if begins.all():
            return random.uniforms(self.keys(stream), storm, count)
        return random.uniforms(self.keys(stream)[begins], storm[begins], count)[begins.cumsum() - 1]

    def equal(self, name: str, value: Value) -> np.ndarray:
        """Whether each realisation's parameter has this value."""
        column = self.values[name]
        return column == value if _varies(column) else np.full(len(column), column[0] == value)

    def take(self, rows: np.ndarray | slice) -> "Realisations":
        """Those in `rows`."""
        used, cell = np.unique(self.cell[rows], return_inverse=True)

        def taken(column: np.ndarray) -> np.ndarray:
            return column[rows] if _varies(column) else column[: len(cell)]

        cells = [self.cells[index] for index in used]
        values = {name: taken(column) for name, column in self.values.items()}
        return Realisations(self.recipe, cells, cell, self.number[rows], values, taken(self.storm_distance_km))

    def profiles(self) -> tuple[list[Any], np.ndarray]:
        """The distinct profiles, among which None stands for no profile, and the place of each realisation's."""
        own = [cell.get(PROFILE, self.recipe.profile) for cell in self.cells]
        distinct = list(dict.fromkeys(own))
        return distinct, np.array([distinct.index(profile) for profile in own])[self.cell]

    def effects(self) -> dict[str, np.ndarray]:
        """For each parameter's `Effect`, whether each realisation has it."""
        found = {}
        for name, parameter in PARAMETERS.items():
            if effect := parameter.effect:
                column = self.ours(name)
                holds = abs(column if _varies(column) else column[:1]) > effect.above
                found[effect.name] = np.broadcast_to(holds, self.number.shape)
        return found

    def batches(self, by_effects: bool = True) -> Iterator[np.ndarray]:
        """The rows of each group that shares its shape and its effects. Only the effects can split a storm."""
        effects = self.effects().values() if by_effects else ()
        group = distinct_rows([*map(self.ours, names_with(Role.SHAPE)), *effects])[1]
        for index in range(group.max() + 1):
            yield np.flatnonzero(group == index)


def setup_of(batch: Realisations) -> Setup:
    """The setup of realisations that share one."""
    shared = {name: batch.values[name][0].item() for name in names_with(Role.SHAPE)}
    effects = {name: bool(holds[0]) for name, holds in batch.effects().items()}
    effects["turned"] &= shared["component"] == "magnetic"
    return Setup(
        sample_rate=shared["sample_rate_hz"],
        samples=round(shared["sample_rate_hz"] * shared["record_ms"] * MILLISECOND),
        component=shared["component"],
        geometry=shared["geometry"],
        modes=shared["modes"],
        filter_order=shared["filter_order"],
        response=batch.recipe.response,
        **effects,
    )


def bearings(batch: Realisations) -> np.ndarray:
    """From the station to each stroke, in degrees from north."""
    return (batch.values["bearing_deg"] if batch.recipe.station else batch.values["azimuth_deg"] + 180) % 360


def _varies(column: np.ndarray) -> bool:
    """False for a value that all realisations share. It is kept once, however many they are."""
    return column.strides != (0,)


def distinct_rows(columns: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """One row for each distinct set of values, in their rising order, and which of those each row equals."""
    varying = [column for column in columns if _varies(column) and (column != column[0]).any()]
    if not varying:
        return np.zeros(1, int), np.zeros(len(columns[0]), int)
    order = varying[0].argsort()
    if (varying[0][order[1:]] == varying[0][order[:-1]]).any():  # A drawn column has no ties, and saves this sort.
        order = np.lexsort(varying[::-1])
    new = np.r_[True, np.any([column[order[1:]] != column[order[:-1]] for column in varying], axis=0)]
    which = np.empty(len(order), int)
    which[order] = new.cumsum() - 1
    return order[new], which


def identity_of(recipe: Recipe, cell: dict[str, Value]) -> dict[str, Any]:
    """The values and draws that tell a cell from all others. They key its random streams."""
    # Defaults are left out, so that a parameter added in a later release changes no stream.
    values = {name: value for name, value in (recipe.fixed | cell).items() if name in recipe.known}
    values = {name: value for name, value in values.items() if value != recipe.known[name].default}
    draws = {name: [draw.distribution, *draw.arguments] for name, draw in recipe.draws.items()}
    given: dict[str, Any] = values | draws
    if "model" in draws:
        return given
    # Where the model is an axis, each model's cells are those of a study without the others.
    model = recipe.model(given.get("model", PARAMETERS["model"].default))
    ignored = model.ignored(loops=LOOPS in given.get("component", ""))
    return {name: value for name, value in given.items() if name not in ignored}


def realisations_of(recipe: Recipe, cells: Sequence[dict[str, Value]], numbers: range) -> Realisations:
    """The realisations `numbers` of each cell, cell after cell."""
    cell_index = np.repeat(np.arange(len(cells)), len(numbers))
    values, swept = {}, {name for cell in cells for name in cell}
    for name, parameter in recipe.known.items():
        usual = recipe.fixed.get(name, parameter.default)
        if name in swept:
            values[name] = np.array([cell.get(name, usual) for cell in cells])[cell_index]
        else:
            values[name] = np.broadcast_to(usual, cell_index.shape)
    number = np.tile(np.arange(numbers.start, numbers.stop, numbers.step), len(cells))
    found = Realisations(recipe, cells, cell_index, number, values, values["distance_km"])
    for name, draw in recipe.draws.items():
        per_stroke = recipe.known[name].roles & (Role.STROKE | Role.NOISE)
        values[name] = draw.values((found.stroke_uniforms if per_stroke else found.storm_uniforms)(name)[:, 0])
    return replace(
        found, values=values | {"distance_km": _own_distances(found)}, storm_distance_km=values["distance_km"]
    )


def in_whole_storms(some: Realisations) -> tuple[Realisations, np.ndarray]:
    """With the other strokes of their storms, and where they lie among those."""
    size = some.ours("storm_strokes")
    numbers = range((some.storm * size).min(), ((some.storm + 1) * size).max())
    every = realisations_of(some.recipe, some.cells, numbers)
    needed = np.isin(every.storm * len(some.cells) + every.cell, some.storm * len(some.cells) + some.cell)
    return every.take(needed), (needed.cumsum() - 1)[some.cell * len(numbers) + some.number - numbers.start]


def _own_distances(storms: Realisations) -> np.ndarray:
    """Those of the strokes, which scatter normally about their storm's."""
    distance, extent = storms.values["distance_km"], storms.ours("storm_extent_km")
    if not extent.any():
        return distance
    beyond = ndtr(-NORMAL_REACH)
    return distance + extent * ndtri(beyond + (1 - 2 * beyond) * storms.stroke_uniforms("place in the storm")[:, 0])
