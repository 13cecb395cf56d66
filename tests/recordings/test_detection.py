"""What must not hide a tweek, move its distance, or pass for one. `-s` prints the figures."""

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from estimators.full_wave.test_estimator import NARROW
from recordings import sounds
from recordings.files import RATE, found_in, with_tweeks
from tweekmc import find_tweeks
from tweekmc.recordings.detection.interpolation import OVERSAMPLING, between

ONSETS = np.arange(0.5, 7)
TIME = np.arange(7 * RATE) / RATE
NIGHT = with_tweeks(np.random.default_rng(0).normal(0, 1, len(TIME)), ONSETS, [2000] * 7, 40)


def hum(frequency, step=2):
    phase, generator = 2 * np.pi * np.cumsum(frequency + 0 * TIME) / RATE, np.random.default_rng(1)
    comb = sum(np.sin(n * phase + generator.uniform(0, 7)) / n for n in range(1, 120, step))
    return 300 * comb / comb.std()


NUISANCES = {
    "an offset": lambda: 14_000,
    "a transmitter": lambda: 5000 * np.sin(2 * np.pi * (14_100 * TIME + 0.25 * np.sin(600 * TIME))),
    "a low tone": lambda: 5000 * np.sin(2 * np.pi * 433.3 * TIME),
    "50 Hz": lambda: hum(50),
    "drifting 50 Hz": lambda: hum(49.9 + 0.03 * TIME, 1),
    "drifting 60 Hz": lambda: hum(60 + 0.05 * np.sin(TIME)),
}


@pytest.mark.parametrize("name", NUISANCES)
def test_what_a_filter_removes_changes_nothing(tmp_path, name):
    clean, found = (found_in(tmp_path, NIGHT + added) for added in (0, NUISANCES[name]()))
    np.testing.assert_allclose(found["onset_s"], ONSETS, atol=2e-4)
    np.testing.assert_allclose(found["distance_km"], clean["distance_km"], rtol=0.002)
    np.testing.assert_allclose(found["snr_db"], clean["snr_db"], atol=1)


def test_evenly_repeated_tweeks_are_taken_neither_for_hum_nor_for_tones(tmp_path):
    onsets = np.arange(0.1, 6.8, 0.2)
    samples = with_tweeks(np.random.default_rng(0).normal(0, 1, len(TIME)), onsets, [2000] * len(onsets), 40)
    found = found_in(tmp_path, samples)
    np.testing.assert_allclose(found["distance_km"], [2000] * len(onsets), rtol=0.003)
    assert not found["poor_fit"].any()


def test_a_narrow_band_saved_at_a_high_rate_is_recognised(tmp_path):
    found = found_in(tmp_path, signal.resample(signal.resample(NIGHT, 7 * 12_000), len(NIGHT)))
    np.testing.assert_allclose(found["distance_km"], [2000] * 7, rtol=0.02)


@given(st.floats(0, 1 / OVERSAMPLING), st.floats(20, 70))
def test_a_tone_is_read_between_its_samples(frequency, place):
    tone = np.cos(2 * np.pi * frequency * np.arange(100)).astype(np.float32)
    assert between(tone, np.array([place])) == pytest.approx(np.cos(2 * np.pi * frequency * place), abs=1.5e-3)


@pytest.mark.parametrize("minutes", [0.5, pytest.param(10, marks=pytest.mark.slow)])
@pytest.mark.parametrize("sound", [sounds.chorus, sounds.whistlers, sounds.sferics, sounds.sferic_trains, sounds.dawn])
def test_other_sounds_are_no_tweeks(tmp_path, sound, minutes):
    count = found_in(tmp_path, sound(np.random.default_rng(7), round(60 * minutes))).sizes["event"]
    print(f"{sound.__name__}: {count} events in {minutes} minutes")
    assert count <= minutes // (5 if sound is sounds.dawn else 10)


@pytest.mark.parametrize(
    ("azimuth", "count"), [(270, 15), *(pytest.param(one, 60, marks=pytest.mark.slow) for one in (270, 215, 0, 90))]
)
def test_the_strokes_of_a_flash_are_found(tmp_path, azimuth, count):
    """A stroke is clear if it is found when it comes alone."""
    guide = {"model": "full-wave", "azimuth_deg": azimuth, "h_prime_km": 85}
    found = []
    for gaps in ((0.04, 0.15), (0.3, 0.3)):
        samples, onsets = sounds.flashes(np.random.default_rng(7), count, guide, gaps)
        found.append(np.abs(onsets[:, None] - found_in(tmp_path, samples)["onset_s"].to_numpy()).min(axis=1) < 1.5e-3)
    in_flash, clear = found
    print(f"{azimuth}°: {clear.sum()} of {len(clear)} are clear, and {in_flash[clear].mean():.1%} of those are found")
    assert in_flash[clear].mean() >= 0.9
    assert clear.mean() > (0.95 if azimuth > 200 else 0.3)


@pytest.mark.parametrize("count", [6, pytest.param(60, marks=pytest.mark.slow)])
def test_full_wave_finds_eastward_strokes_that_have_next_to_no_tail(tmp_path, count):
    guide = {"model": "full-wave", "azimuth_deg": 90, "h_prime_km": 85}
    samples, onsets = sounds.flashes(np.random.default_rng(7), count, guide, (0.3, 0.3))
    options = NARROW | {"max_distance_km": 4500} if count < 10 else {}
    plain, judged = (
        found_in(tmp_path, samples, **own)["onset_s"].to_numpy() for own in ({}, {"estimator": "full-wave", **options})
    )
    print(f"Of {len(onsets)}, {len(plain)} are found, and {len(judged)} with full-wave")
    assert (np.abs(judged[:, None] - onsets).min(axis=1) < 1.5e-3).all()
    assert len(judged) >= max(0.8 * len(onsets), 1.2 * len(plain))


def test_a_narrow_range_of_waits_h_prime_hides_no_faint_tweek(tmp_path):
    night = {"model": "full-wave", "h_prime_km": 85}
    samples = with_tweeks(np.random.default_rng(0).normal(0, 1, len(TIME)), ONSETS, [1500] * 7, 5, **night)
    assert (
        found_in(tmp_path, samples, estimator="full-wave", **NARROW).sizes
        == found_in(tmp_path, samples).sizes
        == {"event": 7}
    )


@pytest.mark.slow
@pytest.mark.parametrize("sound", [sounds.chorus, sounds.whistlers, sounds.sferics, sounds.sferic_trains, sounds.dawn])
def test_full_wave_takes_no_other_sound_for_a_tweek(tmp_path, sound):
    count = found_in(tmp_path, sound(np.random.default_rng(8), 120), estimator="full-wave").sizes["event"]
    print(f"{sound.__name__}: {count} events in 2 minutes with full-wave")
    assert count == 0


def changed(samples, rate):
    """The same sound, saved in other ways."""
    time, turns = np.arange(len(samples)) / rate, np.fft.rfftfreq(len(samples))
    yield "48 kHz", signal.resample_poly(samples, 48_000, rate), 48_000
    yield "44.1 kHz", signal.resample_poly(samples, 44_100, rate), 44_100
    yield "gain and sign", -0.037 * samples, rate
    yield "shift", np.fft.irfft(np.fft.rfft(samples) * np.exp(-2j * np.pi * 0.37 * turns), len(samples)), rate
    yield "offset", samples + 5, rate
    yield "low tone", samples + np.sin(2 * np.pi * 217 * time), rate
    yield "high tone", signal.resample(samples, 3 * len(samples)) + np.sin(2.1 * np.arange(3 * len(samples))), 3 * rate


def pairs(one, other):
    """The distances and their SDs, (event, 2), of the events that both have."""
    places = np.nonzero(np.abs(one["onset_s"].to_numpy()[:, None] - other["onset_s"].to_numpy()) < 5e-3)
    return [
        np.stack([found[name].to_numpy()[at] for found, at in zip((one, other), places, strict=True)], axis=1)
        for name in ("distance_km", "distance_km_sigma")
    ]


@pytest.mark.parametrize(
    ("name", "channel"),
    [
        pytest.param("far-storm-20khz-stereo", 1, marks=pytest.mark.long),
        pytest.param("far-storm-20khz-stereo", 2, marks=pytest.mark.slow),
        ("multimode-32khz", 1),
    ],
)
def test_real_answers_hold_still(recordings, tmp_path, name, channel):
    samples, rate = soundfile.read(recordings / f"{name}.wav", always_2d=True)
    first = find_tweeks(recordings / f"{name}.wav", channel=channel)
    assert first.sizes["event"] >= 10
    for change, *sound in changed(samples[:, channel - 1], rate):
        distances, sds = pairs(first, found_in(tmp_path, *sound))
        moved = np.abs(np.diff(distances)[:, 0]) / sds[:, 0]
        print(f"{name} {channel}, {change}: {len(moved)} of {first.sizes['event']} kept, {moved.max():.2f} SD at most")
        assert len(moved) >= 0.9 * first.sizes["event"]
        assert moved.max() <= 1


@pytest.mark.long
def test_the_far_storms_channels_agree(recordings):
    both = [find_tweeks(recordings / "far-storm-20khz-stereo.wav", channel=channel) for channel in (1, 2)]
    distances, sds = pairs(*both)
    rms, error = np.sqrt(np.mean(np.diff(distances)[:, 0] ** 2 / (sds**2).sum(axis=1))), np.median(sds / distances)
    print(f"{len(sds)} events in both, {rms:.2f} SD RMS apart, with a median SD of {error:.1%}")
    assert len(sds) >= 7 and rms <= 1.5 and error < 0.08
