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
from tweekmc.recordings.geomagnetism import field_over, position_of
from tweekmc.recordings.readers import open_recording
from tweekmc.textfile import lower_keys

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
    """One tweek: its row of `Search.columns`, with None for the unknown, and the record with its onset in it."""

    row: dict[str, Any]
    record: np.ndarray
    sample_rate: float
    onset: float


class Search(NamedTuple):
    """What to do with each recording, checked once for them all."""

    estimator: Estimator
    options: dict[str, Any]  # As the user gave them.
    channel: int
    sample_rate: float | None
    gyrofrequency: float | None
    station: tuple[float, float] | None

    @property
    def columns(self) -> tuple[str, ...]:
        """The fields of an event."""
        return (*COLUMNS, *self.estimator.extras)

    def at(self, moment: datetime.datetime | None) -> "Search":
        """The search with the station's field at that time, wherever the user gave no value."""
        if not self.station:
            return self
        field, chosen = field_over(self.station, moment), self.estimator
        if chosen.magnetised:
            chosen = choose({"field_ut": field.field_ut, "dip_deg": field.dip_deg, **self.options, "name": chosen.name})
        return self._replace(estimator=chosen, gyrofrequency=self.gyrofrequency or field.gyrofrequency)


def plan_search(
    estimator: object,
    channel: int,
    sample_rate: float | None,
    gyrofrequency: float | None,
    options: dict[str, Any],
    station: object = None,
) -> Search:
    """Check a user's settings."""
    position = None if station is None else position_of(station)
    if estimator is None:
        estimator = "full-wave" if position else "matched"
    chosen = choose({**options, "name": estimator}).loaded(Path.cwd())
    gyrofrequency = None if gyrofrequency is None else float(GYROFREQUENCY.check(gyrofrequency))
    return Search(chosen, lower_keys(options), int(CHANNEL.check(channel)), sample_rate, gyrofrequency, position)


def events_in(path: Path, search: Search) -> Iterator[Event]:
    """The events of one file, in order."""
    try:
        recording = open_recording(path, search.channel, search.sample_rate)
        rate, search = recording.sample_rate, search.at(recording.start)
        chosen, cut = search.estimator, {"max_onset_ms": 1e3 * LEAD + 0.5}  # Each record's pulse comes at a known time.
        if chosen.built_in:
            chosen = replace(chosen, options=chosen.options | cut)
        chosen.prepare()
        with Meter("seconds", recording.frames / rate) as meter, one_core():
            for tweeks in detect(
                windows(recording, path), rate, Options(**chosen.options if chosen.built_in else cut), meter.advance
            ):
                for _, group in itertools.groupby(tweeks, lambda tweek: len(tweek.record)):
                    batch = list(group)
                    ((found, _),) = apply([chosen], np.stack([tweek.record for tweek in batch]), rate)
                    for tweek, *columns in zip(batch, *found, strict=True):
                        answer = Estimates(*columns)
                        row, onset = _row(tweek, answer, recording.start, search.gyrofrequency)
                        extras = {name: _rounded(answer.extras[at], 4) for at, name in enumerate(chosen.extras)}
                        yield Event({"file": str(path), **row, **extras}, tweek.record, rate, onset)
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
    estimator: str | Callable[..., Any] | None = None,
    *,
    channel: int = 1,
    sample_rate_hz: float | None = None,
    gyrofrequency_hz: float | None = None,
    station: tuple[float, float] | None = None,
    **options: Any,
) -> xr.Dataset:
    """Find and invert the tweeks in a recording of any length, as `tweekmc invert` does.

    The result has the columns of that command's CSV as variables over `event`. Channels count from 1.
    `station` is the latitude and the longitude in degrees. With it the default estimator is "full-wave", under
    the geomagnetic field there, and without it "matched". Further keywords are the estimator's options.
    """
    search = plan_search(estimator, channel, sample_rate_hz, gyrofrequency_hz, options, station)
    rows = [event.row for event in events_in(Path(path), search)]
    types: dict[str, Any] = {"status": object, "time_utc": "datetime64[ns]"} | dict.fromkeys(FLAGS, bool)
    for row in rows:
        row["time_utc"] = row["time_utc"] and row["time_utc"].removesuffix("Z")
    variables = {
        name: ("event", np.array([row[name] for row in rows], types.get(name, float))) for name in search.columns[1:]
    }
    return xr.Dataset(
        variables, attrs={"file": str(path), "estimator": search.estimator.label, "channel": search.channel}
    )
