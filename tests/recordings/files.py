"""Writing recordings in each format, from the formats' own descriptions."""

import struct

import numpy as np
import scipy.io
import soundfile

from tweekmc import find_tweeks, synthesise
from tweekmc.sound.readers import open_recording

RATE = 32000
ONSETS, DISTANCES = (0.3, 0.7), (900, 2100)


def with_tweeks(background, onsets, distances, size, rate=RATE, **parameters):
    """`background` plus tweeks whose SD over their first 20 ms is `size`."""
    samples = np.array(background, float)
    for onset, distance in zip(onsets, distances, strict=True):
        tweek = synthesise(distance_km=distance, sample_rate_hz=rate, record_ms=100, **parameters).to_numpy()
        start = round((onset - 2e-3) * rate)
        samples[start : start + len(tweek)] += tweek * size / tweek[round(2e-3 * rate) : round(22e-3 * rate)].std()
    return samples


def two_tweeks():
    """One second, as 16-bit integers."""
    return with_tweeks(np.random.default_rng(0).normal(0, 150, RATE), ONSETS, DISTANCES, 2000).astype(np.int16)


def vt_bytes(samples, code=6, frames=4096, calibration=1.0, start=1_600_000_000, gap_before=None):
    blocks = []
    kind = {0: "<f8", 2: "<f4", 6: "<i2", 8: "<i4"}[code & 14]
    for index, first in enumerate(range(0, len(samples), frames)):
        part = samples[first : first + frames].reshape(-1, *samples.shape[1:] or (1,))
        time = first / (RATE * calibration) + (10 if gap_before is not None and index >= gap_before else 0)
        stamp = start + int(time), round(time % 1 * 1e9)
        blocks.append(
            struct.pack("<iIIIIIIiiid", 27859, code, frames, part.shape[1], RATE, *stamp, 1, len(part), 0, calibration)
        )
        blocks.append(np.pad(part, ((0, frames - len(part)), (0, 0))).astype(kind).tobytes())
    return b"".join(blocks)


def write(path, samples):
    """In the format that the name tells."""
    if path.suffix == ".vt":
        path.write_bytes(vt_bytes(samples))
    elif path.suffix == ".mat":
        start = dict(zip(("year", "month", "day", "hour", "minute", "second"), (2009, 3, 4, 5, 6, 7.0), strict=True))
        about = {
            "Fs": float(RATE),
            "is_broadband": 1.0,
            **{f"start_{part}": float(value) for part, value in start.items()},
        }
        scipy.io.savemat(
            path, {**about, "station_name": np.frombuffer(b"Palmer", np.uint8), "data": samples[:, None]}, format="4"
        )
    elif path.suffix == ".npy":
        np.save(path, samples)
    elif path.suffix == ".csv":
        path.write_text(
            "time,signal\n" + "".join(f"{at / RATE:.8f},{value / 1000}\n" for at, value in enumerate(samples))
        )
    else:
        soundfile.write(path, samples / 32768, RATE, path.stem if path.stem.isupper() else None)
    return path


def read(path, **options):
    """The rate and all the samples."""
    recording = open_recording(path, **options)
    return recording.sample_rate, np.concatenate(
        [np.zeros(0, np.float32), *(piece.samples[:, 0] for piece in recording.pieces)]
    )


def found_in(folder, samples, rate=RATE, **options):
    soundfile.write(folder / "a.wav", samples, rate, "FLOAT")
    return find_tweeks(folder / "a.wav", **options)
