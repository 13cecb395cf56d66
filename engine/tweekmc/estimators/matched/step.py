"""The algebra of one Gauss–Newton step of `matched`.

With J the derivatives by the unknowns θ, z that by ζ, r the residual, and P the precision of a prior
centred on θ_0, the step for a change δζ is

    δθ = s + d δζ        H s = 2Jᵀr − P(θ − θ_0)        H d = −2Jᵀz        H = 2JᵀJ + P

ζ is not fitted to the spectrum. It must be what the heights imply, shrunk towards its default:

    ζ + δζ = t ζ_heights(θ + δθ) + (1 − t) ζ_default        t = 1 / (1 + var(ζ_heights)/ZETA_SD²)

So ζ follows from the heights and moves them in turn, and the two are solved together.
"""

from typing import NamedTuple

import numpy as np

from tweekmc.backend.arrays import Array, namespace
from tweekmc.backend.fusion import fused
from tweekmc.estimators.matched.chirps import Places, places_for
from tweekmc.estimators.options import Options
from tweekmc.estimators.steps.profile import height_line, mode_heights, variance_of_sum
from tweekmc.tuning.matched import MATCHED
from tweekmc.tuning.tracing import QUALITY

FOR_ZETA, FOR_RESIDUAL = -2, -1
"""The right sides of the normal equations that give −d and s."""


class Penalty(NamedTuple):
    """A Gaussian prior on each unknown, (record, unknown)."""

    precision: Array  # The diagonal of P.
    offset: Array  # θ − θ_0


class Step(NamedTuple):
    """The step, and the covariances (record, 1 + mode, 1 + mode) of the distance and the cutoffs."""

    change: Array  # (record, unknown + 1): δθ, then δζ
    noise_covariance: Array  # For noise of unit power.
    zeta_covariance: Array  # From the part of ζ that is guessed.


class _AtFixedZeta(NamedTuple):
    change: Array  # s, (record, unknown)
    by_zeta: Array  # d, (record, unknown)
    covariance: Array  # Of the distance and the cutoffs.


class _ImpliedZeta(NamedTuple):
    value: Array  # (record,) m: the right side of the second equation, before the step
    by_cutoff: Array  # (record, mode) m/Hz
    trust: Array  # t, (record,)


def normal_equations(gram: Array, prior: Penalty, modes: int) -> tuple[Array, Array]:
    """H, and right sides: a unit vector for each reported unknown, then those of −d and of s.

    `gram` is twice the inner products of the columns.
    """
    unknowns = places_for(modes).unknowns
    hessian = gram[:, :unknowns, :unknowns].copy()
    diagonal = hessian.reshape(len(gram), -1)[:, :: unknowns + 1]
    diagonal[...], sides = _diagonal_and_sides(diagonal, gram[:, :unknowns, unknowns:], prior, modes)
    return hessian, sides


@fused(on_cpu=False)
def _diagonal_and_sides(diagonal: Array, last_columns: Array, prior: Penalty, modes: int) -> tuple[Array, Array]:
    """The `last_columns` of the gram, (record, unknown, 2), are those of ζ and of the residual."""
    xp, places = namespace(diagonal), places_for(modes)
    sides = xp.zeros((len(diagonal), places.unknowns, places.reported.stop + 2), float)
    sides[:, places.reported, places.reported] = xp.eye(places.reported.stop)
    sides[..., FOR_ZETA] = last_columns[..., 0]
    sides[..., FOR_RESIDUAL] = last_columns[..., 1] - prior.precision * prior.offset
    return diagonal * (1 + 1e-6) + prior.precision, sides


def gauss_newton_step(
    solved: Array, prior: Penalty, cutoff: Array, zeta: Array, variance_inflation: Array, used: Array, options: Options
) -> Step:
    """The step from the present cutoffs and ζ, given the solutions of the `normal_equations`."""
    xp, places = namespace(solved), places_for(cutoff.shape[1])
    fixed = _at_fixed_zeta(solved, prior, places)
    implied = _implied_zeta(
        cutoff, fixed.covariance[:, places.cutoffs, places.cutoffs], variance_inflation, used, options
    )
    loop_gain = 1 / xp.clip(
        1 - (implied.by_cutoff * fixed.by_zeta[:, places.cutoffs]).sum(axis=1), *MATCHED.feedback_range
    )
    mismatch = implied.value - zeta + (implied.by_cutoff * fixed.change[:, places.cutoffs]).sum(axis=1)
    zeta_change = (xp.clip(zeta + loop_gain * mismatch, *options.zeta_bounds) - zeta)[:, None]

    # An error in the cutoffs becomes one in ζ, and that moves the distance and the cutoffs again.
    by_implied = fixed.by_zeta[:, places.reported, None] * loop_gain[:, None, None]
    implied_by_reported = xp.concatenate([xp.zeros_like(zeta_change), implied.by_cutoff], axis=1)
    response = xp.eye(places.reported.stop) + by_implied * implied_by_reported[:, None]
    guessed_variance = ((1 - implied.trust) * QUALITY.zeta_sd) ** 2
    return Step(
        change=xp.concatenate([fixed.change + fixed.by_zeta * zeta_change, zeta_change], axis=1).astype(np.float32),
        noise_covariance=(response @ fixed.covariance @ response.swapaxes(1, 2)).astype(np.float32),
        zeta_covariance=(by_implied * by_implied.swapaxes(1, 2) * guessed_variance[:, None, None]).astype(np.float32),
    )


def _at_fixed_zeta(solved: Array, prior: Penalty, places: Places) -> _AtFixedZeta:
    """s, d, and the reported unknowns' part of H⁻¹ − (1 − MATCHED.prior_share) H⁻¹ P_Φ H⁻¹."""
    with_phase = solved[:, places.shared, places.reported]
    uncounted = (
        (1 - MATCHED.prior_share) * with_phase.swapaxes(1, 2) @ (prior.precision[:, places.shared, None] * with_phase)
    )
    return _AtFixedZeta(
        change=solved[..., FOR_RESIDUAL],
        by_zeta=-solved[..., FOR_ZETA],
        covariance=solved[:, places.reported, places.reported] - uncounted,
    )


def _implied_zeta(
    cutoff: Array, covariance: Array, variance_inflation: Array, used: Array, options: Options
) -> _ImpliedZeta:
    xp, height = namespace(cutoff), mode_heights(cutoff)
    height_by_cutoff = -height / cutoff
    heights = covariance * height_by_cutoff[:, :, None] * (height_by_cutoff * variance_inflation[:, None])[:, None]
    slope = height_line(cutoff, xp.abs(xp.diagonal(heights, axis1=1, axis2=2)), used).slope
    trust = (used.sum(axis=1) > 1) / (1 + variance_of_sum(slope, heights) / QUALITY.zeta_sd**2)
    return _ImpliedZeta(
        value=trust * (slope * (height - height[:, :1])).sum(axis=1) + (1 - trust) * options.default_zeta,
        by_cutoff=trust[:, None] * slope * height_by_cutoff,
        trust=trust,
    )
