"""The netCDF files of the Geostationary Lightning Mapper (GLM) on the GOES satellites.

It films the clouds in frames of 2 ms. What lights up together in one frame is a *group*, and a flash has many. A stroke
is taken to be a group that is brighter than those of its flash in the frames beside it.
"""

import re
from pathlib import Path
from typing import Any

import numpy as np

from tweekmc.errors import InputError
from tweekmc.recordings.network.layouts import Listed
from tweekmc.text.moments import moment_of

MAGIC = b"\x89HDF"
FRAME = 2e-3
"""In seconds."""


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _unpacked(variable: Any) -> np.ndarray:
    """Its values, which netCDF may have packed into small integers."""
    values, about = variable[()], variable.attrs
    if _text(about.get("_Unsigned", "")).lower() == "true" and values.dtype.kind == "i":
        values = values.astype(values.dtype.str.replace("i", "u"))
    return values.astype(float) * about.get("scale_factor", 1.0) + about.get("add_offset", 0.0)


def _unix_times(variable: Any) -> np.ndarray:
    units = _text(variable.attrs.get("units", ""))
    if not (found := re.fullmatch(r"(milli)?seconds since (.+)", units)):
        raise InputError(f"The unit of its times, {units!r:.60}, is not understood.")
    return moment_of(found[2]).timestamp() + _unpacked(variable) * (1e-3 if found[1] else 1)


def _brightest(times: np.ndarray, flashes: np.ndarray, energies: np.ndarray) -> np.ndarray:
    """The places of the groups that no neighbour in time, of the same flash, outshines."""
    order = np.lexsort((times, flashes))
    adjoining = (np.diff(flashes[order]) == 0) & (np.diff(times[order]) < 1.5 * FRAME)
    rising = np.diff(energies[order]) > 0
    outshone = np.r_[adjoining & rising, False] | np.r_[False, adjoining & ~rising]
    return np.sort(order[~outshone[: len(order)]])


def read_glm(path: Path) -> Listed:
    """The strokes of one file of level 2, which has 20 s of them."""
    try:
        import h5py
    except ImportError:
        raise InputError(
            "It is netCDF or HDF5. To read the files of GOES GLM, run `pip install h5py`. Save any other as CSV."
        ) from None
    try:
        with h5py.File(path, "r") as file:
            if not {"group_time_offset", "group_lat", "group_lon"} <= set(file):
                raise InputError("It is netCDF or HDF5, but has no groups of GOES GLM. Save its strokes as CSV.")
            times = _unix_times(file["group_time_offset"])
            rows = np.c_[times, _unpacked(file["group_lat"]), _unpacked(file["group_lon"])]
            if {"group_parent_flash_id", "group_energy"} <= set(file):
                rows = rows[
                    _brightest(times, _unpacked(file["group_parent_flash_id"]), _unpacked(file["group_energy"]))
                ]
    except (OSError, ValueError, TypeError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"It is netCDF or HDF5, but is damaged ({error!s:.80}). Fetch it again.") from None
    return Listed(rows[np.isfinite(rows).all(axis=1) & (np.abs(rows[:, 1]) <= 90)], resolution=FRAME)
