"""The night's electron density from FIRI-2018, through pyFIRI.

Friedrich, Pock and Torkar (2018), doi:10.1029/2018JA025437. Zolotov, Romanovskaya and Knyazeva (2021),
doi:10.1016/j.softx.2021.100885.
"""

from functools import cache

import numpy as np
from scipy.interpolate import RegularGridInterpolator

from tweekmc.physics.constants import KILOMETRE
from tweekmc.physics.full_wave.plasma import TOP, TabulatedProfile

NIGHT = 130
"""The Sun's angle from the zenith, in degrees."""

HIGHEST_LATITUDE, YEAR = 60.0, 365.0


@cache
def _table() -> tuple[tuple[float, ...], RegularGridInterpolator]:
    """The heights in metres, and the logarithm of their densities over the day, the latitude and F10.7."""
    from pyfiri.firi import firi2018  # It is slow to import.

    night = firi2018().asDataArray().sel(chi=NIGHT, alt=slice(TOP / KILOMETRE)).transpose("doy", "lat", "f10_7", "alt")
    day, logarithm = night["doy"].to_numpy(), np.log(night.to_numpy())
    axes = np.r_[day[-1] - YEAR, day, day[0] + YEAR], night["lat"].to_numpy(), night["f10_7"].to_numpy()
    heights = tuple((KILOMETRE * night["alt"].to_numpy()).tolist())
    return heights, RegularGridInterpolator(axes, np.r_[logarithm[-1:], logarithm, logarithm[:1]])


def firi_profiles(latitude: np.ndarray, day: float, f107: float) -> list[TabulatedProfile]:
    """The south has the north's season of half a year on. Beyond `HIGHEST_LATITUDE` the profile stays the same."""
    heights, logarithm = _table()
    season = (day + YEAR / 2 * (latitude < 0)) % YEAR
    densities = np.exp(logarithm((season, np.minimum(np.abs(latitude), HIGHEST_LATITUDE), f107)))
    return [TabulatedProfile(heights, tuple(own)) for own in densities.tolist()]
