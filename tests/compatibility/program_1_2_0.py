"""A user's program for release 1.2.0. It uses the names, arguments, flags and study keys that this release added.

It must keep working, so it is never edited. It runs in an empty folder, and prints "done" at its end.
"""

import csv
import datetime
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import scipy.io
import soundfile
import xarray as xr
from geographiclib.geodesic import Geodesic

import tweekmc

STATION, RATE = (50.1, -3.5), 20000
NARROW = {"min_h_prime_km": 84, "max_h_prime_km": 88, "min_beta_per_km": 0.56, "max_beta_per_km": 0.66}
RECEIVER = {"component": "loops", "sample_rate_hz": RATE, "noise_ratio": 0.02, "h_prime_km": 85}
START = datetime.datetime(2026, 3, 14, 22)


def command(*words):
    done = subprocess.run([sys.executable, "-m", "tweekmc", *map(str, words)], capture_output=True, text=True)
    assert done.returncode == 0, (words, done.stderr)
    return done.stdout


def near(value, expected):
    return abs(float(value) / expected - 1) < 0.03


def single_records():
    stroke = {"horizontal_km": 3, "horizontal_deg": 40, "horizontal_height_km": 5, "horizontal_delay_us": 20}
    stroke |= {"second_ratio": 0.2, "second_delay_us": 400, "saturation_ratio": 0.5}
    tweek = tweekmc.synthesise(1, station=STATION, bearing_deg=100, **stroke, **RECEIVER)
    found = tweekmc.invert(tweek, RATE, "full-wave", station=STATION, component="loops", **NARROW)
    estimate = found["estimate"].squeeze().to_series()
    assert tweek.dims == ("channel", "time")
    assert near(estimate["distance_km"], 1200) and near(estimate["bearing_deg"], 100)
    assert set(found) >= {"explained_above_noise", "mode1_seen", "h_prime_km_shared_sigma", "opposite_chance"}
    night = {"ionosphere": "firi", "day_of_year": 100, "f107": 100, "undulation_km": 0.5, "loop_deg": 20}
    assert tweekmc.synthesise(1, station="50°06'N 3°30'W", sample_rate_hz=RATE, **night).dims == ("time",)
    command("synth", "one.wav", "--station", "50.1,-3.5", "--bearing-deg", 100, "--sample-rate-hz", RATE)


def a_night():
    generator, place = np.random.default_rng(0), Geodesic.WGS84.Direct(*STATION, 100, 1200e3)
    tweek = tweekmc.synthesise(station=STATION, bearing_deg=100, record_ms=100, **RECEIVER | {"noise_ratio": 0})
    sound, rows = generator.normal(0, 0.001, (14 * RATE, 2)), [["time", "lat", "lon"]]
    for first in np.cumsum(generator.integers(RATE // 4, RATE * 3 // 4, 18)):
        sound[first : first + tweek.sizes["time"]] += tweek.to_numpy().T / abs(tweek).max().item() / 2
        time = START + datetime.timedelta(seconds=first / RATE + 0.002 - 1200 / 299_792.458)
        rows.append([time.isoformat(timespec="microseconds"), place["lat2"], place["lon2"]])
    soundfile.write("night.wav", sound, RATE)
    with Path("strokes.csv").open("w", newline="") as file:
        csv.writer(file).writerows(rows)

    where = {"station": STATION, "loops": (0, 90), "strokes": "strokes.csv", "start": "2026-03-14T22:00:00Z"}
    events = tweekmc.find_tweeks("night.wav", **where, **NARROW)
    assert (events["stroke_match"] == "matched").sum() >= 15 and near(events["latitude_deg"].median(), place["lat2"])
    assert set(events) >= {"stroke_distance_km", "stroke_h_prime_km", "tail_rotation", "start_from", "time_utc"}
    assert near(events.attrs["mean_h_prime_km"], 85) and abs(events.attrs["clock_offset_s"]) < 1e-3
    assert set(events.attrs) >= {"distance_km_bias", "loops_offset_deg", "tweekmc_version"}

    flags = ["--station", "50.1,-3.5", "--loops", "0,90", "--strokes", "strokes.csv", "--start", where["start"]]
    flags += [f"--option={name}={value}" for name, value in NARROW.items()]
    heading, *found = csv.reader(command("invert", "night.wav", *flags, "--format", "csv").splitlines())
    assert heading[4] == "distance_km" and "bearing_deg" in heading and len(found) == events.sizes["event"]


def studies():
    drawn = {"distance_km": {"uniform": [500, 3000]}, "noise_ratio": 0.1, "sample_rate_hz": RATE}
    summary = tweekmc.run(tweekmc.Study(realisations=120, parameters=drawn), "a", workers=1, backend="compiled")
    assert set(summary) >= {"median_abs_error", "p90_relative_error_mcse", "uncertainty_ratio"}
    assert set(tweekmc.drivers("a")) >= {"share", "share_mcse"} and "drivers" in tweekmc.figures("a")
    frame = tweekmc.to_dataframe("a")
    for ending in ("csv", "nc", "mat"):
        command("export", "a", f"rows.{ending}")
    for table in (pd.read_csv("rows.csv"), xr.load_dataset("rows.nc"), scipy.io.loadmat("rows.mat")):
        np.testing.assert_allclose(np.ravel(table["distance_km_error"]), frame["distance_km_error"], rtol=1e-5)
    assert json.loads(pd.read_csv("rows.csv")["study"][0])["realisations"] == 120
    assert json.loads(command("status", "a", "--json"))["complete"]

    keys = {"station": STATION, "search": True, "estimators": [{"name": "full-wave", **NARROW}]}
    study = tweekmc.Study(realisations=2, parameters=RECEIVER | {"bearing_deg": 100}, **keys)
    assert tweekmc.run(study, "b", workers=1)["n_valid"].sel(quantity="bearing_deg").item() == 2


if __name__ == "__main__":
    single_records()
    a_night()
    studies()
    print("done")
