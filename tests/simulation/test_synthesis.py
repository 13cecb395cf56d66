import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import reference
from tweekmc import Study, synthesise
from tweekmc.simulation.realisations import realisations_of
from tweekmc.simulation.records import add_noise, synthesise_clean
from tweekmc.study.definition import plan_of


def misfit(points, hardware=None, **parameters):
    expected = reference.record(points=points, hardware=hardware, **parameters)
    found = synthesise(**parameters, **(hardware or {})).to_numpy()
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


@pytest.mark.parametrize(
    ("distance", "sd", "highest", "lowest"),
    [
        (500, 7.488e-5, 8.273e-4, -7.640e-4),
        (1200, 2.490e-5, 2.362e-4, -1.620e-4),
        (3000, 6.096e-6, 5.639e-5, -3.755e-5),
    ],
)
def test_the_check_values(distance, sd, highest, lowest):
    tweek = synthesise(distance_km=distance).to_numpy()
    assert (tweek[200:2200].std(), tweek.max(), tweek.min()) == pytest.approx((sd, highest, lowest), rel=5e-4)


@pytest.mark.parametrize(
    ("distance", "beta", "rate", "component"),
    [
        (100, 0.3, 192e3, "electric"),
        (100, 1.0, 20e3, "magnetic"),
        (1200, 0.6, 100e3, "electric"),
        (6000, 1.0, 20e3, "magnetic"),
    ],
)
def test_the_waveform_is_scipys(distance, beta, rate, component):
    assert misfit(2**17, distance_km=distance, beta_per_km=beta, sample_rate_hz=rate, component=component) < 2e-3


def test_another_source_receiver_and_record_are_scipys_too():
    hardware = {"rise_us": 1, "decay_us": 90, "highpass_hz": 600, "lowpass_hz": 30e3, "filter_order": 3}
    assert misfit(2**17, hardware, record_ms=90, onset_ms=7.123, h_prime_km=75, modes=12) < 2e-3


@pytest.mark.slow
def test_the_waveform_is_scipys_over_the_whole_range():
    grid = itertools.product((100, 700, 6000), (0.3, 1.0), (20e3, 48e3, 192e3), ("magnetic", "electric"))
    worst = max(
        misfit(int(6 * rate), distance_km=km, beta_per_km=beta, sample_rate_hz=rate, component=part)
        for km, beta, rate, part in grid
    )
    print(f"largest relative error {worst:.1e}")
    assert worst < 2e-3


@settings(max_examples=20)
@given(st.floats(100, 6000), st.floats(0.3, 1), st.floats(-100, -1))
def test_nothing_arrives_before_the_onset_and_the_field_follows_the_current(distance, beta, current):
    guide = {"distance_km": distance, "beta_per_km": beta, "onset_ms": 10}
    tweek = synthesise(**guide).to_numpy()
    assert np.abs(tweek[:500]).max() < 0.01 * np.abs(tweek).max()
    np.testing.assert_allclose(
        synthesise(current_ka=current, **guide), tweek * current / 20, atol=1e-5 * np.abs(tweek).max()
    )


@pytest.mark.parametrize("kind", ["noise_ratio", "hum_ratio"])
def test_noise_is_scaled_by_the_signal_over_20_ms_from_the_onset(kind):
    shape = {"record_ms": 200, "onset_ms": 7}
    clean = synthesise(**shape).to_numpy()
    added = synthesise(1, **shape, **{kind: 0.3}).to_numpy() - clean
    assert added.std() == pytest.approx(0.3 * clean[700:2700].std(), rel=0.02)


def test_hum_lies_at_odd_harmonics_of_the_mains():
    added = synthesise(1, record_ms=200, hum_ratio=1, mains_hz=60) - synthesise(record_ms=200)
    power = np.abs(np.fft.rfft(added)) ** 2
    assert power[12::24].sum() > 0.9999 * power.sum()


def test_a_seed_repeats_the_noise_and_no_seed_does_not():
    fresh = synthesise(noise_ratio=0.2)
    np.testing.assert_array_equal(synthesise(fresh.attrs["seed"], noise_ratio=0.2), fresh)
    assert (synthesise(noise_ratio=0.2) != fresh).any()


@pytest.mark.parametrize("scale", [1e-30, 1e-20, 1e25])
def test_very_faint_and_very_loud_records_get_their_share_of_noise(scale):
    def simulator(parameters, sample_rate_hz, samples):
        return scale * np.sin(np.outer(parameters["distance_km"], range(samples)))

    plan = plan_of(Study(simulator=simulator, parameters={"noise_ratio": 0.5}))
    batch = realisations_of(plan, [{}], range(4))
    clean = synthesise_clean(np, batch)
    noise = (add_noise(np, batch, clean, None) - clean.records).astype(float)
    assert noise.std() / scale == pytest.approx(0.5 / np.sqrt(2), rel=0.03)
