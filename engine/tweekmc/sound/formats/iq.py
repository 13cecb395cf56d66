"""From a radio's I and Q to the signal at its antenna.

With z = I + jQ from a receiver tuned to f_0, the signal is Re z(t) exp(j2πf_0 t). Only the part of z that lands at
positive frequencies is kept. The rest is its mirror image, whose phase against it is unknown.
"""

import math
from collections.abc import Iterator

import numpy as np

from tweekmc.errors import InputError
from tweekmc.sound.recording import Piece, Recording

EDGE = 300.0
"""The width in hertz of the filter's edges."""

HIGHEST_LOW_EDGE = 1200.0
"""A band that begins above this many hertz lacks the tail of mode 1."""

FASTEST = 1e6


def from_iq(recording: Recording, tuning: float) -> Recording:
    """The real recording for one of complex samples, tuned to this many hertz."""
    from scipy import signal  # Slow to import.

    rate = recording.sample_rate
    low, high = max(tuning - rate / 2, 0), min(tuning + rate / 2, 24e3)
    if low > HIGHEST_LOW_EDGE or rate > FASTEST:
        raise InputError(
            f"Tuned to {tuning:g} Hz at a rate of {rate:g} Hz, it begins at {low:g} Hz. Tweeks need a band from "
            f"{HIGHEST_LOW_EDGE:g} Hz or lower, at a rate of up to {FASTEST:g} Hz."
        )
    factor = math.ceil(2 * high / rate)
    fast, half = factor * rate, round(2.5 * factor * rate / EDGE)
    lowpass = signal.firwin(2 * half + 1, (high - low - EDGE) / 2, window=("kaiser", 7), fs=fast)
    taps = factor * lowpass * np.exp(1j * math.pi * (low + high - 2 * tuning) * np.arange(-half, half + 1) / fast)

    def pieces() -> Iterator[Piece]:
        """Each piece is filtered with the end of the one before, so the output lags by half the filter."""
        past, done = np.zeros(2 * half, complex), 0
        for piece in filter(lambda piece: len(piece.samples), recording.pieces):
            spaced = np.zeros(factor * len(piece.samples), complex)
            spaced[::factor] = np.nan_to_num(piece.samples[:, 0], posinf=0, neginf=0)
            past = np.r_[past[-2 * half :] * (not piece.after_break), spaced]
            carrier = np.exp(2j * math.pi * tuning / fast * (done + np.arange(len(spaced))))
            real = (signal.fftconvolve(past, taps, "valid") * carrier).real.astype(np.float32)
            time = (done / fast if piece.time is None else piece.time) - half / fast
            yield Piece(real[:, None], time, None, piece.after_break)
            done += len(spaced)

    return Recording(
        fast, factor * recording.frames, 1, pieces(), recording.start, high - EDGE, start_from=recording.start_from
    )
