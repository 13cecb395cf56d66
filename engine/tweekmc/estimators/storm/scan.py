"""Each stroke's cost against its distance, on one path. It finds the valley in which the descent then stays.

Near the cutoffs a wave's phase is a multiple of R, so the valleys lie about π or 2π apart in R, however far the stroke.
Every stroke is scanned about the distance that its own fit gave, and no other stroke has a say in its choice.
"""

from typing import NamedTuple

import numpy as np

from tweekmc.backend.arrays import Array, namespace, power, single, take_rows, to_host
from tweekmc.estimators.full_wave import model, source
from tweekmc.estimators.full_wave.unknowns import AT
from tweekmc.estimators.full_wave.window import to_record_bins
from tweekmc.estimators.storm.cells import in_cells
from tweekmc.estimators.storm.fit import Problem, StormTrial, fading_of
from tweekmc.tuning.storm import STORM


class Valleys(NamedTuple):
    """Those of one stroke's cost, on the host, with the deepest first."""

    log_distance: np.ndarray  # ln R
    cost: np.ndarray


def _columns(trial: StormTrial, log_distance: np.ndarray, problem: Problem) -> Array:
    """The gains' terms at each ln R, (place, term, cell). The strokes' mean delay and whitening serve them all."""
    setting, window = problem.setting, problem.setting.window
    xp, whitening = namespace(problem.weight), problem.observed.whitening.mean(axis=0)
    places = take_rows(trial.strokes, xp.zeros(len(log_distance), np.int64))
    places.values[:, AT.log_scaled_distance] = single(xp, log_distance)
    places.values[:, AT.delay] = trial.strokes.values[:, AT.delay].mean()
    wanted = model.Wanted(setting.electric, whitening.shape[1], (), window.edges[1])
    shapes = to_record_bins(places, window)(model.mode_sum(setting.table, places, window.grid, wanted)) * whitening
    shapes /= xp.sqrt(power(shapes).sum(axis=(2, 3), keepdims=True) + 1e-30)
    cells = in_cells(source.by_term(shapes, setting.gains), problem.frame)
    cells *= fading_of(trial.fading, problem.frame)
    return cells.reshape(*cells.shape[:2], -1)


def valleys_of(log_distance: np.ndarray, cost: np.ndarray) -> Valleys:
    """The bottom of each valley is that of the parabola through its lowest place and the two beside it.

    A place at an end of the scan has only one neighbour, and is taken as it is.
    """
    cost = np.nan_to_num(cost, nan=1e30)
    beside = np.r_[np.inf, cost, np.inf]
    lowest = np.flatnonzero((cost < beside[:-2]) & (cost <= beside[2:]))
    inner = (lowest > 0) & (lowest < len(cost) - 1)
    before, here, after = cost[lowest - inner], cost[lowest], cost[lowest + inner]
    shift = 0.5 * (before - after) / (before - 2 * here + after + 1e-30)
    bottom = here - 0.25 * (before - after) * shift
    order = bottom.argsort(kind="stable")
    return Valleys(np.interp(lowest + shift, np.arange(len(cost)), log_distance)[order], bottom[order])


def scan(trial: StormTrial, reaches: np.ndarray | float, problem: Problem) -> list[Valleys]:
    """Each stroke's valleys, within its reach in ln R of where it is.

    The price of the gains' freedom counts twice, since their variances are fitted too.
    """
    prior, centres = problem.setting.prior, to_host(trial.strokes.values[:, AT.log_scaled_distance]).astype(float)
    step = min(STORM.scan_phase / np.exp(np.median(centres)), STORM.scan_step)
    firsts, lasts = (np.rint((centres + side * reaches) / step).astype(int) for side in (-1, 1))
    grid = np.unique(np.concatenate([np.arange(first, last + 1) for first, last in zip(firsts, lasts, strict=True)]))
    log_distance = np.clip(
        grid * step, *(to_host(end)[0, AT.log_scaled_distance] for end in (prior.least, prior.greatest))
    )
    columns, found = _columns(trial, log_distance, problem), []
    for stroke, (first, last) in enumerate(zip(firsts, lasts, strict=True)):
        own, weight = slice(*np.searchsorted(grid, (first, last + 1)).tolist()), problem.weight[stroke].ravel()
        wave = (problem.observed.cells[stroke].ravel() * weight)[None, None]
        gain = source.fitted_gain(columns[own] * weight, wave, problem.setting.gains, updates=1)
        cost = power(gain.residual).sum(axis=(1, 2)) + gain.penalty + gain.price
        found.append(valleys_of(log_distance[own], to_host(cost).astype(float)))
    return found


def at_best(trial: StormTrial, found: list[Valleys]) -> StormTrial:
    """The trial with each stroke in its deepest valley."""
    values = trial.strokes.values.copy()
    values[:, AT.log_scaled_distance] = single(namespace(values), [valleys.log_distance[0] for valleys in found])
    values[:, AT.delay] = values[:, AT.delay].mean()
    return trial._replace(strokes=trial.strokes._replace(values=values))
