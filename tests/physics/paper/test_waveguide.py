import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import constants, special

import reference
from tweekmc.physics.hankel import scaled_hankel
from tweekmc.physics.paper.ionosphere import Profile, effective_height, effective_height_slopes, electron_density
from tweekmc.physics.paper.modes import FlatPath, mode_sum


def test_the_effective_heights_are_the_papers():
    heights = effective_height(np.arange(1, 6), Profile(88e3, 1e3 / 0.6))
    np.testing.assert_allclose(heights / 1e3, [89.88, 88.71, 88.02, 87.53, 87.15], atol=0.011)


@given(st.floats(70e3, 100e3), st.floats(800, 4500))
def test_the_heights_slopes_match_finite_differences(h_prime, zeta):
    mode = np.arange(1, 6)
    expected = [
        (
            effective_height(mode, Profile(h_prime + up, zeta + out))
            - effective_height(mode, Profile(h_prime - up, zeta - out))
        )
        / 2
        for up, out in ((1, 0), (0, 1))
    ]
    np.testing.assert_allclose(effective_height_slopes(mode, Profile(h_prime, zeta)), expected, atol=1e-5)


@given(st.floats(60e3, 110e3), st.floats(500, 5000), st.integers(1, 5))
def test_an_effective_height_solves_its_equation(h_prime, zeta, mode):
    height = effective_height(np.array([mode]), Profile(h_prime, zeta))
    cutoff = mode * reference.C / (2 * height)
    expected = h_prime + zeta * (
        np.log(2 * np.pi * cutoff / 2.5e5) + 2 * np.log(reference.C / (4 * np.pi * cutoff * zeta))
    )
    assert height == pytest.approx(expected, abs=1e-4)


def test_the_electron_density_satisfies_x_equals_one_plus_y():
    plasma = electron_density(1700, 1.2e6) * constants.e**2 / (constants.epsilon_0 * constants.m_e) / (2 * np.pi) ** 2
    assert plasma / 1700**2 == pytest.approx(1 + 1.2e6 / 1700, rel=1e-4)


@pytest.mark.parametrize("order", [0, 1])
@pytest.mark.parametrize("precision", [np.complex64, np.complex128])
def test_hankel_matches_scipy_from_zero_upward(order, precision):
    z = (np.geomspace(1e-6, 1e4, 700)[:, None] * np.exp(-1j * np.linspace(0, 1.7, 25))).astype(precision)
    np.testing.assert_allclose(scaled_hankel(order, z)[0], special.hankel2e(order, z.astype(complex)), rtol=6e-5)


@pytest.mark.parametrize("order", [0, 1])
@pytest.mark.parametrize("z", [0.3 - 0.1j, 2.1 - 0.5j, 9 - 3j, 11, 0.01 - 4j])
def test_hankels_slope_matches_mpmath(order, z):
    expected = z * mpmath.diff(lambda x: mpmath.hankel2(order, x) * mpmath.exp(1j * x), z)
    assert scaled_hankel(order, np.array([z], complex), slope=True)[1][0] == pytest.approx(complex(expected), rel=1e-3)


@pytest.mark.parametrize("component", ["magnetic", "electric"])
@pytest.mark.parametrize("distance", [300, 3000])
def test_the_mode_sum_and_its_derivatives_match_scipy(component, distance):
    frequency = np.linspace(50, 16e3, 400)

    def field(distance_step=0, h_step=0, zeta_step=0):
        return reference.field(
            frequency, distance + distance_step / 1e3, 88 + h_step / 1e3, 1e3 / (2000 + zeta_step), component
        )

    expected = [field(), *((field(*step) - field(*-step)) / 0.02 for step in 0.01 * np.eye(3))]
    found = mode_sum(
        frequency - 1e-7j, FlatPath(*np.array([[distance * 1e3], [88e3], [2000]])), component, 9, slopes=True
    )[0]
    assert (np.linalg.norm(found - expected, axis=1) < 1e-3 * np.linalg.norm(expected, axis=1)).all()
