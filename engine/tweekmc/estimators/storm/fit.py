"""The joint descent.

Each stroke has the normal equations of a single fit, with further columns for the fading. Its own unknowns o are
eliminated from them, which leaves equations for the shared ones s. So the work grows as the number of strokes:

    (P + Σ G_ss − G_so G_oo⁻¹ G_os) δs = p + Σ g_s − G_so G_oo⁻¹ g_o        δo = G_oo⁻¹ (g_o − G_os δs)

G and g are a stroke's curvature and score, and P and p those of the shared priors.
"""

from typing import NamedTuple

import numpy as np

from tweekmc.backend.arrays import Array, namespace, power, to_host
from tweekmc.estimators.full_wave import direction
from tweekmc.estimators.full_wave.fit import Setting, Stage, linearised, moved
from tweekmc.estimators.full_wave.model import Trial
from tweekmc.estimators.full_wave.source import Gain
from tweekmc.estimators.full_wave.unknowns import AT, Prior
from tweekmc.estimators.storm.cells import Frame, Observed, in_cells
from tweekmc.tuning.full_wave import FIT
from tweekmc.tuning.storm import STORM

OWN, PATH = slice(0, len(AT), AT.delay), slice(AT.log_height, AT.delay)
"""The unknowns that each stroke has for itself, which are the first and the last, and those that it shares."""


class Problem(NamedTuple):
    """What is fitted."""

    observed: Observed
    weight: Array  # Of each cell.
    frame: Frame
    setting: Setting
    model_error: float  # τ
    fading_sd: float  # The prior's, of each complex s_k.
    far: bool


class StormTrial(NamedTuple):
    """A row for each stroke, with the same `PATH` in all, and the fading's coefficients."""

    strokes: Trial
    fading: Array  # (channel, k): s_k


class Evaluated(NamedTuple):
    """A trial, and what each stroke says of it."""

    trial: StormTrial
    cost: Array  # (stroke,): without the priors
    price: Array  # (stroke,): of the gains' freedom. It tells valleys apart, but the descent does not know its slope.
    curvature: Array  # (stroke, unknown, unknown): G. The fading's real and imaginary parts follow those of `AT`.
    score: Array  # (stroke, unknown): g
    model: Array  # (stroke, channel, band, time): in the units of x, and zero where nothing is trusted


class JointStep(NamedTuple):
    """That of Gauss and Newton, and the covariances at its start."""

    shared: Array  # (shared,): the path's unknowns, and then the fading's
    own: Array  # (stroke, own)
    decrease: float  # That it predicts.
    shared_covariance: Array  # (shared, shared)
    own_covariance: Array  # (stroke, own, own): for a known path
    response: Array  # (stroke, own, shared): how far the own unknowns follow the shared


def fading_of(coefficients: Array, frame: Frame) -> Array:
    """m, (channel, band, time)."""
    return 1 + (coefficients @ frame.fading.reshape(len(frame.fading), -1)).reshape(-1, *frame.fading.shape[1:])


def evaluate(trial: StormTrial, problem: Problem, updates: int = STORM.tap_updates) -> Evaluated:
    """Fit each stroke's gains, with so many `updates` of their priors, and form its normal equations."""
    observed, weight, frame, setting, *_ = problem
    xp, (count, channels) = namespace(weight), weight.shape[:2]
    fading = fading_of(trial.fading, frame)
    factor = (fading * weight)[:, None]

    def to_samples(spectra: Array) -> Array:
        cells = in_cells(spectra, frame)
        cells *= factor
        return cells.reshape(*spectra.shape[:2], -1)

    wave = (observed.cells * weight).reshape(count, 1, -1)
    stage = Stage(tuple(AT), updates)
    gain, jacobian = linearised(trial.strokes, wave, observed.whitening, to_samples, setting, stage)
    model = wave - gain.residual
    by_term = xp.eye(channels, dtype=np.float32)[:, None, :, None, None] * frame.fading[:, None]
    unfaded = model.reshape(weight.shape) / fading
    by_fading = (unfaded[:, None, None] * by_term).reshape(count, trial.fading.size, -1)
    curvature, score = _normal_equations(xp.concatenate([jacobian, by_fading, model], axis=1), gain)
    cost = power(gain.residual).sum(axis=(1, 2)) + gain.penalty - gain.price
    return Evaluated(trial, cost, gain.price, curvature, score, model.reshape(weight.shape) / xp.maximum(weight, 1e-20))


def _normal_equations(columns: Array, gain: Gain) -> tuple[Array, Array]:
    """G and g. The `columns` (stroke, column, cell) are the derivatives by `AT` and by each s_k, and then the model."""
    xp, adjoint = namespace(columns), columns.conj().swapaxes(1, 2)
    # What the gains could absorb of a column tells nothing.
    overlap = columns @ gain.adjoint
    gram = (columns @ adjoint).astype(complex) - overlap @ gain.inverse @ overlap.conj().swapaxes(1, 2)
    projection = (gain.residual @ adjoint)[:, 0]
    # Nor does what a common factor on all gains could. Their priors seem to resist that, but only follow the record.
    by_factor = gram[:, -1:, :-1] / (xp.abs(gram[:, -1:, -1:]) + 1e-3)
    projection = projection[:, :-1] - projection[:, -1:] * by_factor[:, 0]
    gram = gram[:, :-1, :-1] - gram[:, :-1, -1:] * by_factor
    # The column of an s_k serves its real part, and times j its imaginary part.
    terms = gram.shape[1] - len(AT)
    column = xp.asarray(np.r_[np.arange(len(AT)), len(AT) + np.arange(terms).repeat(2)])
    unit = xp.asarray(np.r_[np.ones(len(AT)), np.tile([1, 1j], terms)])
    curvature = gram[:, column][:, :, column] * (unit[:, None] * unit.conj())
    return 2 * curvature.real, 2 * (projection[:, column] * unit.conj()).real


def priors_at(values: Array, problem: Problem) -> tuple[Prior, Array]:
    """The normal prior of each row, and the remainder of `direction.on_course`."""
    xp, setting, loops = namespace(values), problem.setting, problem.weight.shape[1] > 1
    course = direction.course_of(values, xp.zeros(len(values), np.float32) if loops else None, setting.paths)
    return direction.on_course(setting.prior, values, course, setting.tied and loops, dip_is_free=True)


def total_cost(state: Evaluated, problem: Problem) -> float:
    """Of all strokes, with the priors. That of the path counts once."""
    values = state.trial.strokes.values
    prior, remainder = priors_at(values, problem)
    squares = 0.5 * ((values - prior.mean) / prior.sd) ** 2
    of_priors = squares[:, OWN].sum() + (squares[:, PATH].sum(axis=1) + remainder).mean()
    return float(to_host(state.cost.sum() + of_priors + power(state.trial.fading).sum() / problem.fading_sd**2))


def newton_step(state: Evaluated, problem: Problem) -> JointStep:
    """An unknown of the path that presses on its bound is held there."""
    xp, (strokes, fading) = namespace(state.cost), state.trial
    prior, _ = priors_at(strokes.values, problem)
    precision = 1 / prior.sd.astype(float) ** 2
    pull = (prior.mean - strokes.values) * precision
    own = xp.asarray(np.arange(len(AT))[OWN])
    shared = xp.asarray(np.r_[PATH, len(AT) : state.score.shape[1]])
    of_fading = xp.full(2 * fading.size, 2 / problem.fading_sd**2)

    own_covariance = xp.linalg.inv(state.curvature[:, own][:, :, own] + precision[:, OWN, None] * xp.eye(len(own)))
    own_score = (state.score[:, own] + pull[:, OWN])[..., None]
    crossed = state.curvature[:, shared][:, :, own]
    response = -own_covariance @ crossed.swapaxes(1, 2)
    curvature = (state.curvature[:, shared][:, :, shared] + crossed @ response).sum(axis=0)
    curvature += xp.diag(xp.concatenate([precision[:, PATH].mean(axis=0), of_fading]))
    score = (state.score[:, shared] + (response * own_score).sum(axis=1)).sum(axis=0)
    score += xp.concatenate([pull[:, PATH].mean(axis=0), -of_fading * fading.ravel().view(np.float32)])

    path, pushed = strokes.values[0, PATH], score[: PATH.stop - PATH.start]
    held = xp.where(pushed > 0, path >= prior.greatest[0, PATH], path <= prior.least[0, PATH])
    firm = xp.diag(xp.concatenate([1e12 * held, 0 * of_fading]))
    step = xp.linalg.inv(curvature + firm) @ score
    alone = own_covariance @ own_score
    decrease = float(to_host(0.5 * (step @ score + (alone * own_score).sum())))
    return JointStep(
        step, alone[..., 0] + response @ step, decrease, xp.linalg.inv(curvature), own_covariance, response
    )


def change_of(step: JointStep) -> Array:
    """What the step adds to each stroke's unknowns, (stroke, unknown)."""
    change = namespace(step.own).zeros((len(step.own), len(AT)), np.float32)
    change[:, OWN], change[:, PATH] = step.own, step.shared[: PATH.stop - PATH.start]
    return change


def _stepped(trial: StormTrial, step: JointStep, part: float, setting: Setting) -> StormTrial:
    """After this `part` of the step, and no more than the path's longest. Each stroke's own is cut by itself."""
    xp, longest, width = namespace(step.own), setting.prior.largest_step, PATH.stop - PATH.start
    shared = step.shared / xp.maximum(xp.abs(step.shared[:width] / longest[0, PATH]).max(), 1)
    own = step.own + step.response @ (shared - step.shared)
    own /= xp.maximum(xp.abs(own / longest[:, OWN]).max(axis=1, keepdims=True), 1)
    change = part * change_of(step._replace(shared=shared, own=own))
    fading = (part * shared[width:]).astype(np.float32).view(np.complex64).reshape(trial.fading.shape)
    return StormTrial(moved(trial.strokes, change, setting), trial.fading + fading)


def descended(trial: StormTrial, problem: Problem, steps: int) -> Evaluated:
    """After up to so many steps. One that raises the cost is tried again, shorter."""
    state, part = evaluate(trial, problem), 1.0
    cost, step = total_cost(state, problem), newton_step(state, problem)
    for _ in range(steps):
        if part * step.decrease < STORM.settled * len(state.cost):
            break
        new = evaluate(_stepped(state.trial, step, part, problem.setting), problem)
        if (new_cost := total_cost(new, problem)) < cost:
            state, cost, step, part = new, new_cost, newton_step(new, problem), 1.0
        else:
            part *= FIT.retreat
    return state


def likeliest_fading(state: Evaluated, problem: Problem) -> float:
    """The SD of the fading's prior, by MacKay's rule: |s|² over the number of coefficients that the strokes fix."""
    xp, fading = namespace(state.cost), state.trial.fading
    variances = xp.diagonal(newton_step(state, problem).shared_covariance)[-2 * fading.size :]
    fixed = xp.maximum(fading.size - variances.sum() / problem.fading_sd**2, 1e-3)
    return float(np.clip(np.sqrt(to_host(power(fading).sum() / fixed)), *STORM.fading_sds))
