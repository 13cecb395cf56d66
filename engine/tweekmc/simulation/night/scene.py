"""A scene: a station, its storms, the noise, and h′ against time. `docs/made-nights.md` describes its keys."""

import datetime
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from tweekmc.errors import InputError, unknown_name
from tweekmc.parameters import PARAMETERS, SEED, Parameter, Role, names_with, table_of
from tweekmc.physics.constants import KILOMETRE
from tweekmc.physics.earth import geodesic
from tweekmc.simulation.background import Background, load_background
from tweekmc.simulation.profile import load_profile
from tweekmc.simulation.recipe import Recipe, sort_parameters
from tweekmc.simulation.response import load_response
from tweekmc.text.files import lower_keys, read_toml
from tweekmc.text.moments import moment_of
from tweekmc.text.position import position_of

DAY = 86_400
MOST_STORMS, MOST_STROKES = 64, 200_000
USUAL_START = "2026-03-14T22:00:00Z"

NUMBERS = table_of(
    SEED,
    Parameter("duration_s", 60, "", low=1, high=DAY),
    Parameter("file_s", 600, "", low=1, high=3600),
    Parameter("least_gap_s", 0.0, "", low=0, high=60),
    Parameter("clock_offset_s", 0.0, "", low=-DAY, high=DAY),
    Parameter("clock_drift_ppm", 0.0, "", low=-1000, high=1000),
    Parameter("background_channel", 1, "", low=1, high=1024),
)
FILES = ("background", "profile", "response")
KEYS = ("station", "start", *NUMBERS, *FILES, "parameters", "storms")

OF_A_STORM = table_of(
    Parameter("strokes_per_minute", 10.0, "", low=0.001, high=6000),
    Parameter("start_s", 0.0, "", low=0, high=DAY),
    Parameter("end_s", float(DAY), "", low=0, high=DAY),
)
PLACE = ("latitude_deg", "longitude_deg")

OF_THE_STATION = (*names_with(Role.SHAPE | Role.NOISE | Role.RECEIVER), "highpass_hz", "lowpass_hz", "full_scale_pt")
"""These parameters have one value for the whole night."""

DECIDED_BY_THE_SCENE = {"storm_strokes": "Give each storm its strokes_per_minute", "onset_ms": "Remove it"}
DEFAULTS = {"sample_rate_hz": 32_000, "record_ms": 100}
"""Those that differ from a study's: a sound card's rate, and enough of a tail for the search."""


class HeightCourse(NamedTuple):
    """h′ against time, as straight lines between these points. Two points at one time make a step."""

    seconds: np.ndarray
    h_prime_km: np.ndarray

    def at(self, seconds: np.ndarray) -> np.ndarray:
        """In km. It stays as it is before the first point, and after the last."""
        return np.interp(seconds, self.seconds, self.h_prime_km)


class SceneStorm(NamedTuple):
    """One storm, with the recipe of its strokes."""

    recipe: Recipe
    course: HeightCourse | None
    strokes_per_minute: float
    start_s: float
    end_s: float

    @property
    def expected_strokes(self) -> float:
        """The mean of their Poisson distribution."""
        return self.strokes_per_minute * (self.end_s - self.start_s) / 60


class NightScene(NamedTuple):
    """A checked scene. Its times are those of the recorder's clock."""

    station: geodesic.Position
    start: datetime.datetime
    storms: list[SceneStorm]
    background: Background | None
    seed: int
    duration_s: int
    file_s: int
    least_gap_s: float
    clock_offset_s: float
    clock_drift_ppm: float

    def value(self, name: str) -> Any:
        """That of a parameter `OF_THE_STATION`."""
        return self.storms[0].recipe.values_of(name)[0]


def load_scene(path: Path) -> NightScene:
    """The scene in a TOML file."""
    if not path.exists():
        raise InputError(f"No scene file {path}. `tweekmc init scene` writes one to start from.")
    table = read_toml(path)
    try:
        return scene_of(table, path.parent)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def scene_of(given: Mapping[str, Any], folder: Path) -> NightScene:
    """The scene for the tables of its file. The files that it names are sought in `folder`."""
    table = lower_keys(dict(given))
    _check_keys(table)
    numbers: dict[str, Any] = {name: own.check(table.get(name, own.default)) for name, own in NUMBERS.items()}
    for key in table.keys() & set(FILES):
        if isinstance(table[key], str):
            table[key] = folder / Path(table[key]).expanduser()
    station, start = position_of(table["station"]), moment_of(table.get("start", USUAL_START))
    if start.microsecond:
        raise InputError("start must be a whole second, since it names the files. Use clock_offset_s for the rest.")
    own: dict[str, Any] = {
        "station": station,
        "profile": load_profile(table["profile"]) if "profile" in table else None,
        "response": load_response(table["response"]) if "response" in table else None,
    }
    shared, storms = _shared_parameters(table.get("parameters", {})), []
    for number, storm in enumerate(table["storms"], 1):
        try:
            storms.append(_storm(lower_keys(storm), shared, numbers["seed"], numbers["duration_s"], own))
        except InputError as error:
            raise InputError(f"Storm {number}: {error}") from None
    _check_count(sum(storm.expected_strokes for storm in storms), numbers["least_gap_s"], numbers["duration_s"])
    background = _background(table, numbers.pop("background_channel"), storms[0].recipe)
    return NightScene(station, start, storms, background, **numbers)


def _check_keys(table: dict[str, Any]) -> None:
    for key in sorted(table.keys() - set(KEYS)):
        if key in PARAMETERS:
            raise InputError(f"{key} is a parameter. Put it under [parameters].")
        raise unknown_name("scene key", key, KEYS)
    if "station" not in table:
        raise InputError("A scene needs a station, such as station = [50.1, -3.5]. `tweekmc init scene` writes one.")
    storms = table.get("storms")
    if not (isinstance(storms, list) and 0 < len(storms) <= MOST_STORMS and all(type(own) is dict for own in storms)):
        raise InputError(f"A scene needs 1 to {MOST_STORMS} storms, each under a heading [[storms]].")


def _check_count(strokes: float, least_gap: float, duration: float) -> None:
    if strokes > MOST_STROKES:
        raise InputError(f"It has about {strokes:,.0f} strokes, and the limit is {MOST_STROKES:,}. Make it shorter.")
    if strokes * least_gap > duration:
        raise InputError(f"Its {strokes:,.0f} strokes do not fit into {duration} s. Lower least_gap_s or their rates.")


def _shared_parameters(given: object) -> dict[str, Any]:
    if not isinstance(given, dict):
        raise InputError("parameters must be a table, [parameters].")
    table = DEFAULTS | lower_keys(given)
    if misplaced := table.keys() & set(KEYS):
        raise InputError(f"{min(misplaced)} is not a parameter. Move it above [parameters].")
    for name in sorted(table.keys() & set(OF_THE_STATION)):
        if isinstance(table[name], dict | list):
            raise InputError(f"{name} holds for the whole night, so it takes one value.")
    if not float(PARAMETERS["sample_rate_hz"].check(table["sample_rate_hz"])).is_integer():
        raise InputError(f"A WAV file needs a whole sample_rate_hz, not {table['sample_rate_hz']}.")
    return table


def _background(table: dict[str, Any], channel: int, recipe: Recipe) -> Background | None:
    if ("background" in table) != (recipe.extremes("background_ratio")[1] > 0):
        raise InputError('background = "FILE" and a background_ratio above 0 go together. Give both or neither.')
    if "background" not in table:
        return None
    if not isinstance(table["background"], Path):
        raise InputError(f"background is the name of a recording, in quotes; not {table['background']!r:.60}.")
    return load_background(table["background"], channel, 0.1)


def _storm(table: dict[str, Any], shared: dict[str, Any], seed: int, duration: int, own: dict[str, Any]) -> SceneStorm:
    """`own` has the station, the profile and the response."""
    for key in sorted(table.keys() - {*OF_A_STORM, *PLACE, *PARAMETERS}):
        if key in KEYS:
            raise InputError(f"{key} belongs to the whole scene. Move it to the top.")
        raise unknown_name("key", key, [*OF_A_STORM, *PLACE, *PARAMETERS])
    rate, first, last = (float(key.check(table.pop(name, key.default))) for name, key in OF_A_STORM.items())
    if first >= min(last, duration):
        raise InputError(f"start_s ({first:g}) must come before end_s, and within duration_s ({duration}).")
    parameters = shared | _with_place(table, own["station"])
    for name in sorted(parameters.keys() & DECIDED_BY_THE_SCENE.keys()):
        raise InputError(f"{name} has no meaning in a scene. {DECIDED_BY_THE_SCENE[name]}.")
    for name in sorted(table.keys() & set(OF_THE_STATION)):
        raise InputError(f"{name} holds for the whole night. Move it under [parameters].")
    if not {"distance_km", "bearing_deg"} <= parameters.keys():
        raise InputError("Give its place, as distance_km and bearing_deg, or as latitude_deg and longitude_deg.")
    course = _course(parameters["h_prime_km"]) if isinstance(parameters.get("h_prime_km"), list) else None
    # The last recipe is kept. The first only checks that the model holds at the other end of the course.
    for height in [{"h_prime_km": extreme(course.h_prime_km)} for extreme in (min, max)] if course else [{}]:
        recipe, several = sort_parameters(seed, parameters | height, **own)
        if several:
            raise InputError(f"{next(iter(several))} takes one value or a draw here. Only h_prime_km takes a list.")
        recipe.check()
    return SceneStorm(recipe, course, rate, first, min(last, duration))


def _with_place(table: dict[str, Any], station: geodesic.Position) -> dict[str, Any]:
    """A storm's parameters, with a distance and a bearing for any latitude and longitude."""
    if not table.keys() & set(PLACE):
        return table
    if table.keys() & {"distance_km", "bearing_deg"} or not table.keys() >= set(PLACE):
        raise InputError("Give latitude_deg and longitude_deg, or else distance_km and bearing_deg.")
    metres, bearing = geodesic.between(station, position_of([table[name] for name in PLACE]))
    others = {name: value for name, value in table.items() if name not in PLACE}
    return others | {"distance_km": metres / KILOMETRE, "bearing_deg": bearing}


def _course(points: list[Any]) -> HeightCourse:
    if not points or not all(isinstance(point, list) and len(point) == 2 for point in points):
        raise InputError("h_prime_km is one number, or pairs of seconds and km, such as [[0, 85], [600, 86]].")
    time = Parameter("A time in h_prime_km", 0.0, "", low=0, high=DAY)
    seconds = np.array([time.check(point[0]) for point in points])
    if (np.diff(seconds) < 0).any():
        raise InputError("The times in h_prime_km must not go backward. Each pair is [seconds, km].")
    return HeightCourse(seconds, np.array([PARAMETERS["h_prime_km"].check(point[1]) for point in points]))
