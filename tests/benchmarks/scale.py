"""A million realisations, ten thousand cells, an hour's recording, and many nights of files."""

import datetime
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import soundfile
from scipy import signal

import tweekmc
from benchmarks.measure import show, watched
from recordings.made_nights import made_night

EXPORTS = ("csv", "nc", "mat")


def study_run(folder, realisations, parameters):
    (folder / "study.toml").write_text(f"realisations = {realisations}\n[parameters]\nnoise_ratio = 0.2\n{parameters}")
    return watched("run", "study.toml", "--no-report", "--overwrite", folder=folder)


def million(folder):
    short = "record_ms = 22\nsample_rate_hz = 32000"  # Half the work, and the same store.
    small, large = (study_run(folder, count, short) for count in (100_000, 1_000_000))
    show("a million realisations", large[0], "s")
    show("their time over that of 100,000", large[0] / small[0], most=11)
    show("their main process's memory over that of 100,000", large[1] / small[1], most=1.3)
    show("their largest process", max(large[1:]), "MB", most=1000)


def cells(folder):
    grid = "distance_km = {{ start = 500, stop = 3000, num = {} }}".format
    few, many = study_run(folder, 5000, grid(10)), study_run(folder, 20, grid(10_000))
    show("throughput of 10,000 cells × 20 over that of 10 cells", 4 * few[0] / many[0], least=0.5)


def dry_run(folder):
    """The first fills the caches."""
    for study in ("both-models", "nights", "station"):
        taken = [watched("run", study, "--dry-run", folder=folder)[0] for _ in range(2)]
        show(f"a dry run of {study}", taken[1], "s", most=10)


def write_quick_estimator(folder):
    """A stand-in that answers for every quantity. With short records it makes large stores affordable."""
    (folder / "quick.py").write_text(
        "from tweekmc.quantities import QUANTITIES\n"
        "def fit(x, rate):\n"
        "    names = [name + end for name in QUANTITIES for end in ('', '_sigma')]\n"
        "    return {name: abs(x[:, at]) for at, name in enumerate(names)}"
    )


def answers(folder):
    write_quick_estimator(folder)
    (folder / "study.toml").write_text(
        'realisations = 1_000_000\nestimators = ["quick:fit"]\n'
        "[parameters]\nrecord_ms = 22\nsample_rate_hz = 6000\ndistance_km = { uniform = [500, 3000] }\n"
        "h_prime_km = { uniform = [84, 92] }\nnoise_ratio = { uniform = [0.1, 0.4] }"
    )
    watched("run", "study.toml", "--no-report", "--out", "out", folder=folder)
    costs = {f"export as {kind}": watched("export", "out", f"rows.{kind}", folder=folder) for kind in EXPORTS}
    costs["drivers"] = watched(folder=folder, program=("-c", "import tweekmc; tweekmc.drivers('out')"))
    for name, (taken, memory, _) in costs.items():
        show(f"a million realisations: {name}", taken, "s", most=60)
        show("its memory", memory, "MB", most=1000)


def growth(folder):
    """The 10,000 cells have 1,000 realisations each."""
    write_quick_estimator(folder)

    def run(distances, *flags):
        (folder / "study.toml").write_text(
            'estimators = ["quick:fit"]\n[parameters]\nnoise_ratio = 0.2\nrecord_ms = 22\nsample_rate_hz = 6000\n'
            f"h_prime_km = {{ start = 84, stop = 92, num = 100 }}\ndistance_km = {distances}"
        )
        return watched("run", "study.toml", *flags, folder=folder)

    run(list(range(500, 3000, 25)), "--no-report")
    alone, grown = run([510], "--no-report", "--out", "alone"), run(sorted([510, *range(500, 3000, 25)]))
    show(
        "one more value in 10,000 cells × 1,000, with the report, less its computing", grown[0] - alone[0], "s", most=60
    )
    show("its largest process", max(grown[1:]), "MB", most=1000)


def recording(folder, rate=48_000):
    """Every second has noise, twenty bare pulses and two tweeks."""
    generator = np.random.default_rng(0)
    tweeks = [
        tweekmc.synthesise(0, distance_km=km, sample_rate_hz=rate, record_ms=100).to_numpy() for km in (800, 1500, 2500)
    ]
    with soundfile.SoundFile(folder / "hour.wav", "w", rate, 1, "PCM_16") as file:
        for second in range(3600):
            samples = generator.normal(0, 0.003, rate)
            samples[generator.integers(rate, size=20)] += generator.normal(0, 0.15, 20)
            for start in (rate // 10, rate // 2):
                tweek = tweeks[(second + start) % 3]
                samples[start : start + len(tweek)] += 0.3 * tweek / np.abs(tweek).max()
            file.write(samples)
    os.mkfifo(folder / "pipe")
    with subprocess.Popen("cat hour.wav > pipe", shell=True, cwd=folder):
        for name, way in (("hour.wav", "file"), ("pipe", "pipe")):
            taken, memory, _ = watched("invert", name, "--format", "csv", folder=folder)
            show(f"an hour at 48 kHz from a {way}, over real time", 3600 / taken, "times", least=30)
            show("its memory", memory, "MB", most=500)


def two_loops(folder, minutes=60):
    """A minute of natural strokes from three storms, two a second, over and over."""
    station, places = (50.1, -3.5), [(80, 1400), (160, 2600), (250, 2000)]
    samples, _ = made_night(0, station, places, 60, 2, ionosphere="firi")
    with soundfile.SoundFile(folder / "hour.wav", "w", 48_000, 2, "PCM_24") as file:
        for _ in range(minutes):
            file.write(signal.resample_poly(samples, 3, 2) / 2)
    tweekmc.invert(samples[:1000, 0], 32_000, "full-wave", station=station)  # The table is built only once.
    flags = ["--station", "50.1,-3.5", "--loops", "0,90", "--format", "csv"]
    taken, memory, _ = watched("invert", "hour.wav", *flags, folder=folder)
    show("an hour on two loops by full-wave, over real time", 60 * minutes / taken, "times", least=4)
    show("its memory", memory, "MB", most=500)


def months(folder, files=500, seconds=30):
    """Ten nights of files with a tweek a second, searched by `matched`. They are five, each time with new noise."""
    places, generator = [(80, 1400), (130, 2000), (40, 900)], np.random.default_rng(0)
    made = [made_night(seed, (50.1, -3.5), places, seconds, 1, kinds=["bent"])[0][:, 0] for seed in range(5)]

    def save(name, number):
        start = datetime.datetime(2026, 3, 1 + number // 50, 22) + datetime.timedelta(seconds=number % 50 * seconds)
        samples = made[number % 5] + generator.normal(0, 0.002, len(made[0]))
        (folder / name).mkdir(exist_ok=True)
        soundfile.write(folder / name / f"{start:%Y%m%dT%H%M%S}Z.wav", samples, 32_000)

    def search(name):
        flags = "--station", "50.1,-3.5", "--estimator", "matched", "--interval", "10min", "--out", f"{name}-out"
        return watched("invert", name, *flags, folder=folder)

    for name, count in (("few", files // 10), ("many", files - 1)):
        for number in range(count):
            save(name, number)
    few, many = search("few"), search("many")
    save("many", files - 1)
    added = search("many")
    show(f"{files} files with {tweekmc.open_events(folder / 'many-out').sizes['event']:,} events", many[0], "s")
    show("their time over that of a tenth as many", many[0] / few[0], most=11)
    show("the last file alone, over the whole", added[0] / many[0], most=0.1)
    show("the largest process", max(*many[1:], *added[1:]), "MB", most=600)


def stroke_list(folder):
    rows = {
        "WWLLN": "2025/03/14,{:02}:{:02}:{:09.6f}, {:7.4f}, {:8.4f}, 11.0, 9\n",
        "UALF": "0 2025 3 14 {} {} {:.0f} 204518300 {:.4f} {:.4f} -23" + " 0" * 14 + "\n",
        "Blitzortung": '{{"time":174{:02}{:02}{:012.0f},"lat":{:.4f},"lon":{:.4f},"alt":0,"pol":0,"region":1}}\n',
    }
    code = "from tweekmc.recordings.network.lists import strokes_near; strokes_near((10, 0), 'list')"
    for name, row in rows.items():
        uniform, scale = np.random.default_rng(0).uniform, 1e9 if name == "Blitzortung" else 1
        with (folder / "list").open("w") as file:
            for hour, minute in np.ndindex(20, 50):
                values = np.c_[scale * uniform(0, 59, 5000), uniform(-50, 50, (5000, 2))].tolist()
                file.writelines(row.format(hour, minute, *own) for own in values)
        taken, memory, _ = watched(folder=folder, program=("-c", code))
        show(f"five million strokes of {name}", taken, "s", most=60)
        show("their memory", memory, "MB", most=1000)


if __name__ == "__main__":
    for benchmark in (million, cells, dry_run, answers, growth, recording, two_loops, months, stroke_list):
        if benchmark.__name__ in sys.argv or len(sys.argv) == 1:
            with tempfile.TemporaryDirectory() as scratch:
                benchmark(Path(scratch))
