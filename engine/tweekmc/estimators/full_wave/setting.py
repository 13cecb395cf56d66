"""What all records share: the station's table, the band that is fitted, the priors and the dictionary."""

import itertools
import math
from functools import lru_cache

import numpy as np

from tweekmc.backend.arrays import single, smooth_step
from tweekmc.backend.host import current_backend
from tweekmc.estimators.full_wave import model
from tweekmc.estimators.full_wave.cache import table_of
from tweekmc.estimators.full_wave.fit import Setting
from tweekmc.estimators.full_wave.search import Dictionary, dictionary_of
from tweekmc.estimators.full_wave.station import AXES, SPACING, SPACINGS, Station, Table
from tweekmc.estimators.options import Options
from tweekmc.estimators.steps.band import Band, spline_basis
from tweekmc.estimators.steps.profile import ZETA_SD
from tweekmc.physics.constants import KILOMETRE

FITTED_BAND, FADES = (1100.0, 8000.0), (400.0, 800.0)
"""In hertz: the frequencies that are fitted, and the widths over which they fade in and out. Higher up the table
would need many more modes, and a real guide's unevenness would matter more."""

HEIGHTS = (76.0, 108.0)
"""In km: the H for which the table's frequencies span that band."""

GAIN_INTERVALS = 3
"""Of the spline g. With more, it takes up the dispersion of a tweek that has little tail."""

PERIODS = 1.5
"""The least period of the sum over frequencies, in records. With less, the tail wraps round."""

DIP_SD, AZIMUTH_SD = math.radians(4), math.radians(5)
"""How far the path's mean dip, and its azimuth if that is given, may be from what was told."""

LEAK_SD, GROUND_SD = 1.0, 12.0
"""These allow ceilings from 1,000 per cm³ up, and ground down to 0.002 S/m, within two SDs."""

EAST_SD, LOOP_SD, VAGUE = 0.8, 0.7, 3.0
"""These only keep a fit from drifting where the record says nothing. The last is for ln R and ln H."""

LARGEST_STEPS = (0.08, 0.012, 0.4, 0.4, 0.1, 1.5, 15.0, 0.7, 0.7)
"""For each unknown. A longer step can land a whole cycle away."""


def _easts(options: Options) -> tuple[float, float]:
    """The prior's mean and SD for the sine of the azimuth."""
    if options.azimuth_deg is None:
        return 0, EAST_SD
    azimuth = math.radians(options.azimuth_deg)
    return math.sin(azimuth), AZIMUTH_SD * (abs(math.cos(azimuth)) + AZIMUTH_SD)


def _axes(options: Options) -> list[tuple[float, ...]]:
    """The h′, ζ and `east` of the nodes that the searched ranges need."""
    east, east_sd = _easts(options)
    spans = (
        (options.min_h_prime_km, options.max_h_prime_km),
        (1 / options.max_beta_per_km, 1 / options.min_beta_per_km),
        (east - 2 * east_sd, east + 2 * east_sd),
    )
    ends = [np.abs(np.subtract.outer(span, axis)).argmin(axis=1) for axis, span in zip(AXES, spans, strict=True)]
    return [axis[first : last + 1] for axis, (first, last) in zip(AXES, ends, strict=True)]


def station_table(options: Options) -> Table:
    """The table for these options, on the host. The first call for a station builds it."""
    station = Station(
        options.field_ut * 1e-6, math.radians(options.dip_deg), options.ground_s_per_m, options.geometry == "spherical"
    )
    return table_of(station, tuple(itertools.product(*_axes(options))), current_backend())


@lru_cache(maxsize=4)
def setting_of(band: Band, options: Options, backend: str) -> tuple[Setting, Dictionary]:
    """The setting and the dictionary, on the band's device. They are kept for each `backend` of the CPU."""
    xp, table, (h_primes, zetas, easts) = band.xp, station_table(options), _axes(options)
    electric, shape = options.component == "electric", (len(h_primes), len(zetas), len(easts))
    low, high = FITTED_BAND[0], min(FITTED_BAND[1], band.top)
    bins = slice(int(low * band.duration), int(high * band.duration))
    frequency = np.arange(bins.start, bins.stop) / band.duration
    within = math.ceil(PERIODS * band.duration * SPACING * model.cutoff_of(np.log(HEIGHTS[0])))
    window = model.Window(band.duration, bins, model.grid_of(xp, within))

    above_h_prime = table.heights[:, 0, 1] - table.heights[:, 0, 0]
    heights = np.clip(
        [options.min_h_prime_km + above_h_prime.min(), options.max_h_prime_km + above_h_prime.max()], *HEIGHTS
    )
    reaches = np.log(math.pi * np.array(options.distance_bounds) / KILOMETRE / HEIGHTS[::-1])
    dip, ground = math.radians(options.dip_deg), options.ground_s_per_m**-0.5
    # For each unknown: the prior's mean and SD, and the least and greatest value. The sine of the azimuth may pass
    # one, and the ground zero, since both act in straight lines and a fit that rests on a bound stalls.
    unknowns = np.transpose(
        [
            (reaches.mean(), VAGUE, *reaches),
            (np.log(heights).mean(), VAGUE, *np.log(HEIGHTS)),
            (options.default_zeta / KILOMETRE, ZETA_SD / KILOMETRE, 0.7 * zetas[0], 1.3 * zetas[-1]),
            (*_easts(options), easts[0] - SPACINGS[2], easts[-1] + SPACINGS[2]),
            (dip, DIP_SD, dip - 4 * DIP_SD, dip + 4 * DIP_SD),
            (1, LEAK_SD, 1 - 3 * LEAK_SD, 1 + 5 * LEAK_SD),
            (ground, GROUND_SD, -2 * GROUND_SD, 4 * GROUND_SD),
            *[(0, 1e-4 if electric else LOOP_SD, -10, 10)] * 2,
        ]
    )
    setting = Setting(
        table=table.on(xp),
        shape=shape,
        window=window,
        electric=electric,
        taper=single(xp, smooth_step((frequency - low) / FADES[0]) * smooth_step((high - frequency) / FADES[1])),
        gain_basis=single(xp, spline_basis(np.sqrt(frequency), np.linspace(0, 1, GAIN_INTERVALS + 1)) + 0j),
        prior=single(xp, unknowns[0]),
        prior_precision=single(xp, unknowns[1] ** -2),
        largest_steps=single(xp, LARGEST_STEPS),
        least=single(xp, unknowns[2]),
        greatest=single(xp, unknowns[3]),
    )
    # Every other ζ and azimuth is enough for a start.
    nodes = np.arange(math.prod(shape)).reshape(shape)[:, ::-2, ::2].reshape(len(h_primes), -1)
    return setting, dictionary_of(xp, table, nodes, options.distance_range, heights * KILOMETRE, electric)
