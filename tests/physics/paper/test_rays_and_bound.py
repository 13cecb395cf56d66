import numpy as np
import pytest
from scipy import signal

from tweekmc import synthesise
from tweekmc.physics.paper import rays
from tweeks import errors_of

C, RADIUS = 299_792_458.0, 6371e3


def test_spherical_arrivals_follow_the_law_of_cosines():
    hops, top = np.arange(1, 9), RADIUS + 88e3
    legs = np.sqrt(RADIUS**2 + top**2 - 2 * RADIUS * top * np.cos(2e6 / (2 * hops * RADIUS)))
    np.testing.assert_allclose(rays.arrival_times(2e6, 88e3, "spherical", 8), 2 * hops * legs / C, rtol=1e-9)


def test_flat_rays_give_equation_10():
    delay = np.linspace(2e-3, 30e-3, 20)
    expected = C / (2 * 88e3) / np.sqrt(1 - (2e6 / (2e6 + C * delay)) ** 2)
    np.testing.assert_allclose(rays.ray_frequency(delay, 2e6, 88e3, "flat"), expected, rtol=1e-3)


@pytest.mark.parametrize("thousands", [1, 2, 3, 4, 5])
def test_tau0_is_2_ms_for_each_1000_km(thousands):
    assert rays.flat_earth_delay(thousands * 1e6, 88e3) == pytest.approx(2e-3 * thousands, rel=0.15)


@pytest.mark.parametrize("thousands", [1, 2, 3, 5])
def test_the_spherical_waveform_departs_from_the_flat_as_the_rays_say(thousands):
    """Both are demodulated by eq. 10 and smoothed. The rate of their phase difference is the shift."""
    delay, travel = np.arange(8000) / 1e5, thousands * 1e6 / C
    carrier = np.exp(-2j * np.pi * C / (2 * 89.88e3) * np.sqrt(delay * (delay + 2 * travel)))
    flat, spherical = (
        np.convolve(
            synthesise(distance_km=1000 * thousands, geometry=shape, record_ms=82, beta_per_km=1).to_numpy()[200:]
            * carrier,
            signal.windows.blackman(401),
            "same",
        )
        for shape in ("flat", "spherical")
    )
    measured = np.gradient(np.unwrap(np.angle(spherical / flat)), delay) / (2 * np.pi)
    after = (delay > max(rays.flat_earth_delay(thousands * 1e6, 88e3), 3e-3)) & (delay < 0.03)
    gap = np.abs(measured[after] - rays.sphericity_shift(delay[after], thousands * 1e6, 88e3)).max()
    print(f"largest gap {gap:.2f} Hz, of a shift of up to {measured[after].max():.1f} Hz")
    assert gap < 2


@pytest.mark.parametrize(
    ("distance", "expected"),
    [
        (500, (0.59, 0.061, 0.0072, 0.046)),
        (1200, (0.92, 0.032, 0.0038, 0.025)),
        (2000, (1.57, 0.028, 0.0033, 0.022)),
        (3000, (2.78, 0.029, 0.0038, 0.024)),
    ],
)
def test_the_bound_matches_finite_differences_on_a_long_transform(distance, expected):
    """The expected values come from a separate computation, with 262,144 points."""
    np.testing.assert_allclose(errors_of([], 1, distance_km=distance, noise_ratio=0.2)[2][:4], expected, rtol=0.05)
