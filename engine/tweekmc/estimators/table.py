"""The built-in estimators, by the names that users give."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

from tweekmc.estimators.curve_fit import curve_fit
from tweekmc.estimators.full_wave.estimator import full_wave
from tweekmc.estimators.full_wave.result import EXTRAS, LOOPS_EXTRAS
from tweekmc.estimators.full_wave.setting import station_table
from tweekmc.estimators.matched.fit import matched
from tweekmc.estimators.options import MAGNETISED, Options
from tweekmc.estimators.regression import regression
from tweekmc.estimators.steps.analysis import Analysis, Solver
from tweekmc.estimators.waveform.fit import waveform


@dataclass(frozen=True)
class BuiltIn:
    """An estimator, with its default options and the names of what it gives beside the quantities.

    One that is told the geomagnetic field has `prepare`, which builds whatever it keeps for a station.

    `version` must rise with every change to its results, in a shared step too. Stores never pool two versions.
    """

    solver: Solver
    version: int
    defaults: Options = field(default_factory=Options)
    extras: tuple[str, ...] = ()
    loops_extras: tuple[str, ...] = ()  # These follow, for records of two loops.
    prepare: Callable[[Options], object] | None = None


BUILT_IN = {
    "regression": BuiltIn(partial(Analysis.answer, method=regression), version=2),
    "curve-fit": BuiltIn(partial(Analysis.answer, method=curve_fit), version=2),
    "matched": BuiltIn(partial(Analysis.answer, method=matched, fits_onset=True), version=2),
    "waveform": BuiltIn(partial(Analysis.answer, method=waveform, fits_onset=True), version=2, extras=("explained",)),
    "full-wave": BuiltIn(
        full_wave, version=4, defaults=MAGNETISED, extras=EXTRAS, loops_extras=LOOPS_EXTRAS, prepare=station_table
    ),
}
