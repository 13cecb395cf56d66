"""Refusing guides and paths beyond those that the full-wave model has been shown to solve."""

import numpy as np

from tweekmc.errors import InputError
from tweekmc.parameters import FIRI, WAIT
from tweekmc.physics.constants import KILOMETRE
from tweekmc.physics.earth.firi import HIGHEST_LATITUDE
from tweekmc.physics.earth.geodesic import Position
from tweekmc.physics.earth.geomagnetism import distance_to_low_dip
from tweekmc.physics.full_wave.plasma import true_h_prime
from tweekmc.simulation.models.full_wave.guides import LIFT_REACH
from tweekmc.simulation.realisations import Realisations, distinct_rows
from tweekmc.simulation.recipe import Recipe

RANGES = {
    "distance_km": (300, 12_000),
    "h_prime_km": (72, 95),
    "beta_per_km": (0.3, 1),
    "lowpass_hz": (2000, 20_000),
}
"""Where that is less than the parameter allows. IGRF's field never leaves the range of `field_ut`."""

FIRI_H_PRIMES = (83.0, 86.0)
"""In km. Those of all FIRI's nights lie between."""

LEAST_DIP = 5.0
"""Nearer to the dip equator than these degrees, more guides do not make a path's record converge."""

LOW_DIP = (
    f"Where the field's dip is under {LEAST_DIP:g}°, modes turn into one another, and the model of a changing path "
    "does not hold."
)

CHECKED_BEARINGS = 181
"""So many stand for a range of them."""


def check(recipe: Recipe) -> None:
    """Raise an `InputError` that names the limit, if the recipe can pass one."""
    if recipe.station:
        _check_firi(recipe, recipe.station)
        _check_undulation(recipe)
    for name, (low, high) in RANGES.items():
        for value in recipe.extremes(name):
            if not low <= value <= high:
                raise InputError(
                    f"With the full-wave model {name} must be from {low:g} to {high:g}, where the model has been "
                    f"checked. Here it reaches {value:g}."
                )
    recipe.check_strokes_within(*RANGES["distance_km"])


def meets_low_dip(batch: Realisations, station: Position) -> np.ndarray:
    """Whether each realisation's path does. A storm has one path."""
    bearing, distance = batch.values["bearing_deg"], batch.storm_distance_km
    first, which = distinct_rows([bearing, distance])
    paths = zip(bearing[first].tolist(), (distance[first] * KILOMETRE).tolist(), strict=True)
    return np.array([distance_to_low_dip(station, own, metres, LEAST_DIP) < metres for own, metres in paths])[which]


def check_any_path(recipe: Recipe, station: Position) -> None:
    """Refuse a recipe in which even the shortest path meets a low dip, at every bearing."""
    draw = recipe.draws.get("bearing_deg")
    nearest = recipe.extremes("distance_km")[0] * KILOMETRE
    bearings = recipe.values_of("bearing_deg")
    if (draw and draw.distribution != "choice") or len(bearings) > CHECKED_BEARINGS:
        bearings = tuple(np.linspace(*recipe.extremes("bearing_deg"), CHECKED_BEARINGS).tolist())
    metres, bearing = max((distance_to_low_dip(station, bearing, nearest, LEAST_DIP), bearing) for bearing in bearings)
    if metres >= nearest:
        return
    where = "The station itself lies there."
    if metres:
        where = (
            f"Every path gets there, at bearing_deg = {bearing:.0f} after {metres / KILOMETRE:.0f} km. "
            "Shorten distance_km, or choose other bearings."
        )
    raise InputError(f"{LOW_DIP} {where} Without a station, any dip_deg is allowed.")


def _check_firi(recipe: Recipe, station: Position) -> None:
    if FIRI not in recipe.values_of("ionosphere"):
        return
    if recipe.profile:
        raise InputError(f'profile and ionosphere = "{FIRI}" each give the whole ionosphere. Remove one.')
    if abs(station[0]) > HIGHEST_LATITUDE:
        raise InputError(
            f"FIRI covers latitudes up to {HIGHEST_LATITUDE:g}°, and the station lies at {station[0]:g}°. "
            "Give h_prime_km and beta_per_km, or a profile."
        )


def _check_undulation(recipe: Recipe) -> None:
    if not (lift := LIFT_REACH * recipe.extremes("undulation_km")[1]):
        return
    h_primes: list[float] = []
    if FIRI in recipe.values_of("ionosphere"):
        h_primes += FIRI_H_PRIMES
    if WAIT in recipe.values_of("ionosphere"):
        h_primes += [true_h_prime(recipe.profile) / KILOMETRE] if recipe.profile else recipe.extremes("h_prime_km")
    low, high = RANGES["h_prime_km"]
    if min(h_primes) < low + lift or max(h_primes) > high - lift:
        raise InputError(
            f"With undulation_km, h′ can run from {min(h_primes) - lift:.4g} to {max(h_primes) + lift:.4g} km "
            f"along a path. The model has been checked from {low} to {high} km. Lower undulation_km, or move h′."
        )
