import numpy as np
import pytest

import reference
from tweekmc import invert
from tweeks import ON_THE_PAPERS_MODEL, errors_of, rms

OFF_THE_GRID = [
    {"distance_km": 730, "h_prime_km": 84, "beta_per_km": 0.35},
    {"distance_km": 1750, "h_prime_km": 92, "beta_per_km": 0.8, "current_ka": -35},
    {"distance_km": 2300, "h_prime_km": 84, "beta_per_km": 0.8, "sample_rate_hz": 44100},
    {"distance_km": 1350, "h_prime_km": 92, "beta_per_km": 0.35},
]


@pytest.mark.parametrize(("distance", "tolerance"), [(300, 0.05), (3000, 0.02)])
def test_regression_recovers_a_noise_free_tweek_that_scipy_made(distance, tolerance):
    found = invert(reference.record(distance_km=distance, points=2**17), 100e3, "regression")["estimate"][0]
    assert found[0] == pytest.approx(distance, rel=tolerance)
    assert found[1] == pytest.approx(88, abs=0.4)
    assert found[2] == pytest.approx(0.6, abs=0.06)


@pytest.mark.parametrize("case", OFF_THE_GRID)
def test_every_estimator_works_off_the_papers_grid(case):
    errors, spreads, bound = errors_of(ON_THE_PAPERS_MODEL, 60, noise_ratio=0.2, onset_ms={"uniform": [0, 10]}, **case)
    distance, height = rms(errors)[:, 0] / case["distance_km"], rms(errors)[:, 3]
    assert (distance < [0.05, 0.05, 0.03, 0.004]).all()
    assert (height < [1.0, 1.2, 0.5, 0.1]).all()
    assert (rms(errors)[3, :3] < 1.45 * bound[:3]).all()
    assert (np.mean(np.abs(errors) < 1.96 * spreads, axis=1)[2:, 0] > 0.83).all()


def test_waveform_needs_no_knowledge_of_the_source_or_the_receiver():
    unknown = {"decay_us": 100, "current_ka": -20, "highpass_hz": 360, "lowpass_hz": 10400}
    errors, _, bound = errors_of(["waveform"], 80, noise_ratio=0.2, **unknown)
    assert (rms(errors)[0, :3] < 1.6 * bound[:3]).all()


def test_assuming_the_right_geometry_removes_the_bias():
    both = ["waveform", {"name": "waveform", "geometry": "spherical"}]
    flat, spherical = errors_of(both, 20, noise_ratio=0.1, distance_km=2500, geometry="spherical")[0][..., 0].mean(
        axis=1
    )
    assert flat == pytest.approx(2500 * 88 / (2 * 6371), abs=1.5)
    assert abs(spherical) < 1.5


def test_the_electric_field_is_fitted_when_the_estimator_is_told():
    errors, _, bound = errors_of(
        [{"name": "waveform", "component": "electric"}], 40, noise_ratio=0.2, component="electric"
    )
    assert (rms(errors)[0, :3] < 1.5 * bound[:3]).all()


def test_hum_half_as_strong_as_the_tweek_is_survived():
    errors = errors_of(["regression", "matched"], 60, noise_ratio=0.1, hum_ratio=0.5, distance_km=1500)[0][..., 0]
    assert (np.isfinite(errors).mean(axis=1) > 0.9).all()
    assert (np.nanmedian(np.abs(errors), axis=1) < 0.05 * 1500).all()


def test_one_mode_gives_a_distance_and_no_profile():
    errors = errors_of(["matched"], 10, noise_ratio=0.1, modes=1, distance_km=2000)[0][0]
    assert np.abs(errors[:, 0]).max() < 100
    assert np.isnan(errors[:, [1, 2, 4]]).all()


def test_waveform_finds_a_gentle_profile_from_a_lone_mode():
    errors, _, bound = errors_of(["waveform"], 12, noise_ratio=0.2, distance_km=2600, beta_per_km=0.3)
    assert (np.median(np.abs(errors[0, :, :3]), axis=0) < 2 * bound[:3]).all()
