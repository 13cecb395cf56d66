"""The paper's guide as a `Waveguide`. It is flat, and on a sphere its rays are those of a longer flat one."""

import operator
from functools import reduce

import numpy as np

from tweekmc.backend.arrays import Array, Namespace, namespace
from tweekmc.backend.fusion import fused
from tweekmc.physics.paper import rays
from tweekmc.physics.paper.ionosphere import Profile, effective_height_slopes
from tweekmc.physics.paper.modes import FlatPath, mode_sum
from tweekmc.physics.scene import Scene, Setup
from tweekmc.physics.transform import RecordTransform, record_transform

HIGHEST_CUTOFF = 2600.0
"""In hertz, for each mode number: above that of the lowest ionosphere allowed."""

MODES_TOGETHER = 3
"""Modes are summed in groups of this many, each finely only as far up as its own cutoffs can lie."""


def _smooth_above(mode: int) -> float:
    """The frequency in hertz above which this mode and those below it vary slowly."""
    return max(mode, MODES_TOGETHER) * HIGHEST_CUTOFF


def _groups(highest: int) -> list[tuple[int, int]]:
    """The first and the last mode of each group. Mode 0 goes with the lowest."""
    higher = range(MODES_TOGETHER + 1, highest + 1, MODES_TOGETHER)
    return [(0, min(MODES_TOGETHER, highest)), *((first, min(first + MODES_TOGETHER - 1, highest)) for first in higher)]


class PaperWaveguide:
    """A scene holds all that describes it."""

    magnetised = False

    def of_sets(self, sets: slice) -> "PaperWaveguide":
        return self

    def transform(self, xp: Namespace, setup: Setup) -> RecordTransform:
        return record_transform(xp, setup.sample_rate, setup.samples, _smooth_above(setup.modes))

    def fields(self, transform: RecordTransform, scene: Scene, setup: Setup) -> list[Array]:
        path = self._path(scene, setup)

        def of_group(first: int, last: int) -> Array:
            def at(frequency: Array) -> Array:
                return mode_sum(frequency, path, setup.component, last, first=first)[:, 0]

            return transform.sampled(at, _smooth_above(last))

        return [reduce(operator.add, (of_group(*group) for group in _groups(setup.modes)))]

    def fields_with_slopes(self, frequency: Array, scene: Scene, setup: Setup) -> list[Array]:
        return [mode_sum(frequency, self._path(scene, setup), setup.component, setup.modes, slopes=True)]

    def stretch(self, h_prime: Array, setup: Setup) -> Array | None:
        return rays.stretch(h_prime) if setup.geometry == "spherical" else None

    def height_slopes(self, scene: Scene, modes: int) -> Array:
        return _height_slopes(scene.h_prime, scene.zeta, modes)

    def _path(self, scene: Scene, setup: Setup) -> FlatPath:
        stretch = self.stretch(scene.h_prime, setup)
        return FlatPath(scene.distance if stretch is None else scene.distance * stretch, scene.h_prime, scene.zeta)


@fused(on_cpu=False)
def _height_slopes(h_prime: Array, zeta: Array, modes: int) -> Array:
    xp, profile = namespace(h_prime), Profile(h_prime[:, None], zeta[:, None])
    return xp.stack(effective_height_slopes(xp.arange(1, modes + 1, dtype=np.float32), profile), axis=2)
