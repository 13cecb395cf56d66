"""The full-wave guides of some realisations. Solving one takes a second, so each is kept and used again."""

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np

from tweekmc.estimators.result import MODES
from tweekmc.parameters import FULL_WAVE
from tweekmc.physics.bound import bound_transform
from tweekmc.physics.constants import KILOMETRE, MILLISECOND
from tweekmc.physics.full_wave import heights, modes
from tweekmc.physics.full_wave.field import Terms, terms_of
from tweekmc.physics.full_wave.plasma import Guide, WaitProfile
from tweekmc.physics.synthesis import full_wave_transform
from tweekmc.simulation.realisations import Realisations, distinct_rows

DECIDING = (
    *("h_prime_km", "beta_per_km", "ceiling_per_cm3", "field_ut", "dip_deg", "azimuth_deg", "ground_s_per_m"),
    *("geometry", "sample_rate_hz", "record_ms"),
)
"""The parameters that decide a solved guide. The last two set the frequencies at which its modes are needed."""

KEPT_GUIDES = 32
"""In each process. One takes 4 MB for a usual record, and 25 MB for the longest."""


class SolvedGuide:
    """A guide's modes for records of one rate and length. Each part is solved when it is first needed."""

    def __init__(self, guide: Guide, sample_rate: float, samples: int) -> None:
        self.guide, self.sample_rate, self.samples = guide, sample_rate, samples
        self._terms: dict[str, Terms] = {}

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_terms": {}}

    @property
    def _neighbours(self) -> tuple[Guide, ...]:
        """The guide with h′, and with ζ, one metre greater."""
        return tuple(replace(self.guide, profile=self.guide.profile.varied(*metres)) for metres in ((1, 0), (0, 1)))

    @cached_property
    def _for_records(self) -> tuple[np.ndarray, list[modes.Modes]]:
        frequency = full_wave_transform(np, self.sample_rate, self.samples).frequency.astype(complex)
        return frequency, modes.solve(self.guide, frequency)

    @cached_property
    def _for_bound(self) -> tuple[np.ndarray, list[modes.Modes]]:
        frequency = bound_transform(np, self.sample_rate, self.samples).frequency.astype(complex)
        return frequency, modes.solve(self.guide, frequency, self._neighbours)

    @cached_property
    def heights(self) -> np.ndarray:
        """Each mode's height in metres."""
        return heights.mode_heights(heights.resonances(self.guide, MODES)[0])

    @cached_property
    def height_slopes(self) -> np.ndarray:
        """Their derivatives by h′ and ζ, (mode, 2)."""
        own, *others = heights.mode_heights(heights.resonances(self.guide, MODES, self._neighbours))
        return (others - own).T

    def record_terms(self, component: str) -> Terms:
        """The terms from which a record is summed."""
        if component not in self._terms:
            self._terms[component] = terms_of(*self._for_records, component)
        return self._terms[component]

    def bound_terms(self, component: str) -> Terms:
        """Those for the bound, with their derivatives by h′ and ζ."""
        return terms_of(*self._for_bound, component)

    def complete(self) -> "SolvedGuide":
        """The guide with every part solved, ready to be sent to other processes."""
        for part in ("_for_records", "_for_bound", "heights", "height_slopes"):
            getattr(self, part)
        return self


_kept = lru_cache(maxsize=KEPT_GUIDES)(SolvedGuide)


def adopt(guides: Iterable[SolvedGuide]) -> None:
    """Keep guides that another process has solved."""
    for solved in guides:
        own = _kept(solved.guide, solved.sample_rate, solved.samples)
        vars(own).update(vars(solved) | vars(own))


def guides_of(batch: Realisations) -> tuple[list[SolvedGuide], np.ndarray]:
    """The distinct guides of the realisations, and the index of each one's. That is −1 for the paper's model."""
    which, rows = np.full(len(batch.number), -1), np.flatnonzero(batch.equal("model", FULL_WAVE))
    if not len(rows):
        return [], which
    columns = [batch.values[name][rows] for name in DECIDING]
    first, which[rows] = distinct_rows(columns)
    guides = []
    for row in first:
        h_prime, beta, ceiling, field, dip, azimuth, ground, geometry, rate, length = (
            one[row].item() for one in columns
        )
        profile = batch.recipe.profile or WaitProfile(h_prime * KILOMETRE, KILOMETRE / beta, ceiling * 1e6)
        guide = Guide(profile, field * 1e-6, math.radians(dip), math.radians(azimuth), ground, geometry == "spherical")
        guides.append(_kept(guide, rate, round(rate * length * MILLISECOND)))
    return guides, which
