import numpy as np
import pytest
import soundfile
from scipy import signal

from recordings.files import RATE, found_in, two_tweeks, with_tweeks, write
from tweekmc import find_tweeks
from tweekmc.recordings.detection.windows import WINDOW
from tweeks import bare_pulses

# Model-labelled: a plain fit of eq. 10 to the first mode. The true distances are unknown.
LISTED = {
    "far-storm-20khz-stereo.wav": [
        (16.972, 4570, 88.6),
        (17.069, 4400, 88.4),
        (17.338, 4880, 88.6),
        (21.844, 4750, 88.4),
        (22.087, 4750, 88.5),
    ],
    "multimode-32khz.wav": [(2.222, 1420, 93.2), (2.419, 1590, 93.8)],
}


@pytest.mark.parametrize("offset", [-0.05, -0.002, -0.0001, 0, 0.0015, 0.19])
def test_a_tweek_that_straddles_two_pieces_is_reported_once(tmp_path, offset):
    noise = np.random.default_rng(0).normal(0, 0.1, int((WINDOW + 1) * RATE))
    found = found_in(tmp_path, with_tweeks(noise, [WINDOW + offset], [1500], 1))
    np.testing.assert_allclose(found["onset_s"], [WINDOW + offset], atol=2e-4)


@pytest.mark.parametrize("minutes", [0.5, pytest.param(10, marks=pytest.mark.slow)])
def test_noise_with_bare_pulses_and_hum_gives_no_event(tmp_path, minutes):
    generator, length = np.random.default_rng(1), int(minutes * 60 * RATE)
    samples = generator.normal(0, 1, length)
    cycle = sum(
        20 / k * np.sin(2 * np.pi * k * np.arange(640) / 640 + generator.uniform(0, 7)) for k in range(1, 100, 2)
    )
    samples += np.tile(cycle, length // 640)
    for pulse in bare_pulses(generator, int(minutes * 1200), 640, RATE):
        start = generator.integers(length - 640)
        samples[start : start + 640] += pulse * 10 ** generator.uniform(1, 3)
    assert found_in(tmp_path, samples).sizes["event"] == 0


def test_cutoffs_density_and_flags(tmp_path):
    samples = two_tweeks() / 32768
    found = found_in(tmp_path, samples, gyrofrequency_hz=1.2e6)
    np.testing.assert_allclose(found["mode2_cutoff_hz"], 299_792.458 / found["mode2_height_km"], rtol=1e-5)
    np.testing.assert_allclose(found["electron_density_per_cm3"], 1.2404e-8 * 1668 * (1668 + 1.2e6), rtol=0.005)
    assert not (found["clipped"] | found["overlapped"] | found["poor_fit"]).any()
    assert found_in(tmp_path, samples.clip(-0.15, 0.15))["clipped"].all()
    samples[round(0.33 * RATE)] = 2
    assert found_in(tmp_path, samples)["overlapped"].to_numpy().tolist() == [True, False]


def test_samples_that_are_not_numbers_cost_no_other_event(tmp_path):
    samples = two_tweeks() / 32768
    samples[100] = np.nan
    with pytest.warns(UserWarning, match="1 samples that are not numbers"):
        assert found_in(tmp_path, samples).sizes["event"] == 2


def test_a_users_estimator_is_applied_to_each_event(tmp_path):
    found = find_tweeks(
        write(tmp_path / "a.wav", two_tweeks()), lambda records, rate: {"distance_km": [rate] * len(records)}
    )
    assert found["distance_km"].to_numpy().tolist() == [RATE, RATE]


@pytest.mark.parametrize("name", LISTED)
def test_the_listed_real_events_are_found(recordings, name):
    found = find_tweeks(recordings / name)
    for onset, distance, height in LISTED[name]:
        event = found.isel(event=int(np.abs(found["onset_s"].to_numpy() - onset).argmin()))
        assert event["onset_s"] == pytest.approx(onset, abs=1e-3)
        assert event["distance_km"] == pytest.approx(distance, rel=0.15)
        assert event["mode1_height_km"] == pytest.approx(height, abs=1.5)
        assert name.startswith("far") or np.isfinite(event["mode2_height_km"])


def test_a_real_vt_file_gives_its_wavs_events(recordings):
    wav, vt = (find_tweeks(recordings / f"multimode-32khz.{suffix}") for suffix in ("wav", "vt"))
    np.testing.assert_allclose(vt["distance_km"], wav["distance_km"], rtol=1e-3)
    assert str(vt["time_utc"].to_numpy()[0]).startswith("2020-01-01T00:00:02")


@pytest.mark.parametrize("estimator", ["matched", pytest.param("full-wave", marks=pytest.mark.long)])
@pytest.mark.parametrize("name", ["no-tweeks-32khz.wav", "sferics-48khz.flac"])
def test_a_real_recording_without_tweeks_gives_none(recordings, name, estimator):
    assert find_tweeks(recordings / name, estimator).sizes["event"] == 0


@pytest.mark.long
def test_tweeks_added_to_a_real_background_are_found(recordings, tmp_path):
    """Each is 20 dB above the background's usual level between 1.5 and 6 kHz, over its first 20 ms."""
    background, generator = soundfile.read(recordings / "no-tweeks-32khz.wav")[0], np.random.default_rng(2)
    level = 1.48 * np.median(
        np.abs(signal.sosfilt(signal.butter(4, [1500, 6000], "band", fs=RATE, output="sos"), background))
    )
    errors = []
    for h_prime, beta in ((84, 0.45), (88, 0.6), (92, 0.75), (86, 0.7), (90, 0.5)):
        onsets, distances = np.arange(0.2, 5.8, 0.3) + generator.uniform(0, 0.1, 19), generator.uniform(500, 3500, 19)
        found = found_in(
            tmp_path, with_tweeks(background, onsets, distances, 10 * level, h_prime_km=h_prime, beta_per_km=beta)
        )
        for onset, distance in zip(onsets, distances, strict=True):
            errors += list(found["distance_km"].to_numpy()[np.abs(found["onset_s"] - onset) < 1e-3] / distance - 1)
    print(f"{len(errors)} of 95 found, median error {np.median(np.abs(errors)):.2%}")
    assert len(errors) >= 0.9 * 95
    assert np.median(np.abs(errors)) < 0.03


FAR_STORM = np.array([16.972, 17.069, 17.337, 21.843, 21.912, 21.976, 22.087, 25.434])
"""Model-labelled: the onsets of the strokes whose pulses come from one direction."""


@pytest.mark.slow
@pytest.mark.parametrize("settings", [{}, {"channel": 1}, {"channel": 2}, {"loops": (0, 90)}])
def test_the_strokes_of_a_real_storm_scatter_no_more_than_they_are_said_to(recordings, settings):
    if settings:
        found = find_tweeks(
            recordings / "far-storm-20khz-stereo.wav", station=(-46.87, 37.86), **settings
        ).to_dataframe()
        storm = found[np.abs(found["onset_s"].to_numpy()[:, None] - FAR_STORM).min(axis=1) < 4e-3]
    else:
        found = find_tweeks(recordings / "multimode-32khz.wav", "full-wave", field_ut=52, dip_deg=65).to_dataframe()
        storm = found[found["distance_km"] < 2000]
    scatter, stated = (
        value / storm["distance_km"].mean()
        for value in (storm["distance_km"].std(), storm["distance_km_sigma"].median())
    )
    print(settings, storm["distance_km"].count(), "strokes: scatter", scatter, "stated", stated, end=" ")
    print("explained", storm["explained_above_noise"].median(), "poor", found["poor_fit"].mean())
    assert storm["distance_km"].count() >= 6 and scatter < 2 * stated
