"""A guide that changes slowly along the path, by the adiabatic sum: each mode keeps its identity, and its power.

With a at the stroke's end and b at the station's, and with r and κ as in `field`,

    Hy = −½ Σ κ_a sqrt(κ_a r_a κ_b r_b) G(κ_a κ_b ∫dx/κ) exp(−j ∫κ dx)        G(z) = H_1(z) exp(jz)

The first κ_a is the source's own S. Hx follows from the station's ratio of the two residues, and a level moment from
the stroke's. The root's sign is continuous along the path. Modes do not convert, so no day–night boundary is allowed.

The modes are solved in a few guides. Between them, a polynomial gives what a mere lift δ of the ionosphere leaves
unchanged. That is the square of the mode's number, as if it lay between mirrors H = `USUAL_HEIGHT` + δ apart:

    U = (H/π)² (k² (1 + H/R) − κ²)        R is the Earth's radius
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy.interpolate import BarycentricInterpolator
from scipy.optimize import linear_sum_assignment

from tweekmc.backend.arrays import Array, inverse_root, namespace, rising_order, single, to_host
from tweekmc.backend.compiler.program import ANY
from tweekmc.backend.fusion import BINS, BOTH, ROWS, TABLE, fused
from tweekmc.backend.loops import fold
from tweekmc.physics.constants import EARTH_RADIUS, EIGHTH_TURN
from tweekmc.physics.full_wave.field import Terms
from tweekmc.physics.full_wave.plasma import Guide

USUAL_HEIGHT = 90e3
"""In metres."""

STEPS = 8
"""For each gap between guides, the integrals take so many steps. κ² is linear within each."""

OTHER_MODE = 0.7
"""Two modes whose numbers, sqrt(U), differ by more than this are not the same one."""


@dataclass(frozen=True)
class Path:
    """Guides from the stroke to the station, at their `places`. Lifts are in metres, from the path's mean."""

    guides: tuple[Guide, ...]
    guide_lifts: tuple[float, ...]
    step_lifts: tuple[float, ...]  # At the ends of the `steps`.
    h_prime: float  # m: the mean

    @property
    def middle(self) -> Guide:
        """The guide that best stands for the whole."""
        return self.guides[len(self.guides) // 2]

    def mean_height(self, heights: np.ndarray) -> np.ndarray:
        """Along the path, of `heights` (guide, …) in metres that rise with the lift."""
        shares = np.trapezoid(_shares(len(self.guides)), steps(len(self.guides)), axis=0)
        return shares @ heights - shares @ self.guide_lifts


@cache
def places(count: int) -> np.ndarray:
    """Lobatto's points, from 0 at the stroke to 1. The polynomial through them has the truest integral."""
    return np.r_[0, np.polynomial.Legendre.basis(count - 1, [0, 1]).deriv().roots().real, 1]


def steps(count: int) -> np.ndarray:
    """Where the steps end, on a path with so many guides."""
    return np.linspace(0, 1, STEPS * (count - 1) + 1)


@cache
def _shares(count: int) -> np.ndarray:
    """Each guide's share in the polynomial at the `steps`, (step, guide)."""
    weights = 1 / (places(count)[:, None] - places(count) + np.eye(count)).prod(axis=1)
    return BarycentricInterpolator(places(count), np.eye(count), wi=weights)(steps(count))


def _invariant(k: Array, lag: Array, height: Array) -> Array:
    """U, for `lag` = κ − k."""
    return (height * (1 / math.pi)) ** 2 * (k * k * (height * (1 / EARTH_RADIUS)) - (lag + 2 * k) * lag)


def _followed(invariant: Array, present: Array) -> tuple[Array, Array]:
    """For U (path, guide, mode, frequency): each mode's place in every guide, and whether it is in all.

    From one guide to the next, the modes are paired so that the total change is least.
    """
    xp, (paths, guides, modes, frequencies) = namespace(invariant), invariant.shape
    values = xp.where(present, invariant, np.complex64(np.nan)).transpose(1, 0, 3, 2).reshape(guides, -1, modes)
    column = xp.asarray(np.arange(modes))
    order, before = [column + xp.zeros(values.shape[1:], np.int64)], values[0]
    whole = present[:, 0].swapaxes(1, 2).reshape(-1, modes)
    for after in values[1:]:
        place, paired = _paired(before, after, column)
        order.append(place)
        whole, before = whole & paired, xp.take_along_axis(after, place, 1)
    by_path = xp.stack(order).reshape(guides, paths, frequencies, modes).transpose(1, 0, 3, 2)
    return by_path, whole.reshape(paths, frequencies, modes).swapaxes(1, 2)


def _change(before: Array, after: Array) -> Array:
    """In a mode's number, from its U. It is `OTHER_MODE` at most, and also where either is missing."""
    xp = namespace(before)
    change = xp.abs(before - after) / (xp.sqrt(xp.abs(before)) + xp.sqrt(xp.abs(after)) + 1)
    return xp.where(change < OTHER_MODE, change, np.float32(OTHER_MODE))


@fused(before=BOTH, after=TABLE, column=BINS)
def _nearest(before: Array, column: Array, row: Array, after: Array, count: Array) -> tuple[Array, Array]:
    """For each mode `before`, (row, mode), the place of the nearest among the first `count` `after`, and its change."""
    xp = namespace(before)

    def nearer(best: tuple[Array, Array], other: Any) -> tuple[Array, Array]:
        change = _change(before, after[row, other])
        return xp.where(change < best[1], other, best[0]), xp.minimum(change, best[1])

    nothing = xp.zeros_like(before.real)
    return fold(nearer, (column + nothing.astype(np.int64), nothing + np.float32(OTHER_MODE)), count)


def _paired(before: Array, after: Array, column: Array) -> tuple[Array, Array]:
    """For each mode `before`, (row, mode), its place `after`, and whether that is the same mode.

    Where no two have the same nearest, that pairing is the best, and modes with no partner take the places that are
    left. Only the other rows need the general method, which runs on the host.
    """
    xp, modes = namespace(before), before.shape[1]
    row = xp.asarray(np.arange(len(before))[:, None])
    nearest, change = _nearest(before, column, row, after, xp.full_like(row, modes))
    has_partner = change < OTHER_MODE
    taken = xp.zeros((len(before), modes + 1), np.int64)
    taken[row, xp.where(has_partner, nearest, modes)] = 1
    unpaired_before = xp.maximum((~has_partner).cumsum(axis=1) - 1, 0)
    free_first = rising_order(taken[:, :modes] * modes + column)
    place = xp.where(has_partner, nearest, xp.take_along_axis(free_first, unpaired_before, 1))
    if len(contested := np.flatnonzero(to_host(taken[:, :modes].sum(axis=1) < has_partner.sum(axis=1)))):
        rows = xp.asarray(contested)
        changes = _change(to_host(before[rows])[:, :, None], to_host(after[rows])[:, None])
        best = np.array([linear_sum_assignment(matrix)[1] for matrix in changes**2])
        place[rows], change[rows] = (
            xp.asarray(best),
            xp.asarray(np.take_along_axis(changes, best[..., None], 2)[..., 0]),
        )
    return place, change**2 < 0.99 * OTHER_MODE**2


def _lag_at(invariants: Array, lags: Array, k: Array, shares: Array, height: Array) -> Array:
    """κ − k at one place, (path, term), from each guide's U and κ − k, (path, guide, term), and its `shares` there."""
    xp = namespace(k)
    invariant, rough = ((values * shares[..., None]).sum(axis=1) for values in (invariants, lags))
    excess = k * k * (height * (1 / EARTH_RADIUS)) - invariant * (math.pi / height) ** 2  # κ² − k²
    square = (k * k + excess) * USUAL_HEIGHT**2 + 1e-12  # Scaled, so that its own square does not underflow.
    root = square * inverse_root(square * 1j) * (EIGHTH_TURN / USUAL_HEIGHT)
    # That is the root that decays or goes forward. Near its cutoff a mode may go backward, if it does so in the guides.
    backward = (root.imag > 0) & ((root * (rough + k).conj()).real < 0)
    return excess / (xp.where(backward, -root, root) + k)


def _integrals(k: Array, lags: Array, invariants: Array, paths: Sequence[Path]) -> tuple[Array, Array]:
    """The means of κ − k and of 1/κ along each path, (path, term)."""
    xp, count = namespace(k), lags.shape[1]
    heights = single(xp, USUAL_HEIGHT + np.array([path.step_lifts for path in paths]))
    return _along_steps(invariants, lags, k, single(xp, _shares(count).T), heights)


@fused(guarded=False, invariants=BOTH, lags=BOTH, k=BINS, shares=(..., ANY), heights=ROWS)
def _along_steps(invariants: Array, lags: Array, k: Array, shares: Array, heights: Array) -> tuple[Array, Array]:
    """Those means. The `shares` are (guide, step), and the `heights` (path, step). The two ends are guides."""
    xp, count = namespace(k), STEPS * (lags.shape[1] - 1)

    def stepped(state: tuple[tuple[Array, Array], Array], step: Any) -> tuple[tuple[Array, Array], Array]:
        after = _lag_at(invariants, lags, k, shares[:, step + 1][None], heights[:, step + 1, None])
        return _with_step(*state, after, k, count), after

    nothing = xp.zeros_like(lags[:, 0])
    return _with_step(*fold(stepped, ((nothing, nothing), lags[:, 0]), count - 1), lags[:, -1], k, count)


def _with_step(means: tuple[Array, Array], before: Array, after: Array, k: Array, count: int) -> tuple[Array, Array]:
    """Where κ² is linear, 1/κ has the mean 2/s, and κ the mean s/2 + (κ_2 − κ_1)²/6s, with s = κ_1 + κ_2."""
    inverse = 1 / (before + after + 2 * k)
    lag = 0.5 * (before + after) + (after - before) * inverse * (after - before) * (1 / 6)
    return means[0] + lag * (1 / count), means[1] + inverse * (2 / count)


def _by_guide(pieces: Sequence[Terms], guides: np.ndarray) -> list[Array]:
    """κ − k and both A in one band, each (path, guide, mode, frequency), for the places of the paths' `guides`."""
    xp, modes = namespace(pieces[0].lag), max(piece.lag.shape[1] for piece in pieces)
    count = max(piece.guides.max() for piece in pieces) + 1
    table = xp.zeros((3, count, modes, len(pieces[0].frequencies)), np.complex64)
    for piece in pieces:
        for part, values in enumerate((piece.lag, piece.across, piece.along)):
            table[part, xp.asarray(piece.guides), : values.shape[1]] = values[:, :, 0]
    return list(table[:, xp.asarray(guides)])


def _ratio(above: Array, below: Array) -> Array:
    """Zero where `below` is. In single precision, the square of a faint mode's amplitude would underflow."""
    xp, below = namespace(below), below.astype(complex)
    return (above * below.conj() / (xp.abs(below) ** 2 + 1e-300)).astype(np.complex64)


def _in_band(paths: Sequence[Path], guides: np.ndarray, kinds: Sequence[Sequence[Terms]]) -> list[Terms]:
    """The terms of paths that have equally many `guides`, for each kind of residue."""
    first, (lags, across, along) = kinds[0][0], _by_guide(kinds[0], guides)
    xp, k = namespace(lags), first.wavenumber
    heights = single(xp, USUAL_HEIGHT + np.array([path.guide_lifts for path in paths]))[..., None, None]
    invariants = _invariant(k, lags, heights)
    order, whole = _followed(invariants, lags != 0)
    lags, invariants, along, across = (xp.take_along_axis(part, order, 2) for part in (lags, invariants, along, across))
    kept = whole[:, None]
    lags = xp.where(kept, lags, 0)
    invariants = xp.where(kept, invariants, _invariant(k, xp.zeros_like(lags), heights))
    flat = (*guides.shape, -1)
    means = _integrals(xp.tile(k, lags.shape[2]), lags.reshape(flat), invariants.reshape(flat), paths)
    mean_lag, mean_inverse = (mean.reshape(whole.shape) for mean in means)
    source, station, smooth = lags[:, 0], lags[:, -1], across / (lags + k)  # A/κ does not change abruptly at a cutoff.
    carried = xp.sqrt(_ratio(smooth[:, 1:], smooth[:, :-1])).prod(axis=1) * whole
    ends = xp.stack([source, station, (source + k) * mean_inverse * (station + k)], axis=2)
    count = xp.asarray((to_host(whole) * np.arange(1, whole.shape[1] + 1)[:, None]).max(axis=1).astype(np.int32))
    found = []
    for pieces in kinds:
        amplitude = _by_guide(pieces, guides[:, :1])[1][:, 0] * carried
        parts = {"lag": mean_lag, "across": amplitude, "along": amplitude * _ratio(along[:, -1], across[:, -1])}
        found.append(first._replace(modes=count, ends=ends, **{name: part[:, :, None] for name, part in parts.items()}))
    return found


def terms_along(paths: Sequence[Path], kinds: Sequence[Sequence[Terms]]) -> list[list[Terms]]:
    """The paths' terms for each kind of residue, from those of all their guides, path after path."""
    counts = np.array([len(path.guides) for path in paths])
    found: list[list[Terms]] = [[] for _ in kinds]
    for band in sorted({piece.frequencies[0] for piece in kinds[0]}):
        pieces = [[piece for piece in kind if piece.frequencies[0] == band] for kind in kinds]
        for count in np.unique(counts):
            alike = np.flatnonzero(counts == count)
            guides = (counts.cumsum() - counts)[alike, None] + np.arange(count)
            for own, terms in zip(found, _in_band([paths[row] for row in alike.tolist()], guides, pieces), strict=True):
                own.append(terms._replace(guides=alike))
    return found
