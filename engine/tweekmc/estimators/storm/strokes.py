"""The strokes as the joint fit takes them: on one axis of time from their onsets, whatever their records' lengths."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from tweekmc.backend.arrays import Array, phasor, single, smooth_step
from tweekmc.estimators.full_wave.estimator import each_alone
from tweekmc.estimators.full_wave.unknowns import AT
from tweekmc.estimators.steps.analysis import Analysis
from tweekmc.estimators.steps.band import Band
from tweekmc.estimators.steps.conditioning import condition, leading_edge
from tweekmc.estimators.steps.receiver.saturation import fullness, is_blocked, near_limit
from tweekmc.tuning.conditioning import RECEIVER
from tweekmc.tuning.full_wave import FIT
from tweekmc.tuning.storm import STORM

LOWEST, RATE = 1000, 7000
"""In hertz. The band from the first is shifted down to zero, and sampled at the second."""

TIME = np.arange(max(STORM.spans) * RATE // 1000) / RATE - STORM.lead
"""Of those samples, in seconds from the onset."""

FREQUENCY = LOWEST + RATE * np.arange(len(TIME)) / len(TIME)

EDGE = 1e-3
"""A record fades in and out over these seconds."""


class Aligned(NamedTuple):
    """Each one's whitened record, and what its own fit has found. Two loops lie at 0° and 90°."""

    wave: Array  # (stroke, channel, `TIME`): its noise has unit power
    trusted: Array  # (stroke, `TIME`): 1 where there is a record, and the receiver has not saturated
    saturated: Array  # (stroke,) bool
    whitening: Array  # (stroke, channel, `FREQUENCY`)
    values: Array  # (stroke, unknown)
    node: Array


@lru_cache(maxsize=16)
def _tables(band: Band) -> tuple[Array, Array, Array]:
    """The taper over the record's bins, and the matrices from those to the `TIME` and to the `FREQUENCY`."""
    hertz = np.arange(band.frequency.size) / band.duration
    low, high = FIT.band[0], min(FIT.band[1], band.top)
    taper = smooth_step((hertz - low) / FIT.fades[0]) * smooth_step((high - hertz) / FIT.fades[1])
    turns = np.outer(hertz, TIME) - LOWEST * (TIME + STORM.lead)
    to_time = np.exp(2j * math.pi * turns) / math.sqrt(RATE * band.duration)
    to_frequency = np.maximum(1 - np.abs(hertz[:, None] - FREQUENCY) * band.duration, 0)
    return single(band.xp, taper), single(band.xp, to_time), single(band.xp, to_frequency)


def strokes_of(analysis: Analysis) -> Aligned:
    """All its records, each after a fit of its own."""
    band, xp, alone = analysis.band, analysis.band.xp, analysis.fit(each_alone)
    values, onset = alone.best.values.copy(), xp.nan_to_num(alone.best.onset)[:, None]
    channels = [analysis.records]
    if analysis.axis is not None:
        channels = [condition(analysis.channels[:, loop], band, analysis.options, analysis.edge) for loop in (0, 1)]
        values[:, AT.loop_angle] -= analysis.axis
    received, rate = analysis.received, analysis.received.shape[2] / band.duration
    saturated = ((fullness(received, rate) > RECEIVER.saturated_fullness) | is_blocked(received, rate))[:, None]
    spectra = xp.stack([channel.spectrum for channel in channels], axis=1)
    main_pulse = xp.nan_to_num(leading_edge(spectra, band, analysis.options, STORM.main_part, FIT.edge_span))[:, None]
    onset = xp.where(saturated, xp.maximum(onset, main_pulse - STORM.longest_rise), onset)

    taper, to_time, to_frequency = _tables(band)
    earlier = phasor(band.frequency * (2 * math.pi * onset)) * taper
    wave = (earlier[:, None] * spectra) @ to_time
    whitening = xp.stack([channel.weight * taper for channel in channels], axis=1) @ to_frequency

    time = single(xp, TIME)
    recorded = smooth_step((time + onset) / EDGE) * smooth_step((band.duration - onset - time) / EDGE)
    start = _end_of_saturation(analysis, saturated, onset)
    return Aligned(
        wave=wave * recorded[:, None],
        trusted=(recorded > 0.99) * smooth_step((time - start) / STORM.after_saturation - 1),
        saturated=saturated[:, 0],
        whitening=whitening / (whitening.max(axis=(1, 2), keepdims=True) + 1e-30),
        values=values,
        node=alone.best.node,
    )


def _end_of_saturation(analysis: Analysis, saturated: Array, onset: Array) -> Array:
    """In seconds from the `onset`, (record, 1). It lies before the record if the receiver did not saturate."""
    band, xp, received = analysis.band, analysis.band.xp, analysis.received
    parts = round(RATE * band.duration)
    time = xp.arange(parts, dtype=np.float32) / RATE - onset
    limited = near_limit(received, parts) & (time < STORM.saturated_span) & saturated
    return xp.where(limited, time, np.float32(-1)).max(axis=1, keepdims=True)
