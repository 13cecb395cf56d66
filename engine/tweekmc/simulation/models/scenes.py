"""What the models have in common that send our stroke through a waveguide to our receiver."""

import math
from abc import abstractmethod
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from tweekmc.backend.arrays import Array, Namespace, pick_rows, single, take_rows, to_host
from tweekmc.parameters import LOOPS, SIGNAL_WINDOW_MS, Role, names_with
from tweekmc.physics import noise
from tweekmc.physics.bound import cramer_rao
from tweekmc.physics.constants import KILOMETRE, MILLISECOND
from tweekmc.physics.receiver import filtered, limited
from tweekmc.physics.scene import Scene, Setup, Waveguide
from tweekmc.physics.synthesis import at_antenna, clean_records
from tweekmc.quantities import ALL_QUANTITIES, BEARING, MODES
from tweekmc.simulation.models.interface import ByQuantity, Clean, Model, peak_of
from tweekmc.simulation.realisations import Realisations, bearings, distinct_rows, setup_of
from tweekmc.simulation.recipe import Recipe

InWaveguide = Callable[[slice, Waveguide], Array]
"""Something that is worked out for consecutive scenes, given their waveguide."""


class Scenes(NamedTuple):
    """The `details` of such a model's clean records."""

    scene: Scene
    guides: Sequence[Any]  # The distinct ones, in the model's own form.
    guide: np.ndarray  # (set,): each scene's, in rising order
    ceilings: Sequence[Any] = ()  # Likewise the rough ones, if there are any.
    ceiling: np.ndarray | None = None  # (set,): equal ones follow one another


class WaveguideModel(Model):
    """It has only to say which guide each realisation has, and to give the `Waveguide` for those."""

    @abstractmethod
    def guides_of(self, batch: Realisations) -> tuple[Sequence[Any], np.ndarray]:
        """The distinct guides, and the place of each realisation's among them."""

    def ceilings_of(self, batch: Realisations) -> tuple[Sequence[Any], np.ndarray]:
        """Likewise the rough ceilings. If there are none, all places are zero."""
        return (), np.broadcast_to(0, batch.number.shape)

    @abstractmethod
    def in_waveguides(
        self, xp: Namespace, scenes: Scenes, setup: Setup, compute: InWaveguide, for_bound: bool = False
    ) -> Array:
        """`compute` for all the scenes, as many at a time as suits the model."""

    def only_at_default(self, recipe: Recipe) -> dict[str, str]:
        if "magnetic" in recipe.values_of("component"):
            return {}
        return {"loop_deg": 'turns a single loop, so it needs component = "magnetic". Remove one of them.'}

    def clean_records(self, xp: Namespace, batch: Realisations) -> Clean:
        setup, (guides, guide) = setup_of(batch), self.guides_of(batch)
        ceilings, ceiling = self.ceilings_of(batch)
        loops = setup.component == LOOPS
        values = {name: batch.values[name] for name in names_with(Role.SCENE)}
        if loops:
            values["loop_deg"] = bearings(batch)
        first, which = distinct_rows([guide, ceiling, *values.values()])
        scene = _scene(xp, {name: column[first] for name, column in values.items()})
        scenes = Scenes(scene, guides, guide[first], ceilings, ceiling[first])

        def in_waveguide(sets: slice, waveguide: Waveguide) -> Array:
            """The antenna's channels. For two loops the field across the path follows, since it sets the noise."""
            own = take_rows(scene, sets)
            fields = partial(clean_records, own, waveguide=waveguide)
            channels, across = at_antenna(fields, own, setup, waveguide.magnetised)
            return xp.concatenate([channels, across[:, None]], axis=1) if loops else channels

        records = self.in_waveguides(xp, scenes, setup, in_waveguide)
        if setup.response:
            records = filtered(records, setup.response, setup.sample_rate)
        unlimited = records
        if setup.saturated:  # The low-pass is then still to come.
            unlimited = limited(records, None, scene.lowpass, setup.filter_order, setup.sample_rate)
        sd = noise.signal_sd(unlimited[:, -1], scene.onset, setup.sample_rate, SIGNAL_WINDOW_MS * MILLISECOND)
        channels = 2 if loops else 1
        return Clean(records[:, :channels], sd, peak_of(unlimited[:, :channels], setup), which, scenes)

    def bound(self, xp: Namespace, batch: Realisations, clean: Clean, rows: np.ndarray) -> ByQuantity:
        setup = setup_of(batch)
        sets, which = np.unique(clean.which[rows], return_inverse=True)
        chosen = xp.asarray(sets)
        scene, signal_sd = pick_rows(chosen, clean.details.scene), clean.signal_sd[chosen]

        def in_waveguide(part: slice, waveguide: Waveguide) -> Array:
            return cramer_rao(take_rows(scene, part), setup, waveguide, signal_sd[part], MODES)

        scenes = Scenes(scene, clean.details.guides, clean.details.guide[sets])
        at_unit_ratio = to_host(self.in_waveguides(xp, scenes, setup, in_waveguide, for_bound=True))
        ratio_per_km = (batch.values["noise_ratio"][rows] / KILOMETRE).astype(np.float32)
        in_km = at_unit_ratio[which] * ratio_per_km[:, None]
        bounds = dict(zip(ALL_QUANTITIES, in_km.T, strict=False))
        bounds["beta_per_km"] *= batch.values["beta_per_km"][rows] ** 2  # So far it was that of ζ = 1/β.
        if BEARING in bounds:
            bounds[BEARING] *= math.degrees(KILOMETRE)  # It was in radians, and no length.
        return bounds


def _scene(xp: Namespace, values: dict[str, np.ndarray]) -> Scene:
    """In SI units, on `xp`."""
    level = values["horizontal_km"] / values["channel_km"]
    direction = np.radians(values["horizontal_deg"])
    on_host = Scene(
        distance=values["distance_km"] * KILOMETRE,
        h_prime=values["h_prime_km"] * KILOMETRE,
        zeta=KILOMETRE / values["beta_per_km"],
        peak_moment=values["current_ka"] * 1e3 * values["channel_km"] * KILOMETRE,
        rise=values["rise_us"] * 1e-6,
        decay=values["decay_us"] * 1e-6,
        highpass=values["highpass_hz"],
        lowpass=values["lowpass_hz"],
        onset=values["onset_ms"] * MILLISECOND,
        forward=level * np.cos(direction),
        leftward=-level * np.sin(direction),
        level_height=values["horizontal_height_km"] * KILOMETRE,
        level_delay=values["horizontal_delay_us"] * 1e-6,
        conductivity=values["ground_s_per_m"],
        second_ratio=values["second_ratio"],
        second_delay=values["second_delay_us"] * 1e-6,
        loop_angle=np.radians(values["loop_deg"]),
    )
    return Scene(*single(xp, on_host))
