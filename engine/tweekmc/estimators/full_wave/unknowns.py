"""What the fit varies, and what is known of each beforehand."""

import math
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from tweekmc.backend.arrays import Array, namespace
from tweekmc.estimators.options import Options
from tweekmc.physics.constants import KILOMETRE
from tweekmc.tuning.full_wave import FIT
from tweekmc.tuning.tracing import QUALITY

Entry = TypeVar("Entry")

CEILING = 3e9
"""The usual ceiling of the density, in electrons per m³."""

HEIGHTS = (76.0, 108.0)
"""In km: the H for which the table's frequencies span the band that is fitted."""


class Unknowns(NamedTuple, Generic[Entry]):
    """Something for each unknown."""

    log_scaled_distance: Entry  # ln R, with R = πρ/H
    log_height: Entry  # ln H, of mode 1
    zeta: Entry  # 1/β
    sin_azimuth: Entry  # The modes depend on nothing else of the azimuth.
    dip: Entry
    inverse_ceiling: Entry  # `CEILING` over the density's ceiling
    bulge: Entry  # By how much ln N departs from Wait's profile a little above h′.
    ground_impedance: Entry  # 1/sqrt(σ), to which the impedance is proportional
    loop_angle: Entry  # α of `model`
    cos_azimuth: Entry  # It acts only through the field along the path, and through My.
    delay: Entry  # Of t_0 after the pulse's edge.


AT = Unknowns(*range(len(Unknowns._fields)))
"""Each unknown's place along an array's axis."""

GUIDE = slice(AT.log_height, AT.ground_impedance + 1)
"""The unknowns that describe the guide."""


def distance_of(values: Array) -> Array:
    """ρ = RH/π in km, for `values` (row, unknown)."""
    return namespace(values).exp(values[:, AT.log_scaled_distance] + values[:, AT.log_height]) / math.pi


class Prior(NamedTuple):
    """What is known of one unknown, or with arrays, of all."""

    mean: Any
    sd: Any
    least: Any
    greatest: Any
    largest_step: Any  # A longer one can land a whole cycle away.


def azimuth_prior(options: Options, turn: float = 0) -> tuple[float, float]:
    """The mean and the SD of the azimuth's sine, or with a `turn` of π/2, of its cosine."""
    if options.azimuth_deg is None:
        return 0, FIT.any_azimuth_sd
    azimuth = math.radians(options.azimuth_deg) + turn
    return math.sin(azimuth), FIT.azimuth_sd * (abs(math.cos(azimuth)) + FIT.azimuth_sd)


def priors(
    options: Options, heights: np.ndarray, zetas: tuple[float, float], sines: tuple[float, float]
) -> Unknowns[Prior]:
    """The table of unknowns, for the searched `heights` in km, and the ζ and sines that the station's table serves.

    The sine may pass one, and the impedance zero, since both act in straight lines and a fit on a bound stalls.
    """
    near, far = np.log(math.pi * np.array(options.distance_bounds) / KILOMETRE / HEIGHTS[::-1])
    log_height, (low, high) = np.log(heights).mean(), np.log(HEIGHTS)
    zeta, zeta_sd = options.default_zeta / KILOMETRE, QUALITY.zeta_sd / KILOMETRE
    sine, sine_sd = azimuth_prior(options)
    cosine, cosine_sd = azimuth_prior(options, math.pi / 2)
    dip, dip_sd, reach = math.radians(options.dip_deg), FIT.dip_sd, FIT.dip_reach
    ground, ground_sd = options.ground_s_per_m**-0.5, FIT.ground_sd
    loop_sd = 1e-4 if options.component == "electric" else FIT.loop_sd
    vague = FIT.vague_sd
    ceiling_sd = FIT.ceiling_sd
    bulge_sd = FIT.bulge_sd
    delay_sd = FIT.delay_sd
    # fmt: off
    return Unknowns(
        #                          mean              SD          least             greatest          step     unit
        log_scaled_distance=Prior((near + far) / 2,  vague,      near,             far,              0.08),
        log_height=Prior(          log_height,       vague,      low,              high,             0.012),  # of km
        zeta=Prior(                zeta,             zeta_sd,    zetas[0],         zetas[1],         0.4),    # km
        sin_azimuth=Prior(         sine,             sine_sd,    sines[0],         sines[1],         0.4),
        dip=Prior(                 dip,              dip_sd,     dip - reach,      dip + reach,      0.1),    # rad
        inverse_ceiling=Prior(     1,                ceiling_sd, -2,               6,                1.5),
        bulge=Prior(               0,                bulge_sd,   -4 * bulge_sd,    4 * bulge_sd,     0.6),
        ground_impedance=Prior(    ground,           ground_sd,  -2 * ground_sd,   4 * ground_sd,    15),     # √(Ω m)
        loop_angle=Prior(          0,                loop_sd,    -3,               3,                0.5),    # rad
        cos_azimuth=Prior(         cosine,           cosine_sd,  -1.5,             1.5,              0.8),
        delay=Prior(               0,                delay_sd,   -4 * delay_sd,    4 * delay_sd,     0.1),    # ms
    )
    # fmt: on
