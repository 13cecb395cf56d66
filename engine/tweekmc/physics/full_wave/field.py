"""The field of a unit current moment, as a sum over a guide's modes.

    H across the path (Hy), and along it (Hx) = −(k²/2) Σ S_n² r_n H_1(kS_nρ)        with r from N_y, and from N_x
    E_z = (jk²/2) Z0 Σ S_n³ r_n H_0(kS_nρ)                                           with r from N_y

Those are for an upright moment. A level one multiplies each term by its `level.relative_excitation`.
Unlike the modes, the sum is in single precision.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from tweekmc.backend.arrays import Array, Index, Namespace, namespace, single, travelling
from tweekmc.backend.compiler.program import ANY, BIN
from tweekmc.backend.fusion import BINS, BOTH, fused
from tweekmc.backend.loops import reduced
from tweekmc.backend.slicing import in_pieces
from tweekmc.physics import hankel
from tweekmc.physics.constants import VACUUM_IMPEDANCE, WAVENUMBER_PER_HERTZ
from tweekmc.physics.full_wave.level import Level, relative_excitation
from tweekmc.physics.full_wave.modes import BandModes, Modes

FADE, FADE_ORDER = 23e3, 28
"""The field is multiplied by exp(−(f/FADE)^FADE_ORDER), which is 0.98 at 20 kHz and next to nothing where the modes
end. A sharp edge would ring, and a fade that is not analytic would upset `physics.transform`."""

HANKEL_ORDER = {"magnetic": 1, "along": 1, "electric": 0}

CACHE_TERMS = 16_000
"""Terms that NumPy takes at once, so that the temporaries stay in the cache."""


class Terms(NamedTuple):
    """The terms A H(κρ) of some guides in one band. They serve any distance and any component.

    The lag and the amplitudes are (guide, mode, 1 + slope, frequency): the value, and then its derivatives.
    """

    guides: np.ndarray  # Their places in the batch, on the host.
    frequencies: np.ndarray  # Likewise.
    wavenumber: Array  # (frequency,) 1/m: k
    modes: Array  # (guide, frequency): no mode beyond so many has an amplitude
    lag: Array  # 1/m: κ − k
    across: Array  # A for Hy
    along: Array  # A for Hx
    # Only on a `path`, whose lag is a mean: that at the stroke, that at the station, and the argument of G over ρ.
    ends: Array | None = None  # (guide, mode, 3, frequency)

    def on(self, xp: Namespace) -> "Terms":
        """The terms on a device."""
        arrays = {name: values for name, values in list(self._asdict().items())[2:] if values is not None}
        return self._replace(**{name: xp.asarray(values) for name, values in arrays.items()})


class ModeTerms(NamedTuple):
    """The terms of some guides in every band. Only a level current needs the sideways ones."""

    usual: Sequence[Terms]
    sideways: Sequence[Terms] = ()


def terms_of(frequency: np.ndarray, pieces: Iterable[BandModes]) -> list[Terms]:
    """The terms of the modes that were found at `frequency`. The derivatives are differences from the neighbours."""
    found = []
    for guides, frequencies, modes in pieces:
        xp, here = namespace(modes[0].sine), frequency[frequencies]
        k = WAVENUMBER_PER_HERTZ * here
        factors = np.tile([k, -0.5 * k * k * np.exp(-((here / FADE) ** FADE_ORDER))], len(guides))[..., None]
        wavenumber, factor = map(xp.asarray, factors)
        *parts, rank = _terms(tuple(modes), wavenumber, factor, xp.asarray(np.arange(modes[0].sine.shape[1])))
        count = rank.max(axis=1).reshape(len(guides), -1)
        most = max(int(count.max()), 1)
        by_mode = (
            part.reshape(*count.shape, *part.shape[1:])[..., :most].transpose(0, 3, 2, 1).copy() for part in parts
        )
        found.append(Terms(guides, frequencies, single(xp, k), count, *by_mode))
    return found


@fused(guarded=False, modes=BOTH, column=BINS)
def _terms(modes: tuple[Modes, ...], k: Array, factor: Array, column: Array) -> tuple[Array, ...]:
    """κ − k and both A, (row, 1 + slope, mode), and each mode's number if it is kept."""
    xp = namespace(k)
    parts = [
        ((solved.sine - 1) * k, solved.sine**2 * factor * solved.across, solved.sine**2 * factor * solved.along)
        for solved in modes
    ]
    kept = xp.abs(modes[0].sine) > 0
    parts = [(xp.where(kept, lag, 0), *amplitudes) for lag, *amplitudes in parts]  # κ = 0 would have no H.
    stacked = (xp.stack([own, *(other - own for other in others)], axis=1) for own, *others in zip(*parts, strict=True))
    return *(values.astype(np.complex64) for values in stacked), ((column + 1) * kept).astype(np.int32)


def mode_sum(
    terms: Sequence[Terms], bins: int, guide: np.ndarray, distance: Array, component: str, level: Level | None = None
) -> Array:
    """The field in A/m or V/m for a moment of 1 A m, advanced by ρ/c, at `bins` frequencies.

    The moment is upright, or else `level`. If it is sideways, the terms must be too.
    Each set has the place of its `guide`, on the host, and its `distance` in metres. The result is (set, 1, frequency).
    If the terms have derivatives it is (set, 2 + slope, frequency): the field, its derivative by ρ, and the others.
    """
    xp, slopes = namespace(distance), terms[0].lag.shape[2] - 1
    field = xp.zeros((len(distance), bins, 2 + slopes if slopes else 1), np.complex64)
    for band in terms:
        place = np.full(max(guide.max(), band.guides.max()) + 1, -1)
        place[band.guides] = np.arange(len(band.guides))
        if len(sets := np.flatnonzero(place[guide] >= 0)):
            index, places = xp.asarray(np.stack([sets, place[guide[sets]]]))
            own = _band_sum(band, distance[index][:, None], places[:, None], component, _of_sets(level, index))
            field[index[:, None], xp.asarray(band.frequencies)] = own.swapaxes(1, 2)
    return field.swapaxes(1, 2)


def _of_sets(level: Level | None, sets: Index) -> Level | None:
    return level and level._replace(height=level.height[sets], conductivity=level.conductivity[sets])


def _band_sum(band: Terms, distance: Array, guide: Array, component: str, level: Level | None) -> Array:
    amplitude = band.along if component == "along" else band.across

    def of_sets(sets: slice) -> Array:
        def at_frequencies(part: slice) -> Array:
            k, count, lag, own = (values[..., part] for values in (band.wavenumber, band.modes, band.lag, amplitude))
            order, moment = HANKEL_ORDER[component], _of_sets(level, sets)
            ends = None if band.ends is None else band.ends[..., part]
            return _summed(distance[sets], guide[sets], k, count, lag, own, ends, order, moment).T

        return in_pieces(band.wavenumber, at_frequencies, numpy_rows=CACHE_TERMS // band.lag.shape[1]).T

    return in_pieces(distance, of_sets, numpy_rows=1)


_BY_MODE = (ANY, ANY, ..., BIN)


@fused(guarded=False, k=BINS, count=(ANY, ..., BIN), lag=_BY_MODE, amplitude=_BY_MODE, ends=_BY_MODE)
def _summed(
    distance: Array,
    guide: Array,
    k: Array,
    count: Array,
    lag: Array,
    amplitude: Array,
    ends: Array | None,
    order: int,
    level: Level | None,
) -> Array:
    """The sum of `_at_distance` over the modes, (set, row, frequency)."""
    guide, rows = guide[:, 0], lag.shape[2]

    def of_mode(mode: Array) -> Sequence[Array]:
        lags, amplitudes = ([table[guide, mode[..., 0], row] for row in range(rows)] for table in (lag, amplitude))
        source, station, wavenumber = lags, lags, lags[0] + k
        if ends is not None:
            source, station, (wavenumber,) = ([ends[guide, mode[..., 0], row]] for row in range(3))
        amplitudes = _excited(k, source, amplitudes, level) if level else amplitudes
        amplitudes = amplitudes if order else _electric(k, station, amplitudes)
        return _at_distance(wavenumber, lags, amplitudes, distance, order)

    return namespace(k).stack(reduced([np.add] * (rows + (rows > 1)), of_mode, count[guide]), axis=1)


def _excited(k: Array, lag: Sequence[Array], amplitude: Sequence[Array], level: Level) -> list[Array]:
    """A for a level moment, and its derivatives."""
    own, *others = (relative_excitation(k, end, level) for end in (lag[0], *(lag[0] + change for change in lag[1:])))
    slopes = (
        (other - own) * amplitude[0] + other * change for other, change in zip(others, amplitude[1:], strict=True)
    )
    return [own * amplitude[0], *slopes]


def _electric(k: Array, lag: Sequence[Array], across: Sequence[Array]) -> list[Array]:
    """A for E_z, which is −jZ0 κ/k times that for Hy, and its derivatives."""
    factor, wavenumber = -1j * VACUUM_IMPEDANCE / k, lag[0] + k
    slopes = (wavenumber * own + across[0] * change for change, own in zip(lag[1:], across[1:], strict=True))
    return [values * factor for values in (wavenumber * across[0], *slopes)]


def _at_distance(
    wavenumber: Array, lag: Sequence[Array], amplitude: Sequence[Array], distance: Array, order: int
) -> list[Array]:
    """The terms A G(z) exp(−j(κ − k)ρ), with z = κρ and G = H exp(jz), and their derivatives."""
    phase = lag[0] * distance
    carrier = travelling(phase)
    wave, *wave_by_log_argument = hankel.scaled_hankel(order, wavenumber * distance, len(lag) > 1)
    unit = carrier * wave
    term = unit * amplitude[0]
    if not wave_by_log_argument:
        return [term]
    spreading = (carrier * wave_by_log_argument[0]) * amplitude[0]
    by_distance = (spreading - 1j * phase * term) / distance
    by_wavenumber = spreading / wavenumber - 1j * distance * term
    slopes = (by_wavenumber * change + unit * own for change, own in zip(lag[1:], amplitude[1:], strict=True))
    return [term, by_distance, *slopes]
