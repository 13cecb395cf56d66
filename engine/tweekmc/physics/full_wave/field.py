"""The field of a unit current moment, as a sum over a guide's modes.

    H across the path (Hy), and along it (Hx) = −(k²/2) Σ S_n² r_n H_1(kS_nρ)        with r from N_y, and from N_x
    E_z = (jk²/2) Z0 Σ S_n³ r_n H_0(kS_nρ)                                           with r from N_y

`backend/kernels/guide_sum.cu` repeats `mode_sum` for the GPU.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tweekmc.backend import cuda
from tweekmc.backend.arrays import Array, Namespace, namespace, single, travelling
from tweekmc.physics import hankel
from tweekmc.physics.constants import VACUUM_IMPEDANCE, WAVENUMBER_PER_HERTZ
from tweekmc.physics.full_wave.modes import BAND_EDGES, Modes

FADE, FADE_ORDER = 23e3, 28
"""The field is multiplied by exp(−(f/FADE)^FADE_ORDER), which is 0.98 at 20 kHz and next to nothing where the modes
end. A sharp edge would ring, and a fade that is not analytic would upset `physics.transform`."""

HANKEL_ORDER = {"magnetic": 1, "along": 1, "electric": 0}
DEEPEST_DECAY = 30.0
"""In nepers. More would only bring slow, denormal numbers."""

CACHE_TERMS = 8000
"""Terms that NumPy takes at once, so that the temporaries stay in the cache."""


class Terms(NamedTuple):
    """The terms A H(κρ) of one component, frequency after frequency. They serve any distance."""

    order: int  # Of the Hankel function.
    starts: Array  # (frequency + 1,): where each frequency's terms begin
    lag: Array  # (term,) 1/m: κ − k
    wavenumber: Array  # (1 + slope, term) 1/m: κ, then its derivatives
    amplitude: Array  # (1 + slope, term): A, then its derivatives

    def on(self, xp: Namespace) -> "Terms":
        """The terms on a device."""
        return Terms(self.order, *(xp.asarray(column) for column in self[1:]))


def _amplitude(frequency: np.ndarray, modes: Modes, component: str) -> np.ndarray:
    fade = np.exp(-((np.where(frequency.real < BAND_EDGES[-1], frequency, 0) / FADE) ** FADE_ORDER))
    common = -0.5 * (WAVENUMBER_PER_HERTZ * frequency * modes.sine) ** 2 * fade
    if component == "electric":
        return -1j * VACUUM_IMPEDANCE * modes.sine * modes.across * common
    return (modes.along if component == "along" else modes.across) * common


def terms_of(frequency: np.ndarray, solved: Sequence[Modes], component: str) -> Terms:
    """The terms, on the host, for the result of `modes.solve`. The derivatives are differences from its neighbours."""
    kept, k = solved[0].sine != 0, WAVENUMBER_PER_HERTZ * frequency[:, None]
    wavenumber = np.array([(k * modes.sine)[kept] for modes in solved])
    amplitude = np.array([_amplitude(frequency[:, None], modes, component)[kept] for modes in solved])
    wavenumber[1:] -= wavenumber[0]
    amplitude[1:] -= amplitude[0]
    return Terms(
        order=HANKEL_ORDER[component],
        starts=np.r_[0, np.cumsum(kept.sum(axis=1))].astype(np.int32),
        lag=single(np, (k * (solved[0].sine - 1))[kept]),
        wavenumber=single(np, wavenumber),
        amplitude=single(np, amplitude),
    )


def mode_sum(terms: Terms, distance: Array) -> Array:
    """The field in A/m or V/m for a moment of 1 A m, advanced by ρ/c, at the distances (set,) in metres.

    The result is (set, 1, frequency). If the terms have derivatives it is (set, 2 + slope, frequency): the
    field, its derivative by ρ, and the others.
    """
    xp, slopes, bins = namespace(distance), len(terms.amplitude) - 1, len(terms.starts) - 1
    field = xp.zeros((len(distance), 2 + slopes if slopes else 1, bins), np.complex64)
    if xp is not np:
        sizes = [np.int32(size) for size in (len(distance), bins, len(terms.lag), terms.order, slopes)]
        lengths = xp.ascontiguousarray(distance.astype(np.float32))
        cuda.launch("guide_sum", len(distance) * bins, *terms[1:], lengths, hankel.pade_table(xp), *sizes, field)
        return field
    filled = np.flatnonzero(np.diff(terms.starts))
    parts = [slice(at, at + CACHE_TERMS) for at in range(0, len(terms.lag), CACHE_TERMS)]
    for row, length in zip(field, distance, strict=True):
        values = np.concatenate([_at_distance(terms, part, length) for part in parts], axis=1)
        row[:, filled] = np.add.reduceat(values, terms.starts[filled], axis=1)
    return field


def _at_distance(terms: Terms, part: slice, distance: np.float32) -> Array:
    """Some terms A G(z) exp(−j(κ − k)ρ), with z = κρ and G = H exp(jz), and their derivatives."""
    wavenumber, amplitude, lag = terms.wavenumber[:, part], terms.amplitude[:, part], terms.lag[part] * distance
    np.maximum(lag.imag, -DEEPEST_DECAY, out=lag.imag)
    carrier = travelling(lag)
    wave, wave_by_log_argument = hankel.scaled_hankel(terms.order, wavenumber[0] * distance, len(amplitude) > 1)
    values = (carrier * wave) * amplitude
    if wave_by_log_argument is None:
        return values
    spreading = (carrier * wave_by_log_argument) * amplitude[0]
    by_distance = (spreading - 1j * lag * values[0]) / distance
    by_wavenumber = spreading / wavenumber[0] - 1j * distance * values[0]
    return np.vstack([values[0], by_distance, by_wavenumber * wavenumber[1:] + values[1:]])
