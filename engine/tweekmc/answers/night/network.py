"""Our events against a lightning network: the blind fits' errors, and the ionosphere at the network's distance."""

import datetime
import itertools
import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from tweekmc.answers.night.ionosphere import PROFILE
from tweekmc.backend.host import on_host
from tweekmc.physics.constants import KILOMETRE, LIGHT_SPEED
from tweekmc.physics.earth import geodesic
from tweekmc.quantities import BEARING, QUANTITIES
from tweekmc.recordings.events import BATCH
from tweekmc.recordings.inversion import Cut, invert_cuts
from tweekmc.recordings.loops.faults import Measured, by_direction
from tweekmc.recordings.loops.planes import mixing_for
from tweekmc.recordings.network.clock import WIDEST
from tweekmc.recordings.network.lists import Strokes
from tweekmc.recordings.network.matching import DOUBTFUL, NO_CLOCK, NO_STROKE, Matches, match, unlisted_runs
from tweekmc.recordings.rows import AFTER_EDGE, rounded, stamp_of
from tweekmc.recordings.search import Search
from tweekmc.recordings.table import ELAPSED
from tweekmc.study.statistics import errors as statistics
from tweekmc.text.moments import unix_seconds
from tweekmc.tuning.events import BALANCE
from tweekmc.tuning.network import MATCHING

OF_STROKE = ("time_utc", "distance_km", BEARING, "latitude_deg", "longitude_deg")
LOCATED = tuple(f"stroke_{name}{end}" for name in PROFILE for end in ("", "_sigma", "_shared_sigma"))
STROKE_COLUMNS = ("stroke_match", *(f"stroke_{name}" for name in OF_STROKE), *LOCATED)
MATCHED, UNMATCHED = "matched", {NO_STROKE: "unlisted", DOUBTFUL: "doubtful", NO_CLOCK: "no_clock"}
POSITION = "position_km"
SAME_CUT = 1e-3
"""In seconds. A record that is cut again begins within this of where it did."""


class Timing(NamedTuple):
    """The recording's clock less UTC, as one straight line and any steps. It includes the receiver's delay."""

    offset_s: float  # At the recording's start.
    drift_ppm: float
    scatter_us: float  # Of the matched onsets about the clock.
    steps: list[tuple[float, float]]  # The Unix time of the first match after each jump, and its size in seconds.
    unlisted_runs: list[
        tuple[float, float, int]
    ]  # The first and the last time of each that is no chance, and its events.


def _of_stroke(strokes: Strokes, index: int, station: geodesic.Position) -> tuple[str, float, float, float, float]:
    """Its values `OF_STROKE`."""
    place = float(strokes.latitude[index]), float(strokes.longitude[index])
    metres, bearing = geodesic.between(station, place)
    moment = datetime.datetime.fromtimestamp(strokes.arrival[index] - metres / LIGHT_SPEED, datetime.UTC)
    return stamp_of(moment), round(metres / KILOMETRE, 2), round(bearing, 3), *place


def add_strokes(events: pd.DataFrame, search: Search, strokes: Strokes) -> Timing | None:
    """Give the events the `STROKE_COLUMNS`, with none yet `LOCATED`. There is no timing if nothing matches."""
    assert search.station
    timed = np.flatnonzero(events["time_utc"].notna())
    after_edge = events[AFTER_EDGE].to_numpy()[timed]
    times = np.array([unix_seconds(stamp) for stamp in events["time_utc"].iloc[timed]]) - after_edge
    elapsed = events[ELAPSED].to_numpy()[timed] - after_edge
    found = match(times, elapsed, strokes, after_edge)
    stroke = np.full(len(events), NO_CLOCK)
    stroke[timed] = found.stroke
    stamps, numbers = np.full(len(events), None), np.full((len(events), len(STROKE_COLUMNS) - 2), np.nan)
    for row in np.flatnonzero(stroke >= 0):
        stamps[row], *numbers[row, : len(OF_STROKE) - 1] = _of_stroke(strokes, stroke[row], search.station)
    events["stroke_match"] = pd.Series([UNMATCHED.get(index, MATCHED) for index in stroke.tolist()], dtype=object)
    events["stroke_time_utc"] = pd.Series(stamps, dtype=object)
    events[list(STROKE_COLUMNS[2:])] = numbers
    return _timing(found, times, elapsed) if (stroke >= 0).any() else None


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


def located_numbers(
    cuts: Iterable[tuple[float, Cut]], cut_at: np.ndarray, distance_km: np.ndarray, search: Search
) -> np.ndarray:
    """The `LOCATED` values of the events whose records begin at these times, each fitted at its stroke's distance."""
    chosen, numbers = search.estimator, np.full((len(cut_at), len(LOCATED)), np.nan)
    extras = chosen.extras(search.loops is not None)
    wanted = ((row, cut) for time, cut in cuts for row in np.flatnonzero(np.abs(cut_at - time) < SAME_CUT))
    with on_host():
        while batch := dict(itertools.islice(wanted, BATCH)):
            answers = invert_cuts(list(batch.values()), chosen, mixing_for(search.loops), distance_km[list(batch)])
            for row, (found, _) in zip(batch, answers, strict=True):
                values = []
                for name, place in ((name, QUANTITIES.index(name)) for name in PROFILE):
                    shared = found.extras[extras.index(f"{name}_shared_sigma")]
                    values += [
                        rounded(found.estimate[place], 6),
                        rounded(found.uncertainty[place], 3),
                        rounded(shared, 3),
                    ]
                numbers[row] = np.array(values, float)
    return numbers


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
    matched = events.filter(regex="distance_km|_deg")[events["stroke_match"] == MATCHED]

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
    both = events[[BEARING, f"stroke_{BEARING}", "clipped"]].dropna()
    both = both if both["clipped"].mean() > 0.5 else both[~both["clipped"]]
    turns, bearings = (both[BEARING] - both[f"stroke_{BEARING}"]).to_numpy(float), both[f"stroke_{BEARING}"]
    centre = np.degrees(np.angle(np.exp(2j * np.radians(turns)).sum())) / 2
    turns = (turns - centre + 90) % 180 - 90
    ((_, own_error),) = statistics.percentiles(turns.copy(), (0.5,))
    found = by_direction(turns, bearings.to_numpy(float), BALANCE.bearing_sd)
    return found._replace(value=float(centre + found.value), sd=math.hypot(found.sd, own_error))
