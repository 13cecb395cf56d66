"""A user's program for release 1.0.0. It uses every public name, argument, flag and study key of that release.

It must keep working, so it is never edited. It runs in an empty folder, and prints "done" at its end.
"""

import csv
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import soundfile
import xarray as xr
from distributed import Client, LocalCluster, Security

import tweekmc

PARAMETERS = {
    "distance_km": 1500,
    "h_prime_km": 87,
    "beta_per_km": 0.55,
    "noise_ratio": 0.1,
    "current_ka": -25,
    "channel_km": 5,
    "rise_us": 2,
    "decay_us": 50,
    "highpass_hz": 250,
    "lowpass_hz": 12000,
    "filter_order": 4,
    "modes": 8,
    "component": "electric",
    "geometry": "spherical",
    "sample_rate_hz": 32000,
    "record_ms": 50,
    "onset_ms": 3,
    "hum_ratio": 0.05,
    "mains_hz": 60,
}
OPTIONS = {
    "min_distance_km": 300,
    "max_distance_km": 6000,
    "min_h_prime_km": 80,
    "max_h_prime_km": 95,
    "min_beta_per_km": 0.3,
    "max_beta_per_km": 0.9,
    "default_beta_per_km": 0.55,
    "max_onset_ms": 8,
    "max_frequency_hz": 14000,
    "max_mode": 4,
    "min_snr_db": 14,
    "min_mode_snr_db": 11,
    "geometry": "spherical",
    "component": "electric",
}
ESTIMATORS = ["regression", "curve-fit", "matched", "waveform"]
QUANTITIES = ["distance_km", "h_prime_km", "beta_per_km", *(f"mode{n}_height_km" for n in range(1, 6))]
STATISTICS = """bias bias_mcse sd sd_mcse rmse rmse_mcse median_error robust_sd n_done n_valid detection_rate
    outlier_rate coverage crlb"""
FIELDS = {"onset_s", "time_utc", "status", "snr_db", "clipped", "overlapped", "poor_fit"} | {
    name + end
    for name in (*QUANTITIES, *(f"mode{n}_cutoff_hz" for n in range(1, 6)), "electron_density_per_cm3")
    for end in ("", "_sigma")
}
STUDY_FILE = """
title = "Every key"
seed = 3
realisations = 3
estimators = ["regression", { name = "mine:guess", label = "mine", km = 1000 }]
background = "night.wav"
background_channel = 2
paper_figures = false

[parameters]
distance_km = [900, 1500]
noise_ratio = { start = 0.1, stop = 0.1, num = 1 }
decay_us = { start = 50, stop = 55, step = 10 }
rise_us = { start = 2, stop = 2, num = 1, log = true }
beta_per_km = { uniform = [0.5, 0.6] }
channel_km = { log_uniform = [3, 5] }
h_prime_km = { normal = [88, 1] }
current_ka = { choice = [-20, 20] }
background_ratio = 0.05
sample_rate_hz = 32000
"""


def command(*words, code=0):
    done = subprocess.run([sys.executable, "-m", "tweekmc", *map(str, words)], capture_output=True, text=True)
    assert done.returncode == code, (words, done.stderr)
    return done.stdout


def near(value, expected):
    return abs(float(value) / expected - 1) < 0.05


def guess(records, sample_rate_hz, km):
    return {"distance_km": np.full(len(records), km), "distance_km_sigma": np.ones(len(records))}


def single_records():
    tweek = tweekmc.synthesise(seed=1, **PARAMETERS)
    assert (tweek.dims, tweek.attrs["units"], tweek.attrs["seed"]) == (("time",), "V/m", 1)
    assert all(tweek.attrs[name] == value for name, value in PARAMETERS.items())
    for name in ESTIMATORS:
        found = tweekmc.invert(samples=tweek, sample_rate_hz=32000, estimator=name, **OPTIONS)
        assert list(found["quantity"][:8]) == QUANTITIES and found["status"].item() == "ok"
        assert near(found["estimate"][0, 0], 1500) and found["uncertainty"][0, 0] > 0
        assert near(found["onset_s"][0], 3e-3)
    assert tweekmc.invert(tweekmc.synthesise(1), 1e5, guess, km=7)["estimate"][0, 0] == 7
    try:
        tweekmc.synthesise(distance_km=-1)
    except tweekmc.InputError as error:
        assert isinstance(error, ValueError) and issubclass(tweekmc.RunError, RuntimeError)
    else:
        raise AssertionError("bad input was accepted")


def recordings():
    flags = [word for name, value in PARAMETERS.items() for word in (f"--{name.replace('_', '-')}", value)]
    command("synth", "tweek.wav", "--seed", 1, "--overwrite", *flags)
    events = tweekmc.find_tweeks(
        path="tweek.wav", estimator="waveform", channel=1, sample_rate_hz=32000, gyrofrequency_hz=1.2e6, **OPTIONS
    )
    assert set(events) >= FIELDS and near(events["distance_km"].item(), 1500)
    flags = ["--estimator", "regression", "--option", "geometry=spherical", "--plot", "plots", "--channel", 1]
    flags += ["--sample-rate-hz", 32000, "--gyrofrequency-hz", 1.2e6]
    (event,) = json.loads(command("invert", "tweek.wav", "--format", "json", *flags))
    assert set(event) >= FIELDS | {"file"} and near(event["distance_km"], 1500) and list(Path("plots").glob("*.png"))
    assert len(list(csv.DictReader(command("invert", "tweek.wav", "tweek.wav", "--format", "csv").splitlines()))) == 2
    assert "tweek.wav" in command("invert", "tweek.wav", "--format", "table")


def studies_from_python(client):
    study = tweekmc.Study(
        title="Every key",
        seed=2,
        realisations=2,
        estimators=["matched", {"name": guess, "label": "mine", "km": 1000}],
        parameters={**PARAMETERS, "distance_km": [900, 1500], "background_ratio": 0.05},
        background="night.wav",
        background_channel=2,
        paper_figures=True,
    )
    assert (study.title, study.seed, study.realisations, study.paper_figures) == ("Every key", 2, 2, True)
    summary = tweekmc.run(study=study, out="a", client=client, realisations=3, backend="numpy", overwrite=True)
    assert set(summary) >= set(STATISTICS.split())
    assert summary["bias"].sel(estimator="mine", distance_km=900, quantity="distance_km") == 100
    for tree in (tweekmc.open_results(out="a"), xr.open_datatree("a/results.zarr", engine="zarr")):
        assert set(tree["samples"]) >= {"estimate", "uncertainty", "status", "truth", "crlb"}
        assert tree["samples"]["estimate"].dims == ("estimator", "distance_km", "realisation", "quantity")
        assert set(tree.attrs) >= {"study", "format_version", "complete", "backend", "versions", "runs"}
        assert tree.attrs["background_sha256"] and tree["summary"]["n_done"].max() == 3
    replayed = tweekmc.replay(out="a", realisation=1, distance_km=900)
    assert set(replayed) >= {"record", "estimate", "uncertainty", "status", "truth"}
    figures = tweekmc.figures(out="a", at={"distance_km": 900})
    assert set(figures) >= {"fig1-waveform", "fig6-histograms", "rmse-by-distance_km"}
    assert "rmse" in tweekmc.tables(out="a")["summary"]
    tweekmc.run(tweekmc.Study(realisations=2), "b", workers=1)
    assert tweekmc.write_report(out="b", at=None) == Path("b/report.html")


def studies_from_the_command_line(address):
    assert tweekmc.__version__ in command("--version") and "run" in command("--help") and command("doctor", "-h")
    command("init")
    command("init", "slurm-cpu", "--out", "profile.toml")
    command("run", "study.toml", "--dry-run", "--realisations", 2, "--cluster", "profile.toml", "--workers", 2)
    Path("mine.py").write_text("def guess(records, rate, km):\n    return {'distance_km': km + 0 * records[:, 0]}\n")
    Path("keys.toml").write_text(STUDY_FILE)
    tls = "--tls-ca-file", "cert.pem", "--tls-cert", "cert.pem", "--tls-key", "key.pem"
    command(
        "run",
        "keys.toml",
        "--out",
        "c",
        "--scheduler",
        address,
        *tls,
        "--backend",
        "auto",
        "--no-report",
        "--overwrite",
    )
    assert "complete" in command("status", "c")
    command("replay", "c", "distance_km=900", "--realisation", 1, "--estimator", "mine", "--out", "one.pdf")
    command("report", "b", "--at", "distance_km=900", code=2)  # That study has no axes.
    command("run", "no-such-study", code=2)
    assert Path("one.pdf").exists()


if __name__ == "__main__":
    soundfile.write("night.wav", np.random.default_rng(0).normal(0, 0.1, (16000, 2)), 32000)
    keys = Security.temporary()
    Path("cert.pem").write_text(keys.tls_ca_file)
    Path("key.pem").write_text(keys.tls_client_key)
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    single_records()
    recordings()
    with (
        LocalCluster(
            n_workers=1, threads_per_worker=1, processes=False, protocol="tls://", security=keys, **loopback
        ) as cluster,
        Client(cluster) as client,
    ):
        studies_from_python(client)
        studies_from_the_command_line(cluster.scheduler_address)
    print("done")
