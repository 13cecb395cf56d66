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
from tweekmc.estimators.matched.chirps import CUTOFFS, REPORTED, RESIDUAL, SHARED, UNKNOWNS, ZETA
from tweekmc.estimators.options import Options
from tweekmc.estimators.steps.profile import ZETA_SD, height_line, mode_heights, variance_of_sum

PRIOR_SHARE = 0.25
"""The priors on Φ are loose on purpose, so only this part of their variance is counted as likely error.
Counting all of it makes the intervals too wide."""

FEEDBACK_RANGE = (0.3, 3)
"""Limits on 1 − dζ_heights/dζ. Near zero the step in ζ would be without bound."""


class Prior(NamedTuple):
    """A Gaussian prior on each unknown, (record, unknown)."""

    precision: Array  # The diagonal of P.
    offset: Array  # θ − θ_0


class Step(NamedTuple):
    """The step, and the covariances (record, 6, 6) of the distance and the cutoffs."""

    change: Array  # (record, unknown + 1): δθ, then δζ
    noise_covariance: Array  # For noise of unit power.
    zeta_covariance: Array  # From the part of ζ that is guessed.


class _AtFixedZeta(NamedTuple):
    change: Array  # s, (record, unknown)
    by_zeta: Array  # d, (record, unknown)
    covariance: Array  # (record, 6, 6)


class _ImpliedZeta(NamedTuple):
    value: Array  # (record,) m: the right side of the second equation, before the step
    by_cutoff: Array  # (record, mode) m/Hz
    trust: Array  # t, (record,)


def gauss_newton_step(
    gram: Array, prior: Prior, cutoff: Array, zeta: Array, variance_inflation: Array, used: Array, options: Options
) -> Step:
    """The step from the present cutoffs and ζ. `gram` is twice the inner products of the columns."""
    xp = namespace(gram)
    fixed = _at_fixed_zeta(gram, prior)
    implied = _implied_zeta(cutoff, fixed.covariance[:, CUTOFFS, CUTOFFS], variance_inflation, used, options)
    loop_gain = 1 / xp.clip(1 - (implied.by_cutoff * fixed.by_zeta[:, CUTOFFS]).sum(axis=1), *FEEDBACK_RANGE)
    mismatch = implied.value - zeta + (implied.by_cutoff * fixed.change[:, CUTOFFS]).sum(axis=1)
    zeta_change = (xp.clip(zeta + loop_gain * mismatch, *options.zeta_bounds) - zeta)[:, None]

    # An error in the cutoffs becomes one in ζ, and that moves the distance and the cutoffs again.
    by_implied = fixed.by_zeta[:, REPORTED, None] * loop_gain[:, None, None]
    implied_by_reported = xp.concatenate([xp.zeros_like(zeta_change), implied.by_cutoff], axis=1)
    response = xp.eye(REPORTED.stop) + by_implied * implied_by_reported[:, None]
    guessed_variance = ((1 - implied.trust) * ZETA_SD) ** 2
    return Step(
        change=xp.concatenate([fixed.change + fixed.by_zeta * zeta_change, zeta_change], axis=1).astype(np.float32),
        noise_covariance=(response @ fixed.covariance @ response.swapaxes(1, 2)).astype(np.float32),
        zeta_covariance=(by_implied * by_implied.swapaxes(1, 2) * guessed_variance[:, None, None]).astype(np.float32),
    )


def _at_fixed_zeta(gram: Array, prior: Prior) -> _AtFixedZeta:
    """s, d, and the reported unknowns' part of H⁻¹ − (1 − PRIOR_SHARE) H⁻¹ P_Φ H⁻¹, from one solution of H."""
    xp, identity = namespace(gram), namespace(gram).eye(UNKNOWNS)
    hessian = gram[:, :UNKNOWNS, :UNKNOWNS] * (1 + 1e-6 * identity) + identity * prior.precision[:, None]
    for_zeta, for_residual = REPORTED.stop, REPORTED.stop + 1  # The right sides after the unit vectors.
    sides = xp.zeros((len(gram), UNKNOWNS, for_residual + 1))
    sides[:, REPORTED, REPORTED] = xp.eye(REPORTED.stop)
    sides[..., for_zeta] = gram[:, :UNKNOWNS, ZETA]
    sides[..., for_residual] = gram[:, :UNKNOWNS, RESIDUAL] - prior.precision * prior.offset
    solved = xp.linalg.solve(hessian, sides)
    with_phase = solved[:, SHARED, REPORTED]
    uncounted = (1 - PRIOR_SHARE) * with_phase.swapaxes(1, 2) @ (prior.precision[:, SHARED, None] * with_phase)
    return _AtFixedZeta(
        change=solved[..., for_residual],
        by_zeta=-solved[..., for_zeta],
        covariance=solved[:, REPORTED, REPORTED] - uncounted,
    )


def _implied_zeta(
    cutoff: Array, covariance: Array, variance_inflation: Array, used: Array, options: Options
) -> _ImpliedZeta:
    xp, height = namespace(cutoff), mode_heights(cutoff)
    height_by_cutoff = -height / cutoff
    heights = covariance * height_by_cutoff[:, :, None] * (height_by_cutoff * variance_inflation[:, None])[:, None]
    slope = height_line(cutoff, xp.abs(xp.diagonal(heights, axis1=1, axis2=2)), used).slope
    trust = (used.sum(axis=1) > 1) / (1 + variance_of_sum(slope, heights) / ZETA_SD**2)
    return _ImpliedZeta(
        value=trust * (slope * (height - height[:, :1])).sum(axis=1) + (1 - trust) * options.default_zeta,
        by_cutoff=trust[:, None] * slope * height_by_cutoff,
        trust=trust,
    )
