"""From the strokes' own fits to one path, and to the strokes that share it."""

import math
from typing import NamedTuple

import numpy as np

from tweekmc.backend.arrays import Array, join_rows, namespace, take_rows, to_host
from tweekmc.estimators.full_wave.unknowns import AT, distance_of
from tweekmc.estimators.options import Options
from tweekmc.estimators.pipeline import is_in_range
from tweekmc.estimators.result import Estimates, Status
from tweekmc.estimators.steps.analysis import Analysis
from tweekmc.estimators.steps.band import Band
from tweekmc.estimators.storm import fit
from tweekmc.estimators.storm.cells import model_error_of, weights_of
from tweekmc.estimators.storm.fit import Evaluated, Problem, StormTrial
from tweekmc.estimators.storm.result import as_alone, estimates_in_storm, inflation_of
from tweekmc.estimators.storm.scan import Valleys, at_best, scan
from tweekmc.estimators.storm.setting import is_far, median_path, on_path, problem_of, without_fading
from tweekmc.estimators.storm.strokes import Aligned, strokes_of
from tweekmc.physics.constants import KILOMETRE
from tweekmc.tuning.full_wave import FIT
from tweekmc.tuning.storm import STORM

WITH_A_TWEEK = (Status.OK, Status.POOR_FIT, Status.AMBIGUOUS)
"""The strokes that may join a storm. A path can settle the distance of one that is ambiguous alone."""


class _Solution(NamedTuple):
    state: Evaluated
    scanned: list[Valleys]
    problem: Problem


def _first_scan(strokes: Aligned, trial: StormTrial, problem: Problem) -> list[Valleys]:
    """A stroke's own distance errs with its own height. So the farther that is from the path's, the wider its scan.

    A far storm's fading is not yet known here, and its lack may favour the next valley for all strokes alike. So each
    stroke's valleys then cost more the farther they lie from its own fit.
    """
    height_gap = np.abs(to_host((strokes.values - trial.strokes.values)[:, AT.log_height]))
    found = scan(trial, np.minimum(STORM.least_reach + STORM.reach_per_height * height_gap, STORM.most_reach), problem)
    if not problem.far:
        return found
    held = []
    for (log_distance, cost), own in zip(found, to_host(trial.strokes.values[:, AT.log_scaled_distance]), strict=True):
        cost = cost + STORM.own_fit_cost * np.log1p(((log_distance - own) / STORM.own_fit_error) ** 2)
        held.append(Valleys(log_distance[cost.argsort()], np.sort(cost)))
    return held


def _roughly(strokes: Aligned, problem: Problem) -> Evaluated:
    """From the median of their own paths."""
    trial = on_path(strokes, median_path(strokes), problem)
    return fit.descended(at_best(trial, _first_scan(strokes, trial, problem)), problem, STORM.steps[0])


def _reweighed(state: Evaluated, problem: Problem, model_error: float) -> Problem:
    """With the fading and the weights that the residual asks for."""
    weight = weights_of(problem.observed, problem.frame, model_error, problem.observed.cells - state.model)
    return problem._replace(weight=weight, model_error=model_error, fading_sd=fit.likeliest_fading(state, problem))


def _solved(strokes: Aligned, band: Band, options: Options) -> _Solution:
    problem = problem_of(strokes, band, options, is_far(strokes))
    state = _roughly(strokes, problem)
    problem = _reweighed(state, problem, model_error_of(problem.observed, state.model, problem.frame))
    scanned = scan(state.trial, STORM.second_reach, problem)
    state = fit.descended(at_best(state.trial, scanned), problem, STORM.steps[1])
    problem = _reweighed(state, problem, problem.model_error)
    return _Solution(fit.descended(state.trial, problem, STORM.steps[2]), scanned, problem)


def _without_others(solution: _Solution, kept: Array) -> _Solution:
    """The solution for only these of its strokes. The descent goes on from where it was."""
    state, scanned, problem = solution
    problem = problem._replace(observed=take_rows(problem.observed, kept), weight=problem.weight[kept])
    trial = state.trial._replace(strokes=take_rows(state.trial.strokes, kept))
    own_scans = [scanned[row] for row in to_host(kept)]
    return _Solution(fit.descended(trial, problem, STORM.steps[2]), own_scans, problem)


def _share_the_path(strokes: Aligned, solution: _Solution) -> np.ndarray:
    """Whether each stroke fits it nearly as well as it fits its own path. The weights must favour neither."""
    state, _, problem = solution
    neutral = problem._replace(weight=weights_of(problem.observed, problem.frame, problem.model_error))
    shared = fit.evaluate(state.trial, neutral)
    own = fit.evaluate(without_fading(strokes.values, strokes.node, problem), neutral)
    gap = shared.cost + shared.price - own.cost - own.price
    return to_host(gap < STORM.foreign_cost * inflation_of(state, problem))


def fit_together(strokes: Aligned, alone: Estimates, band: Band, options: Options) -> Estimates:
    """The answers of one storm's strokes. Those that do not share its path keep the ones that they had `alone`."""
    xp = band.xp
    rows = np.flatnonzero(
        np.isin(to_host(alone.status), WITH_A_TWEEK) & np.isfinite(to_host(strokes.values)).all(axis=1)
    )
    fewest = max(2, math.ceil(STORM.least_share * len(rows)))
    if len(rows) < fewest:
        return alone
    solution = _solved(take_rows(strokes, xp.asarray(rows)), band, options)
    while not (sharing := _share_the_path(take_rows(strokes, xp.asarray(rows)), solution)).all():
        rows = rows[sharing]
        if len(rows) < fewest:
            return alone
        solution = _without_others(solution, xp.asarray(np.flatnonzero(sharing)))
    return _placed(estimates_in_storm(take_rows(alone, xp.asarray(rows)), *solution, options), rows, alone, options)


def _placed(together: Estimates, rows: np.ndarray, alone: Estimates, options: Options) -> Estimates:
    """`alone`, with these `rows` replaced. A stroke that the path leaves ambiguous or out of range is not."""
    xp, distance = namespace(alone.estimate), to_host(together.estimate[:, 0])
    sure = to_host(together.uncertainty[:, 0]) < 2 * FIT.widest_error * distance
    kept = np.flatnonzero(sure & is_in_range(KILOMETRE * distance, options))
    placed = Estimates(*(column.copy() for column in alone))
    for column, new in zip(placed, together, strict=True):
        column[xp.asarray(rows[kept])] = new[xp.asarray(kept)]
    return placed


def distances_on_path(core: Aligned, others: Aligned, band: Band, options: Options) -> tuple[float, np.ndarray]:
    """In km, on the path that the strokes of `core` roughly give: their own median, and where the `others` fit best."""
    far = is_far(core)
    state = _roughly(core, problem_of(core, band, options, far))
    problem, values = problem_of(others, band, options, far), state.trial.strokes.values
    trial = on_path(others, to_host(values).mean(axis=0), problem)._replace(fading=state.trial.fading)
    best = at_best(trial, _first_scan(others, trial, problem))
    return float(np.median(to_host(distance_of(values)))), to_host(distance_of(best.strokes.values))


def in_storms(analysis: Analysis, found: Estimates, size: int) -> Estimates:
    """Each `size` consecutive records are one storm. `found` has the answers of their own fits."""
    alone = as_alone(found)
    if size == 1:
        return alone
    strokes, storms = strokes_of(analysis), (slice(first, first + size) for first in range(0, len(found.status), size))
    band, options = analysis.band, analysis.options
    return join_rows([fit_together(take_rows(strokes, rows), take_rows(alone, rows), band, options) for rows in storms])
