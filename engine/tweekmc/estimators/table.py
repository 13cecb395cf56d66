"""The built-in estimators, by the names that users give."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

from tweekmc.estimators.curve_fit import curve_fit
from tweekmc.estimators.full_wave.estimator import full_wave
from tweekmc.estimators.full_wave.result import EXTRAS, LOOPS_EXTRAS, is_tweek
from tweekmc.estimators.full_wave.setting import station_table
from tweekmc.estimators.matched.fit import matched
from tweekmc.estimators.options import MAGNETISED, Options
from tweekmc.estimators.pipeline import Together
from tweekmc.estimators.regression import regression
from tweekmc.estimators.result import Answer, Estimates
from tweekmc.estimators.steps.analysis import Analysis, Solver
from tweekmc.estimators.storm.estimator import in_storms
from tweekmc.estimators.storm.result import EXTRAS as STORM_EXTRAS
from tweekmc.estimators.waveform.fit import waveform
from tweekmc.parameters import Role, names_with


@dataclass(frozen=True)
class BuiltIn:
    """An estimator, and all that the rest of tweekmc must know of it."""

    solver: Solver

    version: int
    """It must rise with every change to its results, in a shared step too. Stores never pool two versions."""

    defaults: Options = field(default_factory=Options)

    extras: tuple[str, ...] = ()
    """The names of what it gives beside the quantities. The `loops_extras` follow, for records of two loops."""

    loops_extras: tuple[str, ...] = ()

    magnetised: bool = False
    """Whether it fits a guide with a geomagnetic field. Only then does it take the `STATION_OPTIONS`."""

    must_be_told: tuple[str, ...] = ()
    """The parameters that a study gives it as options, unless the user has. They must be known to any station."""

    told_from_version: int = 1
    """Earlier versions were given only the user's options."""

    prepare: Callable[[Options], object] | None = None
    """It builds whatever the estimator keeps in the user's cache, before any worker needs that."""

    judge: Callable[[Estimates], bool] | None = None
    """Whether a candidate is a tweek, by its answer. With a judge, the search for events passes on doubtful ones."""

    at_distances: Callable[..., Answer] | None = None
    """The solver for records whose `distances`, in km, a lightning network has given."""

    together: Together | None = None
    """What it makes of the solver's answers, where it fits the strokes of a storm together."""


_FULL_WAVE = BuiltIn(
    full_wave,
    version=6,
    defaults=MAGNETISED,
    extras=EXTRAS,
    loops_extras=LOOPS_EXTRAS,
    magnetised=True,
    must_be_told=names_with(Role.KNOWN_TO_STATION),
    told_from_version=3,
    prepare=station_table,
    judge=is_tweek,
    at_distances=full_wave,
)

BUILT_IN = {
    "regression": BuiltIn(partial(Analysis.answer, method=regression, faint_modes=True), version=3),
    "curve-fit": BuiltIn(partial(Analysis.answer, method=curve_fit, faint_modes=True), version=3),
    "matched": BuiltIn(partial(Analysis.answer, method=matched, fits_onset=True), version=2),
    "waveform": BuiltIn(partial(Analysis.answer, method=waveform, fits_onset=True), version=2, extras=("explained",)),
    "full-wave": _FULL_WAVE,
    # Its version must rise with that of "full-wave" too.
    "storm": replace(_FULL_WAVE, version=2, told_from_version=1, extras=STORM_EXTRAS, together=in_storms),
}

DEFAULT, DEFAULT_AT_A_STATION = "matched", "full-wave"
"""For recordings."""
