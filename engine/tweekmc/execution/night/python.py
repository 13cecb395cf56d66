"""`find_tweeks`: the search for events, for Python users."""

import datetime
import os
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import xarray as xr

from tweekmc.answers.night.dataset import as_dataset
from tweekmc.answers.night.ionosphere import interval_of
from tweekmc.errors import InputError
from tweekmc.execution.night.runner import Listeners, NightRequest, NightRun
from tweekmc.recordings.network.lists import strokes_near
from tweekmc.recordings.search import plan_search
from tweekmc.sound.readers import recordings_in
from tweekmc.store.folder import local_path

if TYPE_CHECKING:
    from distributed import Client


def find_tweeks(
    path: str | os.PathLike[str],
    estimator: str | Callable[..., Any] | None = None,
    *,
    channel: int = 1,
    sample_rate_hz: float | None = None,
    gyrofrequency_hz: float | None = None,
    station: tuple[float, float] | str | None = None,
    tuning_hz: float | None = None,
    loops: tuple[float, float] | None = None,
    strokes: str | os.PathLike[str] | Sequence[str | os.PathLike[str]] | None = None,
    start: str | datetime.datetime | None = None,
    interval_s: float | None = None,
    out: str | os.PathLike[str] | None = None,
    client: "Client | None" = None,
    **options: Any,
) -> xr.Dataset:
    """Find and invert the tweeks in a recording of any length, or in a folder of them, as `tweekmc invert` does.

    The result has the columns of that command's CSV as variables over `event`, with `file` only for a folder. Its
    attributes say what made it. They hold the mean ionosphere, over the night and in each `interval_s`, the changes of
    h′, and any errors against the `strokes` of a network's list.

    Channels count from 1. `station` is the latitude and the longitude in degrees. With it the default estimator is
    "full-wave", under the geomagnetic field there, and without it "matched". `loops` are the true bearings of the
    planes of `channel` and of the next one. `start` is in UTC. `tuning_hz` is for a recording of I and Q.
    Further keywords are the estimator's options.

    With `out`, the events are stored in that folder as they are found, and a later call searches only what is missing.
    The files are searched on the Dask `client`. Without one that is done on all cores if there is an `out`, and
    otherwise in this process.
    """
    flags: dict[str, Any] = {"channel": channel, "sample_rate_hz": sample_rate_hz, "gyrofrequency_hz": gyrofrequency_hz}
    search = plan_search(estimator, options, station=station, tuning_hz=tuning_hz, loops=loops, start=start, **flags)
    resources = None
    if client is not None or out is not None:
        from tweekmc.execution.resources import Resources

        resources = Resources(client=client, uses_gpus=False)
    request = NightRequest(
        given=str(path),
        interval_s=interval_of(interval_s),
        strokes=None if strokes is None else strokes_near(search.station, strokes),
        paths=recordings_in(Path(path)),
        search=search,
        out=None if out is None else local_path(out),
        overwrite=False,
        resources=resources,
    )

    def bad_file(error: str) -> None:
        if not request.with_file:
            raise InputError(error)
        warnings.warn(error, stacklevel=1)

    run = NightRun(request, Listeners(bad_file))
    return as_dataset(run.run(), request.given, run.with_file)
