"""Made storms in the real recordings' own noise. Run with -s, this prints the figures of docs/storms.md."""

import numpy as np
import pytest
import soundfile
from scipy.signal import resample_poly

import tweekmc
from nights import RATE, natural_night
from tweekmc.backend.host import on_host
from tweekmc.simulation.realisations import realisations_of
from tweekmc.simulation.records import synthesise_clean
from tweekmc.study.plan import make_plan

pytestmark = pytest.mark.slow
ONSETS = 0.6 + 0.3 * np.arange(10)


def uniform(low, high):
    return {"uniform": [low, high]}


STROKES = {"model": "full-wave", "geometry": "spherical", "storm_strokes": 10, "record_ms": 110, "onset_ms": 10}
STROKES |= {"filter_order": 2, "beta_per_km": uniform(0.5, 0.8), "loop_deg": uniform(-40, 40)}
STROKES |= {"decay_us": {"log_uniform": [30, 150]}, "horizontal_km": {"log_uniform": [1, 12]}}
STROKES |= {"horizontal_deg": uniform(0, 360), "horizontal_delay_us": uniform(-100, 300)}
STROKES |= {
    "second_ratio": {"choice": [0, 1e-3, -1e-3, 2e-3, 0.3, -0.4, 0.7, -0.8]},
    "second_delay_us": uniform(200, 1000),
}
NEAR = {"field_ut": 52, "dip_deg": 65, "distance_km": 1500, "storm_extent_km": 60, "h_prime_km": uniform(84, 86)}
NEAR |= {"azimuth_deg": uniform(200, 340), "ground_s_per_m": {"log_uniform": [0.003, 4]}}
FAR = {"field_ut": 32, "dip_deg": -61, "distance_km": 5000, "storm_extent_km": 200, "h_prime_km": uniform(82, 83)}
FAR |= {"azimuth_deg": uniform(230, 310), "lowpass_hz": 9000, "roughness_km": 1}
KINDS = {  # The file, the night, the seconds of the record that hold the tail, and the range of the real tails' SDs.
    "near": ("multimode-32khz.wav", NEAR, (0.012, 0.02), (0.006, 0.035)),
    "far": ("far-storm-20khz-stereo.wav", FAR, (0.022, 0.05), (0.015, 0.06)),
}


def write_storm(path, recordings, kind, seed):
    """Into the recording played backward, whose own tweeks then count as interference. It gives the true distances."""
    name, night, tail, sizes = KINDS[kind]
    noise, rate = soundfile.read(recordings / name, always_2d=True)
    generator = np.random.default_rng(seed)
    sound = np.tile(noise[::-1, 0], 3)[generator.integers(len(noise)) :][: 4 * rate].copy()
    storm = realisations_of(make_plan(seed, STROKES | night | {"sample_rate_hz": rate}), [{}], range(10))
    for row, onset in enumerate(ONSETS):
        with on_host():
            tweek = synthesise_clean(np, storm.take(slice(row, row + 1))).records[0, 0]
        size = np.exp(generator.uniform(*np.log(sizes))) / tweek[round(tail[0] * rate) : round(tail[1] * rate)].std()
        sound[round((onset - 0.01) * rate) :][: len(tweek)] += size * tweek
    if kind == "far":
        sound = resample_poly(resample_poly(sound, 4, 1).clip(-0.75, 0.75), 1, 4)
    soundfile.write(path, sound, rate, "FLOAT")
    return storm.values["distance_km"]


@pytest.mark.parametrize(("kind", "storms", "most_sd"), [("near", 16, 0.01), ("far", 24, 0.012)])
def test_true_differences_come_back_with_honest_uncertainties(recordings, tmp_path, kind, storms, most_sd):
    told, found = {name: KINDS[kind][1][name] for name in ("field_ut", "dip_deg")}, {"full-wave": [], "storm": []}
    for seed in range(300, 300 + storms):
        truth = write_storm(tmp_path / "storm.wav", recordings, kind, seed)
        for estimator, rows in found.items():
            events = tweekmc.find_tweeks(tmp_path / "storm.wav", estimator, **told).to_dataframe()
            events = events.dropna(subset="distance_km")
            stroke, event = np.nonzero(abs(ONSETS[:, None] - events["onset_s"].to_numpy()) < 3e-3)
            distance, sd = (events[name].to_numpy()[event] for name in ("distance_km", "distance_km_sigma"))
            rows.append((np.log(truth[stroke]), np.log(distance / truth[stroke]), sd / distance))
    for estimator, rows in found.items():
        spread = np.concatenate([truth - truth.mean() for truth, _, _ in rows])
        within = np.concatenate([error - np.median(error) for _, error, _ in rows])
        in_sds = np.concatenate([abs(error) / sd for _, error, sd in rows])
        figures = {
            "median SD": np.median([error.std(ddof=1) for _, error, _ in rows]),
            "over 3%": np.mean(abs(within) > 0.03),
            "slope": 1 + spread @ within / (spread @ spread),
            "RMS of a storm": np.sqrt(np.mean([np.median(error) ** 2 for _, error, _ in rows])),
            "coverage": np.mean(in_sds < 1.96),
            "stated over actual": 0.6745 / np.median(in_sds),
        }
        print(kind, estimator, len(within), *(f"{name} {value:.4f};" for name, value in figures.items()))
    assert figures["median SD"] < most_sd and 0.9 < figures["slope"] < 1.1
    assert figures["over 3%"] <= 0.05 and figures["coverage"] > 0.88 and figures["stated over actual"] < 2


def test_strokes_that_share_no_path_are_no_worse_than_alone():
    nights = [list(natural_night(3000 + seed, 50, 60)) for seed in range(12)]
    errors = {"full-wave": [], "storm": []}
    for first in range(12):
        records, _, truths = zip(*(nights[(first + kind) % 12][kind] for kind in range(6)), strict=True)
        for estimator, own in errors.items():
            distance = tweekmc.invert(records, RATE, estimator)["estimate"][:, 0].to_numpy()
            own.extend(abs(distance / [truth["distance_km"] for truth in truths] - 1))
    alone, together = (np.nanpercentile(own, [50, 90]) for own in errors.values())
    print("unrelated strokes: median and 90th percentile", alone, together)
    assert (together <= 1.05 * alone).all()
