"""Studies whose strokes come in storms: what they share, and the Monte Carlo errors."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tweekmc
from tweekmc.answers.drivers import share_of
from tweekmc.simulation.models.full_wave import guides
from tweekmc.simulation.realisations import realisations_of
from tweekmc.study.blocks import tile
from tweekmc.study.plan import make_plan
from tweekmc.study.statistics import errors as statistics
from tweekmc.study.statistics import storms
from tweekmc.study.stopping import Targets

SHARED = {"distance_km": [900, 2000], "h_prime_km": [84, 90], "lowpass_hz": [9000, 14000], "loop_deg": [-30, 30]}
OWN = {"decay_us": [20, 90], "onset_ms": [1, 5], "noise_ratio": [0.1, 0.2], "saturation_ratio": [0, 4]}
OWN |= {"second_ratio": [-1, 1], "hum_ratio": [0, 1]}
DRAWN = {name: {"uniform": span} for name, span in (SHARED | OWN).items()}


def test_a_storm_shares_its_path_and_receiver_and_each_stroke_has_the_rest():
    batch = realisations_of(make_plan(1, DRAWN | {"storm_strokes": 5}), [{}], range(20))
    for name in DRAWN:
        assert len(set(batch.values[name])) == (4 if name in SHARED else 20), name
        assert name in OWN or not np.ptp(batch.values[name].reshape(4, 5), axis=1).any()


def test_strokes_scatter_about_their_storm_by_its_extent():
    batch = realisations_of(make_plan(1, DRAWN | {"storm_strokes": 8, "storm_extent_km": 50}), [{}], range(8000))
    gaps = batch.values["distance_km"] - batch.storm_distance_km
    assert gaps.std() == pytest.approx(50, rel=0.03) and abs(gaps.mean()) < 2 and abs(gaps).max() < 200


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.integers(1, 64), st.integers(0, 99), st.integers(1, 40))
def test_a_stroke_does_not_depend_on_where_a_block_begins(strokes, first, count):
    plan = make_plan(2, DRAWN | {"storm_strokes": strokes, "storm_extent_km": 30})
    whole, part = (realisations_of(plan, [{}], numbers) for numbers in (range(140), range(first, first + count)))
    for name in DRAWN:
        np.testing.assert_array_equal(part.values[name], whole.values[name][first : first + count])


def test_a_storm_has_one_path_to_a_station():
    night = {"storm_strokes": 6, "storm_extent_km": 80, "undulation_km": 1, "bearing_deg": {"uniform": [0, 90]}}
    paths, which = guides.guides_of(realisations_of(make_plan(1, night, station=(50, 0)), [{}], range(18)))
    assert len(paths) == 3 and not np.ptp(which.reshape(3, 6), axis=1).any()


@pytest.mark.parametrize("sizes", [(10,), (1, 2, 4, 16), (3, 10), (7, 9, 64)])
@pytest.mark.parametrize("pieces", [1, np.inf])
def test_blocks_hold_whole_storms(sizes, pieces):
    length = tile((len(sizes),), 1000, pieces_per_cell=pieces, storm_sizes=sizes).chunk[-1]
    assert all(length % size == 0 for size in (sizes if np.lcm.reduce(sizes) <= 256 else sizes[-1:]))


@pytest.mark.parametrize(
    ("parameters", "words"),
    [
        ({"storm_strokes": {"uniform": [2, 5]}}, "cannot be drawn"),
        ({"storm_strokes": 65}, "whole number from 1 to 64"),
        ({"storm_extent_km": 300}, "at most 287.5 here"),
        ({"storm_extent_km": 100, "distance_km": [600, 900], "model": "full-wave"}, "at most 75 here"),
    ],
)
def test_storms_that_cannot_be_made_are_refused(parameters, words):
    with pytest.raises(tweekmc.InputError, match=words):
        tweekmc.Study(parameters=parameters)


def test_one_record_is_no_storm():
    with pytest.raises(tweekmc.InputError, match="needs a Study"):
        tweekmc.synthesise(storm_strokes=2)


def test_a_simulator_keeps_a_parameter_of_its_own_by_that_name():
    study = tweekmc.Study(simulator="a:b", simulator_parameters={"storm_strokes": {"uniform": [100, 200]}})
    plan = tweekmc.study.definition.plan_of(study)
    assert plan.strokes_by_cell.tolist() == [1]
    assert len(set(realisations_of(plan, [{}], range(9)).values["storm_strokes"])) == 9


def made_errors(generator, repeats=600, count=80, strokes=8):
    """Errors of which each storm shares most, with a scale of its own. Some storms are found less often."""
    shape = repeats, count, 1
    errors = generator.normal(0.5, 2, shape) + generator.normal(size=(repeats, count, strokes))
    errors *= generator.choice([0.7, 1.3], shape)
    errors[generator.random(errors.shape) < generator.uniform(0, 0.5, shape)] = np.nan
    return errors.reshape(repeats, -1), np.arange(count * strokes) // strokes


def test_every_standard_error_is_the_scatter_over_repeated_studies():
    errors, storm = made_errors(np.random.default_rng(0))
    sizes = storms.ErrorSizes(errors, abs(errors) / 100, abs(errors) / 1.5, np.ones(errors.shape, bool))
    found = statistics.size_statistics(abs(errors), sizes.relative.copy(), sizes.in_sds.copy())
    found |= statistics.error_statistics(errors.copy())
    found |= statistics.rate("detection_rate", found["n_valid"], errors.shape[1])
    found |= statistics.rate("coverage", (sizes.in_sds <= 1.96).sum(axis=1), found["n_valid"])
    stated = storms.standard_errors(found, sizes, storm)
    assert stated.keys() == {name for name in statistics.DESCRIPTIONS if name.endswith("_mcse")}
    assert found["bias_mcse"].mean() < 0.5 * found["bias"].std()
    found |= stated | storms.storm_statistics(errors, storm)
    for name in (name.removesuffix("_mcse") for name in found if name.endswith("_mcse") and "outlier" not in name):
        assert np.sqrt((found[f"{name}_mcse"] ** 2).mean()) == pytest.approx(found[name].std(), rel=0.15), name
    assert found["within_storm_sd"].mean() == pytest.approx(np.hypot(0.7, 1.3) / np.sqrt(2), rel=0.01)


def test_paired_standard_errors_are_the_scatter_too():
    generator = np.random.default_rng(1)
    (a, storm), (b, _) = made_errors(generator), made_errors(generator)
    found = statistics.paired_statistics(statistics.paired_sums(a, b))
    for name, factor in storms.paired_widening(a, b, storm).items():
        assert (found[name] * factor).mean() == pytest.approx(found[name.removesuffix("_mcse")].std(), rel=0.1)


@pytest.mark.parametrize(("shared", "strength"), [(True, 0), (True, 0.6), (False, 0), (False, 0.6)])
def test_a_drivers_share_is_unbiased_and_its_error_honest(shared, strength):
    generator, storm, found = np.random.default_rng(2), np.arange(2000) // 10, []
    for _ in range(200):
        parameter = generator.normal(size=200)[storm] if shared else generator.normal(size=2000)
        y = strength * parameter + 0.8 * generator.normal(size=200)[storm] + 0.6 * generator.normal(size=2000)
        order = np.argsort(parameter)
        found.append(share_of(y[order], parameter[order], storm[order]))
    share, mcse = np.transpose(found)
    assert abs(share.mean() - strength**2 / (1 + strength**2)) < 0.3 * share.std()
    assert 0.8 < mcse.mean() / share.std() < 1.3


def test_a_precision_is_reached_in_storms():
    generator, rmses = np.random.default_rng(3), []
    for _ in range(100):
        errors = (generator.normal(size=(1500, 1)) + 0.3 * generator.normal(size=(1500, 8))).reshape(1, -1)
        targets = Targets.first(np.array([8]), 12_000, 0.04)
        targets.judge(0, errors)
        rmses.append(np.sqrt((errors[0, : targets.count[0]] ** 2).mean() / 1.09))
    assert targets.reached[0] and 0.028 < np.std(rmses) < 0.045


@pytest.mark.long
def test_a_study_of_storms_from_its_file_to_its_report(tmp_path, client):
    parameters = {"storm_strokes": [1, 6], "storm_extent_km": 40, "noise_ratio": 0.05, "sample_rate_hz": 25000}
    parameters |= {"distance_km": {"uniform": [800, 2000]}, "beta_per_km": {"uniform": [0.3, 0.8]}}
    study = {"parameters": parameters, "estimators": ["regression", "curve-fit"]}
    tweekmc.run(tweekmc.Study(realisations=50, **study), tmp_path, client)
    summary = tweekmc.run(tweekmc.Study(realisations=240, **study), tmp_path, client)
    at = {"storm_strokes": 6, "estimator": "regression", "quantity": "distance_km"}
    samples = tweekmc.open_results(tmp_path)["samples"].to_dataset().sel(at)
    assert len(set(samples["distance_km"].to_numpy())) == 40 and len(set(samples["truth"].to_numpy())) == 240
    errors = (samples["estimate"] - samples["truth"]).to_numpy().reshape(40, 6)
    own = summary.sel(at)
    assert own["within_storm_sd"] == pytest.approx(np.sqrt(errors.var(axis=1, ddof=1).mean()), rel=1e-4)
    assert own["storm_rmse"] == pytest.approx(np.sqrt((errors.mean(axis=1) ** 2).mean()), rel=1e-4)
    assert own["bias_mcse"] == pytest.approx(errors.mean(axis=1).std(ddof=1) / np.sqrt(40), rel=1e-4)
    alone = summary.sel(at | {"storm_strokes": 1})
    assert alone["storm_rmse"] == alone["rmse"] and alone["within_storm_sd"].isnull()

    both = tweekmc.open_results(tmp_path)["samples"]["estimate"].sel(storm_strokes=6, quantity="distance_km")
    gaps = (both[0] - both[1]).to_numpy().reshape(40, 6).mean(axis=1)
    paired = tweekmc.compare(tmp_path, "regression", "curve-fit").sel(storm_strokes=6, quantity="distance_km")
    assert paired["bias_difference_mcse"] == pytest.approx(gaps.std(ddof=1) / np.sqrt(40), rel=1e-3)
    assert np.isfinite(tweekmc.drivers(tmp_path)["share_mcse"].sel(at)).all()
    assert list(tweekmc.tables(tmp_path)["summary"])[-5:] == ["realisations", *storms.STORM_DESCRIPTIONS]
    assert "SD within a storm" in tweekmc.write_report(tmp_path).read_text(encoding="utf-8")
