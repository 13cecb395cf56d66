"""What an estimator may be told: where to search and what to assume. Never the truth."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from tweekmc.errors import InputError
from tweekmc.parameters import COMPONENTS, GEOMETRIES, LOOPS, PARAMETERS, Parameter, Role, look_up, names_with, table_of
from tweekmc.physics.earth.geodesic import Position
from tweekmc.physics.earth.geomagnetism import field_over
from tweekmc.text.position import position_of

RECORD_SECONDS = (0.02, 0.25)


@dataclass(frozen=True)
class Options:
    """The options of the built-in estimators. `docs/estimators.md` describes each."""

    min_distance_km: float = 200.0
    max_distance_km: float = 8000.0
    min_h_prime_km: float = 78.0
    max_h_prime_km: float = 96.0
    min_beta_per_km: float = 0.25
    max_beta_per_km: float = 1.0
    default_beta_per_km: float = 0.5
    max_onset_ms: float = 10.0
    max_frequency_hz: float = 15000.0
    max_mode: int = 5
    min_snr_db: float = 15.0
    min_mode_snr_db: float = 12.0
    geometry: str = "flat"
    component: str = "magnetic"
    field_ut: float = 50.0
    dip_deg: float = 60.0
    ground_s_per_m: float = 4.0
    azimuth_deg: float | None = None
    station: Position | None = None

    @property
    def distance_range(self) -> tuple[float, float]:
        """In metres."""
        return self.min_distance_km * 1e3, self.max_distance_km * 1e3

    @property
    def distance_bounds(self) -> tuple[float, float]:
        """How far a fit may stray, in metres: a stroke at the range's edge still has errors both ways."""
        return 0.5 * self.distance_range[0], 1.25 * self.distance_range[1]

    @property
    def zeta_range(self) -> tuple[float, float]:
        """In metres."""
        return 1e3 / self.max_beta_per_km, 1e3 / self.min_beta_per_km

    @property
    def zeta_bounds(self) -> tuple[float, float]:
        """How far a fit may stray, in metres."""
        return 0.5 * self.zeta_range[0], 2 * self.zeta_range[1]

    @property
    def default_zeta(self) -> float:
        """In metres."""
        return 1e3 / self.default_beta_per_km


STATION_OPTIONS = (*names_with(Role.ASSUMED), "station")
"""Those that mean nothing in the paper's model."""

MAGNETISED = Options(
    min_distance_km=300, min_h_prime_km=72, max_h_prime_km=95, min_beta_per_km=0.3, geometry="spherical"
)
"""The defaults for a fit of the full-wave model, which search all that it covers."""

_DEFAULT = Options()
_LIMITS = table_of(
    Parameter("min_distance_km", _DEFAULT.min_distance_km, "", low=50, high=20_000),
    Parameter("max_distance_km", _DEFAULT.max_distance_km, "", low=50, high=20_000),
    Parameter("min_h_prime_km", _DEFAULT.min_h_prime_km, "", low=70, high=105),
    Parameter("max_h_prime_km", _DEFAULT.max_h_prime_km, "", low=70, high=105),
    Parameter("min_beta_per_km", _DEFAULT.min_beta_per_km, "", low=0.2, high=2),
    Parameter("max_beta_per_km", _DEFAULT.max_beta_per_km, "", low=0.2, high=2),
    Parameter("default_beta_per_km", _DEFAULT.default_beta_per_km, "", low=0.2, high=2),
    Parameter("max_onset_ms", _DEFAULT.max_onset_ms, "", low=0.5, high=125),
    Parameter("max_frequency_hz", _DEFAULT.max_frequency_hz, "", low=3000, high=20_000),
    Parameter("max_mode", _DEFAULT.max_mode, "", low=1, high=5),
    Parameter("min_snr_db", _DEFAULT.min_snr_db, "", low=0, high=60),
    Parameter("min_mode_snr_db", _DEFAULT.min_mode_snr_db, "", low=0, high=60),
    Parameter("geometry", _DEFAULT.geometry, "", choices=GEOMETRIES),
    Parameter("component", _DEFAULT.component, "", choices=(*COMPONENTS, LOOPS)),
    *(PARAMETERS[name] for name in names_with(Role.ASSUMED)),
    Parameter("station", "", ""),
)


def as_station(station: Position, given: Mapping[str, Any], moment: datetime.datetime | None = None) -> dict[str, Any]:
    """The options `given`, and what a station knows at that time. A field that is given holds along every path."""
    paths = {} if given.keys() & {"field_ut", "dip_deg"} else {"station": station}
    return field_over(station, moment)._asdict() | paths | dict(given)


def options_from(given: Mapping[str, Any], defaults: Options) -> Options:
    """Checked options from a user's table."""
    limits = [look_up(name, _LIMITS, "estimator option") for name in given]
    checked: dict[str, Any] = {
        limit.name: position_of(value) if limit.name == "station" else limit.check(value)
        for limit, value in zip(limits, given.values(), strict=True)
    }
    if "station" in checked:
        checked = field_over(checked["station"])._asdict() | checked
    if checked.get("component") == LOOPS:  # The records' shape says so too.
        checked["component"] = COMPONENTS[0]
    options = replace(defaults, **checked)
    for name in ("distance_km", "h_prime_km", "beta_per_km"):
        low, high = getattr(options, f"min_{name}"), getattr(options, f"max_{name}")
        if low >= high:
            raise InputError(f"min_{name} ({low:g}) must be less than max_{name} ({high:g}).")
        least, greatest = getattr(MAGNETISED, f"min_{name}"), getattr(MAGNETISED, f"max_{name}")
        if defaults is MAGNETISED and name != "distance_km" and (low >= greatest or high <= least):
            raise InputError(f"This estimator covers {name} from {least:g} to {greatest:g}, not {low:g} to {high:g}.")
    return options
