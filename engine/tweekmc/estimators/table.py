"""The built-in estimators, by the names that users give."""

from tweekmc.estimators.curve_fit import curve_fit
from tweekmc.estimators.matched.fit import matched
from tweekmc.estimators.regression import regression
from tweekmc.estimators.steps.analysis import Method
from tweekmc.estimators.waveform import waveform

BUILT_IN: dict[str, Method] = {
    "regression": regression,
    "curve-fit": curve_fit,
    "matched": matched,
    "waveform": waveform,
}
