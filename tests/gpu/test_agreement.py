"""The same comparisons with NumPy, on the stand-in and on a real GPU."""

import numpy as np
import pytest

from tweekmc.backend import random
from tweekmc.backend.arrays import rising_order, single, to_host
from tweekmc.estimators.choice import choose
from tweekmc.estimators.options import Options
from tweekmc.estimators.pipeline import estimate
from tweekmc.estimators.result import Status
from tweekmc.estimators.table import BUILT_IN
from tweekmc.execution.devices import ONE_GUIDE, compare
from tweekmc.physics.paper.modes import FlatPath, mode_sum
from tweekmc.simulation.background import Background
from tweekmc.simulation.realisations import realisations_of
from tweekmc.simulation.records import bound, synthesise_clean
from tweekmc.study.plan import make_plan
from tweekmc.study.task import Task, compute
from tweeks import ON_THE_PAPERS_MODEL


@pytest.mark.parametrize("component", ["magnetic", "electric"])
def test_the_mode_sum_kernel_gives_numpys_field_and_derivatives(xp, component):
    frequency = np.r_[-3j, np.linspace(0, 40e3, 1501) - 4j]
    path = [1e5, 5e5, 2e6, 6e6], [80e3, 88e3, 92e3, 95e3], [3300, 1667, 1000, 2000]
    found, expected = (
        to_host(mode_sum(single(one, frequency), FlatPath(*single(one, path)), component, 9, slopes=True))
        for one in (xp, np)
    )
    assert (np.linalg.norm(found - expected, axis=2) < 1e-3 * np.linalg.norm(expected, axis=2)).all()


@pytest.mark.parametrize("samples", [4096, 1803])
def test_the_noise_kernel_equals_numpy_to_rounding(xp, samples):
    keys, numbers = np.array([random.stream_key(n // 2) for n in range(5)]), np.array([0, 1, 7, 3, 9_999_999])
    clean, sigma, which = np.arange(2 * samples).reshape(2, -1) / samples, [1, 2, 0.5, 0, 1], np.array([0, 1, 1, 0, 1])
    found, expected = (
        to_host(random.add_normals(single(one, clean), which, single(one, sigma), keys, numbers)) for one in (xp, np)
    )
    np.testing.assert_allclose(found, expected, rtol=0, atol=5e-6)


def test_rows_are_ordered_as_by_a_stable_sort(xp):
    values = np.random.default_rng(0).choice([-1, 0, 0.5, 3, np.inf], (40, 13))
    np.testing.assert_array_equal(to_host(rising_order(xp.asarray(values))), values.argsort(axis=1, kind="stable"))


def test_doctors_comparison_passes(xp):
    assert [one for one in compare(xp, 8) if not one.agrees] == []


def test_draws_hum_background_and_a_sphere_agree(xp):
    parameters = {
        "distance_km": {"uniform": [700, 2200]},
        "noise_ratio": 0.1,
        "hum_ratio": 0.2,
        "background_ratio": 0.1,
    }
    parameters |= {"geometry": "spherical", "component": "electric", "sample_rate_hz": 44100}
    told = {"geometry": "spherical", "component": "electric"}
    task = Task(
        make_plan(3, parameters, tuple(choose({"name": name, **told}) for name in ON_THE_PAPERS_MODEL)), [{}], range(9)
    )
    sound = Background("made up", 32000, np.random.default_rng(0).normal(size=32000).astype(np.float32))
    found, expected = compute(xp, task, sound), compute(np, task, sound)
    gaps = np.abs(found["estimate"] - expected["estimate"]) / expected["uncertainty"]
    assert (np.median(gaps[..., 0], axis=1) < 0.05).all()
    np.testing.assert_allclose(found["crlb"], expected["crlb"], rtol=0.01)


@pytest.mark.parametrize("component", ["magnetic", "along", "electric"])
def test_full_wave_records_and_bounds_agree(xp, component):
    """The GPU solves the guides of the magnetic field itself. The others are so few that the CPU does."""
    parameters = {"model": "full-wave", "component": component, "sample_rate_hz": 20000, "geometry": "spherical"}
    parameters |= {"distance_km": {"uniform": [300, 4000]}, "azimuth_deg": {"choice": [90, 270]}, "noise_ratio": 0.1}
    if component == "magnetic":
        parameters |= {"dip_deg": {"uniform": [-80, 80]}, "beta_per_km": {"uniform": [0.3, 0.9]}}
    batch = realisations_of(make_plan(3, parameters), [{}], range(0, 48, 8))
    found, expected = (synthesise_clean(one, batch) for one in (xp, np))
    gaps = np.linalg.norm(to_host(found.records) - expected.records, axis=-1)
    assert (gaps < 5e-4 * np.linalg.norm(expected.records, axis=-1)).all()
    np.testing.assert_allclose(bound(xp, batch, found), bound(np, batch, expected), rtol=0.01)


def test_a_stations_paths_agree_for_a_bent_stroke_on_two_loops(xp):
    """Some have two guides and some three, and they share the one at the station."""
    parameters = {"component": "loops", "sample_rate_hz": 12000, "distance_km": {"uniform": [300, 2500]}}
    parameters |= {"horizontal_km": 6, "horizontal_deg": 40, "second_ratio": 0.5, "noise_ratio": 0.1}
    batch = realisations_of(make_plan(3, parameters, station=(50, 10)), [{}], range(5))
    found, expected = (synthesise_clean(one, batch) for one in (xp, np))
    gaps = np.linalg.norm(to_host(found.records) - expected.records, axis=-1)
    assert (gaps < 2e-3 * np.linalg.norm(expected.records, axis=-1)).all()
    np.testing.assert_allclose(bound(xp, batch, found), bound(np, batch, expected), rtol=0.02)


def test_storms_under_rough_ceilings_agree(xp):
    parameters = {"model": "full-wave", "sample_rate_hz": 12000, "h_prime_km": {"uniform": [82, 88]}, "roughness_km": 1}
    parameters |= {"storm_strokes": 2, "storm_extent_km": 40, "horizontal_km": 6, "component": "loops"}
    batch = realisations_of(make_plan(3, parameters), [{}], range(10))
    found, expected = (synthesise_clean(one, batch) for one in (xp, np))
    gaps = np.linalg.norm(to_host(found.records) - expected.records, axis=-1)
    assert (gaps < 2e-3 * np.linalg.norm(expected.records, axis=-1)).all()


@pytest.mark.parametrize("component", ["magnetic", "loops"])
def test_a_storm_is_fitted_alike(xp, component):
    night = {"model": "full-wave", "component": component, "sample_rate_hz": 20000, "geometry": "spherical"}
    night |= {"storm_strokes": 3, "storm_extent_km": 40, "noise_ratio": 0.1, "second_ratio": {"choice": [0, 0.4]}}
    plan = make_plan(3, night, (choose({"name": "storm", **ONE_GUIDE}),))
    found, expected = (compute(one, Task(plan, [{}], range(3))) for one in (xp, np))
    assert np.ptp(found["estimate"][0, :, 3]) == 0
    assert (abs(found["estimate"] - expected["estimate"]) < 0.3 * expected["uncertainty"]).all()


def test_two_saturated_loops_give_the_same_bearing(xp):
    night = {"model": "full-wave", "component": "loops", "sample_rate_hz": 20000, "geometry": "spherical"}
    plan = make_plan(
        3, night | {"saturation_ratio": 4, "noise_ratio": 0.03}, (choose({"name": "full-wave", **ONE_GUIDE}),)
    )
    found, expected = (compute(one, Task(plan, [{}], range(3))) for one in (xp, np))
    assert (np.median(abs(found["estimate"] - expected["estimate"]) / expected["uncertainty"], axis=1) < 0.2).all()


def test_a_receiver_in_physical_units_and_faint_modes_agree(xp):
    parameters = {"distance_km": 2000, "noise_ft_per_rthz": 12, "adc_bits": {"choice": [0, 12]}, "full_scale_pt": 2000}
    task = Task(make_plan(3, parameters, (choose("regression"),)), [{}], range(17))
    found, expected = compute(xp, task), compute(np, task)
    gaps = abs(found["estimate"] - expected["estimate"])[0] / expected["uncertainty"][0]
    assert (np.median(np.nan_to_num(gaps[:, :7], nan=1), axis=0) < 0.05).all()
    np.testing.assert_allclose(found["crlb"], expected["crlb"], rtol=0.01)


def test_an_unsolved_guide_spoils_no_other_that_is_solved_with_it(xp):
    parameters = {"model": "full-wave", "h_prime_km": 94.3, "beta_per_km": {"choice": [0.3, 0.6, 0.7]}}
    parameters |= {"field_ut": {"uniform": [49.9, 50]}, "noise_ratio": 0.05}
    found = compute(xp, Task(make_plan(3, parameters, (choose("regression"),)), [{}], range(5)))
    outside = found["status"][0] == Status.OUTSIDE_MODEL
    assert outside.any() and (outside == (found["beta_per_km"] == 0.3)).all()
    assert (np.isnan(found["truth"][:, 3]) == outside).all()


def test_records_with_no_tweek_get_their_status(xp):
    records = np.random.default_rng(0).normal(size=(3, 4096))
    records[1], records[2, 5] = 0, np.nan
    for found in estimate(single(xp, records), 1e5, [one.solver for one in BUILT_IN.values()], Options(**ONE_GUIDE)):
        assert to_host(found.status).tolist() == [Status.NO_TWEEK, Status.SILENT, Status.NOT_FINITE]
        assert np.isnan(to_host(found.estimate)).all()
