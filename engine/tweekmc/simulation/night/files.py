"""Writing a scene: its sound as WAV files that follow on, and a list of its strokes such as a network would give."""

import csv
import datetime
import itertools
import math
import shutil
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import soundfile

from tweekmc.backend.host import on_host
from tweekmc.errors import InputError
from tweekmc.physics.constants import KILOMETRE, LIGHT_SPEED
from tweekmc.physics.earth import geodesic
from tweekmc.progress import Meter
from tweekmc.quantities import BEARING, QUANTITIES
from tweekmc.simulation.night.scene import NightScene
from tweekmc.simulation.night.sound import seconds_of
from tweekmc.simulation.night.strokes import MadeStroke

LIST = "strokes.csv"
TRUE_VALUES = QUANTITIES[:4]
HEADINGS = ("time", "lat", "lon", "storm", "onset_s", BEARING, *TRUE_VALUES)
LARGEST_WAV = 2**32 - 2**10


class WrittenNight(NamedTuple):
    """What `write_night` has written."""

    recordings: list[Path]
    stroke_list: Path
    strokes: int


def _sample_format(scene: NightScene) -> tuple[str, int]:
    """The least that holds the converter's bits, and its bytes."""
    bits = scene.value("adc_bits")
    if not 0 < bits <= 24:
        return "FLOAT", 4
    return ("PCM_16", 2) if bits <= 16 else ("PCM_24", 3)


def _listed(scene: NightScene, stroke: MadeStroke) -> list[Any]:
    """Its row under the `HEADINGS`. The time is the true one, at which it struck."""
    metres = float(stroke.truth[0]) * KILOMETRE
    seconds = stroke.onset_s * (1 - 1e-6 * scene.clock_drift_ppm) - scene.clock_offset_s - metres / LIGHT_SPEED
    moment = scene.start + datetime.timedelta(seconds=seconds)
    place = geodesic.along(scene.station, stroke.bearing_deg, np.array([metres]))
    values = stroke.bearing_deg, *stroke.truth[: len(TRUE_VALUES)]
    return [
        f"{moment:%Y-%m-%dT%H:%M:%S.%f}Z",
        *(f"{angle[0]:.5f}" for angle in (place.latitude, place.longitude)),
        stroke.storm + 1,
        f"{stroke.onset_s:.6f}",
        *(f"{value:.3f}" if math.isfinite(value) else "" for value in values),
    ]


def _check_room(scene: NightScene, folder: Path, channels: int) -> None:
    per_second = scene.value("sample_rate_hz") * channels * _sample_format(scene)[1]
    if per_second * min(scene.file_s, scene.duration_s) > LARGEST_WAV:
        raise InputError(f"A WAV file holds at most 4 GB. Set file_s to {int(LARGEST_WAV / per_second)} or less.")
    if (needed := per_second * scene.duration_s) > (free := shutil.disk_usage(folder).free):
        raise InputError(
            f"The night needs {needed / 1e6:,.0f} MB, and {folder} has {free / 1e6:,.0f} MB free. "
            "Lower duration_s, or set adc_bits = 16."
        )


def _write(scene: NightScene, recordings: list[Path], stroke_list: Path, channels: int) -> int:
    """The result is the number of strokes."""
    rate, seconds, count, limited = round(scene.value("sample_rate_hz")), seconds_of(scene), 0, 0
    with stroke_list.open("w", newline="") as text, Meter("seconds", scene.duration_s) as meter, on_host():
        rows = csv.writer(text, lineterminator="\n")
        rows.writerow(HEADINGS)
        for path in recordings:
            with soundfile.SoundFile(path, "w", rate, channels, _sample_format(scene)[0], format="WAV") as file:
                for samples, strokes in itertools.islice(seconds, scene.file_s):
                    file.write(samples)
                    rows.writerows(_listed(scene, stroke) for stroke in strokes)
                    count, limited = count + len(strokes), limited + (file.subtype != "FLOAT" and samples.min() <= -1)
                    meter.advance(1)
    if limited:
        warnings.warn(f"The converter is at its limit in {limited:,} of the seconds. See full_scale_pt.", stacklevel=1)
    return count


def write_night(scene: NightScene, folder: Path, overwrite: bool = False) -> WrittenNight:
    """The files get their names only when all are whole."""
    starts = [scene.start + datetime.timedelta(seconds=first) for first in range(0, scene.duration_s, scene.file_s)]
    paths = [*(folder / f"{start:%Y%m%dT%H%M%S}Z.wav" for start in starts), folder / LIST]
    drafts = [path.with_name(f".{path.name}") for path in paths]
    channels = 2 if scene.storms[0].recipe.has_loops else 1
    if not overwrite and (taken := [path for path in paths if path.exists()]):
        raise InputError(f"{taken[0]} exists. Choose another folder, or add --overwrite.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        _check_room(scene, folder, channels)
        try:
            count = _write(scene, drafts[:-1], drafts[-1], channels)
            for draft, path in zip(drafts, paths, strict=True):
                draft.replace(path)
        finally:
            for draft in drafts:
                draft.unlink(missing_ok=True)
    except (OSError, soundfile.LibsndfileError) as error:
        cause = error.strerror if isinstance(error, OSError) else error.error_string
        raise InputError(f"Cannot write in {folder}: {cause}. Choose another folder.") from None
    if others := sorted(set(folder.glob("*T*Z.wav")) - set(paths)):
        warnings.warn(f"{folder} also holds recordings that {LIST} does not list, such as {others[0]}.", stacklevel=1)
    return WrittenNight(paths[:-1], paths[-1], count)
