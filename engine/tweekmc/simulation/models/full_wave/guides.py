"""The guide of each realisation. That of a station changes along the geodesic, and is a `Path`.

A storm has one path, to its own distance. That is stretched or shortened to reach each stroke.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from tweekmc.parameters import FIRI, Role, names_with
from tweekmc.physics.constants import KILOMETRE
from tweekmc.physics.earth import geodesic
from tweekmc.physics.earth.firi import firi_profiles
from tweekmc.physics.earth.geomagnetism import field_along
from tweekmc.physics.full_wave.path import Path, places, steps
from tweekmc.physics.full_wave.plasma import DensityProfile, Guide, WaitProfile, true_h_primes
from tweekmc.physics.full_wave.roughness import Ceiling
from tweekmc.simulation.realisations import Realisations, distinct_rows
from tweekmc.simulation.recipe import NORMAL_REACH, Recipe

LIFT_REACH = 3.0
"""An undulating ionosphere stays within this many times `undulation_km`."""

CORRELATION = 1000e3
"""In metres. The lifts at two places Δ apart have the correlation exp(−(Δ/CORRELATION)²)."""

WAVENUMBERS = 0.22 / CORRELATION * (np.arange(28) + 0.5)
"""Per metre: the waves that make up the lift. They lie so close that it does not repeat along any path."""

PLAIN_EFFORT, UNDULATION_SPAN = 0.2, 1300.0
"""Two guides serve a field that changes by less than the first. An undulation of 1 km needs another in these km."""

FIRI_SPAN = 3700.0
"""FIRI's table has kinks in latitude, which need another guide in these km."""


class _Night(NamedTuple):
    """What decides a path, beside the station."""

    profile: DensityProfile | None  # FIRI's if there is none.
    ground: float
    distance_km: float
    bearing_deg: float
    day_of_year: float
    f107: float
    undulation_km: float
    normals: tuple[float, ...]  # Two for each of the `WAVENUMBERS`.

    def lift(self, metres: np.ndarray) -> np.ndarray:
        """In metres, at these distances from the station."""
        if not self.undulation_km:
            return np.zeros_like(metres)
        size = np.exp(-((WAVENUMBERS * CORRELATION) ** 2) / 8)
        amplitudes = np.array(self.normals).view(complex) * size / np.linalg.norm(size)
        in_sds = (np.exp(1j * metres[:, None] * WAVENUMBERS) * amplitudes).real.sum(axis=1)
        return self.undulation_km * KILOMETRE * in_sds.clip(-LIFT_REACH, LIFT_REACH)


def _guides_needed(station: geodesic.Position, night: _Night) -> int:
    """As few as keep a record within 1%. That depends on how far the field turns and grows along the path."""
    metres = np.linspace(0, night.distance_km * KILOMETRE, 9)
    strength, dip, azimuth = field_along(geodesic.along(station, night.bearing_deg, metres))
    seen = np.array([np.cos(dip) * np.cos(azimuth), np.cos(dip) * np.sin(azimuth), np.sin(dip), np.log(strength)])
    turn = np.linalg.norm(np.diff(seen), axis=0).sum()
    effort = turn / max(np.abs(np.sin(dip)).min(), 0.1) ** 1.5  # The modes change most quickly at low dips.
    waves = math.sqrt(night.undulation_km) * night.distance_km / UNDULATION_SPAN
    kinks = 0 if night.profile else int(night.distance_km / FIRI_SPAN)
    return max(2 + math.ceil(1.2 * math.sqrt(max(effort - PLAIN_EFFORT, 0))), int(2.5 + waves)) + kinks


@lru_cache(maxsize=2048)
def _path(station: geodesic.Position, night: _Night) -> Path:
    """Arrays here run over the places of the `count` guides, and then over the ends of the steps between them."""
    count = _guides_needed(station, night)
    metres = night.distance_km * KILOMETRE * (1 - np.r_[places(count), steps(count)])
    points, lift = geodesic.along(station, night.bearing_deg, metres), night.lift(metres)
    if night.profile:
        profiles: list[DensityProfile] = [night.profile] * len(metres)
    else:
        profiles = list(firi_profiles(points.latitude, night.day_of_year, night.f107))
    h_prime = true_h_primes(profiles[count:], lift[count:])
    # A profile that changes with the latitude acts much as a lift does.
    heights = lift if night.profile else lift + true_h_primes(profiles, np.zeros_like(lift))
    heights = heights - np.trapezoid(heights[count:], steps(count))
    fields = np.transpose(field_along(points)).tolist()
    guides = (
        Guide(profiles[place].lifted(float(lift[place])), strength, dip, azimuth, night.ground, True)
        for place, (strength, dip, azimuth) in enumerate(fields[:count])
    )
    lifts = tuple(heights.tolist())
    return Path(tuple(guides), lifts[:count], lifts[count:], float(np.trapezoid(h_prime, steps(count))))


def deciding(recipe: Recipe) -> tuple[str, ...]:
    """The parameters that decide a guide, or at a station, a path."""
    return names_with(Role.GUIDE | Role.PATH if recipe.station else Role.GUIDE)


def _undulations(batch: Realisations) -> np.ndarray:
    """The normal numbers of each one's storm, (realisation, 2 × wave). They are zero where it does not undulate."""
    undulates = batch.values["undulation_km"] > 0
    if not undulates.any():
        return np.zeros((len(undulates), 1))
    return ndtri(batch.storm_uniforms("undulation", 2 * len(WAVENUMBERS))) * undulates[:, None]


def guides_of(batch: Realisations) -> tuple[list[Guide | Path], np.ndarray]:
    """The distinct guides of the realisations, and the place of each one's among them."""
    station = batch.recipe.station
    profiles, profile = batch.profiles()
    normals = _undulations(batch)
    of_storms = batch.storm_values
    values = {name: of_storms[name] for name in deciding(batch.recipe)}
    first, which = distinct_rows([*values.values(), profile, normals[:, 0]])

    def guide_at(row: int) -> Guide | Path:
        own = {name: column[row].item() for name, column in values.items()}
        wait = WaitProfile(own["h_prime_km"] * KILOMETRE, KILOMETRE / own["beta_per_km"], own["ceiling_per_cm3"] * 1e6)
        ionosphere, ground = profiles[profile[row]] or wait, own["ground_s_per_m"]
        if not station:
            dip, azimuth = math.radians(own["dip_deg"]), math.radians(own["azimuth_deg"])
            return Guide(ionosphere, own["field_ut"] * 1e-6, dip, azimuth, ground, own["geometry"] == "spherical")
        night = _Night(
            profile=None if own["ionosphere"] == FIRI else ionosphere,
            ground=ground,
            distance_km=own["distance_km"],
            bearing_deg=own["bearing_deg"],
            day_of_year=own["day_of_year"],
            f107=own["f107"],
            undulation_km=own["undulation_km"],
            normals=tuple(normals[row].tolist()) if own["undulation_km"] else (),
        )
        return _path(station, night)

    return list(map(guide_at, first)), which


def ceilings_of(batch: Realisations) -> tuple[list[Ceiling], np.ndarray]:
    """The rough ceiling of each storm, and the place of each realisation's among them."""
    first, which = distinct_rows([batch.cell, batch.storm])
    storms = batch.take(first)
    names = ("roughness_km", "roughness_scale_km", "distance_km", "storm_extent_km")
    sd, scale, distance, extent = (KILOMETRE * storms.storm_values[name] for name in names)
    seed = (storms.storm_uniforms("roughness")[:, 0] * 2**52).astype(np.int64)
    columns = sd, scale, distance, distance + NORMAL_REACH * extent, seed
    return list(map(Ceiling, *(column.tolist() for column in columns))), which
