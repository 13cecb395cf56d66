"""The spectrum of a guide from the station's table, and its derivatives.

With ν, κ, V, a and B as in `physics.full_wave.tracks`, and R = πρ/H, the sum over modes is

    F(ν) = Σ (B/w) sqrt(κ) (κ − 3j/8R) exp(−j(κ − ν)R)        w = sqrt(ν² − V), κ = w − a/2

That is the sum of `physics.full_wave.field`, with two terms of the Hankel function's asymptotic series and without
the factors that the gain takes up. For the electric field the bracket is (κ + j/8R) κ/ν.

A loop at the angle α to the path sees the field along it too, in proportion to tan α:

    B = B_across + p B_even + q B_odd        p = tan α, q = p cos(azimuth)

p and q are fitted as two unknowns. B is linear in them, and no start has to choose between north and south.
"""

import cmath
import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from tweekmc.backend.arrays import Array, Namespace, inverse_root, namespace, single, travelling
from tweekmc.backend.compiler.program import ANY, BIN
from tweekmc.backend.fusion import BINS, fused
from tweekmc.backend.loops import reduced
from tweekmc.backend.slicing import in_pieces
from tweekmc.estimators.full_wave.table.station import DEPTH, FIRST, INTERVALS, SPACING, Table
from tweekmc.estimators.full_wave.unknowns import AT, GUIDE
from tweekmc.physics.constants import KILOMETRE, LIGHT_SPEED

DAMPING = 4.0
"""The spectrum is taken below the real axis, so that the tail falls by this many nepers more in one period."""

EIGHTH_TURN = cmath.exp(0.25j * math.pi)

TOGETHER = 5
"""So many frequencies in each interval of the table are summed at once. They share its ends."""


class Trial(NamedTuple):
    """One tweek for each row."""

    values: Array  # (row, unknown)
    node: Array  # (row,): the node of the table that the guide is stepped from
    onset: Array  # (row,) s


class Grid(NamedTuple):
    """The frequencies ν of the sum: several, evenly spaced, in each interval of the table."""

    scaled: Array  # (frequency,): ν
    start: Array  # (interval,): ν at each one's lower end
    share: Array  # (group, TOGETHER): how far along its interval each frequency lies


@lru_cache(maxsize=16)
def grid_of(xp: Namespace, cycles: float) -> Grid:
    """A grid whose period is at least so many `cycles` of mode 1's cutoff."""
    within = TOGETHER * math.ceil(cycles * SPACING / TOGETHER)
    depth = DAMPING * SPACING / (2 * math.pi * within)
    share = np.arange(within) / within - 1j * (depth - DEPTH) / SPACING
    start = SPACING * (FIRST + np.arange(INTERVALS)) - 1j * DEPTH
    scaled = (start[:, None] + SPACING * share).ravel()
    return Grid(single(xp, scaled), single(xp, start), single(xp, share.reshape(-1, TOGETHER)))


def cutoff_of(log_height: Array) -> Array:
    """Mode 1's cutoff in hertz."""
    return LIGHT_SPEED / (2 * KILOMETRE) * namespace(log_height).exp(-log_height)


def from_node(terms: Any, away: Any) -> Array:
    """A quantity of a guide, from its value and derivatives at a node, and the guide's unknowns less the node's.

    Both have those along their first axis.
    """
    return sum((slope * step for slope, step in zip(terms[1:], away, strict=True)), terms[0])


class _Intervals(NamedTuple):
    """The `Table`, with V and B at the lower and at the upper end of each interval."""

    centre: Array
    offset: Array
    tracks: Array
    lower_vertical: Array
    upper_vertical: Array
    lower_strength: Array
    upper_strength: Array


_INTERVALS: Any = dict.fromkeys(_Intervals._fields, (ANY, ANY, ..., BIN))
_INTERVALS |= {"centre": (ANY, ...), "offset": (ANY, ANY, ...), "tracks": (ANY, ..., BIN)}


class _Mode(NamedTuple):
    """V, a and B of one mode, or their derivatives by one unknown."""

    vertical: Any
    offset: Any
    strength: Any


def mode_sum(
    table: Table, trial: Trial, grid: Grid, electric: bool, free: tuple[int, ...] = (), highest: float = math.inf
) -> Array:
    """F and then its derivatives by the `free` unknowns, (row, 1 + free, ν), each at a fixed frequency in hertz.

    Above the `highest` such frequency they may be zero.
    """
    xp = namespace(trial.values)
    ends = (values[..., end] for values in (table.vertical, table.strength) for end in (np.s_[:-1], np.s_[1:]))
    intervals = _Intervals(table.centre, table.offset, table.tracks, *ends)
    field = xp.empty((len(trial.node), 1 + len(free), INTERVALS, *grid.share.shape), np.complex64)
    for group, share in enumerate(grid.share):

        def of_rows(rows: slice, share: Array = share) -> Array:
            return _summed(
                trial.values[rows], trial.node[rows], share[None], grid.start, intervals, electric, free, highest
            )

        sums = in_pieces(trial.node, of_rows, numpy_rows=2)
        for place in range(TOGETHER):  # NumPy is slow along a short last axis.
            field[..., group, place] = sums[:, :, place]
    return field.reshape(*field.shape[:2], -1)


@fused(start=BINS, table=_INTERVALS)
def _summed(
    values: Array,
    node: Array,
    share: Array,
    start: Array,
    table: _Intervals,
    electric: bool,
    free: tuple[int, ...],
    highest: float,
) -> Array:
    """F and its derivatives, (row, 1 + free, share, interval), at the `share` (1, share) of each interval."""
    xp, unknown, share = namespace(values), values.T[..., None], share.T[..., None]
    away = unknown[GUIDE] - table.centre[node].T[..., None]
    scaled, distance = start + SPACING * share, xp.exp(unknown[AT.log_scaled_distance])

    def of_track(track: Array) -> list[Array]:
        def at_end(vertical: Array, strength: Array) -> tuple[_Mode, dict[int, _Mode]]:
            def terms(column: Array, *part: int) -> list[Array]:
                return [column[node, track[..., 0], *part, term][:, None] for term in range(1 + len(away))]

            offset = [term[..., None] for term in terms(table.offset)]
            return _mode_at(terms(vertical), offset, [terms(strength, part) for part in range(3)], away, unknown)

        lower, by_lower = at_end(table.lower_vertical, table.lower_strength)
        upper, by_upper = at_end(table.upper_vertical, table.upper_strength)
        slopes = {at: _between(by_lower[at], by_upper[at], share.real) for at in by_lower}
        # At a fixed frequency a greater H raises ν too. Its own part in w and in κ − ν is put with V and a.
        own, per_interval = slopes[AT.log_height], scaled * (1 / SPACING)
        slopes[AT.log_height] = _Mode(
            vertical=per_interval * (upper.vertical - lower.vertical) + own.vertical - 2 * scaled * scaled,
            offset=own.offset + 2 * scaled,
            strength=per_interval * (upper.strength - lower.strength) + own.strength,
        )
        return _term(_between(lower, upper, share), slopes, scaled, distance, electric, free)

    tracks = xp.where(start.real * cutoff_of(unknown[AT.log_height]) < highest, table.tracks[node], 0)
    sums = reduced([np.add] * (1 + len(free)), of_track, tracks)
    return xp.stack([total.swapaxes(0, 1) for total in sums], axis=1)


def _mode_at(
    vertical: list[Array], offset: list[Array], parts: list[list[Array]], away: Array, unknown: Array
) -> tuple[_Mode, dict[int, _Mode]]:
    """A mode, and its derivatives by each unknown, from the terms of V, of a and of B's three `parts` at a node."""
    p, q = unknown[AT.loop_even], unknown[AT.loop_odd]
    strength = [even * p + odd * q + across for across, even, odd in zip(*parts, strict=True)]
    slopes = dict(enumerate(map(_Mode, vertical[1:], offset[1:], strength[1:]), GUIDE.start))
    slopes |= {at: _Mode(0, 0, from_node(part, away)) for at, part in enumerate(parts[1:], AT.loop_even)}
    return _Mode(*(from_node(terms, away) for terms in (vertical, offset, strength))), slopes


def _between(lower: _Mode, upper: _Mode, share: Array) -> _Mode:
    vertical, strength = upper.vertical - lower.vertical, upper.strength - lower.strength
    return _Mode(vertical * share + lower.vertical, lower.offset, strength * share + lower.strength)


def _damped(values: Array) -> Array:
    """`values`, kept below the real axis. A long step from a node could otherwise make a wave grow."""
    values.imag = namespace(values).minimum(values.imag, -1e-4)
    return values


def _term(
    mode: _Mode, slopes: dict[int, _Mode], scaled: Array, distance: Array, electric: bool, free: tuple[int, ...]
) -> list[Array]:
    """One mode's term of F at ν = `scaled` and R = `distance`, and its derivatives by the `free` unknowns."""
    square = _damped(scaled * scaled - mode.vertical)
    inverse = inverse_root(square * 1j) * EIGHTH_TURN  # 1/w, on the branch where waves decay.
    wavenumber = _damped(inverse * square - 0.5 * mode.offset)
    phase = (wavenumber - scaled) * distance
    bracket = (wavenumber + 0.125j / distance) * wavenumber / scaled if electric else wavenumber - 0.375j / distance
    unit = inverse_root(wavenumber * 1j) * wavenumber * inverse * bracket * travelling(phase)
    term = unit * mode.strength
    # A change acts through B, and through dκ = −(dV/w + da)/2 in the exponent.
    by_offset = term * (0.5j * distance)
    by_vertical = by_offset * inverse

    def slope(at: int) -> Array:
        if at == AT.log_scaled_distance:
            return -1j * phase * term
        through_strength = unit * slopes[at].strength
        if at >= GUIDE.stop:
            return through_strength
        return by_vertical * slopes[at].vertical + by_offset * slopes[at].offset + through_strength

    return [term, *map(slope, free)]
