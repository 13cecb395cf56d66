"""The sound of a scene, a second at a time, so that a night of any length fits in memory."""

import math
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tweekmc.backend import random
from tweekmc.backend.arrays import take_rows
from tweekmc.physics import noise
from tweekmc.simulation.background import at_rate
from tweekmc.simulation.electronics import digitised, electronics_of
from tweekmc.simulation.night.scene import NightScene
from tweekmc.simulation.night.strokes import Arrivals, MadeStroke, arrivals_of, made_strokes
from tweekmc.simulation.realisations import realisations_of

BATCH = 64
"""Strokes that are made together."""

TYPICAL_STROKES = 32
"""The ratios of noise, hum and background are to the median signal of so many first strokes of each storm."""


class Second(NamedTuple):
    """Of sound, with the strokes that begin in it."""

    samples: np.ndarray  # (time, channel), in parts of the full scale
    strokes: list[MadeStroke]


def _typical_signal_sd(scene: NightScene, arrivals: Arrivals) -> float:
    if not any(scene.value(f"{kind}_ratio") for kind in ("noise", "hum", "background")):
        return 0
    first = made_strokes(scene, take_rows(arrivals, np.flatnonzero(arrivals.number < TYPICAL_STROKES)))
    return float(np.median([stroke.signal_sd for stroke in first] or 0))


class _Noise:
    """All that is added to the strokes, and the converter."""

    def __init__(self, scene: NightScene, signal_sd: float) -> None:
        self.scene, self.signal_sd, self.rate = scene, signal_sd, round(scene.value("sample_rate_hz"))
        self.channels = 2 if scene.storms[0].recipe.has_loops else 1
        self.electronics = electronics_of(realisations_of(scene.storms[0].recipe, [{}], range(1)))

    def _keys(self, stream: str) -> np.ndarray:
        return np.array([random.stream_key(self.scene.seed, stream, channel) for channel in range(self.channels)])

    def _uniforms(self, stream: str, count: int) -> np.ndarray:
        return random.uniforms(self._keys(stream), np.zeros(self.channels, int), count)

    def during(self, second: int) -> np.ndarray:
        """(channel, time), in the records' unit."""
        scene, silence = self.scene, np.zeros((1, self.rate), np.float32)
        white_sd = math.hypot(scene.value("noise_ratio") * self.signal_sd, self.electronics.noise_sd[0])
        which, sds = np.zeros(self.channels, int), np.full(self.channels, white_sd, np.float32)
        samples = random.add_normals(silence, which, sds, self._keys("noise"), which + second)
        if ratio := scene.value("hum_ratio"):
            mains = scene.value("mains_hz")
            harmonics = noise.hum_harmonics(mains, self.rate)
            cycles = (self._uniforms("hum", len(harmonics)) + mains * harmonics * second) % 1
            phase = (2 * math.pi * cycles).astype(np.float32)
            samples += ratio * self.signal_sd * noise.hum(phase, mains, self.rate, self.rate)
        if scene.background:
            sound = at_rate(np, scene.background, float(self.rate))
            first = (self._uniforms("background", 1)[:, 0] * len(sound)).astype(int) + second * self.rate
            samples += scene.value("background_ratio") * self.signal_sd * noise.stretches(sound, first, self.rate)
        return samples

    def converted(self, samples: np.ndarray) -> np.ndarray:
        """Those of `during`, as (time, channel) in parts of the full scale."""
        return digitised(samples[None], self.electronics)[0].T / np.float32(self.electronics.full_scale[0])


def _in_order(scene: NightScene, arrivals: Arrivals) -> Iterator[MadeStroke]:
    for first in range(0, len(arrivals.onset_s), BATCH):
        yield from made_strokes(scene, take_rows(arrivals, slice(first, first + BATCH)))


def seconds_of(scene: NightScene) -> Iterator[Second]:
    """The whole night."""
    arrivals = arrivals_of(scene)
    added, coming = _Noise(scene, _typical_signal_sd(scene, arrivals)), _in_order(scene, arrivals)
    ringing: deque[MadeStroke] = deque()
    upcoming = next(coming, None)
    for second in range(scene.duration_s):
        first, stop, begun = second * added.rate, (second + 1) * added.rate, []
        while upcoming and upcoming.first_sample < stop:
            begun.append(upcoming)
            upcoming = next(coming, None)
        ringing.extend(begun)
        samples = added.during(second)
        for stroke in ringing:
            own = stroke.record[:, max(first - stroke.first_sample, 0) : stop - stroke.first_sample]
            samples[:, max(stroke.first_sample - first, 0) :][:, : own.shape[1]] += own
        while ringing and ringing[0].first_sample + ringing[0].record.shape[1] <= stop:
            ringing.popleft()
        yield Second(added.converted(samples), begun)
