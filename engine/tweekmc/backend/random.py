"""Counter-based random numbers: any realisation's can be made alone, on either backend.

The generator is Philox-4x64-10, with NumPy's convention that block `b` has the counter `b + 1`.
A realisation that needs `n` blocks owns those from `number * n`. Stored studies are extended from
these streams, so nothing here may ever change a value.
"""

import hashlib
import itertools
import json

import numpy as np

from tweekmc.backend import cuda
from tweekmc.backend.arrays import Array, complex_from, namespace
from tweekmc.backend.fusion import BOTH, fused

WORDS_PER_BLOCK = 4
NORMALS_PER_BLOCK = 8


def stream_key(*identity: object) -> np.ndarray:
    """The two 64-bit words that key the stream named by `identity`, which JSON must be able to hold."""
    digest = hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).digest()
    return np.frombuffer(digest[:16], "<u8").astype(np.uint64)


def _words(keys: np.ndarray, numbers: np.ndarray, blocks: int) -> np.ndarray:
    """Each realisation's raw words. Consecutive realisations of a stream are drawn in one call."""
    breaks = (np.diff(numbers) != 1) | (keys[1:] != keys[:-1]).any(axis=1)
    edges = [0, *(np.flatnonzero(breaks) + 1).tolist(), len(numbers)]
    runs = [
        np.random.Philox(key=keys[start], counter=int(numbers[start]) * blocks).random_raw(
            (stop - start, blocks * WORDS_PER_BLOCK)
        )
        for start, stop in itertools.pairwise(edges)
    ]
    return runs[0] if len(runs) == 1 else np.concatenate(runs)


def uniforms(keys: np.ndarray, numbers: np.ndarray, count: int) -> np.ndarray:
    """`count` doubles strictly between 0 and 1 for each realisation, on the host."""
    words = _words(keys, numbers, -(-count // WORDS_PER_BLOCK))[:, :count]
    return ((words >> np.uint64(12)) + 0.5) * 2.0**-52


def add_normals(clean: Array, which: np.ndarray, sigma: Array, keys: np.ndarray, numbers: np.ndarray) -> Array:
    """Records `clean[which]` plus white Gaussian noise of SD `sigma`, one for each key and number.

    Each word gives two normals by Box–Muller: its low half the radius, its high half the angle.
    """
    xp = namespace(clean)
    count, samples = len(numbers), clean.shape[1]
    blocks = -(-samples // NORMALS_PER_BLOCK)
    if xp is not np:
        records = xp.empty((count, samples), np.float32)
        rows = np.column_stack([keys, numbers.astype(np.uint64), which.astype(np.uint64)])
        inputs = xp.ascontiguousarray(clean), xp.ascontiguousarray(sigma), xp.asarray(rows)
        cuda.launch("add_normals", count * blocks, *inputs, np.int32(count), np.int32(samples), records)
        return records

    halves = _words(keys, numbers, blocks).astype("<u8", copy=False).view("<u4")
    # 31 bits: NumPy converts signed integers to floats several times faster than unsigned ones.
    halves >>= np.uint32(1)
    fractions = halves.view(np.int32).astype(np.float32)
    normals = _box_muller(fractions.view(np.complex64), sigma[:, None]).view(np.float32)[:, :samples]
    normals += clean if len(clean) == 1 else clean[which]
    return np.ascontiguousarray(normals)


@fused(fractions=BOTH)
def _box_muller(fractions: Array, sigma: Array) -> Array:
    """Two normals, from two fractions of 2³¹. Each pair is held as a complex number."""
    xp = namespace(fractions)
    radius = xp.sqrt(np.float32(-2) * xp.log((fractions.real + np.float32(0.5)) * np.float32(2.0**-31))) * sigma
    angle = fractions.imag * np.float32(2 * np.pi * 2.0**-31)
    return complex_from(radius * xp.cos(angle), radius * xp.sin(angle))
