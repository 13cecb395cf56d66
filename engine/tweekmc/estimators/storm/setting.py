"""What a storm's fit is given: the taps, the priors, the weights, and a first path."""

import math
from functools import lru_cache

import numpy as np

from tweekmc.backend.arrays import Array, Namespace, namespace, single, to_host
from tweekmc.backend.host import current_backend
from tweekmc.estimators.full_wave.fit import Setting, moved
from tweekmc.estimators.full_wave.model import Trial
from tweekmc.estimators.full_wave.setting import setting_of
from tweekmc.estimators.full_wave.source import GainTerms
from tweekmc.estimators.full_wave.unknowns import AT, distance_of
from tweekmc.estimators.full_wave.window import window_of
from tweekmc.estimators.options import Options
from tweekmc.estimators.steps.band import Band
from tweekmc.estimators.storm.cells import Frame, frame_of, observed_in, weights_of
from tweekmc.estimators.storm.fit import PATH, Problem, StormTrial
from tweekmc.estimators.storm.strokes import Aligned
from tweekmc.tuning.full_wave import FIT
from tweekmc.tuning.storm import STORM


def _taps(xp: Namespace, frame: Frame, far: bool) -> GainTerms:
    """Each has a prior, whose α is pooled with half of each neighbour's."""
    frequency = np.arange(frame.bins.start, frame.bins.stop) / frame.duration
    lags, moments = FIT.echo_spacing * np.arange(*STORM.taps[far]), 1 if far else 3
    moment, lag = np.arange(moments).repeat(len(lags)), np.tile(lags, moments)
    neighbours = np.eye(len(lags)) + 0.5 * (np.eye(len(lags), k=1) + np.eye(len(lags), k=-1))
    share = np.where(moment, STORM.level_share, 1) * np.where(lag > STORM.late_tap, STORM.late_shares[far], 1)
    return GainTerms(
        spectra=single(xp, np.exp(-2j * math.pi * lag[:, None] * frequency)),
        moment=xp.asarray(moment),
        member=single(xp, (moment == np.arange(3)[:, None]) + 0j),
        together=single(xp, np.kron(np.eye(moments), neighbours)),
        first_size=single(xp, STORM.tap_size * share),
        doubt=xp.zeros(len(lag), np.float32),
        free=0,
    )


@lru_cache(maxsize=8)
def _setting(band: Band, options: Options, backend: str, far: bool, loops: bool) -> tuple[Setting, Frame]:
    """That of a single fit, in the storm's frame. Two loops are not turned, so their angle may be any."""
    xp, (setting, _) = band.xp, setting_of(band, options, backend)
    frame, sd = frame_of(xp, STORM.spans[far]), setting.prior.sd.copy()
    if loops:
        sd[:, AT.loop_angle] = 10 * math.pi
    window = window_of(xp, frame.duration, frame.bins)
    return setting._replace(window=window, gains=_taps(xp, frame, far), prior=setting.prior._replace(sd=sd)), frame


def problem_of(strokes: Aligned, band: Band, options: Options, far: bool) -> Problem:
    """With the first weights."""
    setting, frame = _setting(band, options, current_backend(), far, strokes.wave.shape[1] > 1)
    observed, tau = observed_in(strokes, frame), STORM.first_model_error
    fading_sd = STORM.first_far_fading if far else STORM.fading_sds[0]
    return Problem(observed, weights_of(observed, frame, tau), frame, setting, tau, fading_sd, far)


def is_far(strokes: Aligned) -> bool:
    """By their own fits."""
    return bool(np.median(to_host(distance_of(strokes.values))) > STORM.far_km)


def without_fading(values: Array, node: Array, problem: Problem) -> StormTrial:
    """The trial with these values."""
    xp, shape = namespace(values), (problem.weight.shape[1], len(problem.frame.fading))
    return StormTrial(Trial(values, node, xp.full(len(node), STORM.lead, np.float32)), xp.zeros(shape, np.complex64))


def median_path(strokes: Aligned) -> np.ndarray:
    """Each unknown's median over the strokes' own fits, on the host. For two loops the angle is their mean axis."""
    values = to_host(strokes.values)
    middle = np.median(values, axis=0)
    if strokes.wave.shape[1] > 1:
        middle[AT.loop_angle] = np.angle(np.exp(2j * values[:, AT.loop_angle]).sum()) / 2
    return middle


def log_distance_under(values: Array, log_height: Array | float) -> Array:
    """ln ρ of the strokes' own fits, had they found this ln H. A wrong height brings a wrong distance."""
    gap = log_height - values[:, AT.log_height]
    return namespace(values).log(distance_of(values)) + STORM.distance_per_height * gap


def on_path(strokes: Aligned, path: np.ndarray, problem: Problem) -> StormTrial:
    """Each stroke where its own fit puts it under the path's height, with all other unknowns from `path`."""
    xp, values = namespace(strokes.values), strokes.values.copy()
    values[:, PATH.start :] = single(xp, path[PATH.start :])
    log_height = float(path[AT.log_height])
    values[:, AT.log_scaled_distance] = log_distance_under(strokes.values, log_height) + math.log(math.pi) - log_height
    trial = without_fading(values, strokes.node[:1].repeat(len(values)), problem)
    for _ in range(3):  # To the table's nearest node, which may lie several away.
        trial = trial._replace(strokes=moved(trial.strokes, xp.zeros_like(values), problem.setting))
    return trial
