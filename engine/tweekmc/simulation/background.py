"""A user's recording as the noise of a study."""

import hashlib
from dataclasses import dataclass, field
from fractions import Fraction
from functools import lru_cache
from pathlib import Path

import numpy as np

from tweekmc.backend.arrays import Array, Namespace, single
from tweekmc.errors import InputError
from tweekmc.sound.readers import open_recording

LONGEST = 120.0
"""In seconds. Every worker holds the whole of it."""


@dataclass(frozen=True)
class Background:
    """The sound, and the SHA-256 of its rate and samples."""

    checksum: str
    sample_rate: float
    samples: np.ndarray = field(compare=False)


def load_background(path: Path, channel: int, longest_record: float) -> Background:
    """One channel of a recording, which must outlast a record of `longest_record` seconds."""
    try:
        recording = open_recording(path, channel)
        limit = int(LONGEST * recording.sample_rate)
        pieces, count = [np.zeros(0, np.float32)], 0
        for piece in recording.pieces:
            pieces.append(piece.samples[:, 0])
            if (count := count + len(piece.samples)) > limit:
                raise InputError(f"It is longer than the limit of {LONGEST:g} s. Cut out a typical part.")
        samples = np.concatenate(pieces)
        if len(samples) < 2 * longest_record * recording.sample_rate:
            raise InputError(f"It must last at least two records, {2 * longest_record:g} s.")
        if not np.isfinite(samples).all() or np.ptp(samples) == 0:
            raise InputError("It is silent, or has samples that are not numbers.")
    except InputError as error:
        raise InputError(f"background {path}: {error}") from None
    digest = hashlib.sha256(np.float64(recording.sample_rate).astype("<f8").tobytes() + samples.astype("<f4").tobytes())
    return Background(digest.hexdigest(), recording.sample_rate, samples)


@lru_cache(maxsize=2)
def at_rate(xp: Namespace, background: Background, sample_rate: float) -> Array:
    """The sound at another rate, with zero mean and unit SD."""
    from scipy.signal import resample_poly  # Slow to import, and most studies never need it.

    ratio = Fraction(sample_rate / background.sample_rate).limit_denominator(2000)
    centred = background.samples - background.samples.mean()
    samples = resample_poly(centred, ratio.numerator, ratio.denominator)
    return single(xp, samples / samples.std(dtype=np.float64))
