"""`records` and `mode_heights` give what a run makes."""

import numpy as np
import pytest
import scipy.constants

import tweekmc
from tweekmc import InputError, Study
from tweekmc.execution.labelled import blocks

SHORT = {"sample_rate_hz": 20000, "record_ms": 24, "noise_ratio": 0.2}


def test_records_are_those_of_the_run_from_the_study_or_its_store(tmp_path, client, monkeypatch):
    monkeypatch.setattr(blocks, "BLOCK_SAMPLES", 4 * 480)
    drawn = {"h_prime_km": {"uniform": [84, 90]}, "geometry": {"choice": ["flat", "spherical"]}}
    storms = {"storm_strokes": 3, "storm_extent_km": 20}
    study = Study(seed=3, realisations=10, parameters=SHORT | drawn | storms | {"distance_km": [800, 1600]})
    tweekmc.run(study, tmp_path, client)
    found, stored = tweekmc.records(study).compute(scheduler="sync"), tweekmc.open_results(tmp_path)["samples"]
    assert found["record"].dims == ("distance_km", "realisation", "time") and found["time"][1] == 1 / 20000
    for name in ("truth", "h_prime_km"):
        np.testing.assert_array_equal(found[name], stored[name])
    assert set(found["geometry"].to_numpy().ravel()) == {"flat", "spherical"}
    replayed = tweekmc.replay(tmp_path, 9, distance_km=1600)["record"]
    np.testing.assert_allclose(found["record"][1, 9], replayed, rtol=0, atol=1e-5 * abs(replayed).max().item())
    assert tweekmc.records(tmp_path).compute(scheduler="threads").identical(found)


def test_only_what_is_read_is_made(monkeypatch):
    made, make = [], blocks.BlockMaker.records
    monkeypatch.setattr(blocks.BlockMaker, "records", lambda self, place: made.append(place) or make(self, place))
    parameters = SHORT | {"distance_km": [800, 1600], "current_ka": {"uniform": [10, 30]}}
    found = tweekmc.records(Study(realisations=10**6, parameters=parameters))
    assert found["current_ka"][0, :5].compute(scheduler="sync").notnull().all() and not made
    some = found.isel(distance_km=1, realisation=slice(-3, None)).compute(scheduler="sync")
    assert len(made) == 1 and (some["truth"].sel(quantity="distance_km") == 1600).all()


def test_shorter_records_and_single_channels_are_padded():
    scenarios = {"slow": {"sample_rate_hz": 10000, "record_ms": 60}, "two": {"component": "loops"}}
    found = tweekmc.records(Study(realisations=2, parameters=SHORT, scenarios=scenarios))
    counts = found["record"].count("time").compute(scheduler="sync")[:, 0]
    assert counts.to_numpy().tolist() == [[600, 0], [480, 480]] and found.sizes["time"] == 600
    assert "time" not in found.coords


def test_a_full_wave_height_gives_the_frequency_at_which_a_tail_ends():
    guide = {"model": "full-wave", "beta_per_km": 0.8}
    heights = tweekmc.mode_heights(h_prime_km=[82, 88], **guide)
    assert heights.dims == ("h_prime_km", "mode") and (heights.diff("mode") < 0).all()
    tail = tweekmc.synthesise(h_prime_km=88, distance_km=500, record_ms=80, sample_rate_hz=20000, **guide)[600:]
    spectrum = abs(np.fft.rfft(tail.to_numpy() * np.hanning(len(tail)), 20000))
    cutoff = scipy.constants.c / 2e3 / heights.sel(h_prime_km=88, mode=1)
    assert 1000 + spectrum[1000:2500].argmax() == pytest.approx(cutoff.item(), rel=0.005)


def test_heights_are_the_truth_of_a_study_and_are_never_drawn():
    parameters = {"h_prime_km": [84, 88], "beta_per_km": {"start": 0.4, "stop": 0.8, "num": 3}}
    truth = tweekmc.records(Study(realisations=1, parameters=parameters))["truth"].compute(scheduler="sync")
    np.testing.assert_array_equal(tweekmc.mode_heights(**parameters), truth[:, :, 0, 3:])
    with pytest.raises(InputError, match="give h_prime_km a value"):
        tweekmc.mode_heights(h_prime_km={"uniform": [80, 90]})
