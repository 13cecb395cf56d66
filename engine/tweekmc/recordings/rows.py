"""An event's fields, as users get them. What is unknown is None."""

import datetime
import math
from typing import Any

import numpy as np

from tweekmc.estimators.result import Estimates, Status
from tweekmc.physics.constants import KILOMETRE
from tweekmc.physics.earth import geodesic
from tweekmc.physics.earth.geomagnetism import field_over
from tweekmc.physics.paper.ionosphere import cutoff_frequency, electron_density
from tweekmc.quantities import BEARING, HEIGHTS, MODES, QUANTITIES
from tweekmc.recordings.changes.observed import OwnFit
from tweekmc.recordings.detection.tweeks import Tweek
from tweekmc.recordings.loops.faults import Balance, balance_of
from tweekmc.recordings.loops.planes import mixing_for, tail_rotation
from tweekmc.recordings.search import Search
from tweekmc.tuning.events import CUTTING
from tweekmc.version import __version__

Row = dict[str, Any]


def with_sigmas(*names: str) -> tuple[str, ...]:
    """Each name, and that of its SD."""
    return tuple(name + end for name in names for end in ("", "_sigma"))


FLAGS = ("clipped", "overlapped", "poor_fit")
MEASURED = (*QUANTITIES, *(f"mode{n}_cutoff_hz" for n in range(1, MODES + 1)), "electron_density_per_cm3")
COLUMNS = ("file", "onset_s", "time_utc", "status", *with_sigmas(*MEASURED), "snr_db", *FLAGS)
OF_LOOPS, OF_PLACE = (*with_sigmas(BEARING), "tail_rotation"), with_sigmas("latitude_deg", "longitude_deg")
PROVENANCE = ("tweekmc_version", "estimator", "station_latitude_deg", "station_longitude_deg", "field_ut", "dip_deg")
"""New columns come after the old ones, so that a program which counts them still works."""


IN_PART, CUT_AT, AFTER_EDGE = "_in_part_s", "_cut_at_s", "_after_edge_s"
"""The seconds from its part's start to an event's onset and to its record, and from its pulse's edge to its onset."""

OF_ALONE = tuple(f"_alone_{name}" for name in OwnFit._fields)
OF_BALANCE = tuple(f"_balance_{name}" for name in Balance._fields)
"""Users never get the columns that begin with an underscore."""


def number_columns(search: Search) -> tuple[str, ...]:
    """What `numbers_of` gives."""
    others = ("file", "onset_s", "time_utc", "start_from", *PROVENANCE)
    public = (name for name in columns_of(search) if name not in others)
    return (IN_PART, CUT_AT, AFTER_EDGE, *public, *OF_ALONE, *(OF_BALANCE if search.loops else ()))


def columns_of(search: Search) -> tuple[str, ...]:
    """The fields of an event."""
    loops = search.loops is not None
    located: tuple[str, ...] = ()
    if loops:
        located = OF_LOOPS + OF_PLACE if search.station else OF_LOOPS
    return (*COLUMNS, *search.estimator.extras(loops), *located, "start_from", *PROVENANCE)


def rounded(value: float, digits: int) -> float | None:
    """To so many significant digits."""
    return float(f"{value:.{digits}g}") if math.isfinite(value) else None


def stamp_of(moment: datetime.datetime) -> str:
    """As `time_utc` has it."""
    return moment.strftime("%Y-%m-%dT%H:%M:%S.%fZ")


def _with_sds(names: tuple[str, ...], values: np.ndarray, sds: np.ndarray) -> Row:
    pairs = [(rounded(value, 6), rounded(sd, 3)) for value, sd in zip(values, sds, strict=True)]
    return dict(zip(with_sigmas(*names), (number for pair in pairs for number in pair), strict=True))


def _measured(found: Estimates, gyrofrequency: float | None) -> Row:
    heights = found.estimate[HEIGHTS].astype(float)
    cutoffs = cutoff_frequency(np.arange(1, MODES + 1), heights * KILOMETRE)
    cutoff_sds = cutoffs * found.uncertainty[HEIGHTS] / heights
    density = np.full(2, np.nan)
    if gyrofrequency:
        density = 1e-6 * electron_density(cutoffs[0] + np.array([0, cutoff_sds[0]]), gyrofrequency)
    values = np.r_[found.estimate[: len(QUANTITIES)], cutoffs, density[0]]
    return _with_sds(MEASURED, values, np.r_[found.uncertainty[: len(QUANTITIES)], cutoff_sds, density[1] - density[0]])


def _place(station: geodesic.Position, distance: float, distance_sd: float, bearing: float, bearing_sd: float) -> Row:
    """The SDs are the RMS shifts when the distance and the bearing each move by their own, either way."""
    if not math.isfinite(distance + bearing):
        return dict.fromkeys(OF_PLACE)
    along = geodesic.along(station, bearing, KILOMETRE * (distance + distance_sd * np.array([0, -1, 1])))
    across = [
        geodesic.along(station, bearing + side * bearing_sd, np.array([KILOMETRE * distance])) for side in (-1, 1)
    ]
    places = np.hstack([(points.latitude, points.longitude) for points in (along, *across)])
    shifts = (places[:, 1:] - places[:, :1] + 180) % 360 - 180
    return _with_sds(("latitude_deg", "longitude_deg"), places[:, 0], np.sqrt((shifts**2).sum(axis=1) / 2))


def _of_loops(tweek: Tweek, found: Estimates, onset: float, search: Search) -> Row:
    (distance, bearing), (distance_sd, bearing_sd) = (
        table[[0, -1]].tolist() for table in (found.estimate, found.uncertainty)
    )
    rotation = tail_rotation(mixing_for(search.loops) @ tweek.record, tweek.sample_rate, onset)
    row = _with_sds((BEARING,), np.array([bearing % 360]), np.array([bearing_sd])) | {
        "tail_rotation": round(rotation, 2)
    }
    return row | (_place(search.station, distance, distance_sd, bearing, bearing_sd) if search.station else {})


def provenance(search: Search, start: datetime.datetime | None) -> Row:
    """What made the events of a recording with this start."""
    chosen, field = search.at(start).estimator, (None, None)
    used = field_over(search.station, start) if search.station else field
    assumed = (chosen.settings.field_ut, chosen.settings.dip_deg) if chosen.magnetised else used
    return dict(zip(PROVENANCE, (__version__, chosen.label, *(search.station or (None, None)), *assumed), strict=True))


def numbers_of(tweek: Tweek, found: Estimates, alone: OwnFit, onset: float, search: Search) -> Row:
    """For a tweek that begins `onset` seconds into its record. The status is its code."""
    row: Row = {IN_PART: tweek.time + onset, CUT_AT: tweek.time, AFTER_EDGE: onset - CUTTING.lead}
    row |= {"status": int(found.status)} | _measured(found, search.gyrofrequency)
    row["snr_db"] = rounded(10 * math.log10(found.snr or math.nan), 3)
    row |= zip(FLAGS, (tweek.clipped, bool(found.overlapped), bool(found.status == Status.POOR_FIT)), strict=True)
    for name, value in zip(search.estimator.extras(search.loops is not None), found.extras, strict=False):
        row[name] = rounded(value, 4)
    if search.loops:
        balance = balance_of(tweek.record, tweek.sample_rate, onset, float(tweek.screened.distance))
        row |= _of_loops(tweek, found, onset, search) | dict(zip(OF_BALANCE, balance, strict=True))
    return row | dict(zip(OF_ALONE, alone, strict=True))
