"""Nights at a station with two loops, and the list that a lightning network would give of them."""

import datetime

import numpy as np
import pandas as pd
from geographiclib.geodesic import Geodesic

import tweekmc
from nights import KINDS, stroke_of
from tweekmc.backend.host import on_host
from tweekmc.quantities import QUANTITIES
from tweekmc.simulation.profile import load_profile
from tweekmc.simulation.realisations import realisations_of
from tweekmc.simulation.records import synthesise_clean, truth
from tweekmc.study.plan import make_plan

RATE, LIGHT_SPEED = 32000, 299_792.458
START = datetime.datetime(2026, 3, 14, 22, tzinfo=datetime.UTC)
"""By the recording's own clock."""

OFFSET, DRIFT = 3.0, 50e-6


def made_night(seed, station, places, seconds, per_second, noise=None, kinds=KINDS, **night):
    """The samples (time, channel) of loops at 0° and 90°, and the strokes. They strike at `places`, (bearing, km).

    `noise` is a recording at `RATE`, or else it is white. Strokes are 18 to 32 dB above its usual level.
    """
    generator, length = np.random.default_rng(seed), round(seconds * RATE)
    if noise is None:
        samples = generator.normal(size=(length, 2))
    else:
        samples = noise.take(np.arange(length)[:, None] + generator.integers(len(noise), size=2), mode="wrap")
        samples = (samples - np.median(noise)) / (1.48 * np.median(np.abs(noise - np.median(noise))))
    count, rows = round(seconds * per_second), []
    for elapsed in 0.1 + (seconds - 0.3) * (np.arange(count) + generator.uniform(0, 0.75, count)) / count:
        bearing, distance = places[generator.integers(len(places))]
        path = night | {"bearing_deg": bearing, "distance_km": distance}
        stroke = stroke_of(kind := generator.choice(kinds), generator) | {"decay_us": generator.uniform(20, 100)}
        first = int(elapsed * RATE) - 64
        stroke |= {"onset_ms": 1e3 * (elapsed - first / RATE), "sample_rate_hz": RATE, "record_ms": 80}
        tweek = tweekmc.synthesise(seed, station=station, component="loops", **path, **stroke).to_numpy().T
        size = generator.choice([-1, 1]) * 10 ** generator.uniform(0.9, 1.6) / np.hypot(*tweek[64:704].std(axis=0))
        samples[first : first + len(tweek)] += size * tweek
        end = Geodesic.WGS84.Direct(*station, bearing, 1e3 * distance)
        time = START.timestamp() + elapsed * (1 - DRIFT) - OFFSET - distance / LIGHT_SPEED
        profile = {"profile": load_profile(path.pop("profile"))} if "profile" in path else {}
        plan = make_plan(seed, path | {"sample_rate_hz": RATE, "record_ms": 80}, station=station, **profile)
        with on_host():
            batch = realisations_of(plan, [{}], range(1))
            true = truth(np, batch, synthesise_clean(np, batch))[0, :4]
        rows.append((kind, elapsed, time, end["lat2"], end["lon2"], bearing, *true))
    columns = ["kind", "onset_s", "time", "lat", "lon", "bearing_deg", *QUANTITIES[:4]]
    return 0.9 * samples / np.abs(samples).max(), pd.DataFrame(rows, columns=columns)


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
