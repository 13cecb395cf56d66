"""`synthesise`: one record, for Python users."""

import os
import secrets
from typing import Any

import numpy as np
import xarray as xr

from tweekmc.backend.host import on_host
from tweekmc.errors import InputError
from tweekmc.parameters import SEED, Value
from tweekmc.simulation.background import Background
from tweekmc.simulation.profile import load_profile
from tweekmc.simulation.realisations import realisations_of
from tweekmc.simulation.recipe import Recipe, sort_parameters
from tweekmc.simulation.records import add_noise, synthesise_clean
from tweekmc.simulation.response import load_response
from tweekmc.text.position import position_of


def one_record(
    recipe: Recipe, cell: dict[str, Value], number: int, background: Background | None, backend: str | None = None
) -> xr.DataArray:
    """One realisation's noisy record over time in seconds, with its parameters as attributes."""
    batch = realisations_of(recipe, [cell], range(number, number + 1))
    with on_host(backend):
        record = add_noise(np, batch, synthesise_clean(np, batch), background)[0]
    unused = recipe.unused()
    values = {name: column[0].item() for name, column in batch.values.items() if name not in unused}
    values |= {"station": list(recipe.station)} if recipe.station else {}
    time = xr.Variable("time", np.arange(record.shape[-1]) / values["sample_rate_hz"], {"units": "s"})
    coordinates = ({"channel": [1, 2]} if record.ndim == 2 else {}) | {"time": time}
    unit = "V/m" if values["component"] == "electric" else "A/m"
    unit = "arbitrary units" if recipe.simulator or recipe.response else unit
    return xr.DataArray(
        record, coordinates, list(coordinates), name="field", attrs={"units": unit, "seed": recipe.seed, **values}
    )


def synthesise(
    seed: int | None = None,
    *,
    profile: str | os.PathLike[str] | None = None,
    response: str | os.PathLike[str] | None = None,
    station: object = None,
    **parameters: Any,
) -> xr.DataArray:
    """A tweek over time in seconds, in A/m or V/m. The parameters are those of a study file.

    That of two loops is over (channel, time). With a seed it is realisation 0 of a study with that seed and these
    parameters. Without one the noise is fresh, and the attribute `seed` tells how to repeat it. `profile` is a file of
    electron densities for the full-wave model, and `response` one of a receiver's measured gains. With a
    `station`, as (latitude, longitude), the guide is that of the real path from the stroke at `bearing_deg`.

    >>> tweek = synthesise(distance_km=2000, noise_ratio=0.2, seed=1)
    >>> tweek.sizes["time"], tweek.attrs["units"]
    (4096, 'A/m')
    """
    seed = secrets.randbits(62) if seed is None else int(SEED.check(seed))
    recipe, several = sort_parameters(
        seed,
        parameters,
        None if profile is None else load_profile(profile),
        None if response is None else load_response(response),
        station=None if station is None else position_of(station),
    )
    if several:
        name = next(iter(several))
        raise InputError(f"synthesise makes one record, so {name} takes one value. Use a Study for a list.")
    recipe.check()
    if recipe.storm_sizes != (1,):
        raise InputError("synthesise makes one stroke, so storm_strokes needs a Study.")
    if recipe.extremes("background_ratio")[1]:
        raise InputError("background_ratio needs a study with a background recording.")
    return one_record(recipe, {}, 0, None)
