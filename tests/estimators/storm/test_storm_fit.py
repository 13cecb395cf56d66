"""`storm` on made storms: in `invert`, in studies and in recordings."""

from functools import cache

import numpy as np
import pytest
import soundfile

import tweekmc
from estimators.full_wave.test_estimator import NARROW
from tweekmc.estimators.choice import choose
from tweekmc.estimators.storm import cells, scan
from tweekmc.study.plan import make_plan
from tweekmc.study.task import Task, compute

RATE = 20000
GUIDE = {"model": "full-wave", "geometry": "spherical", "h_prime_km": 84.5, "beta_per_km": 0.57, "sample_rate_hz": RATE}
DISTANCES = np.array([1420, 1590, 1500, 1460, 1545, 1480])


@cache
def stroke(number, distance, **changes):
    uniform = np.random.default_rng(number).uniform
    natural = {"horizontal_km": uniform(1, 6), "horizontal_deg": uniform(0, 360), "decay_us": uniform(30, 100)}
    natural |= {"onset_ms": uniform(2, 6), "noise_ratio": 0.1, "distance_km": distance}
    return tweekmc.synthesise(number, **GUIDE | natural | changes).to_numpy()


def storm(**changes):
    return np.array([stroke(number, distance, **changes) for number, distance in enumerate(DISTANCES)])


def test_the_cells_keep_a_spectrums_energy():
    frame, generator = cells.frame_of(np, 36), np.random.default_rng(0)
    spectrum = generator.normal(size=(3, 504)).astype(np.float32).view(np.complex64)
    energy = (abs(cells.in_cells(spectrum, frame)) ** 2).sum(axis=(1, 2))
    np.testing.assert_allclose(energy, (abs(spectrum) ** 2).sum(axis=1), rtol=1e-5)


def test_a_scan_finds_the_bottom_of_a_narrow_valley_that_lies_between_its_places():
    place = np.arange(12.0)
    cost = np.minimum(40 * (place - 2.5) ** 2, 5 + 40 * (place - 8) ** 2)
    assert cost.argmin() == 8
    np.testing.assert_allclose(scan.valleys_of(place, cost), [[2.5, 8], [0, 5]], atol=1e-9)


def test_a_storm_whose_tails_fade_is_less_sure_of_its_distance():
    smooth = tweekmc.invert(storm(onset_ms=3), RATE, "storm", **NARROW)
    late = np.clip(np.arange(storm().shape[1]) / RATE / 0.02 - 0.3, 0, 1)
    fading = 1 + 0.5 * late * np.sin(np.arange(storm().shape[1]) * (2 * np.pi / RATE / 0.012))
    faded = tweekmc.invert(storm(onset_ms=3) * fading, RATE, "storm", **NARROW)
    assert (faded["distance_km_shared_sigma"] > 1.2 * smooth["distance_km_shared_sigma"]).all()


@pytest.mark.long
@pytest.mark.parametrize("changes", [{}, {"component": "loops", "azimuth_deg": 250}], ids=["one loop", "two"])
def test_a_storm_has_one_path_and_each_stroke_its_own_distance(changes):
    found = tweekmc.invert(storm(**changes), RATE, "storm", **NARROW)
    distance, sd = (found[name].sel(quantity="distance_km").to_numpy() for name in ("estimate", "uncertainty"))
    assert (found["storm"] == 0).all() and (found["status"] == "ok").all()
    assert np.ptp(found["estimate"].sel(quantity="mode1_height_km").to_numpy()) == 0
    assert np.std(distance / DISTANCES) < 0.01 and (abs(distance - DISTANCES) < 3 * sd).all()
    assert np.polyfit(DISTANCES, distance, 1)[0] == pytest.approx(1, abs=0.1)
    assert ((found["distance_km_shared_sigma"] > 0) & (found["distance_km_shared_sigma"] < sd)).all()
    assert not changes or (abs(found["estimate"].sel(quantity="bearing_deg") - 70) < 3).all()


def test_one_record_is_fitted_as_by_full_wave():
    alone, found = (tweekmc.invert(storm()[0], RATE, name, **NARROW) for name in ("full-wave", "storm"))
    np.testing.assert_array_equal(found["estimate"], alone["estimate"])
    assert found["storm"].item() == -1 and found["distance_km_shared_sigma"].isnull().all()


def test_records_that_do_not_belong_keep_their_own_answers():
    foreign, noise = stroke(9, 900, h_prime_km=82.5, noise_ratio=0.03), np.random.default_rng(0).normal(size=819)
    records = np.vstack([storm(), foreign, noise, 0 * noise, np.nan * noise])
    alone, found = (tweekmc.invert(records, RATE, name, **NARROW) for name in ("full-wave", "storm"))
    assert found["storm"].to_numpy().tolist() == [0] * 6 + [-1] * 4
    np.testing.assert_array_equal(found["estimate"][6:], alone["estimate"][6:])
    np.testing.assert_array_equal(found["status"][6:], alone["status"][6:])


def test_too_many_records_are_refused():
    with pytest.raises(tweekmc.InputError, match="up to 512 records"):
        tweekmc.invert(np.zeros((513, 500)), RATE, "storm")


@pytest.mark.long
def test_in_a_study_a_stroke_has_its_whole_storm_wherever_the_block_ends():
    parameters = GUIDE | {"storm_strokes": 3, "storm_extent_km": 40, "noise_ratio": 0.1}
    parameters["saturation_ratio"] = {"choice": [0, 2]}
    plan = make_plan(1, parameters, tuple(choose({"name": name, **NARROW}) for name in ("storm", "full-wave")))
    whole, part = (compute(np, Task(plan, [{}], numbers)) for numbers in (range(6), range(2, 4)))
    assert np.ptp(whole["saturation_ratio"].reshape(2, 3), axis=1).any()
    assert [len(set(heights)) for heights in whole["estimate"][..., 3]] == [2, 6]
    np.testing.assert_array_equal(part["estimate"], whole["estimate"][:, 2:4])
    np.testing.assert_array_equal(part["truth"], whole["truth"][2:4])


@pytest.mark.long
def test_two_storms_on_one_bearing_are_told_apart_although_mixed_in_time(tmp_path, cli):
    distances = np.r_[np.c_[DISTANCES[2:], 1.25 * DISTANCES[2:]].ravel(), 700]
    sound = np.random.default_rng(0).normal(size=3 * RATE) * 0.03
    for number, distance in enumerate(distances):
        tweek = stroke(number, distance, noise_ratio=0, record_ms=80)
        sound[(2 + number) * RATE // 4 :][: len(tweek)] += tweek / tweek[:500].std()
    for name in ("a.wav", "b.wav"):
        soundfile.write(tmp_path / name, sound / abs(sound).max(), RATE, "FLOAT")
    found = tweekmc.find_tweeks(tmp_path, "storm", **NARROW)
    assert found["storm"].to_numpy().tolist() == [0, 1] * 4 + [-1] + [2, 3] * 4 + [-1]
    np.testing.assert_allclose(found["distance_km"], np.tile(distances, 2), rtol=0.02)


FAR = ("far-storm-20khz-stereo.wav", [9.031, 17.338, 17.397, 21.844, 21.913, 21.976, 22.087, 25.434])
MULTIMODE = ("multimode-32khz.wav", [2.063, 2.222, 2.419, 4.045, 4.173, 4.227, 4.293, 4.519, 4.661])
MARION = {"station": (-46.87, 37.86)}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("recording", "settings"),
    [
        (MULTIMODE, {"field_ut": 52, "dip_deg": 65}),
        (FAR, MARION | {"channel": 1}),
        (FAR, MARION | {"channel": 2}),
        (FAR, MARION | {"loops": (0, 90)}),
    ],
)
def test_real_storms_scatter_little(recordings, recording, settings):
    """The storms are model-labelled. Run with -s, this prints the figures of docs/storms.md."""
    name, onsets = recording
    for estimator in ("full-wave", "storm"):
        events = tweekmc.find_tweeks(recordings / name, estimator, **settings).to_dataframe()
        own = events[abs(events["onset_s"].to_numpy()[:, None] - onsets).min(axis=1) < 4e-3]
        distance = own["distance_km"]
        scatter = distance.std() / distance.mean()
        stated = (own["distance_km_sigma"] / distance).median()
        print(estimator, settings, distance.count(), f"{distance.mean():.0f} km, SD {scatter:.2%}, stated {stated:.2%}")
        assert estimator == "storm" or recording == FAR or scatter < 0.04
    print("shared", own["distance_km_shared_sigma"].median())
    assert scatter < 0.015
    assert (events["distance_km"][events["onset_s"].between(16.9, 17.1)] < distance.mean() - 200).all()


@pytest.mark.slow
def test_the_two_loops_agree_on_the_far_storms_distance(recordings):
    found = []
    for channel in (1, 2):
        events = tweekmc.find_tweeks(recordings / FAR[0], "storm", channel=channel, **MARION).to_dataframe()
        own = events[abs(events["onset_s"].to_numpy()[:, None] - FAR[1]).min(axis=1) < 4e-3]
        found.append((own["distance_km"].mean(), own["distance_km_shared_sigma"].median()))
    (first, second), sds = np.transpose(found)
    assert abs(first - second) < 2.5 * np.hypot(*sds)
