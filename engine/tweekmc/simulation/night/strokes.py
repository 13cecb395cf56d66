"""When each stroke of a scene arrives, and its record without noise. Each is a realisation, as in a study."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tweekmc.backend import random
from tweekmc.errors import InputError
from tweekmc.parameters import Role, names_with
from tweekmc.physics.constants import MILLISECOND
from tweekmc.simulation.making import Maker
from tweekmc.simulation.night.scene import NightScene
from tweekmc.simulation.realisations import Realisations, bearings, realisations_of

LEAD = 0.003
"""In seconds. A record begins so long before its onset, which leaves room for a level channel that starts early."""

FADING_PART = 0.1
"""Of a record. It fades out over this, so that its end is no pulse."""

HEIGHT_DIGITS = 1
"""h′ is rounded to 0.1 km, since every new value needs each storm's path to be solved again."""

NUMBERS_PER_STORM = 1 << 24
"""The strokes of storm n are the realisations from n times this. So they share the draws that a study's storm does."""


class Arrivals(NamedTuple):
    """Strokes in the order of their onsets."""

    onset_s: np.ndarray
    storm: np.ndarray  # From 0.
    number: np.ndarray  # Within its storm.


class MadeStroke(NamedTuple):
    """One stroke, as the station gets it."""

    onset_s: float
    storm: int
    first_sample: int
    record: np.ndarray  # (channel, time)
    signal_sd: float
    bearing_deg: float
    truth: np.ndarray  # The `QUANTITIES`.


def arrivals_of(scene: NightScene) -> Arrivals:
    """Each storm's strokes come at random. One that would follow another too soon waits for the `least_gap_s`."""
    columns = []
    for index, storm in enumerate(scene.storms):
        most = int(1.5 * storm.expected_strokes) + 50
        keys = np.tile(random.stream_key(scene.seed, "arrivals", index), (most, 1))
        waits = -np.log(random.uniforms(keys, np.arange(most), 1)[:, 0]) * 60 / storm.strokes_per_minute
        onsets = storm.start_s + waits.cumsum()
        onsets = onsets[onsets < storm.end_s]
        columns.append((onsets, np.full(len(onsets), index), np.arange(len(onsets))))
    onset, storms, number = map(np.concatenate, zip(*columns, strict=True))
    order, gaps = onset.argsort(), scene.least_gap_s * np.arange(len(onset))
    onset = np.maximum.accumulate(np.maximum(onset[order], LEAD) - gaps) + gaps
    within = onset < scene.duration_s
    return Arrivals(onset[within], storms[order][within], number[order][within])


def _realisations(scene: NightScene, index: int, numbers: range, onsets: np.ndarray, leads: np.ndarray) -> Realisations:
    """These strokes of one storm. The night's noise is continuous, and is added later."""
    storm, first = scene.storms[index], index * NUMBERS_PER_STORM
    # The draws are keyed by what is left here, so they stay the same when only the noise or h′ is changed.
    apart = (*names_with(Role.NOISE | Role.RECEIVER), "full_scale_pt", "h_prime_km")
    fixed = {name: value for name, value in storm.recipe.fixed.items() if name not in apart}
    recipe = replace(storm.recipe, fixed=fixed | {"storm_strokes": NUMBERS_PER_STORM})
    batch = realisations_of(recipe, [{}], range(first + numbers.start, first + numbers.stop))
    values = batch.values | {"onset_ms": leads / MILLISECOND}
    if storm.course:
        values["h_prime_km"] = storm.course.at(onsets).round(HEIGHT_DIGITS)
    elif "h_prime_km" in storm.recipe.fixed:
        values["h_prime_km"] = np.full(len(onsets), storm.recipe.fixed["h_prime_km"])
    return replace(batch, values=values)


def made_strokes(scene: NightScene, some: Arrivals) -> list[MadeStroke]:
    """For consecutive arrivals, in their order."""
    rate, made = scene.value("sample_rate_hz"), {}
    first_samples = np.floor((some.onset_s - LEAD) * rate).astype(int)
    for index in np.unique(some.storm).tolist():
        rows = np.flatnonzero(some.storm == index)
        numbers, onsets = range(some.number[rows[0]], some.number[rows[-1]] + 1), some.onset_s[rows]
        batch = _realisations(scene, index, numbers, onsets, onsets - first_samples[rows] / rate)
        maker = Maker(np, None, outside={}, bounds=False)
        groups = maker(batch, rows)
        if maker.outside:
            raise InputError(f"Storm {index + 1}: {next(iter(maker.outside.values()))}")
        for group in groups:
            records = _faded(group.records.reshape(len(group.rows), -1, group.records.shape[-1]))
            columns = records, group.clean.signal_sd[group.clean.which], bearings(group.batch), group.truth
            for row, *own in zip(group.rows, *columns, strict=True):
                made[row] = MadeStroke(float(some.onset_s[row]), index, int(first_samples[row]), *own)
    return [made[row] for row in sorted(made)]


def _faded(records: np.ndarray) -> np.ndarray:
    to_the_end = np.linspace(1 / FADING_PART, 0, records.shape[-1]).clip(max=1)
    return records * np.sin(np.pi / 2 * to_the_end).astype(np.float32) ** 2
