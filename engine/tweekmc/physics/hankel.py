"""Hankel functions of the second kind, of order 0 and 1, for complex arguments. CuPy has none.

They are scaled by exp(jz), and hold for arguments z ≠ 0 in the lower half plane,
which is where kSρ lies. Three forms share the range: the power series, a Padé approximant of
the asymptotic series, and its first terms. The relative error is below 2e-5.
"""

import math
from functools import cache, partial

import numpy as np

from tweekmc.backend.arrays import Array, inverse_root, logarithm, power, travelling
from tweekmc.backend.loops import only_where

SERIES_LIMIT = 2.0
SERIES_TERMS = 9
PADE_DEGREE = 5
ASYMPTOTIC_LIMIT = 10.0
ASYMPTOTIC_TERMS, SLOPE_TERMS = 4, 3


def _asymptotic_coefficients(order: int, count: int) -> list[float]:
    """a_k of DLMF 10.17.1: the series is Σ a_k (jz)^−k."""
    terms = [1.0]
    for k in range(1, count):
        terms.append(terms[-1] * (4 * order**2 - (2 * k - 1) ** 2) / (8 * k))
    return terms


@cache
def pade_coefficients(order: int) -> tuple[list[float], list[float]]:
    """Numerator and denominator, in rising powers of 1/jz, of the asymptotic series' Padé form."""
    series = np.array(_asymptotic_coefficients(order, 2 * PADE_DEGREE + 1))
    steps = np.arange(PADE_DEGREE)
    system = series[PADE_DEGREE + steps[:, None] - steps]
    denominator = np.r_[1, np.linalg.solve(system, -series[PADE_DEGREE + 1 :])]
    return np.convolve(series, denominator)[: PADE_DEGREE + 1].tolist(), denominator.tolist()


def _polynomial(coefficients: list[float] | list[complex], x: Array) -> Array:
    total: Array = coefficients[-1] * x
    for coefficient in coefficients[-2:0:-1]:
        total += coefficient
        total *= x
    total += coefficients[0]
    return total


def _far_factor(order: int) -> complex:
    return math.sqrt(1 / math.pi) * (1 + 1j) * 1j**order


@cache
def _series_coefficients(order: int) -> tuple[list[float], list[float]]:
    """The series in −z²/4 of J (DLMF 10.2.2), and of the regular part of Y (10.8.1)."""
    digamma = np.r_[0, np.cumsum(1 / np.arange(1, SERIES_TERMS + 1))] - np.euler_gamma
    bessel = [1 / (math.factorial(k) * math.factorial(k + order)) for k in range(SERIES_TERMS)]
    return bessel, [float(term * (digamma[k] + digamma[k + order])) for k, term in enumerate(bessel)]


def _power_series(order: int, z: Array) -> Array:
    half = z * 0.5
    bessel, regular = (_polynomial(terms, -half * half) for terms in _series_coefficients(order))
    value = bessel - (1j / math.pi) * (2 * logarithm(half) * bessel - regular)
    return (value * half + (1j / math.pi) / half if order else value) * travelling(-z)


def _pade(order: int, z: Array) -> Array:
    root = inverse_root(z)
    above, below = (_polynomial(terms, -1j * root * root) for terms in pade_coefficients(order))
    return _far_factor(order) * root * above / below


def _near(order: int, z: Array) -> Array:
    return only_where(power(z) < SERIES_LIMIT**2, partial(_power_series, order), (z,), _pade(order, z))


@cache
def _far_coefficients(order: int) -> tuple[list[complex], list[complex]]:
    """Of G sqrt(z) and of z dG/dz sqrt(z), in rising powers of 1/z."""
    series = _asymptotic_coefficients(order, ASYMPTOTIC_TERMS)
    terms = [_far_factor(order) * term * (-1j) ** k for k, term in enumerate(series)]
    return terms, [-(k + 0.5) * term for k, term in enumerate(terms[:SLOPE_TERMS])]


def scaled_hankel(order: int, z: Array, slope: bool = False) -> tuple[Array, ...]:
    """G(z) = H(z) exp(jz) and, if `slope` is set, z dG/dz. On a GPU it serves only within a fused function."""

    def near(z: Array) -> tuple[Array, ...]:
        value = _near(order, z)
        if not slope:
            return (value,)
        other = _near(1 - order, z)  # H0′ = −H1 and H1′ = H0 − H1/z.
        return value, (1j * value + other) * z - value if order else (1j * value - other) * z

    root = inverse_root(z)
    inverse = root * root
    far = tuple(_polynomial(terms, inverse) * root for terms in _far_coefficients(order)[: 1 + slope])
    return only_where(power(z) < ASYMPTOTIC_LIMIT**2, near, (z,), far)
