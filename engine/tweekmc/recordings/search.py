"""What to do with each recording, checked once for them all."""

import datetime
from pathlib import Path
from typing import Any, NamedTuple

from tweekmc.estimators.choice import Estimator, choose
from tweekmc.estimators.options import as_station
from tweekmc.estimators.table import DEFAULT, DEFAULT_AT_A_STATION
from tweekmc.parameters import Parameter
from tweekmc.physics.earth.geodesic import Position
from tweekmc.physics.earth.geomagnetism import field_over
from tweekmc.recordings.loops.planes import Loops, loops_of
from tweekmc.sound.readers import open_recording
from tweekmc.sound.recording import Recording
from tweekmc.text.files import lower_keys
from tweekmc.text.moments import moment_of
from tweekmc.text.position import position_of

CHANNEL = Parameter("channel", 1, "", low=1, high=1024)
GYROFREQUENCY = Parameter("gyrofrequency_hz", 1.2e6, "", low=1e5, high=3e6)
TUNING = Parameter("tuning_hz", 0.0, "", low=0, high=1e9)


class Search(NamedTuple):
    """The user's settings."""

    estimator: Estimator
    options: dict[str, Any]  # As the user gave them.
    channel: int
    sample_rate: float | None
    gyrofrequency: float | None
    station: Position | None
    tuning: float | None
    loops: Loops | None
    start: datetime.datetime | None  # Of the first recording.
    folder: Path  # The user's working folder. A cluster's workers have another.

    def located(self, path: Path) -> Path:
        """Where this process finds a file that the user has named."""
        return path if Path.cwd() == self.folder else self.folder / path

    def open(self, path: Path) -> Recording:
        """The channels that are searched."""
        return open_recording(self.located(path), self.channel, self.sample_rate, self.tuning, self.loops is not None)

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
    loops: object,
    start: object,
) -> Search:
    """Check a user's settings. An estimator of their own is not imported yet."""
    position = None if station is None else position_of(station)
    if estimator is None:
        estimator = DEFAULT_AT_A_STATION if position else DEFAULT
    return Search(
        estimator=choose({**options, "name": estimator}),
        options=lower_keys(options),
        channel=int(CHANNEL.check(channel)),
        sample_rate=sample_rate_hz,
        gyrofrequency=None if gyrofrequency_hz is None else float(GYROFREQUENCY.check(gyrofrequency_hz)),
        station=position,
        tuning=None if tuning_hz is None else float(TUNING.check(tuning_hz)),
        loops=None if loops is None else loops_of(loops),
        start=None if start is None else moment_of(start),
        folder=Path.cwd(),
    )
