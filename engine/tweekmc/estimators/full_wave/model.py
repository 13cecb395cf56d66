"""The spectrum of a guide from the station's table, and its derivatives.

With ν, κ, V, a and B as in `physics.full_wave.tracks`, and R = πρ/H, the sum over modes is

    F(ν) = Σ (B/w) sqrt(κ) (κ − 3j/8R) exp(−j(κ − ν)R)        w = sqrt(ν² − V), κ = w − a/2

That is the sum of `physics.full_wave.field`, with two terms of the Hankel function's asymptotic series and without
the factors that the gain takes up. For the electric field the bracket is (κ + j/8R) κ/ν.

B is that of a loop at the angle α to the path, which sees the field across it and the field along it. With c the cosine
of the azimuth, the usual and the sideways residues give

    B_usual = B_across cos α + (B_even + c B_odd) sin α        B_sideways = (B_even − c B_odd) cos α + B_crossed sin α

A second loop has α + π/2. c is fitted as an unknown of its own, so that no start has to choose between north and south.
The stroke's moments have the gains g, and excite each mode as in `physics.full_wave.level`:

    B = g_z B_usual + (g_x (ν² − κ²) B_usual + g_y ν² B_sideways) sinc(θ) / κ        θ² = (πz/H)² (ν² − κ²)
"""

import itertools
import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from tweekmc.backend.arrays import Array, Namespace, inverse_root, namespace, single, travelling
from tweekmc.backend.compiler.program import ANY, BIN
from tweekmc.backend.fusion import BINS, BOTH, fused
from tweekmc.backend.loops import reduced
from tweekmc.backend.slicing import in_pieces
from tweekmc.estimators.full_wave.table.station import DEPTH, FIRST, INTERVALS, SPACING, ModeTable
from tweekmc.estimators.full_wave.unknowns import AT, GUIDE
from tweekmc.physics.constants import EIGHTH_TURN, KILOMETRE, LIGHT_SPEED
from tweekmc.tuning.full_wave import FIT

DAMPING = 4.0
"""The spectrum is taken below the real axis, so that the tail falls by this many nepers more in one period."""

TOGETHER = 5
"""So many frequencies in each interval of the table are summed at once. They share its ends."""

DEVICE_SUMS = 20
"""A GPU's thread has registers for so many sums. Where there are more, it takes fewer frequencies at once."""

TERMS = 1 + GUIDE.stop - GUIDE.start
"""Of each quantity in the table: its value, and a derivative for each unknown of the guide."""

USUAL_LEVEL = math.pi * FIT.level_height / 90
"""πz/H for a usual level channel."""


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
    """The `ModeTable`, with V and B at the lower and at the upper end of each interval."""

    centre: Array
    offset: Array
    tracks: Array
    lower_vertical: Array
    upper_vertical: Array
    lower_strength: Array
    upper_strength: Array


_INTERVALS: Any = dict.fromkeys(_Intervals._fields, (ANY, ANY, ..., BIN))
_INTERVALS |= {"centre": (ANY, ...), "offset": (ANY, ANY, ...), "tracks": (ANY, ..., BIN)}


class Wanted(NamedTuple):
    """Which spectra are summed."""

    electric: bool = False
    loops: int = 1
    free: tuple[int, ...] = ()  # The unknowns whose derivatives are wanted.
    highest: float = math.inf  # Above these hertz they may be zero.


class _Mode(NamedTuple):
    """V, a, B_usual and B_sideways of one mode, or their derivatives by one unknown."""

    vertical: Any
    offset: Any
    strengths: list[Any]  # Each loop's B_usual, and then each one's B_sideways.


class _Strengths(NamedTuple):
    """The four parts of B in the table."""

    across: Any
    even: Any
    odd: Any
    crossed: Any


def mode_sum(table: ModeTable, trial: Trial, grid: Grid, wanted: Wanted, gains: Array | None = None) -> Array:
    """Each moment's F, (row, moment, loop, ν). With their `gains` (row, moment, ν), the whole F's derivatives.

    Those are (row, free unknown, loop, ν), each at a fixed frequency in hertz.
    """
    xp, count = namespace(trial.values), len(trial.node)
    ends = (values[..., end] for values in (table.vertical, table.strength) for end in (np.s_[:-1], np.s_[1:]))
    intervals = _Intervals(table.centre, table.offset, table.tracks, *ends)
    columns = 3 if gains is None else len(wanted.free)
    field = xp.empty((count, columns * wanted.loops, INTERVALS, *grid.share.shape), np.complex64)
    at_once = TOGETHER if xp is np else max(DEVICE_SUMS // (columns * wanted.loops), 1)
    by_interval = None if gains is None else gains.reshape(count, 3, *field.shape[2:])
    for group, first in itertools.product(range(len(grid.share)), range(0, TOGETHER, at_once)):
        places = slice(first, first + at_once)

        def of_rows(rows: slice, group: int = group, places: slice = places) -> Array:
            own = None if by_interval is None else by_interval[rows, :, :, group, places].swapaxes(2, 3)
            share = grid.share[None, group, places]
            return _summed(trial.values[rows], trial.node[rows], share, grid.start, own, intervals, wanted)

        sums = in_pieces(trial.node, of_rows, numpy_rows=2)
        if xp is np:  # NumPy is slow along a short last axis.
            for place in range(TOGETHER):
                field[..., group, place] = sums[:, :, place]
        else:
            field[..., group, places] = sums.swapaxes(2, 3)
    return field.reshape(count, columns, wanted.loops, -1)


@fused(guarded=False, start=BINS, gains=BOTH, table=_INTERVALS)
def _summed(
    values: Array, node: Array, share: Array, start: Array, gains: Array | None, table: _Intervals, wanted: Wanted
) -> Array:
    """The sums, (row, column × loop, share, interval), at the `share` (1, share) of each interval."""
    xp, unknown, share = namespace(values), values.T[..., None], share.T[..., None]
    away = unknown[GUIDE] - table.centre[node].T[..., None]
    scaled, distance = start + SPACING * share, xp.exp(unknown[AT.log_scaled_distance])
    moments = None if gains is None else [gains[:, moment].swapaxes(0, 1) for moment in range(3)]

    def of_track(track: Array) -> list[Array]:
        def terms(column: Array, *part: int) -> list[Array]:
            """This track's value at the row's node, and then its derivatives by the guide's unknowns.

            `column` is (node, track, [part,] term, [interval]).
            """
            return [column[node, track[..., 0], *part, term][:, None] for term in range(TERMS)]

        def at_end(vertical: Array, strength: Array) -> tuple[_Mode, dict[int, _Mode]]:
            offset = [term[..., None] for term in terms(table.offset)]
            parts = _Strengths(*(terms(strength, part) for part in range(len(_Strengths._fields))))
            return _mode_at(terms(vertical), offset, parts, away, unknown, wanted)

        lower, by_lower = at_end(table.lower_vertical, table.lower_strength)
        upper, by_upper = at_end(table.upper_vertical, table.upper_strength)
        slopes = {varied: _between(by_lower[varied], by_upper[varied], share.real) for varied in by_lower}
        if own := slopes.get(AT.log_height):
            # At a fixed frequency a greater H raises ν too. Its own part in w and in κ − ν is put with V and a.
            per_interval = scaled * (1 / SPACING)
            ends = zip(lower.strengths, upper.strengths, own.strengths, strict=True)
            slopes[AT.log_height] = _Mode(
                vertical=per_interval * (upper.vertical - lower.vertical) + own.vertical - 2 * scaled * scaled,
                offset=own.offset + 2 * scaled,
                strengths=[per_interval * (above - below) + slope for below, above, slope in ends],
            )
        return _term(_between(lower, upper, share), slopes, scaled, distance, moments, wanted)

    tracks = xp.where(start.real * cutoff_of(unknown[AT.log_height]) < wanted.highest, table.tracks[node], 0)
    columns = 3 if gains is None else len(wanted.free)
    sums = reduced([np.add] * (columns * wanted.loops), of_track, tracks)
    return xp.stack([total.swapaxes(0, 1) for total in sums], axis=1)


def _mode_at(
    vertical: list[Array], offset: list[Array], parts: _Strengths, away: Array, unknown: Array, wanted: Wanted
) -> tuple[_Mode, dict[int, _Mode]]:
    """A mode, and its derivatives by the free unknowns, from the terms of V, of a and of B's `parts` at a node."""
    xp, c = namespace(away), unknown[AT.cos_azimuth]
    cosine, sine = xp.cos(unknown[AT.loop_angle]), xp.sin(unknown[AT.loop_angle])

    def on_loops(fields: list[tuple[Any, Any]], cosine: Array = cosine, sine: Array = sine) -> list[Array]:
        planes = [(cosine, sine), (-sine, cosine)][: wanted.loops]
        return [across * first + along * second for across, along in fields for first, second in planes]

    def fields_of(across: Array, even: Array, odd: Array, crossed: Array) -> list[tuple[Array, Array]]:
        return [(across, even + odd * c), (even - odd * c, crossed)]

    here = _Strengths(*(from_node(part, away) for part in parts))

    def slope(varied: int) -> _Mode:
        if varied == AT.loop_angle:
            return _Mode(0, 0, on_loops(fields_of(*here), -sine, cosine))
        if varied == AT.cos_azimuth:
            return _Mode(0, 0, on_loops([(0, here.odd), (-here.odd, 0)]))
        term = 1 + varied - GUIDE.start
        return _Mode(vertical[term], offset[term], on_loops(fields_of(*(part[term] for part in parts))))

    slopes = {varied: slope(varied) for varied in wanted.free if varied != AT.log_scaled_distance}
    return _Mode(from_node(vertical, away), from_node(offset, away), on_loops(fields_of(*here))), slopes


def _between(lower: _Mode, upper: _Mode, share: Array) -> _Mode:
    strengths = [(above - below) * share + below for below, above in zip(lower.strengths, upper.strengths, strict=True)]
    return _Mode((upper.vertical - lower.vertical) * share + lower.vertical, lower.offset, strengths)


def _damped(values: Array) -> Array:
    """`values`, kept below the real axis. A long step from a node could otherwise make a wave grow."""
    values.imag = namespace(values).minimum(values.imag, -1e-4)
    return values


def _term(
    mode: _Mode, slopes: dict[int, _Mode], scaled: Array, distance: Array, gains: list[Array] | None, wanted: Wanted
) -> list[Array]:
    """One mode's terms of the sums, at ν = `scaled` and R = `distance`."""
    square, loops = _damped(scaled * scaled - mode.vertical), wanted.loops
    inverse = inverse_root(square * 1j) * EIGHTH_TURN  # 1/w, on the branch where waves decay.
    wavenumber = _damped(inverse * square - 0.5 * mode.offset)
    phase, root = (wavenumber - scaled) * distance, inverse_root(wavenumber * 1j)
    electric = wanted.electric
    bracket = (wavenumber + 0.125j / distance) * wavenumber / scaled if electric else wavenumber - 0.375j / distance
    wave = root * inverse * bracket * travelling(phase)
    vertical = scaled * scaled - wavenumber * wavenumber
    level = (1 - (USUAL_LEVEL**2 / 6) * vertical) * wave
    z, x, y = wave * wavenumber, level * vertical, scaled * scaled * level  # What multiplies each moment's B.
    if gains is None:
        usual, sideways = mode.strengths[:loops], mode.strengths[loops:]
        return [unit * strength for unit, own in ((z, usual), (x, usual), (y, sideways)) for strength in own]
    by_usual, by_sideways = z * gains[0] + x * gains[1], y * gains[2]

    def excited(strengths: list[Array]) -> list[Array]:
        return [by_usual * strengths[loop] + by_sideways * strengths[loops + loop] for loop in range(loops)]

    terms = excited(mode.strengths)

    def slope(varied: int) -> list[Array]:
        if varied == AT.log_scaled_distance:
            return [-1j * phase * term for term in terms]
        if varied >= GUIDE.stop:
            return excited(slopes[varied].strengths)
        # A change acts through B, and through dκ = −(dV/w + da)/2 in the exponent.
        turn = (inverse * slopes[varied].vertical + slopes[varied].offset) * (0.5j * distance)
        return [turn * term + own for term, own in zip(terms, excited(slopes[varied].strengths), strict=True)]

    return [term for varied in wanted.free for term in slope(varied)]
