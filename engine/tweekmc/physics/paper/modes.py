"""The field of a unit current moment, as a sum of waveguide modes (eqs. 1, 2, 5 and 6).

    c_n = nπ/kh        s_n = sqrt(1 − c_n²)        δ_n = 2s_n below √2 times the cutoff, and 2c_n²/s_n above
    S_n = s_n − jπζδ_n/4h

    H_φ = (jω/2c) Σ δ_n S_n H_1(kS_nρ) / h        E_z = (μ0 ω/2) Σ δ_n S_n² H_0(kS_nρ) / h

Mode 0 has s = δ = 1 and h = h0(f), and the others have h = h1(f). Frequencies are complex, a little below
the real axis: see `physics.transform`.
"""

import cmath
import math
from typing import NamedTuple

from tweekmc.backend.arrays import Array, complex_from, inverse_root, namespace, power, take_rows
from tweekmc.backend.fusion import BINS, fused
from tweekmc.backend.loops import fold, only_where
from tweekmc.backend.slicing import in_pieces
from tweekmc.physics import hankel
from tweekmc.physics.constants import LIGHT_SPEED, VACUUM_PERMEABILITY
from tweekmc.physics.paper.ionosphere import Profile, conduction_height, reflection_height

HANKEL_ORDER = {"magnetic": 1, "electric": 0}
NEGLIGIBLE_DECAY = 14.0
"""A mode that has decayed by more nepers than this on its way is left out."""

CACHE_ELEMENTS = 52_000
"""Sets times frequencies that NumPy takes at once, so that a mode's temporaries stay in the cache."""


class FlatPath(NamedTuple):
    """A flat waveguide from stroke to receiver: its length, h′ and ζ, in metres, one for each set."""

    distance: Array
    h_prime: Array
    zeta: Array


class _Guide(NamedTuple):
    """What the modes with one height h share. Every array is (set, frequency)."""

    electrical_length: Array  # kρ
    electrical_height: Array  # the real part of kh
    cosine_squared: Array  # c_1²
    loss_per_excitation: Array  # −jπζ/4h


class _Mode(NamedTuple):
    """Eqs. 5 and 6 for one mode, over (set, frequency)."""

    excitation: Array | float  # δ_n
    loss: Array  # S_n − s_n
    sine: Array  # S_n
    lossless_by_log_height: Array | float  # h ds_n/dh
    scaling_by_log_height: Array | float  # d ln(δ_n/h)/d ln h, for the factor that scales both the term and the loss


def mode_sum(
    frequency: Array, path: FlatPath, component: str, modes: int, slopes: bool = False, first: int = 0
) -> Array:
    """E_z in V/m or H_φ in A/m for a moment of 1 A m, advanced by the travel time ρ/c.

    The sum is over the modes from `first` to `modes`. `frequency` is (frequency,) in hertz. The result is
    (set, 1, frequency). With `slopes` it is (set, 4, frequency): the field, then its derivatives by ρ, h′ and ζ.
    """
    order, numbers = HANKEL_ORDER[component], range(first, modes + 1)
    return in_pieces(
        path.distance,
        lambda rows: _summed(take_rows(path, rows), frequency, order, numbers, slopes),
        numpy_rows=CACHE_ELEMENTS // frequency.size,
    )


@fused(guarded=False, frequency=BINS)
def _summed(path: FlatPath, frequency: Array, order: int, modes: range, slopes: bool) -> Array:
    """Σ δ S^(2−order) H_order(kSρ) exp(jkρ) / h with its constant factor, and its derivatives if asked."""
    path = FlatPath(*(column[:, None] for column in path))
    profile = Profile(path.h_prime, path.zeta)
    zeroth = int(0 in modes)
    parts = []
    # Both heights of eq. 4 have the form h′ + ζ ln(x/ζ^powers).
    for numbers, height_of, powers in ((modes[:zeroth], conduction_height, 0), (modes[zeroth:], reflection_height, 2)):
        if not numbers:
            continue
        height = height_of(frequency, profile)
        inverse_height = height.conj() * (1 / power(height))
        guide = _guide(frequency, path, height, inverse_height)
        sums = (
            _higher_modes(numbers, guide, path, order, slopes)
            if numbers[0]
            else _terms(_mode_zero(guide), guide, order, slopes)
        )
        field, *by_logarithms = (total * inverse_height for total in sums)
        parts.append([field])
        if slopes:
            by_log_distance, by_log_height, by_log_zeta = by_logarithms
            by_height = by_log_height * inverse_height
            height_by_zeta = (height - path.h_prime) * (1 / path.zeta) - powers
            by_zeta = height_by_zeta * by_height + by_log_zeta * (1 / path.zeta)
            parts[-1] += [by_log_distance * (1 / path.distance), by_height, by_zeta]
    factor = frequency * (1j * math.pi / LIGHT_SPEED if order else math.pi * VACUUM_PERMEABILITY)
    return namespace(frequency).stack([sum(row[1:], row[0]) * factor for row in zip(*parts, strict=True)], axis=1)


def _higher_modes(numbers: range, guide: _Guide, path: FlatPath, order: int, slopes: bool) -> tuple[Array, ...]:
    """The sums of `_terms` over these modes, each taken only where it may be above the negligible level."""
    # Below cutoff the decay is (ρ/h) sqrt((nπ)² − (kh)²), and h is under 1.3 h′. A rough edge will do.
    largest_square = (guide.electrical_height / 0.99) ** 2 + (
        1.3 * NEGLIGIBLE_DECAY * path.h_prime / path.distance
    ) ** 2

    def with_mode(sums: tuple[Array, ...], index: int) -> tuple[Array, ...]:
        number = numbers.start + index

        def added(guide: _Guide, sums: tuple[Array, ...]) -> tuple[Array, ...]:
            terms = _terms(_higher_mode(number, guide, slopes), guide, order, slopes)
            return tuple(term + total for term, total in zip(terms, sums, strict=True))

        return only_where(largest_square >= (math.pi * number) ** 2, added, (guide, sums), sums)

    zeros = tuple(namespace(largest_square).zeros_like(guide.electrical_length) for _ in range(4 if slopes else 1))
    return fold(with_mode, zeros, len(numbers))


def _guide(frequency: Array, path: FlatPath, height: Array, inverse_height: Array) -> _Guide:
    wavenumber = frequency * (2 * math.pi / LIGHT_SPEED)
    cosine = math.pi / wavenumber * inverse_height
    return _Guide(
        electrical_length=wavenumber * path.distance,
        electrical_height=wavenumber.real * height.real,
        cosine_squared=cosine * cosine,
        loss_per_excitation=inverse_height * (-0.25j * math.pi * path.zeta),
    )


def _mode_zero(guide: _Guide) -> _Mode:
    loss = guide.loss_per_excitation
    return _Mode(excitation=1, loss=loss, sine=1 + loss, lossless_by_log_height=0, scaling_by_log_height=-1)


def _higher_mode(number: int, guide: _Guide, slopes: bool) -> _Mode:
    xp = namespace(guide.cosine_squared)
    cosine_squared = number**2 * guide.cosine_squared
    sine_squared = 1 - cosine_squared
    # s² lies in the lower half plane. A quarter turn keeps the root clear of its cut, and
    # gives −j sqrt(c² − 1) below cutoff.
    inverse_sine = inverse_root(1j * sine_squared) * cmath.exp(0.25j * math.pi)
    lossless, by_log_height = sine_squared * inverse_sine, cosine_squared * inverse_sine  # s and c²/s
    steep = guide.electrical_height <= math.sqrt(2) * math.pi * number
    excitation = 2 * xp.where(steep, lossless, by_log_height)  # eq. 6
    loss = guide.loss_per_excitation * excitation
    scaling: Array | float = math.nan
    if slopes:
        cotangent_squared = by_log_height * inverse_sine
        scaling = xp.where(steep, cotangent_squared - 1, -3 - cotangent_squared)
    return _Mode(excitation, loss, lossless + loss, by_log_height, scaling)  # eq. 5


def _terms(mode: _Mode, guide: _Guide, order: int, slopes: bool) -> tuple[Array, ...]:
    """A mode's term times h. If asked, also h times its derivatives by ln ρ, ln h and, at a fixed height, ln ζ.

    The term is (δ/h) S^(2−order) G(z) exp(−j(z − kρ)), with z = kSρ and G the Hankel function times exp(jz).
    """
    xp, argument = namespace(mode.sine), guide.electrical_length * mode.sine
    lag = argument - guide.electrical_length
    nepers, angle = lag.imag.copy(), -lag.real
    size = xp.exp(xp.clip(nepers, -NEGLIGIBLE_DECAY, NEGLIGIBLE_DECAY)) * (nepers > -NEGLIGIBLE_DECAY)
    carrier = complex_from(size * xp.cos(angle), size * xp.sin(angle))
    carrier *= mode.excitation
    if order == 0:
        carrier *= mode.sine
    wave, *wave_by_log_argument = hankel.scaled_hankel(order, argument, slopes)
    term_over_sine = carrier * wave
    term = term_over_sine * mode.sine
    if not slopes:
        return (term,)

    spreading = carrier * wave_by_log_argument[0]
    by_sine = ((2 - order) - 1j * argument) * term_over_sine + spreading
    by_log_loss = by_sine * mode.loss
    by_log_height = (term + by_log_loss) * mode.scaling_by_log_height + by_sine * mode.lossless_by_log_height
    return term, spreading * mode.sine - 1j * lag * term, by_log_height, by_log_loss
