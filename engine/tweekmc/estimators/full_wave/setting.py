"""What all records share: the station's table, the band that is fitted, the priors and the dictionary."""

import itertools
import math
from functools import lru_cache

import numpy as np

from tweekmc.backend.arrays import single, smooth_step
from tweekmc.backend.host import current_backend
from tweekmc.estimators.full_wave.fit import Setting
from tweekmc.estimators.full_wave.source import terms_of
from tweekmc.estimators.full_wave.start.dictionary import Dictionary, dictionary_of
from tweekmc.estimators.full_wave.table.cache import table_of
from tweekmc.estimators.full_wave.table.paths import Paths, paths_to
from tweekmc.estimators.full_wave.table.station import AXES, SPACINGS, ModeTable, Station
from tweekmc.estimators.full_wave.unknowns import HEIGHTS, Prior, azimuth_prior, priors
from tweekmc.estimators.full_wave.window import window_of
from tweekmc.estimators.options import Options
from tweekmc.estimators.steps.band import Band
from tweekmc.physics.constants import KILOMETRE
from tweekmc.tuning.full_wave import FIT


def _axes(options: Options) -> list[tuple[float, ...]]:
    """The h′, ζ and sin(azimuth) of the nodes that the searched ranges need."""
    sine, sine_sd = azimuth_prior(options)
    spans = (
        (options.min_h_prime_km, options.max_h_prime_km),
        (1 / options.max_beta_per_km, 1 / options.min_beta_per_km),
        (sine - 2 * sine_sd, sine + 2 * sine_sd),
    )
    ends = [np.abs(np.subtract.outer(span, axis)).argmin(axis=1) for axis, span in zip(AXES, spans, strict=True)]
    return [axis[first : last + 1] for axis, (first, last) in zip(AXES, ends, strict=True)]


def station_table(options: Options) -> ModeTable:
    """The table for these options, on the host. The first call for a station builds it."""
    station = Station(
        options.field_ut * 1e-6, math.radians(options.dip_deg), options.ground_s_per_m, options.geometry == "spherical"
    )
    return table_of(station, tuple(itertools.product(*_axes(options))), current_backend())


@lru_cache(maxsize=4)
def setting_of(band: Band, options: Options, backend: str) -> tuple[Setting, Dictionary]:
    """The setting and the dictionary, on the band's device. They are kept for each `backend` of the CPU."""
    xp = band.xp
    table = station_table(options)
    h_primes, zetas, sines = _axes(options)
    field = options.field_ut * 1e-6
    electric = options.component == "electric"
    shape = len(h_primes), len(zetas), len(sines)
    low, high = FIT.band[0], min(FIT.band[1], band.top)
    bins = slice(int(low * band.duration), int(high * band.duration))
    frequency = np.arange(bins.start, bins.stop) / band.duration

    above_h_prime = table.heights[:, 0, 0] - table.h_prime[:, 0]
    heights = np.clip(
        [options.min_h_prime_km + above_h_prime.min(), options.max_h_prime_km + above_h_prime.max()], *HEIGHTS
    )
    served = (0.7 * zetas[0], 1.3 * zetas[-1]), (sines[0] - SPACINGS[2], sines[-1] + SPACINGS[2])
    setting = Setting(
        table=table.on(xp),
        shape=shape,
        places=xp.asarray(np.array(list(np.ndindex(shape)))),
        window=window_of(xp, band.duration, bins),
        electric=electric,
        taper=single(
            xp, smooth_step((frequency - low) / FIT.fades[0]) * smooth_step((high - frequency) / FIT.fades[1])
        ),
        gains=terms_of(xp, frequency),
        paths=Paths(*single(xp, paths_to(options.station, field, math.radians(options.dip_deg)))),
        tied=options.azimuth_deg is None,
        prior=Prior(*single(xp, np.transpose(priors(options, heights, *served))[:, None])),
    )
    # Every second ζ and azimuth is enough for a start.
    nodes = np.arange(math.prod(shape)).reshape(shape)[:, ::-2, ::2]
    return setting, dictionary_of(band, table, nodes, options.distance_range, heights * KILOMETRE, electric)
