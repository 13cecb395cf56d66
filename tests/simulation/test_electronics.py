"""The receiver's noise and its converter, against SciPy and closed forms."""

import numpy as np
import pytest
import scipy.constants
import scipy.signal
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st

from tweekmc import InputError, Study, synthesise
from tweekmc.execution.inventory import prepare
from tweekmc.simulation.electronics import LEAST_DITHER, Electronics, equivalent_sd
from tweekmc.study.task import Task, compute

TESLA = {"magnetic": scipy.constants.mu_0, "loops": scipy.constants.mu_0, "electric": 1 / scipy.constants.c}


def bound(**parameters):
    plan = prepare(Study(parameters=parameters)).plan
    return compute(np, Task(plan, [{}], range(1)))["crlb"][0, 0]


@pytest.mark.parametrize("component", TESLA)
@pytest.mark.parametrize("rate", [16_000, 48_000, 192_000])
def test_the_noise_has_its_density_whatever_the_rate_and_the_signal(rate, component):
    common = {"sample_rate_hz": rate, "record_ms": 250, "component": component}
    noises = [
        synthesise(seed, noise_ft_per_rthz=30, current_ka=seed, **common) - synthesise(current_ka=seed, **common)
        for seed in range(1, 9)
    ]
    _, power = scipy.signal.welch(np.array(noises, float) * TESLA[component], rate, nperseg=64, detrend=False)
    lower, upper = np.split(power[..., 1:-2], 2, axis=-1)
    assert np.sqrt([lower.mean(), upper.mean()]) == pytest.approx(30e-15, rel=0.02, abs=0)


@given(st.integers(2, 16), st.floats(1, 1e4), st.sampled_from(list(TESLA)))
def test_samples_lie_on_the_nearest_level_within_full_scale(bits, full_scale, component):
    common = {"sample_rate_hz": 20_000, "record_ms": 24, "component": component}
    step = 2e-12 * full_scale / 2**bits / TESLA[component]
    exact = synthesise(**common).to_numpy() / step
    codes = synthesise(adc_bits=bits, full_scale_pt=full_scale, **common).to_numpy() / step
    np.testing.assert_allclose(codes, codes.round(), atol=0.02)
    np.testing.assert_allclose(codes, exact.clip(-(2 ** (bits - 1)), 2 ** (bits - 1) - 1), atol=0.52)


def test_the_bound_is_that_of_as_much_noise_given_as_a_ratio():
    signal_sd = float(synthesise().sel(time=slice(0.002, 0.022 - 1e-9)).std())
    ratio = 300e-15 / scipy.constants.mu_0 * np.sqrt(50_000) / signal_sd
    assert bound(noise_ft_per_rthz=300) == pytest.approx(bound(noise_ratio=ratio), rel=0.01)
    assert bound(noise_ft_per_rthz=300, noise_ratio=ratio) == pytest.approx(bound(noise_ratio=2**0.5 * ratio), rel=0.01)
    assert bound(noise_ft_per_rthz=300, current_ka=40) == pytest.approx(bound(noise_ft_per_rthz=300) / 2, rel=0.01)


def test_a_converter_raises_the_bound_or_leaves_none():
    step = 2e-12 * 1e5 / 2**11
    widening = np.hypot(1, step / 12**0.5 / (300e-15 * 50_000**0.5))
    noisy = {"noise_ft_per_rthz": 300, "full_scale_pt": 1e5}
    assert bound(adc_bits=11, **noisy) / bound(noise_ft_per_rthz=300) == pytest.approx(widening, rel=1e-3)
    assert np.isnan([bound(adc_bits=8, **noisy), bound(adc_bits=16, noise_ft_per_rthz=300, full_scale_pt=50)]).all()


@pytest.mark.parametrize("sd", [LEAST_DITHER, 1, 3])
def test_rounded_noise_holds_the_information_of_the_equivalent_noise(sd):
    edges = np.arange(-30.5, 31)[:, None] - np.linspace(0, 1, 50, endpoint=False)
    chance, slope = (np.diff(own(edges, scale=sd), axis=0) for own in (scipy.stats.norm.cdf, scipy.stats.norm.pdf))
    information = (slope**2 / np.maximum(chance, 1e-15)).sum(axis=0).mean()
    own = Electronics(*np.array([[0], [1], [100.0]]))
    assert equivalent_sd(np.array([sd]), np.zeros(1), own) == pytest.approx(information**-0.5, rel=0.005)


def test_a_full_scale_without_bits_is_refused():
    with pytest.raises(InputError, match="needs adc_bits"):
        synthesise(full_scale_pt=500)
