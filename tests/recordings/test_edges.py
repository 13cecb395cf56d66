"""Folders with links, sound that begins inside a tweek, and columns that are no signal."""

import warnings

import numpy as np
import pytest
import soundfile

import tweekmc
from tweekmc.sound.readers import recordings_in

RATE = 24000


def sound(distance_km):
    """A tweek begins at 0.502 s."""
    tweek = tweekmc.synthesise(distance_km=distance_km, sample_rate_hz=RATE, record_ms=150).to_numpy()
    samples = np.random.default_rng(0).normal(0, 0.002, RATE)
    samples[RATE // 2 :][: len(tweek)] += 0.6 * tweek / abs(tweek).max()
    return samples


@pytest.mark.parametrize("distance", [500, 1000, 2500])
@pytest.mark.parametrize("dropout", [False, True])
def test_an_onset_that_was_not_heard_gives_no_wrong_distance(tmp_path, distance, dropout):
    for late_ms in (-1.5, 0.2, 0.4, 1, 2, 3, 5):
        samples, cut = sound(distance), round((0.502 + late_ms / 1000) * RATE)
        samples[RATE // 2 - 200 : cut] = np.nan
        np.save(tmp_path / "a.npy", samples if dropout else samples[cut:])
        with warnings.catch_warnings(action="ignore"):
            found = tweekmc.find_tweeks(tmp_path / "a.npy", sample_rate_hz=RATE)
        assert not (abs(found["distance_km"] - distance) > 4 * found["distance_km_sigma"]).any(), late_ms
        assert late_ms > 0 or found.sizes["event"] == 1


def test_each_recording_counts_once_and_the_rest_is_named(tmp_path):
    for name in ("season/a/1.wav", "season/.trash/2.wav", "disk/b/3.wav", "beside.wav"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        soundfile.write(tmp_path / name, np.zeros(9), RATE)
    season = tmp_path / "season"
    links = {"b": "../disk/b", "0-again": "a", "0.wav": "a/1.wav", "gone.wav": "nowhere", "up": "..", "round": "round"}
    for name, target in links.items():
        (season / name).symlink_to(target)
    (season / "z.wav").hardlink_to(tmp_path / "season/a/1.wav")
    for number in range(7):
        (season / f"note-{number}.md").touch()
    with pytest.warns(UserWarning) as said:
        found = recordings_in(season, seen := set())
        assert recordings_in(season / "a", seen) == recordings_in(season / "b/3.wav", seen) == []
    assert found == [season / "a/1.wav", season / "b/3.wav"]
    words = " ".join(str(warning.message) for warning in said)
    assert all(name in words for name in [*links.keys() - {"b"}, ".trash", "z.wav", "note-6.md", "given already"])


@pytest.mark.parametrize("heading", ["Time(s),CH1", "", "x,y"])
def test_a_time_that_falls_is_no_signal(tmp_path, heading):
    np.savetxt(tmp_path / "a.csv", np.c_[1 - np.arange(RATE) / RATE, sound(1800)], delimiter=",", header=heading)
    with pytest.raises(tweekmc.InputError, match="times fall"):
        tweekmc.find_tweeks(tmp_path / "a.csv")
    with pytest.warns(UserWarning, match="times that fall"):
        found = tweekmc.find_tweeks(tmp_path / "a.csv", sample_rate_hz=RATE)
    np.testing.assert_allclose(found["distance_km"], [1800], rtol=0.05)
