"""The `full-wave` estimator on a small part of a station's table, which takes seconds to build."""

import math

import numpy as np
import pytest

import tweekmc
from tweekmc.estimators.choice import choose
from tweekmc.estimators.full_wave import model
from tweekmc.estimators.full_wave.setting import station_table
from tweekmc.estimators.full_wave.unknowns import AT
from tweekmc.estimators.full_wave.window import to_record_bins, window_of
from tweekmc.estimators.steps.receiver import clipping
from tweekmc.execution.devices import ONE_GUIDE
from tweekmc.physics.full_wave import heights
from tweekmc.physics.full_wave.plasma import Guide, WaitProfile
from tweeks import ON_THE_PAPERS_MODEL, bare_pulses

RATE = 25000
NARROW = {"min_h_prime_km": 80, "max_h_prime_km": 86.4, "min_beta_per_km": 0.56, "max_beta_per_km": 0.66}
NIGHT = {"model": "full-wave", "geometry": "spherical", "sample_rate_hz": RATE, "h_prime_km": 84.5, "beta_per_km": 0.57}


def tweek(loop_deg=0, noise=0.03, **parameters):
    across, along = (
        tweekmc.synthesise(component=one, **NIGHT | parameters).to_numpy() for one in ("magnetic", "along")
    )
    clean = math.cos(math.radians(loop_deg)) * across + math.sin(math.radians(loop_deg)) * along
    return clean + noise * clean[50:550].std() * np.random.default_rng(1).standard_normal(len(clean))


def inverted(records, rate=RATE, **options):
    return tweekmc.invert(records, rate, "full-wave", **NARROW | options)


@pytest.mark.parametrize(("azimuth", "distance", "loop"), [(250, 1300, 35), (90, 2600, 0), (160, 700, -30)])
def test_it_finds_the_stroke_the_ionosphere_and_the_direction(azimuth, distance, loop):
    stroke = {"decay_us": 70, "highpass_hz": 500, "onset_ms": 5.3, "current_ka": -30}
    record = tweek(loop, azimuth_deg=azimuth, distance_km=distance, dip_deg=63, field_ut=52.5, **stroke)
    found = inverted(record).isel(record=0)
    guide = Guide(WaitProfile(84.5e3, 1e3 / 0.57, 3e9), 52.5e-6, math.radians(63), math.radians(azimuth), 4, True)
    errors = found["estimate"] - [
        distance,
        84.5,
        0.57,
        *heights.mode_heights(heights.resonances(heights.upright_series(np, [guide]), 5)[0]) / 1e3,
    ]
    assert found["status"] == "ok"
    assert abs(errors[0]) < 0.01 * distance and abs(errors[1]) < 0.4
    assert (abs(errors) < 2.5 * found["uncertainty"]).all()
    assert found["onset_s"] == pytest.approx(5.3e-3, abs=2e-4)
    assert (found["azimuth_deg"] + found["twin_azimuth_deg"]) % 360 == pytest.approx(180)
    assert abs(found["azimuth_deg"] - azimuth) < 2.5 * found["azimuth_deg_sigma"] < 35
    assert found["explained"] > 0.99


STROKES = {
    "bent": {"horizontal_km": 8, "horizontal_deg": 70},
    "in-cloud": {"horizontal_km": 8, "horizontal_deg": 120, "channel_km": 0.01},
    "double": {"second_ratio": 0.8, "second_delay_us": 640},
    "saturated": {"saturation_ratio": 8},
}


@pytest.mark.parametrize("kind", STROKES)
@pytest.mark.parametrize("azimuth", [235, 320])
def test_two_loops_give_the_distance_and_the_bearing_of_a_natural_stroke(kind, azimuth):
    settings = NIGHT | STROKES[kind] | {"distance_km": 1500, "azimuth_deg": azimuth, "noise_ratio": 0.03}
    found = inverted(tweekmc.synthesise(1, component="loops", **settings)).isel(record=0)
    errors = found["estimate"][[0, 1, -1]] - [1500, 84.5, azimuth - 180]
    assert found["status"] == "ok" and found["opposite_chance"] < 0.1
    assert (abs(errors) < [20, 0.5, 8 if kind in ("saturated", "in-cloud") else 2.5]).all()
    assert (abs(errors) < 3 * found["uncertainty"][[0, 1, -1]]).all()


def test_near_magnetic_north_the_bearing_says_that_its_opposite_would_do():
    record = tweekmc.synthesise(1, component="loops", azimuth_deg=0, dip_deg=89, noise_ratio=0.03, **NIGHT)
    found = tweekmc.invert(record, RATE, "full-wave", dip_deg=89, **NARROW).isel(record=0)
    assert found["opposite_chance"] > 0.1 and found["uncertainty"][-1] > 90 and found["axis_deg_sigma"] < 3
    assert abs((found["estimate"][-1] + 90) % 180 - 90) < 2


def test_a_mode_that_the_receiver_does_not_pass_is_marked_as_unseen():
    record = tweekmc.synthesise(1, lowpass_hz=3600, filter_order=12, noise_ratio=0.03, **NIGHT)
    found = inverted(record).isel(record=0)
    assert [found[f"mode{number}_seen"] for number in (1, 2, 4, 5)] == [1, 1, 0, 0]
    assert np.isfinite(found["estimate"]).all()


@pytest.mark.long
def test_an_electric_antenna_with_a_known_azimuth():
    record = tweekmc.synthesise(1, component="electric", azimuth_deg=250, noise_ratio=0.03, **NIGHT)
    found = inverted(record, component="electric", azimuth_deg=250).isel(record=0)
    np.testing.assert_allclose(found["estimate"][:2], [1200, 84.5], rtol=0.005)
    assert found["azimuth_deg"] == pytest.approx(250, abs=8)
    assert np.isnan(found["twin_azimuth_deg"])


def test_the_tables_derivatives_equal_finite_differences():
    table, window = station_table(choose({"name": "full-wave", **NARROW}).settings), window_of(np, 0.04, slice(50, 300))
    values = np.float32([[4, *table.centre[1] + np.float32([0.01, 0.05, 0.05, 0, 0, 0, 0]), 0.4, -0.2, 0]])

    def spectra(change, gains=None):
        trial = model.Trial(values + np.float32(change), np.array([1]), np.float32([3e-3]))
        field = model.mode_sum(table, trial, window.grid, model.Wanted(loops=2, free=AT[:-1]), gains)
        return to_record_bins(trial, window)(field)[0]

    moments = np.complex64([1, 0.2j, -0.1])
    slopes = spectra(0, np.tile(moments[:, None], (1, 1, len(window.grid.scaled))))
    for slope, step in zip(slopes, np.diag([1e-3, 1e-4, 0.01, 0.01, 0.01, 0.1, 0.05, 0.5, 0.1, 0.1, 0]), strict=False):
        difference = np.tensordot(moments, spectra(step) - spectra(-step), 1) / (2 * step.sum())
        assert np.linalg.norm(slope - difference) < 0.1 * np.linalg.norm(difference)


def test_scale_sign_and_batch_change_nothing_and_bad_records_say_so():
    record = tweek(azimuth_deg=250, dip_deg=63, field_ut=52.5)
    found = inverted([record, -1e30 * record, 0 * record, np.nan * record])
    assert list(found["status"]) == ["ok", "ok", "silent", "not_finite"]
    assert (abs(found["estimate"][1] - found["estimate"][0]) < 0.05 * found["uncertainty"][0]).all()
    assert found.isel(record=[0]).equals(inverted(record))
    assert np.isnan(found["azimuth_deg"][2:]).all()


def test_noise_and_bare_pulses_are_no_tweek():
    generator = np.random.default_rng(0)
    noise = generator.standard_normal((18, 1024), np.float32)
    pulses = bare_pulses(generator, 18, 1024, RATE) + noise * generator.choice([0, 1e-4, 1e-2], (18, 1))
    assert (inverted(np.r_[noise[:6], pulses])["status"] == "no_tweek").all()


def test_a_record_that_the_model_does_not_fit_is_less_sure_and_at_last_poor():
    record = tweek(azimuth_deg=250, dip_deg=63, field_ut=52.5)
    other = tweek(azimuth_deg=250, dip_deg=63, field_ut=52.5, distance_km=2000, onset_ms=2.6, noise=0)
    found = inverted([record, record + 0.7 * other, record + 0.7 * other + 1.5 * np.roll(other, 50)])
    assert list(found["status"]) == ["ok", "ok", "poor_fit"]
    assert found["uncertainty"][1, 0] > 2 * found["uncertainty"][0, 0]


@pytest.mark.parametrize(("rate", "length"), [(8000, 40), (11025, 22), (16000, 130)])
def test_other_rates_and_lengths(rate, length):
    settings = NIGHT | {"sample_rate_hz": rate, "record_ms": length, "h_prime_km": 89, "noise_ratio": 0.02}
    found = tweekmc.invert(tweekmc.synthesise(1, **settings), rate, "full-wave", **ONE_GUIDE)
    np.testing.assert_allclose(found["estimate"][0, :2], [1200, 89], rtol=0.03)
    assert abs(found["estimate"][0, 0] - 1200) < 2 * found["uncertainty"][0, 0]


def test_at_the_lowest_rate_there_is_no_pulse_to_start_from_and_the_fit_says_so():
    record = tweekmc.synthesise(1, **NIGHT | {"sample_rate_hz": 6000, "h_prime_km": 89, "noise_ratio": 0.02})
    assert tweekmc.invert(record, 6000, "full-wave", **ONE_GUIDE)["status"] in ("poor_fit", "ambiguous")


@pytest.mark.parametrize("estimator", ON_THE_PAPERS_MODEL)
def test_the_others_say_when_the_harmonics_die_too_early_to_be_numbered(estimator):
    records = [tweek(azimuth_deg=90, distance_km=3000, dip_deg=45), tweek(azimuth_deg=250, dip_deg=63, field_ut=52.5)]
    found = tweekmc.invert(records, RATE, estimator)
    assert found["status"][0] == "ambiguous" and np.isnan(found["estimate"][0]).all()
    assert found["estimate"][1, 0] == pytest.approx(1200, rel=0.25)  # Misnumbered harmonics are further off.


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"name": "matched", "dip_deg": 50}, "no use for dip_deg"),
        ({"name": "full-wave", "dip_deg": 91}, "dip_deg must be a number from -90 to 90"),
        ({"name": "full-wave", "min_h_prime_km": 96, "max_h_prime_km": 99}, "covers h_prime_km from 72 to 95"),
    ],
)
def test_options_that_cannot_be_honoured_are_refused(table, message):
    with pytest.raises(tweekmc.InputError, match=message):
        choose(table)


def test_its_geometry_is_spherical_unless_told():
    record = tweekmc.synthesise(1, **NIGHT | {"geometry": "flat", "h_prime_km": 89, "sample_rate_hz": 16000})
    found = tweekmc.invert(record, 16000, "full-wave", geometry="flat", **ONE_GUIDE)
    assert found["estimate"][0, 0] == pytest.approx(1200, rel=0.003)
    assert choose("full-wave").settings.geometry == "spherical"
    assert choose({"name": "full-wave", "geometry": "flat"}).as_table()["geometry"] == "flat"


def test_a_study_builds_the_table_before_its_workers_need_it(tmp_path, client, monkeypatch, capsys):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    estimator = {"name": "full-wave", "field_ut": 49, **ONE_GUIDE}
    parameters = NIGHT | {"h_prime_km": 89, "sample_rate_hz": 11025, "record_ms": 22, "noise_ratio": 0.03}
    summary = tweekmc.run(
        tweekmc.Study(realisations=3, estimators=[estimator], parameters=parameters), tmp_path, client
    )
    assert capsys.readouterr().err.startswith("Building the table for a field of 49 µT")
    assert summary["rmse"][0, 0] < 25 and summary["rmse"][0, 1] < 0.7


def test_what_saturation_has_cut_off_is_taken_off_whole_and_the_tail_is_left():
    """The cut is a random signal in the samples near the limit, which the band has spread."""
    generator, bins = np.random.default_rng(0), slice(45, 327)
    received = np.zeros((1, 1, 4096), np.float32)
    received[..., 300:380] = 1
    taper = (np.sin(np.linspace(0, np.pi, 282)) ** 0.5).astype(np.float32)
    tail = np.cos(2 * np.pi * 0.02 * np.arange(4096)) * np.hanning(4096) * (np.arange(4096) > 1000)
    cut_off = received[0, 0] * generator.normal(size=4096)
    waves = np.fft.ifft(np.fft.rfft([cut_off, tail])[:, bins] * taper, 288)[None].astype(np.complex64)
    impulses = clipping.impulses_at_limit(received, taper[None, None], 288)
    left = clipping.without_cut(waves, clipping.cut_of(impulses, np.ones((1, 1, 288), np.float32), np.float32([1e3])))
    kept = np.linalg.norm(left[0], axis=1) / np.linalg.norm(waves[0], axis=1)
    assert kept[0] < 0.02 and kept[1] > 0.999


@pytest.mark.long
def test_a_saturated_record_has_the_same_answer_beside_others_as_alone():
    night = {"model": "full-wave", "geometry": "spherical", "h_prime_km": 84.5, "beta_per_km": 0.57}
    night |= {"component": "loops", "azimuth_deg": 250, "noise_ratio": 0.05, "sample_rate_hz": 48000}
    records = [
        tweekmc.synthesise(seed, saturation_ratio=12 * (seed != 1), distance_km=1800, **night) for seed in range(7)
    ]
    together, alone = (tweekmc.invert(own, 48000, "full-wave", **NARROW) for own in (records, records[:1]))
    np.testing.assert_array_equal(together["estimate"][0], alone["estimate"][0])
    errors = together["estimate"].sel(quantity="bearing_deg") - 70
    assert abs(errors.mean()) < 1.5 and (abs(errors) < 3).all()  # Left in, the cut turns them by about 12°.
