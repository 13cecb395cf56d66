"""One cell's records for some realisations, just as a run makes them."""

import itertools
from dataclasses import dataclass

import numpy as np

from tweekmc.backend.host import on_host
from tweekmc.parameters import LOOPS
from tweekmc.physics.constants import MILLISECOND
from tweekmc.simulation.background import Background
from tweekmc.simulation.making import Maker
from tweekmc.simulation.realisations import Realisations, realisations_of
from tweekmc.study.blocks import MOST_PIECES
from tweekmc.study.plan import Plan
from tweekmc.study.task import CPU_SAMPLES

BLOCK_SAMPLES = 1 << 23
"""A block takes at most four times as many bytes, unless one record is larger."""


@dataclass(frozen=True)
class BlockMaker:
    """A block is known by its place: one index along each axis, and the count of the blocks before it in its cell."""

    plan: Plan
    background: Background | None
    realisations: int
    backend: str | None = None

    @property
    def record_shape(self) -> tuple[int, ...]:
        """([channel,] time), which holds the largest record."""
        plan = self.plan
        longest = max(
            round(rate * length * MILLISECOND)
            for scenario in plan.scenarios.values() or [{}]
            for rate, length in itertools.product(
                *(
                    [scenario[name]] if name in scenario else self._usual(name)
                    for name in ("sample_rate_hz", "record_ms")
                )
            )
        )
        return (2, longest) if LOOPS in plan.values_of("component") else (longest,)

    def _usual(self, name: str) -> tuple[float, ...]:
        """The extremes of a parameter in a scenario that does not give it."""
        if any(name in scenario for scenario in self.plan.scenarios.values()):
            return (float(self.plan.fixed.get(name, self.plan.parameter(name).default)),)
        return self.plan.extremes(name)

    @property
    def rows(self) -> int:
        """The realisations in a whole block. They are few where each has a guide of its own."""
        most = max(BLOCK_SAMPLES // int(np.prod(self.record_shape)), 1)
        return min(most, MOST_PIECES * min(self.plan.storm_sizes)) if self.plan.pieces_per_cell > MOST_PIECES else most

    def _realisations(self, place: tuple[int, ...]) -> Realisations:
        numbers = range(self.realisations)[place[-1] * self.rows :][: self.rows]
        return realisations_of(self.plan, [self.plan.cell(place[:-1])], numbers)

    def draws(self, place: tuple[int, ...]) -> dict[str, np.ndarray]:
        """As a store has them, but with the words of a choice."""
        values = self._realisations(place).storm_values
        return {name: values[name] for name in self.plan.draws}

    def records(self, place: tuple[int, ...]) -> dict[str, np.ndarray]:
        """`record` and `truth`. Both are NaN outside the model, and a record is so beyond its end."""
        every, shape = self._realisations(place), self.record_shape
        records = np.full((len(every.number), int(np.prod(shape[:-1])), shape[-1]), np.nan, np.float32)
        truth = np.full((len(every.number), len(self.plan.quantities)), np.nan)
        make, step = Maker(np, self.background, {}, bounds=False), max(CPU_SAMPLES // records[0].size, 1)
        with on_host(self.backend):
            for alike in every.batches():
                for rows in np.split(alike, range(step, len(alike), step)):
                    for made in make(every.take(rows), rows):
                        own = made.records.reshape(len(made.rows), -1, made.records.shape[-1])
                        records[made.rows, : own.shape[1], : own.shape[2]], truth[made.rows] = own, made.truth
        return {"record": records.reshape(-1, *shape), "truth": truth}
