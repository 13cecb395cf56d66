import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tweekmc import InputError, invert, synthesise
from tweekmc.estimators.choice import choose
from tweekmc.study.plan import make_plan
from tweekmc.study.task import Task, compute
from tweeks import ON_THE_PAPERS_MODEL, bare_pulses

TWEEK = synthesise(1, distance_km=1700, noise_ratio=0.2).to_numpy()


@pytest.mark.parametrize("estimator", ON_THE_PAPERS_MODEL)
def test_scale_polarity_and_offset_change_nothing(estimator):
    record = TWEEK.astype(float)
    found = invert([record, -record, record * 1e200, record * 1e-200, record + 1e-3], 100e3, estimator)
    gaps = np.abs(found["estimate"] - found["estimate"][0]) / found["uncertainty"]
    assert gaps[:, :4].to_numpy().max() < 0.05


@pytest.mark.parametrize("estimator", ON_THE_PAPERS_MODEL)
def test_a_record_gets_the_same_answer_alone_as_in_a_batch(estimator):
    batch = [synthesise(seed, distance_km=400 + 500 * seed, noise_ratio=0.3) for seed in range(6)]
    together = invert(batch, 100e3, estimator)["estimate"]
    for row in (0, 3, 5):
        np.testing.assert_array_equal(invert(batch[row], 100e3, estimator)["estimate"][0], together[row])


@pytest.mark.parametrize("estimator", ON_THE_PAPERS_MODEL)
def test_noise_and_bare_pulses_give_no_estimate(estimator):
    generator = np.random.default_rng(0)
    noise = generator.standard_normal((600, 4096), np.float32)
    pulses = bare_pulses(generator, 600, 4096, 100e3) + noise * generator.choice([0, 1e-4, 1e-2], (600, 1))
    for records in (noise, pulses):
        found = invert(records, 100e3, estimator)
        assert np.isfinite(found["estimate"]).any("quantity").mean() < 0.01
        assert (found["status"] == "no_tweek").mean() > 0.99


@pytest.mark.parametrize("estimator", ON_THE_PAPERS_MODEL)
def test_silence_and_nans_say_so_and_spare_their_neighbours(estimator):
    broken = np.tile(TWEEK, (5, 1))
    broken[0], broken[1], broken[2, 9], broken[3, 9] = 0, 3, np.nan, np.inf
    found = invert(broken, 100e3, estimator)
    assert list(found["status"]) == ["silent", "silent", "not_finite", "not_finite", "ok"]
    assert np.isnan(found["estimate"][:4]).all() and np.isnan(found["uncertainty"][:4]).all()


@pytest.mark.parametrize("estimator", ["matched", "waveform"])
def test_two_strokes_at_once_are_a_poor_fit_with_larger_errors(estimator):
    other = synthesise(distance_km=900, onset_ms=2.6, current_ka=4).to_numpy()
    found = invert([TWEEK, TWEEK + other], 100e3, estimator)
    assert list(found["status"]) == ["ok", "poor_fit"]
    assert found["uncertainty"][1, 0] > 2 * found["uncertainty"][0, 0]


def test_a_strong_sferic_in_the_tail_is_blanked():
    record = TWEEK.copy()
    record[1800:1803] += 20 * TWEEK.max()
    assert invert(record, 100e3)["estimate"][0, 0] == pytest.approx(1700, rel=0.02)


@pytest.mark.long
@settings(max_examples=25)
@given(st.integers(0, 99), st.floats(6000, 200_000), st.floats(0.0201, 0.2499), st.sampled_from(ON_THE_PAPERS_MODEL))
def test_any_rate_and_length_is_inverted_without_a_fault(seed, rate, duration, estimator):
    tweek = synthesise(seed, sample_rate_hz=rate, record_ms=1e3 * duration, onset_ms=0.1, noise_ratio=0.05 * (seed % 3))
    found = invert(tweek, rate, estimator)
    assert (np.isfinite(found["estimate"]) == np.isfinite(found["uncertainty"])).all()
    assert np.isfinite(found["estimate"][0, 0]) == (found["status"].item() in ("ok", "poor_fit"))
    assert rate < 20_000 or found["estimate"][0, 0] == pytest.approx(1200, rel=0.06)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((TWEEK, 4000), {}, "too low for mode 1"),
        ((TWEEK, "fast"), {}, "sample_rate_hz must be"),
        ((TWEEK[:, None], 1e5), {}, "Time is the last axis"),
        ((TWEEK + 0j, 1e5), {}, "real numbers"),
        (([[1, 2], [3]], 1e5), {}, "one length"),
        ((TWEEK, 1e5, "mached"), {}, "Did you mean 'matched'"),
        ((TWEEK, 1e5), {"geometri": "flat"}, "Did you mean 'geometry'"),
        ((TWEEK, 1e5), {"min_distance_km": 9000}, "less than max_distance_km"),
    ],
)
def test_bad_input_names_its_cause(arguments, options, message):
    with pytest.raises(InputError, match=message):
        invert(*arguments, **options)


@pytest.mark.parametrize("estimator", ["regression", "waveform"])
def test_a_large_batch_rounds_like_a_small_one(estimator):
    """NumPy reuses the temporaries of large arrays only."""
    plan = make_plan(0, {"distance_km": {"uniform": [400, 2000]}, "noise_ratio": 0.2}, (choose(estimator),))
    large, small = (compute(np, Task(plan, [{}], numbers)) for numbers in (range(130), range(7, 9)))
    for name in ("estimate", "uncertainty"):
        np.testing.assert_array_equal(large[name][:, 7:9], small[name])
    np.testing.assert_array_equal(large["crlb"][7:9], small["crlb"])
