"""Whole records, against an integral over wavenumbers that finds no modes, and over random guides."""

import itertools

import numpy as np
import pytest
from scipy import special

import reference
import tweekmc
from physics.full_wave.test_modes import best_backend, guide_of, summed, terms_of  # noqa: F401
from tweekmc.backend.host import on_host
from tweekmc.physics.full_wave import modes
from tweekmc.physics.full_wave.reflection import convergence, sections, series

RATE, PERIOD, DAMPING = 20e3, 0.1, 8.0
RECEIVER = {"lowpass_hz": 6000}


def integrated_records(guide, distances, monkeypatch):
    """(component, distance, sample): (1/2π) ∫ [F_even J_0(κρ) − j F_odd J_1(κρ)] κ dκ, with F = S N/D."""
    for module in (convergence, series, sections):
        monkeypatch.setattr(module, "largest_sine", lambda f: 1.15 + 4e-5 * reference.C / (2 * np.pi * f))
    frequency = np.arange(RATE * PERIOD / 2 + 1) / PERIOD - 1j * DAMPING
    spectra, step = np.zeros((2, len(distances), len(frequency)), complex), 1.2e-7
    for low, high in itertools.pairwise((100, 400, 3500, 10_001)):
        band = convergence.converged_series(np, [series.GuideBand(guide, low, high)])
        for at in np.flatnonzero((frequency.real >= low) & (frequency.real < high)):
            k = 2 * np.pi * frequency[at] / reference.C
            kappa = np.arange(step / 2, 1.15 * k.real + 4e-5, step)
            sine = np.r_[kappa, -kappa] / k
            row, coefficients = sections.section_of(np, band, frequency[None, at : at + 1], np.ones(1, int))
            d, *numerators = (one[0] for one in sections.mode_function(coefficients, row, sine[None]))
            forward, backward = np.split(sine * np.array(numerators) / d, 2, axis=1)
            weight = special.erfc((kappa - 1.15 * k.real - 2.2e-5) / 6e-6) / 2 * kappa * step / (4 * np.pi)
            phase = kappa[:, None] * distances
            total = (weight * (forward + backward)) @ special.j0(phase)
            total -= 1j * (weight * (forward - backward)) @ special.j1(phase)
            spectra[..., at] = total * np.exp(1j * k * distances)
    spectra *= reference.instrument(frequency, **RECEIVER) * np.exp(-2j * np.pi * frequency * 2e-3)
    time = np.arange(round(0.04096 * RATE)) / RATE
    return np.fft.irfft(spectra)[..., : len(time)] * RATE * np.exp(2 * np.pi * DAMPING * time)


@pytest.mark.parametrize(
    "settings",
    [
        {"azimuth": 270},
        {"azimuth": 90, "h_prime": 88, "beta": 0.45, "ground": 0.003},
        pytest.param({"azimuth": 0, "h_prime": 80, "beta": 0.8, "dip": 35, "field": 35}, marks=pytest.mark.slow),
        pytest.param({"azimuth": 200, "h_prime": 92, "beta": 0.3, "dip": -70}, marks=pytest.mark.slow),
        pytest.param({"azimuth": 120, "dip": 0, "field": 30}, marks=pytest.mark.slow),
    ],
)
def test_records_equal_the_wavenumber_integral(settings, monkeypatch):
    names = {"h_prime": "h_prime_km", "beta": "beta_per_km", "field": "field_ut", "ground": "ground_s_per_m"}
    told = {"h_prime_km": 85} | {names.get(name, f"{name}_deg"): value for name, value in settings.items()}
    distances = np.array([800, 1500, 3000])
    found = np.array(
        [
            [
                tweekmc.synthesise(
                    model="full-wave",
                    distance_km=distance,
                    component=component,
                    sample_rate_hz=RATE,
                    **told,
                    **RECEIVER,
                )
                for distance in distances
            ]
            for component in ("magnetic", "along")
        ]
    )
    with on_host("numpy"):  # A kernel would keep the largest sine with which it was compiled.
        expected = integrated_records(guide_of(spherical=False, **settings), 1e3 * distances, monkeypatch)
    errors = np.linalg.norm(found - expected, axis=2) / np.linalg.norm(expected, axis=(0, 2))
    assert errors.max() < 0.03


def random_guide(seed):
    """Even seeds cover the usual nights, and odd ones all that the model accepts."""
    uniform = np.random.default_rng(seed).uniform
    h_prime, beta, strength, ceiling = (
        (uniform(72, 95), uniform(0.3, 1), uniform(20, 70), 10 ** uniform(9, 11))
        if seed % 2
        else (uniform(75, 92), uniform(0.3, 0.9), uniform(25, 65), 3e9)
    )
    dip = {3: 0, 4: 90, 5: uniform(-6, 6)}.get(seed // 2 % 10, uniform(-90, 90))
    return guide_of(h_prime, beta, strength, dip, uniform(0, 360), 10 ** uniform(-3, 0.78), uniform() < 0.5, ceiling)


def largest_spike(guide):
    """Over the spectrum's RMS, at 400 km. So far below the real axis, even a cutoff is smooth."""
    frequency = np.arange(3000) / 0.12 - 30j
    terms = terms_of([guide], frequency)
    spectra = [summed(terms, len(frequency), 4e5, component)[0] for component in ("magnetic", "along")]
    spectra *= (frequency / (frequency - 400j)) ** 4
    return np.abs(np.diff(spectra, 8)).max() / special.comb(8, 4) / np.sqrt(np.mean(np.abs(spectra) ** 2))


# In 46 the ionosphere at the dip equator guides waves of its own. In 148 two modes nearly coincide.
QUICK_SEEDS = (1, 46, 148)


@pytest.mark.parametrize(
    "seed", [pytest.param(seed, marks=() if seed in QUICK_SEEDS else pytest.mark.slow) for seed in range(600)]
)
def test_a_random_guide_is_solved_without_a_spike(seed):
    assert largest_spike(random_guide(seed)) < 0.01


def test_a_mode_missed_at_one_frequency_would_be_a_spike(monkeypatch):
    in_band = modes.in_band

    def forgetful(*arguments):
        (found,), lost = in_band(*arguments)
        found.sine[len(found.sine) // 2, 0] = 0
        return [found], lost

    monkeypatch.setattr(modes, "in_band", forgetful)
    assert largest_spike(random_guide(0)) > 0.05
