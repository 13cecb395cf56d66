"""Scenes at a station with two loops, and the list that a lightning network would give of them."""

import datetime
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import soundfile

from tweekmc.backend.host import on_host
from tweekmc.simulation.night.files import write_night
from tweekmc.simulation.night.scene import scene_of
from tweekmc.simulation.night.strokes import Arrivals, made_strokes

RATE = 32000
START = datetime.datetime(2026, 3, 14, 22, tzinfo=datetime.UTC)
"""By the recording's own clock."""

OFFSET, DRIFT = 3.0, 50e-6

LEVEL = {"horizontal_deg": {"uniform": [0, 360]}, "horizontal_height_km": {"uniform": [4, 8]}}
SECOND_PULSE = {"second_ratio": {"choice": [-1, -0.7, -0.4, 0.4, 0.7, 1]}, "second_delay_us": {"uniform": [200, 1000]}}
KINDS = {
    "upright": {},
    "bent": LEVEL | {"horizontal_km": 4},
    "branched": LEVEL | {"horizontal_km": 12},
    "in-cloud": LEVEL | {"horizontal_km": 8, "channel_km": {"log_uniform": [0.01, 1]}},
    "double": SECOND_PULSE,
    "saturated": {"saturation_ratio": {"log_uniform": [5, 20]}},
}


def equally_loud(table):
    """The scene with currents that make each storm's typical stroke as loud as any other's. Strokes span 14 dB."""
    scene, numbers, signals = scene_of(table, Path()), np.arange(5), []
    with on_host():
        for index in range(len(scene.storms)):
            strokes = made_strokes(scene, Arrivals(1.0 + numbers, np.full(5, index), numbers))
            signals.append(np.median([stroke.signal_sd for stroke in strokes]))
    currents = (20 * np.median(signals) / np.array(signals)).clip(max=400).round(1)
    storms = zip(table["storms"], currents.tolist(), strict=True)
    return table | {"storms": [own | {"current_ka": {"log_uniform": [ka / 2.24, ka * 2.24]}} for own, ka in storms]}


def with_noise(table, noise, ratio):
    """`noise` is the path of a recording, whose usual level is to be this ratio of the signal, or None for white."""
    if noise is None:
        return table | {"parameters": table["parameters"] | {"noise_ratio": ratio}}
    samples = soundfile.read(noise)[0]
    ratio *= float(samples.std() / (1.48 * np.median(np.abs(samples - np.median(samples)))))
    return table | {"background": str(noise), "parameters": table["parameters"] | {"background_ratio": ratio}}


def written(table, folder):
    """The true strokes of a scene, whose sound goes into the folder. Their times are Unix times."""
    strokes = pd.read_csv(write_night(scene_of(table, folder), folder, overwrite=True).stroke_list)
    return strokes.assign(
        time=(pd.to_datetime(strokes["time"], utc=True) - pd.Timestamp(0, tz="UTC")).dt.total_seconds()
    )


def made_night(seed, station, places, seconds, per_second, noise=None, kinds=KINDS, profile=None, **parameters):
    """The samples (time, channel) of loops at 0° and 90°, and the strokes. They strike at `places`, (bearing, km).

    Strokes are about 18 to 32 dB above the usual level of the noise.
    """
    each = {"strokes_per_minute": 60 * per_second / len(places) / len(kinds), "start_s": 0.1, "end_s": seconds - 0.7}
    table = {"station": station, "start": START, "seed": seed, "duration_s": seconds, "file_s": 3600}
    table |= {"clock_offset_s": OFFSET, "clock_drift_ppm": 1e6 * DRIFT, "least_gap_s": 0.25 / per_second}
    table |= {"profile": profile} if profile else {}
    table["parameters"] = {"component": "loops", "record_ms": 80, "decay_us": {"uniform": [20, 100]}} | parameters
    table["storms"] = [
        each | {"bearing_deg": bearing, "distance_km": distance} | KINDS[kind]
        for bearing, distance in places
        for kind in kinds
    ]
    with tempfile.TemporaryDirectory() as folder:
        strokes = written(with_noise(equally_loud(table), noise, 10 ** (-25 / 20)), Path(folder))
        samples = soundfile.read(next(Path(folder).glob("*.wav")))[0]
    return 0.9 * samples / np.abs(samples).max(), strokes


def listed(seed, station, strokes, others=100):
    """A list that misses a third of the `strokes`, and holds so many times as many `others`, within 6000 km."""
    generator, count = np.random.default_rng([seed, 1]), round(others * len(strokes) * 2 / 3)
    kept = strokes.iloc[np.sort(generator.permutation(len(strokes))[len(strokes) // 3 :])]
    angle, bearing = np.sqrt(generator.uniform(0, 1, count)) * 6000 / 6371, generator.uniform(0, 2 * np.pi, count)
    own = np.radians(station[0])
    latitude = np.arcsin(np.sin(own) * np.cos(angle) + np.cos(own) * np.sin(angle) * np.cos(bearing))
    east = np.arctan2(np.sin(bearing) * np.sin(angle) * np.cos(own), np.cos(angle) - np.sin(own) * np.sin(latitude))
    time = generator.uniform(strokes["time"].min() - 1, strokes["time"].max() + 1, count)
    rest = pd.DataFrame(
        {"time": time, "lat": np.degrees(latitude), "lon": (station[1] + np.degrees(east) + 180) % 360 - 180}
    )
    return pd.concat([kept[["time", "lat", "lon"]], rest]).sort_values("time"), kept


def save_list(path, table):
    """In WWLLN's layout A."""
    stamps = pd.to_datetime((1e6 * table["time"]).round().astype(int), unit="us").dt.strftime("%Y/%m/%d,%H:%M:%S.%f")
    rows = zip(stamps, table["lat"], table["lon"], strict=True)
    path.write_text("".join(f"{stamp},{lat:8.4f},{lon:9.4f}, 11.0, 9\n" for stamp, lat, lon in rows))
    return path
