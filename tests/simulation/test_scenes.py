"""Made nights: their sound is that of the studies' models, and their list tells the truth."""

import numpy as np
import pandas as pd
import pytest
import scipy.signal
import scipy.stats
import soundfile
from geographiclib.geodesic import Geodesic

import tweekmc
from recordings.made_nights import START, written
from tweekmc.recordings.network.lists import strokes_near
from tweekmc.simulation.night.scene import scene_of
from tweekmc.simulation.night.strokes import arrivals_of

HOME, RATE, MU_0 = (50.1, -3.5), 16000, 4e-7 * np.pi
STORM = {"distance_km": 1200, "bearing_deg": 90, "strokes_per_minute": 120}
RECEIVER = {"sample_rate_hz": RATE, "lowpass_hz": 7000, "record_ms": 40}


def scene(parameters=None, storm=None, **keys):
    table = {"station": HOME, "duration_s": 4, "least_gap_s": 0.1, "storms": [STORM | (storm or {})]}
    return table | {"parameters": RECEIVER | (parameters or {})} | keys


def sound_in(folder):
    return np.concatenate([soundfile.read(path)[0] for path in sorted(folder.glob("*.wav"))])


def test_each_stroke_is_the_record_of_a_study_under_the_height_of_its_time(tmp_path):
    strokes = written(scene({"h_prime_km": [[2, 85], [2, 82]]}), tmp_path)
    field = sound_in(tmp_path) * 10_000e-12 / MU_0
    assert set(strokes["h_prime_km"]) == {82, 85} and ((strokes["onset_s"] > 2) == (strokes["h_prime_km"] == 82)).all()
    for onset, h_prime in strokes[["onset_s", "h_prime_km"]].to_numpy()[[0, -1]]:
        first = int(onset * RATE) - 40
        own = {"onset_ms": 1e3 * (onset - first / RATE), "h_prime_km": h_prime, "distance_km": 1200, "bearing_deg": 90}
        expected = tweekmc.synthesise(station=HOME, **own, **RECEIVER).to_numpy()[:500]
        assert np.abs(field[first:][:500] - expected).max() < 0.02 * np.abs(expected).max()


def test_the_list_has_true_times_and_places_and_is_read_as_a_networks(tmp_path):
    place = {"latitude_deg": 45.0, "longitude_deg": 9.0, "strokes_per_minute": 120}
    strokes = written(scene(storms=[place], clock_offset_s=2, clock_drift_ppm=100), tmp_path)
    metres = Geodesic.WGS84.Inverse(*HOME, 45, 9)["s12"]
    assert strokes[["lat", "lon"]].to_numpy() == pytest.approx(np.tile([45, 9], (len(strokes), 1)), abs=1e-4)
    listed = strokes_near(HOME, tmp_path / "strokes.csv")
    assert listed.distance == pytest.approx(metres / 1e3, abs=0.05)
    assert listed.arrival - START.timestamp() == pytest.approx(strokes["onset_s"] * 0.9999 - 2, abs=5e-6)


def test_the_noise_has_its_density_and_the_hum_runs_on_across_files(tmp_path):
    rare = {"strokes_per_minute": 0.001}
    written(scene({"noise_ft_per_rthz": 30, "component": "loops"}, rare), tmp_path / "white")
    tesla = sound_in(tmp_path / "white") * 10_000e-12
    assert np.sqrt(scipy.signal.welch(tesla, RATE, axis=0)[1][1:-1].mean()) == pytest.approx(30e-15, rel=0.02)
    assert abs(np.corrcoef(tesla.T)[0, 1]) < 0.02
    for name, file_s in (("whole", 600), ("cut", 1)):
        written(scene({"hum_ratio": 20, "mains_hz": 50.25}, file_s=file_s), tmp_path / name)
    samples = sound_in(tmp_path / "cut")
    assert len(list(tmp_path.glob("cut/*.wav"))) == 4 and (samples == sound_in(tmp_path / "whole")).all()
    power = np.abs(np.fft.rfft(samples)) ** 2
    assert power[201::402].sum() > 0.99 * power.sum()


def test_a_noise_ratio_is_to_the_typical_stroke_and_bits_are_kept(tmp_path):
    onset = written(scene(), tmp_path / "clean")["onset_s"][0]
    written(scene({"noise_ratio": 0.2}), tmp_path / "noisy")
    clean, noisy = sound_in(tmp_path / "clean"), sound_in(tmp_path / "noisy")
    assert (noisy - clean).std() / clean[round(onset * RATE) :][:320].std() == pytest.approx(0.2, rel=0.03)
    written(scene({"adc_bits": 12}), tmp_path / "rounded")
    assert (sound_in(tmp_path / "rounded") == np.round(clean * 2048) / 2048).mean() > 0.9999


def test_strokes_come_at_random_at_their_rates_and_in_their_times(tmp_path):
    storms = [STORM, STORM | {"strokes_per_minute": 30, "start_s": 1000, "end_s": 2000}]
    found = arrivals_of(scene_of(scene(storms=storms, duration_s=3000, least_gap_s=0), tmp_path))
    first, second = (found.onset_s[found.storm == storm] for storm in (0, 1))
    assert scipy.stats.kstest(np.diff(first), "expon", (0, 0.5)).pvalue > 0.01
    assert len(second) == pytest.approx(500, abs=70) and 1000 < second.min() < second.max() < 2000


def test_a_storm_keeps_its_draws_of_the_path_and_each_stroke_has_its_own(tmp_path):
    drawn = {"beta_per_km": {"uniform": [0.5, 0.7]}, "storm_extent_km": 20, "h_prime_km": [[2, 85], [2, 84]]}
    by_storm = written(scene(drawn, storms=[STORM, STORM]), tmp_path).groupby("storm")
    assert (by_storm["beta_per_km"].nunique() == 1).all() and by_storm["beta_per_km"].first().nunique() == 2
    assert (by_storm["distance_km"].nunique() == by_storm.size()).all()


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ({"duration_s": 5}, "needs a station"),
        (scene(storms=[]), r"\[\[storms\]\]"),
        (scene(duration=5), "Did you mean 'duration_s'"),
        (scene(noise_ratio=0.1), r"under \[parameters\]"),
        (scene(storm={"seed": 1}), "to the top"),
        (scene(storm={"rate": 1}), "strokes_per_minute"),
        (scene(storm={"noise_ratio": 0.1}), "Storm 1: noise_ratio holds for the whole night"),
        (scene(storm={"latitude_deg": 40}), "or else distance_km"),
        (scene(storms=[{"distance_km": 900}]), "Give its place"),
        (scene(storm={"start_s": 9}), "within duration_s"),
        (scene({"noise_ratio": {"uniform": [0, 1]}}), "takes one value"),
        (scene({"beta_per_km": [0.5, 0.6]}), "Only h_prime_km takes a list"),
        (scene({"h_prime_km": [85, 82]}), "pairs of seconds and km"),
        (scene({"h_prime_km": [[5, 85], [2, 82]]}), "backward"),
        (scene({"h_prime_km": [[0, 85], [2, 61]]}), "h_prime_km"),
        (scene({"h_prime_km": [[0, 85]], "ionosphere": "firi"}), "no effect"),
        (scene({"storm_strokes": 5}), "no meaning in a scene"),
        (scene({"background_ratio": 0.1}), "go together"),
        (scene(storm={"strokes_per_minute": 6000}, duration_s=86400), "limit is 200,000"),
        (scene(least_gap_s=1), "do not fit"),
    ],
)
def test_a_bad_scene_is_refused_with_its_cause(table, words, tmp_path):
    with pytest.raises(tweekmc.InputError, match=words):
        scene_of(table, tmp_path)


def test_the_command_writes_the_bundled_scene_and_replaces_nothing_unasked(cli, tmp_path):
    assert "synth-night scene.toml" in cli("init", "scene").out
    text = (tmp_path / "scene.toml").read_text(encoding="utf-8").replace("duration_s = 600", "duration_s = 5")
    (tmp_path / "scene.toml").write_text(text.replace("start_s = 90", "end_s = 1"), encoding="utf-8")
    assert "--loops 0,90 --strokes" in cli("synth-night", "scene.toml", "night").out
    assert len(pd.read_csv(tmp_path / "night/strokes.csv")) > 0
    assert "--overwrite" in cli("synth-night", "scene.toml", "night", code=2).err
    assert "init scene" in cli("synth-night", "absent.toml", "night", code=2).err
