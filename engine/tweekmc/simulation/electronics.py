"""The receiver's own noise and its converter, in physical units.

Both are given as a flux density B. A magnetic record is H = B/μ0 in A/m, and an electric one is E = cB in V/m.
"""

from typing import NamedTuple

import numpy as np

from tweekmc.backend.arrays import Array, namespace, single
from tweekmc.physics.constants import LIGHT_SPEED, VACUUM_PERMEABILITY
from tweekmc.simulation.realisations import Realisations

FEMTOTESLA, PICOTESLA = 1e-15, 1e-12

LEAST_DITHER = 0.5
"""With noise of at least so many steps, rounding costs as much information as white noise of the variance step²/12."""

HEADROOM_SDS = 4.0
"""A record counts as within the converter's limit if so much noise on its peak still is."""


class Electronics(NamedTuple):
    """For each realisation, in the record's unit. Without a converter the step is zero."""

    noise_sd: np.ndarray
    step: np.ndarray
    full_scale: np.ndarray


def has_electronics(batch: Realisations) -> bool:
    """Whether any of the realisations has such noise or a converter."""
    return bool(batch.ours("noise_ft_per_rthz").any() or batch.ours("adc_bits").any())


def electronics_of(batch: Realisations) -> Electronics:
    """White noise of the one-sided density n, sampled at the rate r, has the SD n √(r/2)."""
    per_tesla = LIGHT_SPEED if batch.values["component"][0] == "electric" else 1 / VACUUM_PERMEABILITY
    density = batch.ours("noise_ft_per_rthz") * FEMTOTESLA * per_tesla
    bits, full_scale = batch.ours("adc_bits"), batch.ours("full_scale_pt") * PICOTESLA * per_tesla
    step = np.where(bits > 0, 2 * full_scale / 2.0**bits, 0)
    return Electronics(density * np.sqrt(batch.values["sample_rate_hz"] / 2), step, full_scale)


def digitised(records: Array, own: Electronics) -> Array:
    """The `records`, (realisation, channel, sample), on the 2^bits levels from −full scale to a step under +."""
    xp = namespace(records)
    step, full_scale = single(xp, [own.step, own.full_scale])[:, :, None, None]
    rounded = xp.rint(records / xp.where(step > 0, step, full_scale)) * step
    return xp.where(step > 0, xp.clip(rounded, -full_scale, full_scale - step), records)


def equivalent_sd(white_sd: np.ndarray, peak: np.ndarray, own: Electronics) -> np.ndarray:
    """That of white noise which costs as much information as the `white_sd` and the converter together.

    It is NaN where the rounding is not like noise, or where a clean record with this `peak` would be limited.
    """
    dithered = white_sd >= LEAST_DITHER * own.step
    within = (own.step == 0) | (peak + HEADROOM_SDS * white_sd < own.full_scale)
    return np.where(dithered & within, np.sqrt(white_sd**2 + own.step**2 / 12), np.nan)
