"""A ceiling that is uneven in two dimensions, and the factor by which it changes a mode's field.

The ceiling is lifted by δ(x, y), where x runs from the station toward the stroke. A mode of height H then obeys

    ∇²ψ + κ² ψ = 0        κ² = k² − V (H/(H + δ))²        V = (2π f_n/c)²

f_n is its complex cutoff, so V is (nπ/H)² with the mode's loss. ψ is marched outward from a source at the station. With
κ0 for no lift, and q the wavenumber across the path, each step of Δx multiplies it by

    exp(−j sqrt(κ0² − q²) Δx)  in q,        and by  exp(−j (κ − κ0) Δx)  in y.

By reciprocity one march serves every stroke along the path. The factor is ψ with the lift, over ψ without it.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.fft import next_fast_len
from scipy.special import ndtri

from tweekmc.backend import fourier, random
from tweekmc.backend.arrays import Array, Namespace, inverse_root, namespace, single, smooth_step, travelling
from tweekmc.backend.fusion import BINS, fused
from tweekmc.physics.constants import EIGHTH_TURN, WAVENUMBER_PER_HERTZ
from tweekmc.physics.full_wave.field import FADE, Terms
from tweekmc.physics.full_wave.heights import mode_heights

LONGEST_STEP = 50e3
"""In metres, along the path and across it. No step is longer than half the ceiling's scale either."""

WIDTH = (3000e3, 1.2)
"""The march is as wide as these metres, and this part of its length. Higher harmonics die sooner on a detour, and
have half of that."""

EDGE, EDGE_LENGTH = 0.35, 50e3
"""This outer part of each side absorbs. At the very edge a wave falls by a neper in these metres."""

RINGING_REACH = 8000e3
"""In metres. Harmonic n + 1 is marched up to 1/n of this. From farther away it brings no tail to be scattered."""

DEAD = 12.0
"""Below its cutoff, a mode is left as it is once it decays by so many nepers on the way."""

DETOUR_LOSS = 3.0
"""In nepers. A scattered wave that has lost more need not be resolved in frequency."""

PHASE_STEP, FREQUENCY_STEP = 1.5, 0.15
"""Between the frequencies that are marched, a scattered wave's phase changes by these radians at most, and the
frequency by this part."""


class Ceiling(NamedTuple):
    """A random lift with the covariance σ² exp(−r²/2L²), about its mean along a storm's path. Lengths are in metres."""

    sd: float  # σ
    scale: float  # L
    distance: float  # Of the storm.
    reach: float  # Of the farthest stroke that it can have.
    seed: int

    @property
    def step(self) -> float:
        """Δx."""
        return min(self.scale / 2, LONGEST_STEP)

    @property
    def width(self) -> float:
        """Of the part that is drawn."""
        return WIDTH[0] + WIDTH[1] * self.reach

    def lift(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """δ, (x, y). It is white noise on a lattice of L/2, smoothed by exp(−r²/L²)."""
        margin, half_width = 3 * self.scale, self.width / 2
        along = np.arange(-margin, self.reach + margin, self.scale / 2)
        across = np.arange(-half_width - margin, half_width + margin, self.scale / 2)
        fractions = random.uniforms(random.stream_key(self.seed)[None], np.zeros(1, int), len(along) * len(across))
        white = self.sd * math.sqrt(1 / (2 * math.pi)) * ndtri(fractions).reshape(len(along), len(across))

        def at(x: np.ndarray, y: np.ndarray) -> np.ndarray:
            by_x, by_y = (np.exp(-((gaps / self.scale) ** 2)) for gaps in (x[:, None] - along, y - across[:, None]))
            return by_x @ white @ by_y

        path = (np.arange(count := math.ceil(self.distance / self.step)) + 0.5) * (self.distance / count)
        return at(x, y) - at(path, np.zeros(1)).mean()


def _decaying_root(square: Array) -> Array:
    """The root with which a wave decays, of a `square` below the real axis."""
    return inverse_root(square * 1j) * EIGHTH_TURN * square


@fused(squeeze=BINS, edge=BINS)
def _screen(smooth_square: Array, vertical: Array, squeeze: Array, edge: Array) -> Array:
    """exp(−j (κ − κ0) Δx) times the `edge`, (frequency, y), in units of Δx. `squeeze` is 1 − (H/(H + δ))²."""
    change = vertical * squeeze
    return travelling(change / (_decaying_root(smooth_square + change) + _decaying_root(smooth_square))) * edge


def marched(
    xp: Namespace, ceiling: Ceiling, frequency: np.ndarray, cutoff: complex, height: float, width: float
) -> Array:
    """The factor after 0, 1, 2, … steps, (step, frequency), for a mode with this `cutoff` and `height`."""
    mode = tuple(frequency.tolist()), cutoff, height, width
    rough, smooth = (_along_the_path(xp, own, *mode) for own in (ceiling, ceiling._replace(sd=0, seed=0)))
    return xp.concatenate([xp.ones_like(rough[:1]), rough / smooth])


@lru_cache(maxsize=16)
def _along_the_path(
    xp: Namespace, ceiling: Ceiling, frequencies: tuple[complex, ...], cutoff: complex, height: float, width: float
) -> Array:
    """ψ at y = 0 after 1, 2, … steps, (step, frequency). That without a lift serves all storms in one place and guide.

    It leaves out exp(−jκ0 x), so that a mode below its cutoff stays within single precision.
    """
    step, frequency = ceiling.step, np.array(frequencies)
    points = 4 * next_fast_len(math.ceil(width / (4 * step)), real=True)
    y = np.fft.fftfreq(points) * points * step
    lift = ceiling.lift(step * (np.arange(math.floor(ceiling.reach / step) + 1) + 0.5), y)
    squeezes = single(xp, 1 - (height / (height + lift)) ** 2)
    outward = np.maximum(np.abs(y) / np.abs(y).max() - 1 + EDGE, 0) / EDGE
    edge = single(xp, np.exp(-(outward**2) * step / EDGE_LENGTH))

    vertical = np.full((len(frequency), 1), (WAVENUMBER_PER_HERTZ * step * cutoff) ** 2)
    smooth_square = (WAVENUMBER_PER_HERTZ * step * frequency[:, None]) ** 2 - vertical
    q = 2 * math.pi * np.fft.fftfreq(len(y))
    along = _decaying_root(smooth_square - q**2)
    half_step = single(xp, np.exp(-0.5j * (along - _decaying_root(smooth_square))))
    # A point source has the spectrum 1/sqrt(κ0² − q²). It fades out toward the grid's finest wave, which would ring.
    source = single(xp, smooth_step(2 - 2 * np.abs(q) / math.pi) / along)
    smooth_square, vertical = single(xp, smooth_square), single(xp, vertical)

    spectrum, whole_step, on_the_path = half_step * source, half_step * half_step, []
    for squeeze in squeezes:
        field = fourier.ifft(spectrum, overwrite=True)
        field *= _screen(smooth_square, vertical, squeeze, edge) if ceiling.sd else edge
        spectrum = fourier.fft(field, overwrite=True)
        on_the_path.append((spectrum[:, None] @ half_step[:, :, None])[:, 0, 0])  # Half a step on.
        spectrum *= whole_step
    return xp.stack(on_the_path)


def _frequencies(ceiling: Ceiling, cutoff: complex, first_cutoff: float, depth: float) -> np.ndarray:
    """Those at which a mode is marched, `depth` hertz below the real axis. They are dense only near its cutoff.

    The ceiling turns a wave by the angle 2/κL or so, which lengthens its way by a part of half that squared. On too
    long a detour it dies away.
    """
    frequency = np.arange(cutoff.real - 0.6 * first_cutoff, FADE, depth) - 1j * depth
    wavenumber = WAVENUMBER_PER_HERTZ * _decaying_root(frequency**2 - cutoff**2)
    alive = (frequency.real > cutoff.real) | (-wavenumber.imag * ceiling.distance < DEAD)
    frequency, wavenumber = frequency[alive], wavenumber[alive]
    detour = ceiling.reach * np.minimum(2 / np.abs(wavenumber * ceiling.scale) ** 2, 1)
    detour = np.minimum(detour, DETOUR_LOSS / -wavenumber.imag)
    steps = np.abs(np.gradient(wavenumber)) * detour / PHASE_STEP + depth / (FREQUENCY_STEP * frequency.real)
    phase = steps.cumsum() - steps[0]
    count = 8 * math.ceil(phase[-1] / 8)
    return np.interp(np.linspace(0, phase[-1], count), phase, frequency)


@lru_cache(maxsize=32)
def _marches(
    xp: Namespace, ceiling: Ceiling, cutoffs: tuple[complex, ...], depth: float
) -> list[tuple[np.ndarray, Array]]:
    """For each harmonic that is marched: its real frequencies, and the factors there, (frequency, step)."""
    height, found = mode_heights(np.array(cutoffs))[0], []
    for harmonic, cutoff in enumerate(cutoffs[: math.ceil(RINGING_REACH / ceiling.distance)]):
        frequency = _frequencies(ceiling, cutoff, cutoffs[0].real, depth)
        width = ceiling.width / 2 if harmonic else ceiling.width
        found.append((frequency.real, marched(xp, ceiling, frequency, cutoff, height, width).T))
    return found


def factors_at(ceiling: Ceiling, cutoffs: np.ndarray, distance: Array, frequency: np.ndarray, depth: float) -> Array:
    """(stroke, harmonic, frequency), for the strokes at `distance`, and for each of the `cutoffs` (harmonic,).

    The frequencies are the real parts of those that lie `depth` hertz below the real axis.
    """
    xp = namespace(distance)
    factors = xp.ones((len(distance), len(cutoffs), len(frequency)), np.complex64)
    for harmonic, (marched_at, table) in enumerate(_marches(xp, ceiling, tuple(cutoffs.tolist()), depth)):
        at_strokes = _between(table, distance * np.float32(1 / ceiling.step)).T
        filled = _between(at_strokes, single(xp, np.interp(frequency, marched_at, np.arange(len(marched_at)))))
        factors[:, harmonic] = xp.where(xp.asarray(frequency >= marched_at[0]), filled, np.complex64(1))
    return factors


def _between(values: Array, place: Array) -> Array:
    """`values` (row, column) at these places among the columns, by Lagrange's cubic through the nearest four."""
    xp = namespace(place)
    first = xp.clip(xp.floor(place) - 1, 0, values.shape[1] - 4)
    a, b, c, d = (place - first - node for node in range(4))
    weights = (b * c * d / -6, a * c * d / 2, a * b * d / -2, a * b * c / 6)
    terms = [values[:, first.astype(np.int64) + node] * weight for node, weight in enumerate(weights)]
    return sum(terms[1:], terms[0])


def _for_each(values: Array, strokes: int) -> Array:
    return namespace(values).broadcast_to(values, (strokes, *values.shape))


def roughened(terms: Sequence[Terms], guide: int, height: float, factors: Array) -> list[Terms]:
    """The terms of one `guide`, as those of a guide for each stroke, with the `factors` of `factors_at`.

    A mode belongs to the harmonic n that is nearest to sqrt(k² − κ²) H/π. Half way between two it is left as it is,
    since a jump in its spectrum would ring.
    """
    xp, (strokes, harmonics, frequencies) = namespace(factors), factors.shape
    none = xp.zeros_like(factors[:, :1])
    changes = xp.concatenate([none, factors - 1, none], axis=1).reshape(strokes, -1)
    changed = []
    for band in terms:
        for place in np.flatnonzero(band.guides == guide).tolist():
            lag = band.lag[place, :, 0]
            number = xp.sqrt(-lag * (lag + 2 * band.wavenumber)).real * np.float32(height / math.pi)
            harmonic = xp.minimum(xp.rint(number), harmonics + 1).astype(np.int64)
            belonging = smooth_step(2 - 4 * xp.abs(number - xp.rint(number)))
            factor = changes.take(harmonic * frequencies + xp.asarray(band.frequencies), axis=1)[:, :, None]
            factor *= belonging[:, None]
            factor += 1
            changed.append(
                band._replace(
                    guides=np.arange(strokes),
                    modes=_for_each(band.modes[place], strokes),
                    lag=_for_each(band.lag[place], strokes),
                    across=factor * band.across[place],
                    along=factor * band.along[place],
                    ends=None if band.ends is None else _for_each(band.ends[place], strokes),
                )
            )
    return changed
