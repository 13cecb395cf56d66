"""Harmonics too faint for the fit are found where they are, and seldom where they are not."""

import numpy as np
import pytest

import tweekmc

# None is on the paper's grid.
CASES = [
    (4, {"distance_km": 1700, "noise_ratio": 0.15, "h_prime_km": 84, "beta_per_km": 0.5}),
    (4, {"distance_km": 2200, "noise_ratio": 0.3, "h_prime_km": 91, "beta_per_km": 0.8}),
    (3, {"distance_km": 2800, "noise_ratio": 0.22, "onset_ms": 4}),
]


def inverted(count, parameters, estimator="regression", **options):
    made = tweekmc.records(tweekmc.Study(realisations=count, parameters=parameters)).compute(scheduler="sync")
    found = tweekmc.invert(made["record"].to_numpy(), 100_000, estimator, **options)
    return found["estimate"].to_numpy() - made["truth"].to_numpy(), found["uncertainty"].to_numpy()


@pytest.mark.parametrize("estimator", ["regression", "curve-fit"])
@pytest.mark.parametrize(("mode", "parameters"), CASES)
def test_a_faint_mode_is_measured_with_an_honest_uncertainty(mode, parameters, estimator):
    error, sd = (table[:, 2 + mode] for table in inverted(150, parameters, estimator))
    found = np.isfinite(error)
    assert found.mean() > 0.8 and np.sqrt(np.mean(error[found] ** 2)) < 0.15
    assert np.mean(abs(error[found]) < 1.96 * sd[found]) > 0.88


@pytest.mark.parametrize(("mode", "parameters"), [*CASES, (5, {"distance_km": 500, "noise_ratio": 0.02})])
def test_a_mode_that_the_record_lacks_is_reported_in_under_two_per_cent(mode, parameters):
    error, _ = inverted(600, parameters | {"modes": mode - 1})
    assert np.isfinite(error[:, 1 + mode]).mean() > 0.9 and np.isfinite(error[:, 2 + mode :]).any(axis=1).mean() < 0.02


def test_the_options_still_keep_modes_out():
    mode, parameters = CASES[0]
    for options in ({"max_mode": mode - 1}, {"min_mode_snr_db": 22}):
        assert np.isnan(inverted(30, parameters, **options)[0][:, 2 + mode]).all()
