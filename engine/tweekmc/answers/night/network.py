"""Our events against a lightning network: the blind fits' errors, and the ionosphere at the network's distance."""

import datetime
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from tweekmc.answers.night.ionosphere import PROFILE
from tweekmc.backend.host import on_host
from tweekmc.physics.constants import KILOMETRE, LIGHT_SPEED
from tweekmc.physics.earth import geodesic
from tweekmc.progress import Meter
from tweekmc.quantities import BEARING, QUANTITIES
from tweekmc.recordings.events import BATCH, Event
from tweekmc.recordings.inversion import invert_cuts
from tweekmc.recordings.loops.faults import Measured, by_direction
from tweekmc.recordings.loops.planes import mixing_for
from tweekmc.recordings.network.clock import WIDEST
from tweekmc.recordings.network.lists import Strokes
from tweekmc.recordings.network.matching import DOUBTFUL, NO_CLOCK, NO_STROKE, Matches, match, unlisted_runs
from tweekmc.recordings.rows import Row, rounded, stamp_of
from tweekmc.recordings.search import Search
from tweekmc.study.statistics import errors as statistics
from tweekmc.text.moments import unix_seconds
from tweekmc.tuning.events import BALANCE
from tweekmc.tuning.network import MATCHING

OF_STROKE = ("time_utc", "distance_km", BEARING, "latitude_deg", "longitude_deg")
REFITTED = tuple(f"stroke_{name}{end}" for name in PROFILE for end in ("", "_sigma", "_shared_sigma"))
STROKE_COLUMNS = ("stroke_match", *(f"stroke_{name}" for name in OF_STROKE), *REFITTED)
MATCHED, UNMATCHED = "matched", {NO_STROKE: "unlisted", DOUBTFUL: "doubtful", NO_CLOCK: "no_clock"}
POSITION = "position_km"


class Timing(NamedTuple):
    """The recording's clock less UTC, as one straight line and any steps. It includes the receiver's delay."""

    offset_s: float  # At the recording's start.
    drift_ppm: float
    scatter_us: float  # Of the matched onsets about the clock.
    steps: list[tuple[float, float]]  # The Unix time of the first match after each jump, and its size in seconds.
    unlisted_runs: list[
        tuple[float, float, int]
    ]  # The first and the last time of each that is no chance, and its events.


def _of_stroke(strokes: Strokes, index: int, station: geodesic.Position) -> Row:
    place = float(strokes.latitude[index]), float(strokes.longitude[index])
    metres, bearing = geodesic.between(station, place)
    moment = datetime.datetime.fromtimestamp(strokes.arrival[index] - metres / LIGHT_SPEED, datetime.UTC)
    values = stamp_of(moment), round(metres / KILOMETRE, 2), round(bearing, 3), *place
    return {"stroke_match": MATCHED} | {f"stroke_{name}": value for name, value in zip(OF_STROKE, values, strict=True)}


def add_strokes(events: Sequence[Event], search: Search, strokes: Strokes) -> Timing | None:
    """Give each event's row the `STROKE_COLUMNS`. There is no timing if nothing matches better than chance."""
    assert search.station
    for event in events:
        event.row.update(dict.fromkeys(STROKE_COLUMNS), stroke_match=UNMATCHED[NO_CLOCK])
    timed = [event for event in events if event.row["time_utc"]]
    after_edge = np.array([event.after_edge for event in timed])
    times = np.array([unix_seconds(event.row["time_utc"]) for event in timed]) - after_edge
    elapsed = np.array([event.elapsed for event in timed]) - after_edge
    found = match(times, elapsed, strokes, after_edge)
    for event, index in zip(timed, found.stroke.tolist(), strict=True):
        event.row.update(
            _of_stroke(strokes, index, search.station) if index >= 0 else {"stroke_match": UNMATCHED[index]}
        )
    if not (found.stroke >= 0).any():
        return None
    if search.estimator.fits_at_distances:
        _refit([event for event in timed if event.row["stroke_match"] == MATCHED], search)
    return _timing(found, times, elapsed)


def _timing(found: Matches, times: np.ndarray, elapsed: np.ndarray) -> Timing:
    """A jump counts only between events whose times come from one stamp."""
    sure = np.flatnonzero(found.stroke >= 0)
    sure = sure[np.argsort(times[sure])]
    change, waited = np.diff(found.error[sure]), np.diff(times[sure])
    one_stamp = np.abs(np.diff(elapsed[sure]) - waited) < 1e-3
    jumps = one_stamp & (np.abs(change) > MATCHING.least_step + WIDEST.drift * waited)
    steady = found.error[sure] - np.r_[0, (change * jumps).cumsum()]
    offset, drift = np.linalg.lstsq(np.c_[np.ones(len(sure)), elapsed[sure]], steady)[0]
    runs = unlisted_runs(found.stroke, times, MATCHING.telling_run / max(len(sure) / 100, 1))
    return Timing(
        offset_s=float(offset),
        drift_ppm=1e6 * float(drift),
        scatter_us=1e6 * float(np.median(found.scatter[sure])),
        steps=list(zip(times[sure[1:][jumps]].tolist(), change[jumps].tolist(), strict=True)),
        unlisted_runs=[(times[run[0]], times[run[-1]], len(run)) for run in runs],
    )


def _refit(events: Sequence[Event], search: Search) -> None:
    """Fit each again, at its stroke's distance."""
    chosen = search.at(datetime.datetime.fromisoformat(events[0].row["time_utc"])).estimator
    extras = chosen.extras(search.loops is not None)
    with Meter("matched events", len(events)) as meter, on_host():
        for batch in (events[first : first + BATCH] for first in range(0, len(events), BATCH)):
            distances = np.array([event.row["stroke_distance_km"] for event in batch])
            cuts = [event.cut for event in batch]
            answers = [own.answer for own in invert_cuts(cuts, chosen, mixing_for(search.loops), distances)]
            for event, found in zip(batch, answers, strict=True):
                for name, place in ((name, QUANTITIES.index(name)) for name in PROFILE):
                    event.row[f"stroke_{name}"] = rounded(found.estimate[place], 6)
                    event.row[f"stroke_{name}_sigma"] = rounded(found.uncertainty[place], 3)
                    shared = found.extras[extras.index(f"{name}_shared_sigma")]
                    event.row[f"stroke_{name}_shared_sigma"] = rounded(shared, 3)
            meter.advance(len(batch))


class Errors(NamedTuple):
    """Of one quantity, for each matched event. The network's own errors are part of them."""

    errors: np.ndarray
    scale: np.ndarray  # What a relative error is a part of.
    sds: np.ndarray

    def statistics(self) -> dict[str, float]:
        """Those of a study's summary."""
        sizes, found = np.abs(self.errors), np.isfinite(self.errors).sum()
        with np.errstate(all="ignore"):
            in_sds = sizes / self.sds
            table = statistics.error_statistics(self.errors[None].copy())
            table |= statistics.rate("coverage", (in_sds < statistics.NORMAL_95).sum(), np.isfinite(in_sds).sum())
            table |= statistics.rate("detection_rate", found, np.array(len(sizes)))
            table |= statistics.size_statistics(*(own[None].copy() for own in (sizes, sizes / self.scale, in_sds)))
        return {name: np.asarray(value, float).item() for name, value in table.items()}


def errors_against(events: pd.DataFrame) -> dict[str, Errors]:
    """For the distance, and with two loops for the bearing and the position, as ours less the network's."""
    matched = events[events["stroke_match"] == MATCHED]

    def column(name: str) -> np.ndarray:
        return matched[name].to_numpy(float)

    distance, nothing = column("stroke_distance_km"), np.full(len(matched), math.nan)
    found = {"distance_km": Errors(column("distance_km") - distance, distance, column("distance_km_sigma"))}
    if BEARING in matched and matched[BEARING].notna().any():
        turn = (column(BEARING) - column(f"stroke_{BEARING}") + 180) % 360 - 180
        ours, theirs = (
            zip(column(f"{own}latitude_deg"), column(f"{own}longitude_deg"), strict=True) for own in ("", "stroke_")
        )
        gaps = np.array([geodesic.between(*pair)[0] / KILOMETRE for pair in zip(ours, theirs, strict=True)])
        found |= {BEARING: Errors(turn, nothing, column(f"{BEARING}_sigma")), POSITION: Errors(gaps, distance, nothing)}
    return found if len(matched) else {}


def loops_offset(events: pd.DataFrame) -> Measured:
    """The median error of the bearings' axes in degrees, and its standard error. A half turn of the loops is none.

    The strokes of one direction share an error of their own, which only other directions can tell from an offset.
    Saturation makes an axis less sure, so clipped events count only if most are.
    """
    both = events.dropna(subset=[BEARING, f"stroke_{BEARING}"])
    both = both if both["clipped"].mean() > 0.5 else both[~both["clipped"]]
    turns, bearings = (both[BEARING] - both[f"stroke_{BEARING}"]).to_numpy(float), both[f"stroke_{BEARING}"]
    centre = np.degrees(np.angle(np.exp(2j * np.radians(turns)).sum())) / 2
    turns = (turns - centre + 90) % 180 - 90
    ((_, own_error),) = statistics.percentiles(turns.copy(), (0.5,))
    found = by_direction(turns, bearings.to_numpy(float), BALANCE.bearing_sd)
    return found._replace(value=float(centre + found.value), sd=math.hypot(found.sd, own_error))
