"""The zeros at frequencies between the anchors.

Each anchor serves the *cell* of frequencies that are nearest to it. A zero can be polished at any of them, from a start
that is extrapolated from the anchor. But a record needs dozens of frequencies in each cell, and most zeros change
smoothly there. So they are polished at a few nodes, and a polynomial through those gives

    V = f²C²        and        B = r S

Its last Chebyshev term tells how far it may be off. A zero for which that is too far, as it is near a cutoff or beside
another zero, is polished at every frequency after all.
"""

from typing import NamedTuple

import numpy as np

from tweekmc.backend.arrays import Array, namespace, padded, pick_rows, take_rows, to_host
from tweekmc.backend.compiler.program import ANY, BIN
from tweekmc.backend.fusion import BINS, BOTH, fused
from tweekmc.physics.constants import WAVENUMBER_PER_HERTZ
from tweekmc.physics.full_wave.reflection.sections import Section, SectionRow, attenuation, coefficients_at
from tweekmc.physics.full_wave.roots.anchors import Anchored, sine_at
from tweekmc.physics.full_wave.roots.zeros import KEPT, MARGIN, Zeros, polish, settle

NODES = np.polynomial.chebyshev.chebpts1(5)
"""Within a cell, which reaches from −1 to 1."""

TO_POWERS = np.linalg.inv(np.vander(NODES, increasing=True))
"""The matrix, (power, node), from values at the nodes to the polynomial's coefficients."""

TOLERANCE = 1e-3
"""The most that the last term may change a mode's field, as a part of its undamped one. The true error is about a
tenth of that term."""

NEAREST, FARTHEST = 300e3, 6000e3
"""In metres: the distances at which that must hold. Farther off, the error grows in proportion."""


class Starts(NamedTuple):
    """All that `polish` needs. The rows run over (band, frequency)."""

    section: Section
    sine: Array  # (row, zero)
    guesses: Array  # (row, 1): how many of those are used


def _cells(anchored: Anchored, bands: np.ndarray, frequency: np.ndarray) -> np.ndarray:
    """The place of each frequency's cell, within bands that have the same edges."""
    centres = anchored.frequency[bands[0]].real
    return np.searchsorted((centres[1:] + centres[:-1]) / 2, frequency.real)


def extrapolated(anchored: Anchored, bands: np.ndarray, frequency: np.ndarray) -> Starts:
    """The starts at `frequency` (frequency,), in `bands` that have the same edges."""
    xp, anchors, width = namespace(anchored.series.coefficients), anchored.anchors, anchored.most[bands].max()
    anchor = anchored.first[bands, None] + _cells(anchored, bands, frequency)
    given = anchor.ravel(), np.arange(anchor.size), np.tile(frequency, len(bands))
    anchor, place, here = (xp.asarray(column[:, None]) for column in given)
    row, count = _as_at_anchor(anchor, place, here, anchors.row, anchors.zeros)
    sine = _drifted(anchor, here, anchors.row.frequency, anchors.vertical[:, :width], anchors.drift[:, :width])
    return Starts(Section(row, coefficients_at(xp, anchored.series, bands, frequency[None])), sine, count)


@fused(on_cpu=False, anchors=(ANY, ...), count=(ANY, ...))
def _as_at_anchor(
    anchor: Array, place: Array, frequency: Array, anchors: SectionRow, count: Array
) -> tuple[SectionRow, Array]:
    """Each frequency takes all else from its anchor."""
    return take_rows(anchors, anchor[:, 0])._replace(place=place, frequency=frequency), count[anchor[:, 0]]


@fused(guarded=False, anchors=(ANY, ...), vertical=(ANY, ..., BIN), drift=(ANY, ..., BIN))
def _drifted(anchor: Array, frequency: Array, anchors: Array, vertical: Array, drift: Array) -> Array:
    """S, (row, zero), with V on its tangent at the anchor."""
    anchor = anchor[:, 0]
    return sine_at(frequency, (frequency - anchors[anchor]) * drift[anchor] + vertical[anchor])


def worth_interpolating(anchored: Anchored, bands: np.ndarray, frequency: np.ndarray) -> bool:
    """Whether the frequencies far outnumber the nodes."""
    return len(frequency) > 3 * len(NODES) * len(np.unique(_cells(anchored, bands, frequency)))


class _Cells(NamedTuple):
    """Each zero within each cell. The rows run over (band, cell)."""

    powers: Array  # (row, 3, power, zero): the polynomials of V, and of B for N_y and for N_x
    smooth: Array  # (row, zero): whether they serve
    vertical: Array  # (row, node, zero): V


def interpolated(anchored: Anchored, bands: np.ndarray, frequency: np.ndarray, sideways: bool) -> Zeros:
    """The zeros at `frequency` (frequency,), in `bands` that have the same edges and evenly spaced anchors."""
    xp, anchors, width = namespace(anchored.series.coefficients), anchored.anchors, anchored.most[bands].max()
    used, cell = np.unique(_cells(anchored, bands, frequency), return_inverse=True)
    centres = anchored.frequency[bands[0]]
    half_width = (centres[1] - centres[0]).real / 2
    nodes = centres[used, None] + half_width * NODES  # (cell, node)
    cells = _polynomials(extrapolated(anchored, bands, nodes.ravel()), sideways)

    def by_row(values: np.ndarray) -> Array:
        """(row, 1), from values over (frequency,) or (band, frequency)."""
        return xp.asarray(np.broadcast_to(values, (len(bands), len(frequency))).reshape(-1, 1).copy())

    position = (frequency - centres[used[cell]]) / half_width
    node = np.abs(position.real[:, None] - NODES).argmin(axis=1)
    places = _Places(
        anchor=by_row(anchored.first[bands, None] + used[cell]),
        cell=by_row(np.arange(len(bands))[:, None] * len(used) + cell),
        frequency=by_row(frequency),
        position=by_row(position),
        node=by_row(node),
        from_node=by_row(frequency - nodes[cell, node]),
    )
    zeros = _within_cells(places, xp.asarray(np.arange(width)), cells, anchors.drift[:, :width], anchors.zeros)
    return _with_the_rest_polished(anchored, bands, frequency, places, zeros, sideways)


def _polynomials(at_nodes: Starts, sideways: bool) -> _Cells:
    """Those through the zeros at the nodes of each cell."""
    zeros = polish(*at_nodes, needed=MARGIN * KEPT, sideways=sideways)
    by_cell = Zeros(*(values.reshape(-1, len(NODES), values.shape[1]) for values in zeros))
    with np.errstate(all="ignore"):  # A guess that was left alone has no residues.
        return _fitted(by_cell, at_nodes.section.row.frequency.reshape(-1, len(NODES), 1))


@fused(guarded=False, zeros=BOTH)
def _fitted(zeros: Zeros, frequency: Array) -> _Cells:
    """The polynomials through the `zeros` (cell, node, zero) at `frequency` (cell, node, 1)."""
    xp, sine = namespace(frequency), zeros.sine
    vertical = (1 - sine * sine) * frequency**2
    values = xp.stack([vertical, zeros.across * sine, zeros.along * sine], axis=1)
    powers = (values[:, :, None] * TO_POWERS[:, :, None]).sum(axis=3)
    last_term = xp.abs(powers[:, :, -1]) * 2.0 ** (2 - len(NODES))  # Of Chebyshev's series.

    # A mode's field is r exp(−jκρ), and κ² = k² − (2π/c)² V. A damped mode's phase matters only nearby.
    damping = xp.maximum(attenuation(frequency, sine).min(axis=1), 1 / FARTHEST)
    wavenumber_error = WAVENUMBER_PER_HERTZ * last_term[:, 0] / (2 * xp.abs(frequency * sine).min(axis=1))
    residue_error = last_term[:, 1:].sum(axis=1) / xp.abs(powers[:, 1:, 0]).sum(axis=1)
    error = (wavenumber_error * (NEAREST + 1 / damping) + residue_error) * xp.exp(-damping * NEAREST)
    # V leaves the sign of S open. Just below its cutoff, a mode may have the other one.
    usual_root = (sine_at(frequency, vertical) * sine.conj()).real > 0
    smooth = (((zeros.settled & usual_root) * 1).sum(axis=1) == len(NODES)) & (error < TOLERANCE)
    return _Cells(powers, smooth, vertical)


class _Places(NamedTuple):
    """Where each frequency of each band lies, (row, 1)."""

    anchor: Array  # Its row among the anchors.
    cell: Array  # Its row among the `_Cells`.
    frequency: Array  # Hz
    position: Array  # Within the cell.
    node: Array  # The nearest one.
    from_node: Array  # Hz


_BY_ZERO = (ANY, ..., BIN)


@fused(
    guarded=False,
    column=BINS,
    cells={"powers": _BY_ZERO, "smooth": _BY_ZERO, "vertical": (ANY, ANY, ..., BIN)},
    drift=_BY_ZERO,
    count=(ANY, ...),
)
def _within_cells(places: _Places, column: Array, cells: _Cells, drift: Array, count: Array) -> Zeros:
    """The smooth zeros, which count as settled. The others are only started, from the nearest node."""
    xp, anchor, cell = namespace(column), places.anchor[:, 0], places.cell[:, 0]
    powers, smooth = cells.powers[cell], cells.smooth[cell]
    values = powers[:, :, -1]
    for power in reversed(range(len(NODES) - 1)):
        values = values * places.position[:, None] + powers[:, :, power]
    guess = cells.vertical[cell, places.node[:, 0]] + places.from_node * drift[anchor]
    sine = sine_at(places.frequency, xp.where(smooth, values[:, 0], guess))
    moving = ~smooth & (column < count[anchor]) & (attenuation(places.frequency, sine) < MARGIN * KEPT)
    inverse = 1 / sine
    return Zeros(sine, values[:, 1] * inverse, values[:, 2] * inverse, smooth, moving)


def _with_the_rest_polished(
    anchored: Anchored, bands: np.ndarray, frequency: np.ndarray, places: _Places, zeros: Zeros, sideways: bool
) -> Zeros:
    """The `zeros`, which are changed. The series are summed only at the frequencies where one is still moving."""
    xp, anchors = namespace(zeros.sine), anchored.anchors
    wanted = to_host(zeros.moving.any(axis=1)).reshape(len(bands), -1)
    if not wanted.any():
        return zeros
    table = padded([frequency[own] if own.any() else frequency[:1] for own in wanted])
    place = np.flatnonzero(np.arange(table.shape[1]) < wanted.sum(axis=1, keepdims=True))
    rows = xp.asarray(np.flatnonzero(wanted))
    some = pick_rows(rows, places)
    row, count = _as_at_anchor(some.anchor, xp.asarray(place[:, None]), some.frequency, anchors.row, anchors.zeros)
    section = Section(row, coefficients_at(xp, anchored.series, bands, table))
    for values, polished in zip(zeros, settle(section, take_rows(zeros, rows), count, KEPT, sideways), strict=True):
        values[rows] = polished
    return zeros
