"""Events: the tweeks of a recording, inverted by the estimators that studies use."""

import datetime
import itertools
import math
import os
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from tweekmc.backend.slicing import one_core
from tweekmc.errors import InputError
from tweekmc.estimators.choice import Estimator, apply, choose
from tweekmc.estimators.options import Options
from tweekmc.estimators.result import MODES, QUANTITIES, Estimates, Status
from tweekmc.parameters import Parameter
from tweekmc.physics.constants import KILOMETRE
from tweekmc.physics.paper.ionosphere import cutoff_frequency, electron_density
from tweekmc.progress import Meter
from tweekmc.recordings.detection import LEAD, Tweek, detect, windows
from tweekmc.recordings.readers import open_recording

CHANNEL = Parameter("channel", 1, "", low=1, high=1024)
GYROFREQUENCY = Parameter("gyrofrequency_hz", 1.2e6, "", low=1e5, high=3e6)
FLAGS = ("clipped", "overlapped", "poor_fit")
CUTOFFS = tuple(f"mode{n}_cutoff_hz" for n in range(1, MODES + 1))
MEASURED = (*QUANTITIES, *CUTOFFS, "electron_density_per_cm3")
COLUMNS = (
    "file",
    "onset_s",
    "time_utc",
    "status",
    *(name + end for name in MEASURED for end in ("", "_sigma")),
    "snr_db",
    *FLAGS,
)


class Event(NamedTuple):
    """One tweek: its row of `COLUMNS`, with None for the unknown, and the record with its onset in it."""

    row: dict[str, Any]
    record: np.ndarray
    sample_rate: float
    onset: float


class Search(NamedTuple):
    """What to do with each recording, checked once for them all."""

    estimator: Estimator
    channel: int
    sample_rate: float | None
    gyrofrequency: float | None


def plan_search(
    estimator: object,
    channel: int,
    sample_rate: float | None,
    gyrofrequency: float | None,
    options: dict[str, Any],
) -> Search:
    """Check a user's settings."""
    chosen = choose({**options, "name": estimator}).loaded(Path.cwd())
    if chosen.built_in:  # Each record is cut so that its pulse comes at a known time.
        chosen = replace(chosen, options=chosen.options | {"max_onset_ms": 1e3 * LEAD + 0.5})
    gyrofrequency = None if gyrofrequency is None else float(GYROFREQUENCY.check(gyrofrequency))
    return Search(chosen, int(CHANNEL.check(channel)), sample_rate, gyrofrequency)


def events_in(path: Path, search: Search) -> Iterator[Event]:
    """The events of one file, in order."""
    shared = search.estimator.options if search.estimator.built_in else {"max_onset_ms": 1e3 * LEAD + 0.5}
    try:
        recording = open_recording(path, search.channel, search.sample_rate)
        rate = recording.sample_rate
        with Meter("seconds", recording.frames / rate) as meter, one_core():
            for tweeks in detect(windows(recording, path), rate, Options(**shared), meter.advance):
                for _, group in itertools.groupby(tweeks, lambda tweek: len(tweek.record)):
                    batch = list(group)
                    (found,) = apply([search.estimator], np.stack([tweek.record for tweek in batch]), rate)
                    for tweek, *answer in zip(batch, *found, strict=True):
                        row, onset = _row(tweek, Estimates(*answer), recording.start, search.gyrofrequency)
                        yield Event({"file": str(path), **row}, tweek.record, rate, onset)
    except OSError as error:
        raise InputError(f"{path}: It cannot be read: {error.strerror}.") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _row(
    tweek: Tweek, found: Estimates, start: datetime.datetime | None, gyrofrequency: float | None
) -> tuple[dict[str, Any], float]:
    onset = float(found.onset) if np.isfinite(found.onset) else tweek.pulse - tweek.time
    heights = found.estimate[3:].astype(float)
    cutoffs = cutoff_frequency(np.arange(1, MODES + 1), heights * KILOMETRE)
    cutoff_sds = cutoffs * found.uncertainty[3:] / heights
    density = np.full(2, np.nan)
    if gyrofrequency:
        density = 1e-6 * electron_density(cutoffs[0] + np.array([0, cutoff_sds[0]]), gyrofrequency)
    values = (
        np.r_[found.estimate, cutoffs, density[0]],
        np.r_[found.uncertainty, cutoff_sds, density[1] - density[0]],
    )
    seconds = round(float(tweek.time + onset), 6)
    moment = start and start + datetime.timedelta(seconds=seconds)
    row = {
        "onset_s": seconds,
        "time_utc": moment and moment.strftime("%Y-%m-%dT%H:%M:%S.%fZ"),
        "status": Status(int(found.status)).label,
    }
    for name, value, sd in zip(MEASURED, *values, strict=True):
        row[name], row[f"{name}_sigma"] = _rounded(value, 6), _rounded(sd, 3)
    flags = tweek.clipped, bool(found.overlapped), bool(found.status == Status.POOR_FIT)
    return row | {"snr_db": _rounded(10 * math.log10(found.snr or math.nan), 3)} | dict(
        zip(FLAGS, flags, strict=True)
    ), onset


def _rounded(value: float, digits: int) -> float | None:
    return float(f"{value:.{digits}g}") if math.isfinite(value) else None


def find_tweeks(
    path: str | os.PathLike[str],
    estimator: str | Callable[..., Any] = "matched",
    *,
    channel: int = 1,
    sample_rate_hz: float | None = None,
    gyrofrequency_hz: float | None = None,
    **options: Any,
) -> xr.Dataset:
    """Find and invert the tweeks in a recording of any length, as `tweekmc invert` does.

    The result has the columns of that command's CSV as variables over `event`. Channels count from 1.
    Further keywords are the estimator's options.
    """
    search = plan_search(estimator, channel, sample_rate_hz, gyrofrequency_hz, options)
    rows = [event.row for event in events_in(Path(path), search)]
    types: dict[str, Any] = {"status": object, "time_utc": "datetime64[ns]"} | dict.fromkeys(FLAGS, bool)
    for row in rows:
        row["time_utc"] = row["time_utc"] and row["time_utc"].removesuffix("Z")
    variables = {name: ("event", np.array([row[name] for row in rows], types.get(name, float))) for name in COLUMNS[1:]}
    return xr.Dataset(
        variables, attrs={"file": str(path), "estimator": search.estimator.label, "channel": search.channel}
    )
