"""A band-limited signal between its samples, by a windowed sinc."""

from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import i0

TAPS, FRACTIONS, KAISER = 16, 4096, 6.5
OVERSAMPLING = 2.7
"""The errors are under 0.1% if the rate is this many times the signal's highest frequency."""


@cache
def _kernels() -> np.ndarray:
    """The weights, (fraction of a sample, tap)."""
    offset = np.arange(1 - TAPS // 2, TAPS // 2 + 1) - (np.arange(FRACTIONS)[:, None] + 0.5) / FRACTIONS
    return (np.sinc(offset) * i0(KAISER * np.sqrt(1 - (2 * offset / TAPS) ** 2)) / i0(KAISER)).astype(np.float32)


def between(samples: np.ndarray, places: np.ndarray) -> np.ndarray:
    """The signal at `places`, counted in samples. Beyond its ends it is zero."""
    first, last = max(int(places.min()) - TAPS, 0), int(places.max()) + TAPS
    padded = np.pad(samples[first : max(last, first)], TAPS + 1)
    whole, fraction = np.divmod(((places - first + TAPS // 2 + 2) * FRACTIONS).astype(np.int64), FRACTIONS)
    around = sliding_window_view(padded, TAPS)[whole.clip(0, len(padded) - TAPS)]
    return np.einsum("...t,...t->...", around, _kernels().take(fraction, axis=0))
