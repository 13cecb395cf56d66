"""From realisations to noisy records, with their truth and their bound. Each `batch` has one model and one setup."""

import math
from dataclasses import replace

import numpy as np

from tweekmc.backend import random
from tweekmc.backend.arrays import Array, Namespace, single, to_host
from tweekmc.parameters import LOOPS
from tweekmc.physics import noise
from tweekmc.physics.receiver import limited
from tweekmc.quantities import BEARING
from tweekmc.simulation.background import Background, at_rate
from tweekmc.simulation.electronics import digitised, electronics_of, equivalent_sd, has_electronics
from tweekmc.simulation.models.interface import ByQuantity, Clean
from tweekmc.simulation.realisations import Realisations, bearings, setup_of

BOUND_EVERY = 8
"""Where parameters are drawn, the bound is computed for one realisation in this many."""

CHANNEL_STREAMS = ("", " of channel 2")
"""These end the names of each channel's random streams."""


def synthesise_clean(xp: Namespace, batch: Realisations) -> Clean:
    """The noise-free records."""
    return batch.model.clean_records(xp, batch)


def add_noise(
    xp: Namespace, batch: Realisations, clean: Clean, background: Background | None, margins: tuple[int, int] = (0, 0)
) -> Array:
    """The noisy records as the receiver gives them: (realisation, sample), or (realisation, channel, sample).

    `margins` are samples of the same noise before and after them.
    """
    values = batch.values
    setup = setup_of(batch)
    which = xp.asarray(clean.which)
    ratios = single(xp, [values[name] for name in ("noise_ratio", "hum_ratio", "background_ratio")])
    white_sd, hum_sd, background_sd = ratios * clean.signal_sd[which]
    if own := has_electronics(batch) and electronics_of(batch):
        white_sd = xp.hypot(white_sd, single(xp, own.noise_sd))
    records = _with_white_noise(xp, batch, clean, white_sd, margins)
    channels, samples = records.shape[1:]
    for channel, stream in enumerate(CHANNEL_STREAMS[:channels]):
        if values["hum_ratio"].any():
            records[:, channel] += hum_sd[:, None] * _hum(xp, batch, stream, samples)
        if background is not None:
            sound = at_rate(xp, background, setup.sample_rate)
            place = batch.stroke_uniforms(f"background{stream}")[:, 0]
            first = xp.asarray((place * (len(sound) - setup.samples)).astype(np.int64))
            records[:, channel] += background_sd[:, None] * noise.stretches(sound, first - margins[0], samples)
    if clean.peak is not None:
        ratio, lowpass = single(xp, [values["saturation_ratio"], values["lowpass_hz"]])
        records = limited(records, clean.peak[which] / ratio, lowpass, setup.filter_order, setup.sample_rate)
    if own and own.step.any():
        records = digitised(records, own)
    return records if setup.component == LOOPS else records[:, 0]


def _with_white_noise(xp: Namespace, batch: Realisations, clean: Clean, sd: Array, margins: tuple[int, int]) -> Array:
    """(realisation, channel, sample). A stream's name has its length, which decides where a realisation's begins."""
    count, channels = len(batch.number), clean.records.shape[1]
    flat = clean.records.reshape(len(clean.records), -1)
    records = random.add_normals(flat, clean.which, sd, batch.keys(f"noise {flat.shape[1]}"), batch.number)
    records = records.reshape(count, channels, -1)
    if not any(margins):
        return records
    silence = xp.zeros((1, channels * sum(margins)), np.float32)
    around = random.add_normals(silence, np.zeros(count, int), sd, batch.keys(f"margins {silence.size}"), batch.number)
    around = around.reshape(count, channels, -1)
    return xp.concatenate([around[..., : margins[0]], records, around[..., margins[0] :]], axis=2)


def _hum(xp: Namespace, batch: Realisations, stream: str, samples: int) -> Array:
    """Of unit SD, (realisation, sample)."""
    mains, rate = batch.values["mains_hz"][0].item(), setup_of(batch).sample_rate
    count = len(noise.hum_harmonics(mains, rate))
    phase = single(xp, 2 * math.pi * batch.stroke_uniforms(f"hum {count}{stream}", count))
    return noise.hum(phase, mains, rate, samples)


def bound(xp: Namespace, batch: Realisations, clean: Clean) -> np.ndarray:
    """The Cramér–Rao bound for the white noise, (realisation, quantity), or NaN where it is not computed.

    There is none where the receiver saturates, nor where all the noise is hum or a background. A converter counts
    where it has an `equivalent_sd`.
    """
    if has_electronics(batch):
        batch = replace(batch, values=batch.values | {"noise_ratio": _whole_noise_ratio(batch, clean)})
    wanted = batch.number % (BOUND_EVERY if batch.recipe.draws else 1) == 0
    wanted &= (batch.values["noise_ratio"] > 0) | (batch.values["hum_ratio"] + batch.values["background_ratio"] == 0)
    wanted &= np.isfinite(batch.values["noise_ratio"])
    table = np.full((len(wanted), len(batch.recipe.quantities)), np.nan, np.float32)
    if wanted.any() and clean.peak is None:
        rows = np.flatnonzero(wanted)
        _fill(table, rows, batch.model.bound(xp, batch, clean, rows), batch.recipe.quantities)
    return table


def _whole_noise_ratio(batch: Realisations, clean: Clean) -> np.ndarray:
    """The one that stands for all white noise and the converter together."""
    signal_sd, peak = (to_host(own)[clean.which] for own in (clean.signal_sd, abs(clean.records).max(axis=(1, 2))))
    own = electronics_of(batch)
    white_sd = np.hypot(batch.values["noise_ratio"] * signal_sd, own.noise_sd)
    with np.errstate(divide="ignore", invalid="ignore"):
        return equivalent_sd(white_sd, peak, own) / signal_sd


def truth(xp: Namespace, batch: Realisations, clean: Clean) -> np.ndarray:
    """What the estimators should find, (realisation, quantity), in public units. What has no true value is NaN."""
    values = {name: batch.values[name] for name in ("distance_km", "h_prime_km", "beta_per_km")}
    if batch.values["component"][0] == LOOPS:
        values[BEARING] = bearings(batch)
    table = np.full((len(batch.number), len(batch.recipe.quantities)), np.nan)
    _fill(table, slice(None), values | batch.model.truth(xp, batch, clean), batch.recipe.quantities)
    return table


def _fill(table: np.ndarray, rows: np.ndarray | slice, values: ByQuantity, quantities: tuple[str, ...]) -> None:
    for quantity, column in values.items():
        table[rows, quantities.index(quantity)] = column
