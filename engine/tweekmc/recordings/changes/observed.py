"""What changes are sought in: each event's h′ as fitted alone, even where its storm has been fitted together."""

import math
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.special import stdtrit

from tweekmc.estimators.result import Estimates
from tweekmc.quantities import QUANTITIES
from tweekmc.recordings.changes.places import coordinates_of, places_of
from tweekmc.tuning.changes import CHANGES
from tweekmc.tuning.events import MEANS


class OwnFit(NamedTuple):
    """Of one event's own fit, or as arrays, of many. What is unknown is NaN."""

    h_prime_km: np.ndarray
    own_sd_km: np.ndarray  # Without the error that all events share.
    distance_km: np.ndarray
    bearing_deg: np.ndarray
    azimuth_deg: np.ndarray


def alone_of(found: Estimates, extras: tuple[str, ...]) -> OwnFit:
    """For one event. `extras` names those of its estimator."""
    named = dict(zip(extras, found.extras, strict=False))
    (distance, h_prime), sd = found.estimate[:2], found.uncertainty[1]
    own_sd = np.sqrt(np.fmax(sd**2 - named.get("h_prime_km_shared_sigma", 0) ** 2, (MEANS.least_own * sd) ** 2))
    bearing = found.estimate[-1] if len(found.estimate) > len(QUANTITIES) else math.nan
    return OwnFit(*np.array([h_prime, own_sd, distance, bearing, named.get("azimuth_deg", math.nan)], float))


class StormEvents(NamedTuple):
    """The events that belong to a storm, in the order of their times."""

    row: np.ndarray  # Among all events.
    seconds: np.ndarray
    h_prime: np.ndarray  # km
    scale: np.ndarray  # km: that of its Student's distribution
    storm: np.ndarray  # From 0, for the busiest.
    position: np.ndarray  # (event, coordinate): from its storm's middle, in parts of a storm's radius
    weight: np.ndarray  # The strokes of one flash err alike, so together they count as one event.


def observed_of(seconds: np.ndarray, alone: OwnFit) -> StormEvents:
    """An event of no storm is left out, since nothing tells its path's h′ from a change."""
    coordinates = coordinates_of(alone.distance_km, alone.bearing_deg)
    if coordinates.shape[1] == 1 and np.isfinite(alone.azimuth_deg).any():  # One antenna tells east from west.
        eastward = np.sin(np.radians(alone.azimuth_deg))
        coordinates = np.c_[coordinates, eastward * MEANS.storm_radius / CHANGES.sine_radius]
    coordinates[~np.isfinite(alone.h_prime_km + seconds)] = math.nan
    place = _with_stragglers(places_of(coordinates, CHANGES.most_storms, MEANS.storm_events), coordinates)
    row = np.flatnonzero(place)
    row = row[seconds[row].argsort(kind="stable")]
    h_prime, storm = alone.h_prime_km[row], place[row] - 1
    stated = np.where(alone.own_sd_km[row] > 0, alone.own_sd_km[row], CHANGES.unknown_sd)
    weight, position = np.ones(len(row)), coordinates[row] / MEANS.storm_radius
    for members in _each_storm(storm):
        stated[members] = np.sqrt(stated[members] * np.median(stated[members]))  # Stated SDs vary more than errors do.
        position[members] -= position[members].mean(axis=0)
        flash = np.r_[0, (np.diff(seconds[row[members]]) > CHANGES.flash_gap).cumsum()]
        weight[members] = 1 / np.bincount(flash)[flash]
    return StormEvents(row, seconds[row], h_prime, _scales(h_prime, stated, storm, weight), storm, position, weight)


def _with_stragglers(place: np.ndarray, coordinates: np.ndarray) -> np.ndarray:
    """Events whose direction has gone astray are too few to be a storm of their own. They join the nearest."""
    left = np.flatnonzero((place == 0) & np.isfinite(coordinates).all(axis=1))
    if not (place.any() and len(left)):
        return place
    shrunk = coordinates / np.r_[1, np.full(coordinates.shape[1] - 1, CHANGES.straggling)]
    middles = [np.median(shrunk[place == number], axis=0) for number in range(1, place.max() + 1)]
    gap, nearest = KDTree(middles).query(shrunk[left])
    joined = place.copy()
    joined[left] = np.where(gap < MEANS.storm_radius, nearest + 1, 0)
    return joined


def _each_storm(storm: np.ndarray) -> list[np.ndarray]:
    return [np.flatnonzero(storm == number) for number in np.unique(storm)]


def _scales(h_prime: np.ndarray, stated: np.ndarray, storm: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """The `stated` SDs, each times a factor for its storm.

    That comes from the differences between the storm's flashes in turn, which neither a trend nor a change enlarges.
    A storm with few of them leans on the factor of the whole night.
    """
    differences = []
    for members in _each_storm(storm):
        lag = round(1 / weight[members].min())  # So that no pair lies within one flash.
        earlier, later = members[:-lag], members[lag:]
        differences.append(np.abs(h_prime[later] - h_prime[earlier]) / np.hypot(stated[earlier], stated[later]))

    def factor(own: np.ndarray, expected: float) -> float:
        found = np.median(own) / stdtrit(CHANGES.freedom, 0.75) if len(own) else 0
        return float((len(own) * found + CHANGES.prior_events * expected) / (len(own) + CHANGES.prior_events))

    of_the_night = factor(np.concatenate([np.zeros(0), *differences]), 1)
    factors = np.array([factor(own, of_the_night) for own in differences])
    return np.maximum(stated * factors[storm], CHANGES.least_scale)
