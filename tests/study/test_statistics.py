import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from tweekmc.study.statistics.errors import error_statistics


def test_each_statistic_against_a_hand_calculation():
    # The errors 1, 2, 3, 4, 40 deviate from their mean 10 by −9, −8, −7, −6, 30.
    variance, fourth = (81 + 64 + 49 + 36 + 900) / 4, (6561 + 4096 + 2401 + 1296 + 810_000) / 5
    # Their squares 1, 4, 9, 16, 1600 have the mean 326.
    variance_of_squares = (325**2 + 322**2 + 317**2 + 310**2 + 1274**2) / 4
    expected = {
        "n_valid": 5,
        "bias": 10,
        "bias_mcse": math.sqrt(variance / 5),
        "sd": math.sqrt(variance),
        "sd_mcse": math.sqrt((fourth - 2 / 4 * variance**2) / 5) / (2 * math.sqrt(variance)),
        "rmse": math.sqrt(326),
        "rmse_mcse": math.sqrt(variance_of_squares / 5) / (2 * math.sqrt(326)),
        "median_error": 3,
        "robust_sd": 1.482602,
        "outlier_rate": 0.2,
        "outlier_rate_mcse": math.sqrt(0.2 * 0.8 / 5),
    }
    found = error_statistics(np.array([[4, np.nan, 1, 40, 3, 2]], np.float32))
    assert {name: values.item() for name, values in found.items()} == pytest.approx(expected)


def test_the_standard_errors_are_the_scatter_between_repeats_even_for_heavy_tails():
    found = error_statistics(np.random.default_rng(0).laplace(1, 2, (2000, 400)))
    for name in ("bias", "sd", "rmse"):
        assert found[f"{name}_mcse"].mean() == pytest.approx(found[name].std(), rel=0.07)


def test_too_few_estimates_give_nan():
    found = error_statistics(np.array([[np.nan, np.nan], [np.nan, 3]]))
    np.testing.assert_array_equal(
        [found[name] for name in ("n_valid", "bias", "sd")], [[0, 1], [np.nan, 3], [np.nan] * 2]
    )


@given(st.lists(st.floats(-1e3, 1e3), min_size=2, max_size=30))
def test_they_agree_with_numpy_and_scipy(errors):
    found = error_statistics(np.array([[*errors, np.nan]]))
    expected = np.std(errors, ddof=1), np.median(errors), stats.median_abs_deviation(errors, scale="normal")
    assert [found[name].item() for name in ("sd", "median_error", "robust_sd")] == pytest.approx(
        expected, rel=1e-5, abs=1e-9
    )
