"""`mode_heights`: the truth against which a study judges the heights."""

import os
from typing import Any

import numpy as np
import xarray as xr

from tweekmc.backend.host import on_host
from tweekmc.errors import InputError
from tweekmc.quantities import HEIGHTS, MODES
from tweekmc.simulation.making import Maker
from tweekmc.simulation.profile import load_profile
from tweekmc.simulation.realisations import realisations_of
from tweekmc.study.blocks import MOST_PIECES
from tweekmc.study.plan import make_plan
from tweekmc.text.position import position_of


def mode_heights(
    *, profile: str | os.PathLike[str] | None = None, station: object = None, **parameters: Any
) -> xr.DataArray:
    """The true heights in km, over any parameter that is given as a list or a range, and over `mode`.

    The parameters are those of a study file, and `profile` and `station` are as for `synthesise`. The height of mode n
    is nc/(2 f_n) for its cutoff f_n. It is NaN outside the model.

    >>> mode_heights(h_prime_km=[84, 88], beta_per_km=0.6).dims
    ('h_prime_km', 'mode')
    """
    plan = make_plan(
        0,
        parameters,
        profile=None if profile is None else load_profile(profile),
        station=None if station is None else position_of(station),
    )
    if plan.draws:
        raise InputError(f"mode_heights draws nothing, so give {next(iter(plan.draws))} a value or a list.")
    if plan.extremes("undulation_km")[1]:
        raise InputError("mode_heights draws nothing, so leave out undulation_km.")
    every = realisations_of(plan, [plan.cell(place) for place in np.ndindex(plan.shape)], range(1))
    heights, make = np.full((len(every.number), MODES), np.nan), Maker(np, None, {}, bounds=False)
    with on_host():
        for alike in every.batches():
            for rows in np.split(alike, range(MOST_PIECES, len(alike), MOST_PIECES)):
                for made in make(every.take(rows), rows):
                    heights[made.rows] = made.truth[:, HEIGHTS]
    axes = {name: list(values) for name, values in plan.axes.items()} | {"mode": list(range(1, MODES + 1))}
    return xr.DataArray(heights.reshape(*plan.shape, MODES), axes, list(axes), "height_km", {"units": "km"})
