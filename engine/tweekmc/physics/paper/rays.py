"""Rays between the ground and the ionosphere, on a flat and on a spherical Earth (eqs. 10 to 14)."""

import numpy as np

from tweekmc.backend.arrays import Array, namespace
from tweekmc.physics.constants import EARTH_RADIUS, LIGHT_SPEED


def steepness(delay: Array, distance: Array | float) -> Array:
    """A harmonic's cutoff over its frequency, `delay` seconds after the onset (eqs. 10 and 15)."""
    travel = distance / LIGHT_SPEED
    return warped_time(delay, distance) / (delay + travel)


def warped_time(delay: Array, distance: Array | float) -> Array:
    """u = sqrt((τ + ρ/c)² − (ρ/c)²): the time axis on which every harmonic is a tone at its cutoff."""
    return namespace(delay).sqrt(delay * (delay + distance * (2 / LIGHT_SPEED)))


def stretch(height: Array) -> Array:
    """How much longer than the ground path the flat guide is that has, to first order, a sphere's rays."""
    return (1 + height / EARTH_RADIUS) ** 0.5


def focusing(distance: Array) -> Array:
    """sqrt(θ/sin θ): the field on a sphere over that on a plane, from spreading alone."""
    angle = distance / EARTH_RADIUS
    return (angle / namespace(angle).sin(angle)) ** 0.5


def arrival_times(distance: float, height: float, geometry: str, rays: int) -> np.ndarray:
    """The travel times in seconds of rays 1 to `rays` (eqs. 11 to 13)."""
    hops = np.arange(1, rays + 1)
    run = distance / (2 * hops)
    if geometry == "spherical":  # Eq. 11, with 1 − cos θ as a squared sine to keep its digits.
        run = 2 * np.sqrt(EARTH_RADIUS * (EARTH_RADIUS + height)) * np.sin(run / (2 * EARTH_RADIUS))
    return 2 * hops * np.hypot(height, run) / LIGHT_SPEED


def ray_frequency(delay: np.ndarray, distance: float, height: float, geometry: str) -> np.ndarray:
    """The first harmonic in hertz: the rate at which rays arrive, `delay` seconds after ρ/c."""
    travel = distance / LIGHT_SPEED
    rays = int((delay.max() + travel) * LIGHT_SPEED / (2 * height)) + 3
    times = arrival_times(distance, height, geometry, rays)
    # Interpolate the departure from eq. 10, which is small and smooth where the frequency is not.
    cutoff = LIGHT_SPEED / (2 * height)
    middle = (times[1:] + times[:-1]) / 2 - travel
    departure = 1 / np.diff(times) - cutoff / steepness(middle, distance)
    return cutoff / steepness(delay, distance) + np.interp(delay, middle, departure)


def sphericity_shift(delay: np.ndarray, distance: float, height: float) -> np.ndarray:
    """Spherical minus flat frequency of the first harmonic, in hertz (the paper's Fig. 4)."""
    return ray_frequency(delay, distance, height, "spherical") - ray_frequency(delay, distance, height, "flat")


def flat_earth_delay(distance: float, height: float, tolerance: float = 10.0) -> float:
    """τ0 of eq. 14: the delay in seconds after which the two Earths differ by under `tolerance` hertz."""
    delay = np.linspace(0.02, 3, 3000) * distance / LIGHT_SPEED
    apart = np.abs(sphericity_shift(delay, distance, height)) > tolerance
    return float(delay[apart].max(initial=0))
