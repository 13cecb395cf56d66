"""A user's program for release 1.1.0. It uses the names, arguments, flags and study keys that this release added.

It must keep working, so it is never edited. It runs in an empty folder, and prints "done" at its end.
"""

import csv
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import soundfile
from distributed import Client, LocalCluster

import tweekmc

GUIDE = {"model": "full-wave", "geometry": "spherical", "field_ut": 49, "dip_deg": 66, "azimuth_deg": 270}
GUIDE |= {"ground_s_per_m": 3, "sample_rate_hz": 20000, "noise_ratio": 0.02}
WAIT = {"h_prime_km": 85, "beta_per_km": 0.6, "ceiling_per_cm3": 3000}
NARROW = {"min_h_prime_km": 84, "max_h_prime_km": 92, "min_beta_per_km": 0.56, "max_beta_per_km": 0.66}
TOLD = {"field_ut": 49, "dip_deg": 66, "ground_s_per_m": 4, "azimuth_deg": 270}
EXTRAS = ["explained", "azimuth_deg", "azimuth_deg_sigma", "twin_azimuth_deg"]
OWN_CODE = """
import numpy as np

def tone(parameters, sample_rate_hz, samples):
    time = np.arange(samples) / sample_rate_hz
    return np.sin(2e4 * time) * parameters["size"][:, None], {"distance_km": 100 * parameters["size"]}

def guess(records, sample_rate_hz):
    return {"distance_km": np.full(len(records), 250.0), "peak": records.max(axis=1)}
"""


def command(*words):
    done = subprocess.run([sys.executable, "-m", "tweekmc", *map(str, words)], capture_output=True, text=True)
    assert done.returncode == 0, (words, done.stderr)
    return done.stdout


def near(value, expected):
    return abs(float(value) / expected - 1) < 0.02


def single_records():
    tweek = tweekmc.synthesise(1, profile="profile.csv", response="response.csv", **GUIDE)
    found = tweekmc.invert(tweek, 20000, "full-wave", **NARROW, **TOLD)
    assert near(found["estimate"][0, 0], 1200) and near(found["estimate"][0, 1], 85) and set(found) >= set(EXTRAS)
    assert tweekmc.synthesise(1, component="along", **GUIDE, **WAIT).dims == ("time",)


def recordings():
    Path("night").mkdir()
    flags = [word for name, value in GUIDE.items() for word in (f"--{name.replace('_', '-')}", value)]
    flags += ["--seed", 1, "--record-ms", 100]
    command("synth", "night/a.wav", "--profile", "profile.csv", "--response", "response.csv", *flags)
    events = tweekmc.find_tweeks("night", station=(40, -105), azimuth_deg=270, **NARROW)
    assert events.attrs["estimator"] == events.estimator == "full-wave" and near(events["distance_km"].item(), 1200)
    assert set(events) >= {"file", "electron_density_per_cm3", *EXTRAS}

    options = [f"--option={name}={value}" for name, value in (NARROW | {"azimuth_deg": 270}).items()]
    heading, row = csv.reader(
        command("invert", "night", "--station", "40,-105", "--workers", 2, "--format", "csv", *options).splitlines()
    )
    assert (heading[4], heading[36:40]) == ("distance_km", EXTRAS) and near(row[4], 1200)

    tweek = tweekmc.synthesise(1, sample_rate_hz=24000, record_ms=100, noise_ratio=0.05).to_numpy()
    mixed = (np.fft.ifft(np.fft.fft(tweek) * (np.fft.fftfreq(2400) > 0)) * np.exp(-0.5j * np.pi * np.arange(2400)))[::2]
    soundfile.write("iq.wav", np.c_[mixed.real, mixed.imag] / abs(mixed).max() / 2, 12000)
    (event,) = json.loads(command("invert", "iq.wav", "--tuning-hz", 6000, "--format", "json"))
    assert event["distance_km"] == tweekmc.find_tweeks("iq.wav", tuning_hz=6000)["distance_km"].item()


def studies(client):
    study = tweekmc.Study(
        realisations=3,
        precision=0.1,
        estimators=[{"name": "regression", "max_mode": {"each": [1, 3]}}],
        parameters=GUIDE,
        profile="profile.csv",
        response="response.csv",
        scenarios={"near": {"distance_km": 900}, "far": {"distance_km": 1500}},
    )
    summary = tweekmc.run(study, "a", client)
    assert set(summary) >= {"precision_reached", "n_failed", "coverage_mcse"} and summary.sizes["scenario"] == 2
    assert tweekmc.run(study, "b", client, reuse=["a"])["rmse"].equals(summary["rmse"])
    paired = tweekmc.compare(out="a", a="regression (max_mode=1)", b="regression (max_mode=3)")
    assert set(paired) >= {"rmse_ratio", "rmse_ratio_mcse", "bias_difference", "bias_difference_mcse", "n_paired"}
    assert "far" in command("compare", "a", "regression (max_mode=1)", "regression (max_mode=3)")

    keys = {"simulator": "mine:tone", "simulator_parameters": {"size": [2, 3]}, "estimators": ["mine:guess"]}
    summary = tweekmc.run(tweekmc.Study(realisations=2, **keys), "c", client)
    assert summary["bias"].sel(quantity="distance_km").values.tolist() == [[50, -50]]
    assert near(tweekmc.open_results("c")["samples"]["peak"].max(), 3)
    assert near(tweekmc.replay("c", 0, simulator="mine:tone", size=2)["record"].max(), 2)
    command("replay", "c", "size=2", "--simulator", "mine:tone")
    assert "--reuse" in command("run", "--help") and "--speed" in command("doctor", "--help")


if __name__ == "__main__":
    height = np.arange(60, 121)
    density = 1 / (1 / (1.43e7 * np.exp(-0.15 * 85 + 0.45 * (height - 85))) + 1 / 3000)
    np.savetxt("profile.csv", np.c_[height, density], delimiter=",")
    np.savetxt("response.csv", [[100, 0.9], [3000, 1], [30000, 0.8]], delimiter=",")
    Path("mine.py").write_text(OWN_CODE)
    single_records()
    recordings()
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=1, threads_per_worker=1, processes=False, protocol="tcp://", **loopback) as cluster,
        Client(cluster) as client,
    ):
        studies(client)
    print("done")
