"""The model of Shvets et al. (2013). Its equations are in `physics.paper`."""

from collections.abc import Sequence

import numpy as np

from tweekmc.backend.arrays import Array, Namespace
from tweekmc.backend.slicing import in_slices
from tweekmc.parameters import PAPER
from tweekmc.physics.constants import KILOMETRE
from tweekmc.physics.paper.ionosphere import Profile, effective_height
from tweekmc.physics.paper.waveguide import PaperWaveguide
from tweekmc.physics.scene import Setup
from tweekmc.quantities import HEIGHTS, MODES, QUANTITIES
from tweekmc.simulation.models.interface import ByQuantity, Clean
from tweekmc.simulation.models.scenes import InWaveguide, Scenes, WaveguideModel
from tweekmc.simulation.realisations import Realisations, distinct_rows
from tweekmc.simulation.recipe import Recipe

CACHE_PROFILES = 1500
"""Those whose heights NumPy works out at once, so that the temporaries stay in the cache."""


class PaperModel(WaveguideModel):
    """Nothing has to be solved for it, so one waveguide serves all scenes."""

    name = PAPER
    title = "the paper's model"
    version = 2

    def guides_of(self, batch: Realisations) -> tuple[Sequence[PaperWaveguide], np.ndarray]:
        return [PaperWaveguide()], np.zeros(len(batch.number), int)

    def in_waveguides(
        self, xp: Namespace, scenes: Scenes, setup: Setup, compute: InWaveguide, for_bound: bool = False
    ) -> Array:
        return compute(slice(None), scenes.guides[0])

    def truth(self, xp: Namespace, batch: Realisations, clean: Clean) -> ByQuantity:
        """Each mode's height at its own cutoff (eq. 4)."""
        first, which = distinct_rows([batch.values["h_prime_km"], batch.values["beta_per_km"]])
        h_prime = batch.values["h_prime_km"][first] * KILOMETRE
        zeta = KILOMETRE / batch.values["beta_per_km"][first]
        mode = np.arange(1, MODES + 1)[:, None]  # Along the first axis, since NumPy is slow along a short last one.

        def heights(rows: slice) -> np.ndarray:
            return effective_height(mode, Profile(h_prime[rows], zeta[rows])) / KILOMETRE

        by_mode = np.concatenate(in_slices(np, len(first), heights, cpu_rows=CACHE_PROFILES, row_bytes=1), axis=1)
        return dict(zip(QUANTITIES[HEIGHTS], by_mode[:, which], strict=True))

    def remarks(self, recipe: Recipe) -> str:
        return ", which has no geomagnetic field. Errors on real recordings are larger."


MODEL = PaperModel()
