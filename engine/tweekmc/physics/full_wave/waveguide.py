"""Some solved guides as a `Waveguide`."""

from dataclasses import dataclass, field, replace

import numpy as np

from tweekmc.backend.arrays import Array, Namespace, namespace
from tweekmc.physics.constants import EARTH_RADIUS
from tweekmc.physics.full_wave.field import ModeTerms, mode_sum
from tweekmc.physics.full_wave.heights import mode_heights
from tweekmc.physics.full_wave.level import Level
from tweekmc.physics.full_wave.modes import BAND_EDGES
from tweekmc.physics.full_wave.roughness import Ceiling, factors_at, roughened
from tweekmc.physics.scene import Scene, Setup
from tweekmc.physics.transform import RecordTransform, record_transform


def full_wave_transform(xp: Namespace, sample_rate: float, samples: int) -> RecordTransform:
    """The transform for full-wave records. Such a guide has sharp cutoffs as far up as it has modes."""
    return record_transform(xp, sample_rate, samples, BAND_EDGES[-1])


@dataclass(frozen=True)
class FullWaveguide:
    """For records, the `terms` are at the frequencies of `full_wave_transform`.

    For a bound they are at those of its own transform, and have derivatives by h′ and ζ.
    """

    terms: ModeTerms
    guide: np.ndarray  # (set,): the place of each scene's guide among those of the terms, on the host
    slopes_by_guide: Array | None = None  # (guide, mode, 2): those of the modes' heights, for a bound

    magnetised = True

    def of_sets(self, sets: slice) -> "FullWaveguide":
        return replace(self, guide=self.guide[sets])

    def transform(self, xp: Namespace, setup: Setup) -> RecordTransform:
        return full_wave_transform(xp, setup.sample_rate, setup.samples)

    def fields(self, transform: RecordTransform, scene: Scene, setup: Setup) -> list[Array]:
        return [summed[:, 0] for summed in self._sums(len(transform.frequency), scene, setup)]

    def fields_with_slopes(self, frequency: Array, scene: Scene, setup: Setup) -> list[Array]:
        return self._sums(len(frequency), scene, setup)

    def stretch(self, h_prime: Array, setup: Setup) -> None:
        """The modes themselves are those of a sphere."""

    def height_slopes(self, scene: Scene, modes: int) -> Array:
        assert self.slopes_by_guide is not None
        return self.slopes_by_guide[namespace(scene.distance).asarray(self.guide)]

    def _sums(self, bins: int, scene: Scene, setup: Setup) -> list[Array]:
        def of_moment(level: Level | None) -> Array:
            terms = self.terms.sideways if level and level.sideways else self.terms.usual
            return mode_sum(terms, bins, self.guide, scene.distance, setup.component, level)

        if not setup.level:
            return [of_moment(None)]
        curvature = 1 / EARTH_RADIUS if setup.geometry == "spherical" else 0.0
        forward = Level(scene.level_height[:, None], scene.conductivity[:, None], curvature, sideways=False)
        return [of_moment(None), of_moment(forward), of_moment(forward._replace(sideways=True))]


@dataclass(frozen=True)
class RoughWaveguide(FullWaveguide):
    """That of one storm, whose scenes all have the same guide. It gives records, and no bound."""

    ceiling: Ceiling = field(kw_only=True)
    cutoffs: np.ndarray = field(kw_only=True)  # (harmonic,) Hz, complex

    def fields(self, transform: RecordTransform, scene: Scene, setup: Setup) -> list[Array]:
        frequency = full_wave_transform(np, setup.sample_rate, setup.samples).frequency.real
        factors = factors_at(self.ceiling, self.cutoffs, scene.distance, frequency, transform.depth)
        guide, height = int(self.guide[0]), float(mode_heights(self.cutoffs)[0])
        terms = ModeTerms(*(roughened(kind, guide, height, factors) for kind in self.terms))
        return FullWaveguide(terms, np.arange(len(factors))).fields(transform, scene, setup)
