"""Events: the tweeks of a recording, inverted by the estimators that studies use."""

import datetime
import math
import os
import warnings
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from tweekmc.backend.host import on_host
from tweekmc.errors import InputError
from tweekmc.estimators.choice import Estimator, choose
from tweekmc.estimators.options import Options, as_station
from tweekmc.estimators.result import HEIGHTS, MODES, QUANTITIES, Estimates, Status
from tweekmc.parameters import Parameter
from tweekmc.physics.constants import KILOMETRE
from tweekmc.physics.earth.geomagnetism import field_over
from tweekmc.physics.paper.ionosphere import cutoff_frequency, electron_density
from tweekmc.progress import Meter
from tweekmc.recordings.detection.tweeks import LATEST_ONSET, LEAD, USUAL_TOP, Tweek, detect
from tweekmc.recordings.detection.windows import windows
from tweekmc.recordings.inversion import inverted
from tweekmc.recordings.readers import open_recording, recordings_in
from tweekmc.recordings.source import is_pipe
from tweekmc.text.files import lower_keys
from tweekmc.text.position import position_of

CHANNEL = Parameter("channel", 1, "", low=1, high=1024)
GYROFREQUENCY = Parameter("gyrofrequency_hz", 1.2e6, "", low=1e5, high=3e6)
TUNING = Parameter("tuning_hz", 0.0, "", low=0, high=1e9)
BATCH = 50
"""Tweeks that are inverted together, which hides Python's overhead. Those of a pipe do not wait."""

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
    tuning: float | None

    @property
    def columns(self) -> tuple[str, ...]:
        """The fields of an event."""
        return (*COLUMNS, *self.estimator.extras(False))

    def at(self, moment: datetime.datetime | None) -> "Search":
        """The search with the station's field at that time, wherever the user gave no value."""
        if not self.station:
            return self
        field, chosen = field_over(self.station, moment), self.estimator
        if chosen.magnetised:
            chosen = choose({**as_station(self.station, self.options, moment), "name": chosen.name})
        return self._replace(estimator=chosen, gyrofrequency=self.gyrofrequency or field.gyrofrequency)


def plan_search(
    estimator: object,
    options: dict[str, Any],
    *,
    channel: int,
    sample_rate_hz: float | None,
    gyrofrequency_hz: float | None,
    station: object,
    tuning_hz: float | None,
) -> Search:
    """Check a user's settings."""
    position = None if station is None else position_of(station)
    if estimator is None:
        estimator = "full-wave" if position else "matched"
    return Search(
        estimator=choose({**options, "name": estimator}).loaded(Path.cwd()),
        options=lower_keys(options),
        channel=int(CHANNEL.check(channel)),
        sample_rate=sample_rate_hz,
        gyrofrequency=None if gyrofrequency_hz is None else float(GYROFREQUENCY.check(gyrofrequency_hz)),
        station=position,
        tuning=None if tuning_hz is None else float(TUNING.check(tuning_hz)),
    )


def events_in(
    path: Path, search: Search, advance: Callable[[float], None] | None = None, show_progress: bool = True
) -> Iterator[Event]:
    """The events of one file or pipe, in order. `advance` hears of each stretch of seconds that is done."""
    try:
        recording = open_recording(path, search.channel, search.sample_rate, search.tuning)
        search = search.at(recording.start)
        chosen, given = search.estimator, search.options if search.estimator.built_in else {}
        with on_host():
            chosen.prepare()
        top = min(float(given.get("max_frequency_hz", USUAL_TOP)), recording.highest_frequency)
        ranges: Any = {"max_onset_ms": 1e3 * LATEST_ONSET, "station": None}
        options = Options(**(chosen.options if chosen.built_in else {}) | ranges)
        source = windows(recording, lambda words: warnings.warn(f"{path} {words}", stacklevel=1))
        seconds = recording.frames / recording.sample_rate
        meter = Meter("seconds", seconds) if show_progress and not is_pipe(path) else None
        with meter or nullcontext(), on_host():
            listeners = [one for one in (advance, meter.advance if meter else None) if one]
            for tweeks in _batches(detect(source, top, options), 1 if is_pipe(path) else BATCH, listeners):
                for tweek, answer in zip(tweeks, inverted(tweeks, chosen, np.eye(1)), strict=True):
                    row, onset = _row(tweek, answer, recording.start, search.gyrofrequency)
                    extras = dict(map(_extra, chosen.extras(False), answer.extras))
                    yield Event({"file": str(path), **row, **extras}, tweek.record.squeeze(), tweek.sample_rate, onset)
    except OSError as error:
        raise InputError(f"{path}: It cannot be read: {error.strerror}.") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _batches(
    detected: Iterator[tuple[list[Tweek], float]], size: int, listeners: list[Callable[[float], None]]
) -> Iterator[list[Tweek]]:
    """The tweeks, at least `size` at a time. The `listeners` hear of the seconds that have been searched."""
    batch: list[Tweek] = []
    for tweeks, seconds in detected:
        batch += tweeks
        if len(batch) >= size:
            yield batch
            batch = []
        for listener in listeners:
            listener(seconds)
    yield batch


def _row(
    tweek: Tweek, found: Estimates, start: datetime.datetime | None, gyrofrequency: float | None
) -> tuple[dict[str, Any], float]:
    onset = float(found.onset) if np.isfinite(found.onset) else LEAD
    heights = found.estimate[HEIGHTS].astype(float)
    cutoffs = cutoff_frequency(np.arange(1, MODES + 1), heights * KILOMETRE)
    cutoff_sds = cutoffs * found.uncertainty[HEIGHTS] / heights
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


def _extra(name: str, value: float) -> tuple[str, float | bool | None]:
    return name, bool(value) if name.endswith("_seen") and math.isfinite(value) else _rounded(value, 4)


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
    tuning_hz: float | None = None,
    **options: Any,
) -> xr.Dataset:
    """Find and invert the tweeks in a recording of any length, or in a folder of them, as `tweekmc invert` does.

    The result has the columns of that command's CSV as variables over `event`, with `file` only for a folder.
    Channels count from 1. `station` is the latitude and the longitude in degrees. With it the default estimator is
    "full-wave", under the geomagnetic field there, and without it "matched". `tuning_hz` is for a recording of I and Q.
    Further keywords are the estimator's options.
    """
    search = plan_search(
        estimator,
        options,
        channel=channel,
        sample_rate_hz=sample_rate_hz,
        gyrofrequency_hz=gyrofrequency_hz,
        station=station,
        tuning_hz=tuning_hz,
    )
    files, rows = recordings_in(Path(path)), []
    is_folder = files != [Path(path)]
    for file in files:
        try:
            for event in events_in(file, search):
                rows.append(event.row)
        except InputError as error:
            if not is_folder:
                raise
            warnings.warn(str(error), stacklevel=2)
    types: dict[str, Any] = {"file": object, "status": object, "time_utc": "datetime64[ns]"} | dict.fromkeys(
        FLAGS, bool
    )
    for row in rows:
        row["time_utc"] = row["time_utc"] and row["time_utc"].removesuffix("Z")
    variables = {
        name: ("event", np.array([row[name] for row in rows], types.get(name, float)))
        for name in search.columns[0 if is_folder else 1 :]
    }
    return xr.Dataset(
        variables, attrs={"file": str(path), "estimator": search.estimator.label, "channel": search.channel}
    )
