"""What is added to a clean tweek. Each kind's SD is a ratio times the signal's."""

import math
from functools import lru_cache

import numpy as np

from tweekmc.backend.arrays import Array, Namespace, namespace, single
from tweekmc.backend.fusion import BINS, fused

HIGHEST_HUM = 6000.0
"""Mains harmonics reach this frequency in hertz."""


def signal_sd(clean: Array, onset: Array, sample_rate: float, window: float) -> Array:
    """σ_s: the SD of each clean record over `window` seconds from its onset."""
    xp = namespace(clean)
    count = min(round(window * sample_rate), clean.shape[1])
    places = _window(onset, xp.arange(count), sample_rate, clean.shape[1] - count)
    # In single precision the squares of a very faint record would underflow, and those of a very loud one overflow.
    return xp.take_along_axis(clean, places, 1).astype(float).std(axis=1).astype(np.float32)


@fused(on_cpu=False, sample=BINS)
def _window(onset: Array, sample: Array, sample_rate: float, latest: int) -> Array:
    """The places of the window's samples in each record. It starts no later than the place `latest`."""
    xp = namespace(onset)
    return xp.minimum(xp.rint(onset * sample_rate).astype(np.int64), latest)[:, None] + sample


def hum_harmonics(mains: float, sample_rate: float) -> np.ndarray:
    """The numbers of the harmonics in hum: the odd ones, as from a symmetric load."""
    return np.arange(1, int(min(HIGHEST_HUM, 0.45 * sample_rate) / mains) + 1, 2)


@lru_cache(maxsize=4)
def _hum_waves(xp: Namespace, mains: float, sample_rate: float, samples: int) -> Array:
    harmonic = hum_harmonics(mains, sample_rate)[:, None]
    angle = 2 * math.pi * mains * harmonic * np.arange(samples) / sample_rate
    size = np.sqrt(2 / harmonic / (1 / harmonic).sum())
    return single(xp, np.concatenate([size * np.cos(angle), -size * np.sin(angle)]))


def hum(phase: Array, mains: float, sample_rate: float, samples: int) -> Array:
    """Hum of unit SD, with `phase` (record, harmonic). A harmonic's power falls as one over its number."""
    xp = namespace(phase)
    parts = xp.concatenate([xp.cos(phase), xp.sin(phase)], axis=1)
    return (parts[:, None] @ _hum_waves(xp, mains, sample_rate, samples))[:, 0]


def stretches(background: Array, first: Array, samples: int) -> Array:
    """The pieces of `background` that begin at the samples `first`. It repeats beyond its ends."""
    return background[(first[:, None] + namespace(background).arange(samples)) % len(background)]
