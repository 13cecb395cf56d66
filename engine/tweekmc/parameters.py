"""The parameters of a tweek: one table for study files, `synthesise` and the flags of `synth`.

It imports nothing heavy, so that the command line starts quickly.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from enum import Flag, auto
from functools import cache
from numbers import Real
from typing import Any, NamedTuple

from tweekmc.errors import InputError, unknown_name

Value = float | int | str

SIGNAL_WINDOW_MS = 20.0
"""The paper measures the signal's SD over this time from the onset."""


class Role(Flag):
    """What a parameter does. Whatever treats some parameters apart asks for them by a role, and lists no names."""

    SHAPE = auto()  # It sets the shape of the work, so the records of one batch must share it.
    SCENE = auto()  # It goes into the `Scene` of a clean record.
    NOISE = auto()  # It is the strength of something that is added to the clean record.
    RECEIVER = auto()  # Unless it is zero, the receiver adds an error of its own, whatever the signal.
    STROKE = auto()  # Each stroke of a storm has its own draw of it, as of the NOISE. All other draws are the storm's.
    GUIDE = auto()  # It decides a full-wave guide.
    PATH = auto()  # At a station, it decides the guides along the path.
    SAMPLING = auto()  # It sets the frequencies at which a guide is solved.
    MAGNETISED = auto()  # It means nothing in a model without a geomagnetic field, such as the paper's.
    WAIT_PROFILE = auto()  # It describes Wait's profile, and so means nothing beside another.
    FIRI_PROFILE = auto()  # It chooses among FIRI's profiles.
    NEEDS_STATION = auto()
    SET_BY_STATION = auto()  # A station decides it along each path.
    KNOWN_TO_STATION = auto()  # Any station knows it, so an estimator may be told it.
    ASSUMED = auto()  # A fit of the magnetised guide has an option of this name.
    RESERVED = auto()  # No simulator may have a parameter of this name. Those added since 1.1.0 leave theirs free.


class Effect(NamedTuple):
    """Further work that only some records need: those for which the parameter's size is `above` this."""

    name: str  # That of its flag in `Setup`.
    above: float = 0


@dataclass(frozen=True)
class Parameter:
    """A named value, with its default and what is allowed. The default's type is the value's."""

    name: str
    default: Value
    label: str
    unit: str = ""
    low: float = -math.inf
    high: float = math.inf
    choices: tuple[str, ...] = ()
    roles: Role = Role(0)  # noqa: RUF009 - A flag cannot be changed.
    effect: Effect | None = None
    at_station: str | None = None  # The value that a station implies.

    @property
    def is_own(self) -> bool:
        """Whether it is a number that a user's simulator declares. Such a one has no default."""
        return isinstance(self.default, float) and math.isnan(self.default)

    @property
    def allowed(self) -> str:
        """The allowed values, in words."""
        if self.choices:
            return " or ".join(f'"{choice}"' for choice in self.choices)
        if isinstance(self.default, int):
            return f"a whole number from {self.low} to {self.high}"
        if self.is_own:
            return "a finite number"
        return f"a number from {self.low:.10g} to {self.high:.10g}"

    def check(self, value: object) -> Value:
        """`value` in its standard form, or an error that gives the key and the allowed range."""
        if self.is_own and isinstance(value, bool):
            return float(value)
        if self.choices:
            if isinstance(value, str) and value in self.choices:
                return str(value)
            for choice in self.choices:
                if isinstance(value, str) and value.strip().lower() == choice.lower():
                    return choice
        elif isinstance(value, Real) and not isinstance(value, bool) and self.low <= value <= self.high:  # type: ignore[operator]
            if isinstance(self.default, float):
                return float(value) + 0.0  # Adding zero turns −0.0, which would key another stream, into 0.0.
            if float(value).is_integer():
                return int(value)  # type: ignore[call-overload]
        raise InputError(f"{self.name} must be {self.allowed}, not {value!r:.60}.")


def table_of(*parameters: Parameter) -> dict[str, Parameter]:
    """The parameters by name."""
    return {parameter.name: parameter for parameter in parameters}


COMPONENTS, GEOMETRIES = ("magnetic", "electric"), ("flat", "spherical")
LOOPS = "loops"
PAPER, FULL_WAVE = "paper", "full-wave"
WAIT, FIRI = "wait", "firi"

MODELS = {
    PAPER: "tweekmc.simulation.models.paper",
    FULL_WAVE: "tweekmc.simulation.models.full_wave.model",
}
"""The built-in forward models, each with the module that defines its `MODEL`. A new one goes last."""


def _reserved(*parameters: Parameter) -> list[Parameter]:
    return [replace(parameter, roles=parameter.roles | Role.RESERVED) for parameter in parameters]


_OF_THE_FIELD = Role.GUIDE | Role.MAGNETISED | Role.SET_BY_STATION | Role.ASSUMED
_OF_THE_STROKE = Role.SCENE | Role.STROKE
_OF_THE_PATH = Role.PATH | Role.NEEDS_STATION

# Random streams are keyed by the values that differ from these defaults, so a default never changes.
# fmt: off
PARAMETERS = table_of(
    *_reserved(
        Parameter("distance_km", 1200.0, "Distance", "km", 50, 12_000, roles=Role.SCENE | Role.PATH),
        Parameter("h_prime_km", 88.0, "h′", "km", 60, 110, roles=Role.SCENE | Role.GUIDE | Role.WAIT_PROFILE),
        Parameter("beta_per_km", 0.6, "β", "1/km", 0.2, 2, roles=Role.SCENE | Role.GUIDE | Role.WAIT_PROFILE),
        Parameter("noise_ratio", 0.0, "Noise ratio", "", 0, 1000, roles=Role.NOISE),
        Parameter("current_ka", 20.0, "Current", "kA", -1000, 1000, roles=_OF_THE_STROKE),
        Parameter("channel_km", 4.0, "Channel length", "km", 0.01, 20, roles=_OF_THE_STROKE),
        Parameter("rise_us", 3.0, "Rise time", "µs", 0.1, 100, roles=_OF_THE_STROKE),
        Parameter("decay_us", 40.0, "Decay time", "µs", 1, 2000, roles=_OF_THE_STROKE),
        Parameter("highpass_hz", 300.0, "High-pass corner", "Hz", 50, 3000, roles=Role.SCENE),
        Parameter("lowpass_hz", 13_000.0, "Low-pass corner", "Hz", 2000, 100_000, roles=Role.SCENE),
        Parameter("filter_order", 6, "Filter order", "", 2, 12, roles=Role.SHAPE),
        Parameter("modes", 9, "Modes above mode 0", "", 0, 30, roles=Role.SHAPE),
        Parameter("component", "magnetic", "Component", choices=(*COMPONENTS, "along", LOOPS),
                  roles=Role.SHAPE | Role.KNOWN_TO_STATION),
        Parameter("geometry", "flat", "Geometry", choices=GEOMETRIES, at_station="spherical",
                  roles=Role.SHAPE | Role.GUIDE | Role.KNOWN_TO_STATION),
        Parameter("sample_rate_hz", 100_000.0, "Sampling rate", "Hz", 6000, 500_000, roles=Role.SHAPE | Role.SAMPLING),
        Parameter("record_ms", 40.96, "Record length", "ms", 20, 250, roles=Role.SHAPE | Role.SAMPLING),
        Parameter("onset_ms", 2.0, "Onset", "ms", 0, 200, roles=_OF_THE_STROKE),
        Parameter("hum_ratio", 0.0, "Hum ratio", "", 0, 1000, roles=Role.NOISE),
        Parameter("mains_hz", 50.0, "Mains frequency", "Hz", 40, 70, roles=Role.SHAPE),
        Parameter("background_ratio", 0.0, "Background ratio", "", 0, 1000, roles=Role.NOISE),
        Parameter("model", PAPER, "Model", choices=tuple(MODELS), roles=Role.SHAPE, at_station=FULL_WAVE),
        Parameter("field_ut", 50.0, "Geomagnetic field", "µT", 20, 70, roles=_OF_THE_FIELD | Role.KNOWN_TO_STATION),
        Parameter("dip_deg", 60.0, "Dip", "deg", -90, 90, roles=_OF_THE_FIELD | Role.KNOWN_TO_STATION),
        Parameter("azimuth_deg", 270.0, "Azimuth", "deg", -360, 360, roles=_OF_THE_FIELD),
        Parameter("ground_s_per_m", 4.0, "Ground conductivity", "S/m", 0.001, 6,
                  roles=Role.SCENE | Role.GUIDE | Role.MAGNETISED | Role.ASSUMED),
        Parameter("ceiling_per_cm3", 3000.0, "Density ceiling", "1/cm³", 1000, 100_000,
                  roles=Role.GUIDE | Role.MAGNETISED | Role.WAIT_PROFILE),
    ),
    Parameter("horizontal_km", 0.0, "Level channel's length", "km", 0, 100, roles=_OF_THE_STROKE,
              effect=Effect("level")),
    Parameter("horizontal_deg", 0.0, "Level channel's direction", "deg", -360, 360, roles=_OF_THE_STROKE),
    Parameter("horizontal_height_km", 6.0, "Level channel's height", "km", 0, 20, roles=_OF_THE_STROKE),
    Parameter("horizontal_delay_us", 0.0, "Level channel's delay", "µs", -2000, 15_000, roles=_OF_THE_STROKE),
    Parameter("second_ratio", 0.0, "Second pulse's ratio", "", -10, 10, roles=_OF_THE_STROKE,
              effect=Effect("second")),
    Parameter("second_delay_us", 500.0, "Second pulse's delay", "µs", 0, 15_000, roles=_OF_THE_STROKE),
    Parameter("saturation_ratio", 0.0, "Saturation ratio", "", 0, 1000, roles=Role.STROKE,
              effect=Effect("saturated", above=1)),
    Parameter("loop_deg", 0.0, "Loop's angle", "deg", -360, 360, roles=Role.SCENE, effect=Effect("turned")),
    Parameter("bearing_deg", 90.0, "Bearing", "deg", -360, 360, roles=_OF_THE_PATH),
    Parameter("ionosphere", WAIT, "Ionosphere", choices=(WAIT, FIRI), roles=_OF_THE_PATH),
    Parameter("day_of_year", 80.0, "Day of the year", "", 1, 366, roles=_OF_THE_PATH | Role.FIRI_PROFILE),
    Parameter("f107", 130.0, "F10.7", "", 75, 200, roles=_OF_THE_PATH | Role.FIRI_PROFILE),
    Parameter("undulation_km", 0.0, "Undulation", "km", 0, 3, roles=_OF_THE_PATH),
    Parameter("storm_strokes", 1, "Strokes in a storm", "", 1, 64, roles=Role.SHAPE),
    Parameter("storm_extent_km", 0.0, "Storm's extent", "km", 0, 1000),
    Parameter("roughness_km", 0.0, "Roughness", "km", 0, 3, roles=Role.MAGNETISED, effect=Effect("rough")),
    Parameter("roughness_scale_km", 100.0, "Roughness's scale", "km", 30, 3000, roles=Role.MAGNETISED),
    Parameter("noise_ft_per_rthz", 0.0, "Noise density", "fT/√Hz", 0, 1e6, roles=Role.RECEIVER),
    Parameter("adc_bits", 0, "Bits", "", 0, 32, roles=Role.RECEIVER),
    Parameter("full_scale_pt", 10_000.0, "Full scale", "pT", 0.001, 1e9),
)
# fmt: on


@cache
def names_with(roles: Role) -> tuple[str, ...]:
    """Those of the parameters that have any of these roles."""
    return tuple(name for name, parameter in PARAMETERS.items() if parameter.roles & roles)


SEED = Parameter("seed", 0, "Seed", "", 0, 2**63 - 1)


def look_up(name: object, table: Mapping[str, Parameter] = PARAMETERS, kind: str = "parameter") -> Parameter:
    """The entry called `name`, in any letter case."""
    for key, parameter in table.items():
        if key.lower() == str(name).strip().lower():
            return parameter
    raise unknown_name(kind, name, table)


def tidied(values: Sequence[Any]) -> list[Any]:
    """A user's list without the rounding errors of `numpy.arange`, so that 0.30000000000000004 is found as 0.3."""

    def plain(value: Any) -> Any:
        if str(getattr(value, "dtype", "")) == "float32":
            return float(f"{value:.6g}") if abs(value) > 1e-6 * abs(values[-1] - values[0]) else 0.0
        return value.item() if hasattr(value, "item") and not getattr(value, "ndim", 1) else value

    def tidy(value: float) -> float:
        short = float(f"{value:.8g}") if abs(value) > 1e-11 * step else 0.0
        return short if not short or abs(short - value) <= 1e-11 * abs(value) else value

    given = list(map(plain, values))
    step = min(sorted(abs(value) for value in given if isinstance(value, float))[1:], default=0.0)
    return [tidy(value) if isinstance(value, float) else value for value in given]


def check_together(extremes: Mapping[str, tuple[float, float]]) -> None:
    """Refuse values that are each allowed but cannot go together. `extremes` has the least and greatest."""

    def span(name: str) -> tuple[float, float]:
        default = float(PARAMETERS[name].default)
        return extremes.get(name, (default, default))

    for lower, upper in (("rise_us", "decay_us"), ("highpass_hz", "lowpass_hz")):
        if span(lower)[1] >= span(upper)[0]:
            raise InputError(f"{lower} ({span(lower)[1]:g}) must be less than {upper} ({span(upper)[0]:g}).")
    needed = span("onset_ms")[1] + SIGNAL_WINDOW_MS
    if span("record_ms")[0] < needed:
        raise InputError(
            f"record_ms ({span('record_ms')[0]:g}) must be at least onset_ms + {SIGNAL_WINDOW_MS:g} = {needed:g}, "
            f"because noise is scaled by the signal over {SIGNAL_WINDOW_MS:g} ms from the onset."
        )


LOWEST_SAMPLE_RATE = 6000.0
"""In hertz. Below it too little of mode 1's chirp is left under the Nyquist frequency."""

HIGHEST_SAMPLE_RATE = 10e6


def check_sample_rate(rate: object) -> float:
    """`rate` in hertz, if estimators can use it."""
    if isinstance(rate, int | float) and 0 < rate < LOWEST_SAMPLE_RATE:
        raise InputError(
            f"The sampling rate of {rate:g} Hz is too low for mode 1, which needs at least {LOWEST_SAMPLE_RATE:g} Hz."
        )
    return float(Parameter("sample_rate_hz", 1.0, "", low=LOWEST_SAMPLE_RATE, high=HIGHEST_SAMPLE_RATE).check(rate))
