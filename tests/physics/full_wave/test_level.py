"""Level currents, against exact images between perfect walls and against an integral over wavenumbers."""

import numpy as np
import pytest

import reference
import tweekmc
from physics.full_wave.test_modes import best_backend, guide_of  # noqa: F401
from tweekmc.physics.constants import EARTH_RADIUS
from tweekmc.physics.full_wave import field, modes
from tweekmc.physics.full_wave.level import Level
from tweekmc.physics.paper.rays import focusing

# In pA/m and degrees, for 1 A m at 1200 km: across and along for Mz at the ground, and for Mx and My 6 km up.
INTEGRATED = {
    (270, 2500): [(3.07, 82), (4.01, -154), (0.483, -5), (0.651, 119), (1.62, 117), (2.21, -119)],
    (270, 4000): [(15.4, -140), (4.65, 25), (4.03, -175), (3.81, -71), (4.67, -68), (4.47, 16)],
    (270, 9000): [(30.6, 91), (6.81, -57), (5.27, 127), (3.43, -129), (8.72, -144), (8.61, -57)],
    (90, 4000): [(31.2, -136), (1.80, 93), (1.63, -156), (0.642, 16), (1.29, 7), (1.12, -119)],
    (90, 9000): [(10.7, -132), (3.69, 19), (12.2, 165), (3.33, -67), (6.05, -67), (3.59, -22)],
}


@pytest.mark.parametrize(("azimuth", "hertz"), INTEGRATED)
def test_each_moments_field_is_that_of_the_wavenumber_integral(azimuth, hertz):
    guides, frequency, distance = [guide_of(azimuth=azimuth)], np.array([hertz - 6.63j]), np.float32([1.2e6])
    anchored, found = modes.anchor_guides(np, guides, frequency), []
    for sideways in (None, False, True):
        terms = field.terms_of(frequency, modes.band_modes(anchored, frequency, sideways=bool(sideways)))
        level = None if sideways is None else Level(np.float32([[6e3]]), np.float32([[4]]), 1 / EARTH_RADIUS, sideways)
        found += [
            field.mode_sum(terms, 1, np.array([0]), distance, name, level).item() for name in ("magnetic", "along")
        ]
    size, degrees = np.transpose(INTEGRATED[azimuth, hertz])
    ratio = 1e12 * focusing(distance) * found / (size * np.exp(1j * np.radians(degrees)))
    assert abs(abs(ratio) - 1).max() < 0.05 and abs(np.angle(ratio, deg=True)).max() < 5


def images(moment, height, wall, distance, rate, samples, **receiver):
    """Hy and Hx at the ground, (2, sample), from a `moment` (x, y, z) at a `height` between perfect walls."""
    period, damping = 0.1, 20.0
    frequency = np.arange(rate * period / 2 + 1) / period - 1j * damping
    k, spectra = 2 * np.pi * frequency / reference.C, 0
    for side in (1, -1):
        level = 2 * wall * np.arange(-60, 61) + side * height
        toward = np.c_[distance + 0 * level, 0 * level, -level]
        length = np.linalg.norm(toward, axis=1, keepdims=True)
        waves = (1j * k + 1 / length) * np.exp(-1j * k * (length - distance)) / (4 * np.pi * length)
        spectra = spectra + np.cross(np.multiply(moment, [side, side, 1]), toward / length)[:, [1, 0]].T @ waves
    spectra *= reference.instrument(frequency, **receiver) * np.exp(-2j * np.pi * frequency * 2e-3)
    return np.fft.irfft(spectra)[:, :samples] * rate * np.exp(2 * np.pi * damping * np.arange(samples) / rate)


def test_under_a_sharp_and_dense_ionosphere_a_bent_stroke_gives_the_exact_images(monkeypatch):
    monkeypatch.setattr("tweekmc.simulation.profile.DENSEST", (500, 1e9))
    wall = {"height_km": [50, 79.98, 80, 120], "per_cm3": [1e-9, 1e-3, 1e8, 1e8]}
    settings = {"model": "full-wave", "profile": wall, "field_ut": 20, "dip_deg": 90, "ground_s_per_m": 6}
    settings |= {"distance_km": 800, "sample_rate_hz": 20e3, "lowpass_hz": 5000, "highpass_hz": 1000}
    bent = {"horizontal_km": 12, "horizontal_deg": 60, "horizontal_height_km": 8}
    upright, both = (
        np.array([tweekmc.synthesise(component=name, **settings, **stroke)[:120] for name in ("magnetic", "along")])
        for stroke in ({}, bent)
    )
    for found, moment, height in ((upright, [0, 0, 1], 0), (both - upright, [1.5, -1.5 * 3**0.5, 0], 8e3)):
        expected = images(moment, height, 80e3, 800e3, 20e3, 120, lowpass_hz=5000, highpass_hz=1000)
        assert np.linalg.norm(found - expected) < 0.03 * np.linalg.norm(expected)
