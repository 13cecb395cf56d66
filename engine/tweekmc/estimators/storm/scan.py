"""Each stroke's cost against its distance, on one path. It finds the valley in which the descent then stays.

Every stroke is scanned about the distance that its own fit gave, and no other stroke has a say in its choice.
"""

from typing import NamedTuple

import numpy as np

from tweekmc.backend.arrays import Array, namespace, power, take_rows, to_host
from tweekmc.estimators.full_wave import model, source
from tweekmc.estimators.full_wave.unknowns import AT
from tweekmc.estimators.full_wave.window import to_record_bins
from tweekmc.estimators.storm.cells import in_cells
from tweekmc.estimators.storm.fit import Problem, StormTrial, fading_of
from tweekmc.tuning.storm import STORM


class Scan(NamedTuple):
    """Over (stroke, place)."""

    log_distance: Array  # ln R
    cost: Array

    @property
    def best(self) -> Array:
        """The ln R of each stroke's deepest valley."""
        return self.log_distance[namespace(self.cost).arange(len(self.cost)), self.cost.argmin(axis=1)]


def _columns(trial: StormTrial, log_distance: Array, problem: Problem) -> Array:
    """The gains' terms at each ln R, (place, term, cell). The strokes' mean delay and whitening serve them all."""
    setting, window = problem.setting, problem.setting.window
    xp, whitening = namespace(log_distance), problem.observed.whitening.mean(axis=0)
    places = take_rows(trial.strokes, xp.zeros(len(log_distance), np.int64))
    places.values[:, AT.log_scaled_distance] = log_distance
    places.values[:, AT.delay] = trial.strokes.values[:, AT.delay].mean()
    wanted = model.Wanted(setting.electric, whitening.shape[1], (), window.edges[1])
    shapes = to_record_bins(places, window)(model.mode_sum(setting.table, places, window.grid, wanted)) * whitening
    shapes /= xp.sqrt(power(shapes).sum(axis=(2, 3), keepdims=True) + 1e-30)
    cells = in_cells(source.by_term(shapes, setting.gains), problem.frame)
    cells *= fading_of(trial.fading, problem.frame)
    return cells.reshape(*cells.shape[:2], -1)


def scan(trial: StormTrial, centres: Array, reach: float, problem: Problem) -> Scan:
    """Over so far in ln R to each side of each stroke's own centre. The price of the gains' freedom counts twice, since
    their variances are fitted too.
    """
    step = STORM.scan_step
    xp, prior, steps = namespace(centres), problem.setting.prior, round(reach / step)
    wanted = np.rint(to_host(centres) / step).astype(int)[:, None] + np.arange(-steps, steps + 1)
    grid, place = np.unique(wanted, return_inverse=True)
    log_distance = xp.asarray((grid * step).astype(np.float32))
    log_distance = xp.clip(
        log_distance, prior.least[0, AT.log_scaled_distance], prior.greatest[0, AT.log_scaled_distance]
    )
    columns, place, costs = _columns(trial, log_distance, problem), place.reshape(wanted.shape), []
    for stroke, own in enumerate(place):
        weight = problem.weight[stroke].ravel()
        wave = (problem.observed.cells[stroke].ravel() * weight)[None, None]
        gain = source.fitted_gain(columns[own[0] : own[-1] + 1] * weight, wave, problem.setting.gains, updates=1)
        costs.append(power(gain.residual).sum(axis=(1, 2)) + gain.penalty + gain.price)
    return Scan(log_distance[xp.asarray(place)], xp.stack(costs))


def at_best(trial: StormTrial, found: Scan) -> StormTrial:
    """The trial with each stroke in its deepest valley."""
    values = trial.strokes.values.copy()
    values[:, AT.log_scaled_distance] = found.best
    values[:, AT.delay] = values[:, AT.delay].mean()
    return trial._replace(strokes=trial.strokes._replace(values=values))
