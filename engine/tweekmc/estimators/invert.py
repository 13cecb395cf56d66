"""`invert`: the estimators, for Python users with records of their own."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from tweekmc.backend.host import on_host
from tweekmc.errors import InputError
from tweekmc.estimators.choice import apply, choose
from tweekmc.estimators.options import RECORD_SECONDS
from tweekmc.estimators.result import Status
from tweekmc.parameters import LOOPS, check_sample_rate
from tweekmc.quantities import quantities_of

MOST_STROKES = 512


def invert(
    samples: ArrayLike, sample_rate_hz: float, estimator: str | Callable[..., Any] = "matched", **options: Any
) -> xr.Dataset:
    """Estimate the distance and the ionosphere from records that each hold one tweek.

    `samples` is (time,) or (record, time): 20 to 250 ms, with the onset in the first 10 ms. For a
    longer recording use `find_tweeks`. The result has `estimate` and `uncertainty` (one SD) over
    (record, quantity), and `status` and `onset_s` over record. What is unknown is NaN. "full-wave"
    adds the azimuth and more, which `docs/estimators.md` lists. "storm" takes the records as
    the strokes of one storm, and fits them together.

    Two loops whose planes lie at 0° and 90° are (record, channel, time), and add the quantity
    `bearing_deg`. One such record may be (channel, time), if it comes from `synthesise` or if you
    give `component="loops"`.

    >>> from tweekmc import synthesise
    >>> found = invert(synthesise(distance_km=2000, noise_ratio=0.1, seed=1), 100_000)
    >>> round(found["estimate"].sel(quantity="distance_km").item(), -2), found["status"].item()
    (2000.0, 'ok')
    """
    rate = check_sample_rate(sample_rate_hz)
    loops = any(key.lower() == "component" and str(value).strip().lower() == LOOPS for key, value in options.items())
    loops |= isinstance(samples, xr.DataArray) and samples.attrs.get("component") == LOOPS and "channel" in samples.dims
    chosen = choose({**options, "name": estimator}).loaded(Path.cwd())
    try:
        records = np.atleast_2d(np.asarray(samples))
    except ValueError:
        raise InputError("samples must be records of one length.") from None
    records = records[None] if loops and records.ndim == 2 else records
    if records.shape[1:-1] not in ((), (2,)) or records.dtype.kind not in "fiu" or not len(records):
        raise InputError(
            f"samples must be real numbers over (time,), (record, time) or, for two loops, (record, 2, time). These "
            f"are {records.dtype} of shape {records.shape}."
        )
    shortest, longest = RECORD_SECONDS
    if not round(shortest * rate) <= records.shape[-1] <= round(longest * rate):
        raise InputError(
            f"A record must last {1e3 * shortest:g} to {1e3 * longest:g} ms, and these last "
            f"{1e3 * records.shape[-1] / rate:g} ms. "
            "Time is the last axis. For a long recording use find_tweeks."
        )
    if chosen.fits_storms and len(records) > MOST_STROKES:
        raise InputError(f"A storm may have up to {MOST_STROKES} records, not {len(records):,}. Split them by time.")
    with np.errstate(over="ignore"):
        records = records.astype(np.float32 if np.can_cast(records.dtype, np.float32) else np.float64, copy=False)
    with on_host():
        ((found, outputs),) = apply([chosen], records, rate, strokes=len(records))
    table = ("record", "quantity")
    variables = {
        "estimate": (table, found.estimate),
        "uncertainty": (table, found.uncertainty),
        "status": ("record", np.array([Status(code).label for code in found.status], object)),
        "onset_s": ("record", np.where(found.status <= Status.POOR_FIT, found.onset, np.nan)),
        **{
            name: ("record", column)
            for name, column in zip(chosen.extras(records.ndim == 3), found.extras.T, strict=False)
        },
    }
    if chosen.fits_storms:
        variables["storm"] = "record", variables["storm"][1].astype(int)
    for name, column in outputs.items():
        variables[f"extra_{name}" if name in (*variables, *table) else name] = "record", column
    return xr.Dataset(
        variables, {"quantity": np.array(quantities_of(records.ndim == 3), object)}, {"estimator": chosen.label}
    )
