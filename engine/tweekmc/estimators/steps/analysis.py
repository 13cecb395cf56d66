"""The shared steps, run once for a batch of records. It is all that a built-in estimator is given."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from tweekmc.backend.arrays import Array, namespace, power
from tweekmc.backend.fusion import BOTH, fused
from tweekmc.estimators.options import Options
from tweekmc.estimators.result import Answer, Fit
from tweekmc.estimators.steps.band import band_of
from tweekmc.estimators.steps.conditioning import condition
from tweekmc.estimators.steps.faint import with_faint_modes
from tweekmc.estimators.steps.points import onset_effect, ringing
from tweekmc.estimators.steps.receiver.axis import pulse_axis, turned
from tweekmc.estimators.steps.tracking import trace
from tweekmc.estimators.steps.warping import Curves, analytic_signal, stands_out
from tweekmc.physics.paper import rays
from tweekmc.tuning.tracing import QUALITY

Fitted = TypeVar("Fitted")


class Analysis:
    """Records (record, sample), conditioned and with their harmonics traced.

    `finite`, `usable` and `found` say for each record whether it is all numbers, is also not constant,
    and also holds a tweek. `edge` is the time of its pulse's leading edge.

    Those of two loops are (record, channel, sample). They are `turned` to the pulse's `axis`, and the field across the
    path is analysed. If the records were cleaned, `received` gives the receiver's own samples, at any rate.
    """

    def __init__(self, records: Array, sample_rate: float, options: Options, received: Array | None = None) -> None:
        xp, flat = namespace(records), records.reshape(len(records), -1)
        self.options = options
        self.band = band_of(xp, sample_rate, records.shape[-1], options.max_frequency_hz)
        self.finite, self.usable, size = _sizes(flat.max(axis=1), flat.min(axis=1))
        self.channels = _scaled(flat, size, self.usable[:, None]).reshape(len(records), -1, records.shape[-1])
        self.received = self.channels if received is None else received.reshape(len(records), -1, received.shape[-1])
        self.axis = pulse_axis(self.channels, self.band, options) if records.ndim == 3 else None
        self.turned = (self.channels[:, 0],) if self.axis is None else turned(self.channels, self.axis)
        conditioned = condition(self.turned[0], self.band, options)
        self._signal = analytic_signal(conditioned.spectrum, self.band)
        self.curves, self.points, self.onset_sd = trace(conditioned, self._signal, self.band, options)
        self.edge = conditioned.onset
        self.records = conditioned._replace(onset=self.curves.onset)
        self.found = _holds_a_tweek(self.curves, self.usable, options)
        self.ringing = ringing(self.points, self.curves, power(conditioned.spectrum).mean(axis=1))
        self._fits: dict[Callable[..., Any], Any] = {}

    def fit(self, method: Callable[["Analysis"], Fitted]) -> Fitted:
        """What `method` finds. It is computed once, however many estimators start from it."""
        if method not in self._fits:
            self._fits[method] = method(self)
        return self._fits[method]

    def answer(self, method: "Method", fits_onset: bool = False, faint_modes: bool = False) -> Answer:
        """The whole answer of a `method` that fits a flat guide to these harmonics.

        The traced onset's uncertainty widens its SDs. One that `fits_onset` itself escapes that, unless its fit is
        poor or other strokes were blanked. One that reads each height from its tone can add those of `faint_modes`.
        """
        fit = self.fit(method)
        if faint_modes:
            fit = with_faint_modes(fit, self._signal, self.curves, self.band, self.options)
        uncertain_onset = fit.poor | self.records.overlapped | (not fits_onset)
        fit = _widened(fit, *onset_effect(self.points, self.curves, self.onset_sd * uncertain_onset))
        fit, no_tail = _on_the_ground(fit, self.ringing, self.options)
        return Answer(fit, self.found, no_tail, self.records.onset, extras=fit.explained[:, None])


@fused(on_cpu=False)
def _on_the_ground(fit: Fit, ringing: Array, options: Options) -> tuple[Fit, Array]:
    """The fit with its distance along the ground, less sure if its tail is faint. And whether it has no tail."""
    xp, distance, faint = namespace(ringing), fit.distance, ringing < 1
    if options.geometry == "spherical":
        # With a single mode there is no h′, and that mode's height is near enough.
        height = xp.where(xp.isnan(fit.h_prime), fit.height[:, 0], fit.h_prime)
        distance = distance / rays.stretch(xp.where(xp.isnan(height), 0, height))
    distance_sd = xp.where(faint, xp.hypot(fit.distance_sd, QUALITY.faint_tail_sd * distance), fit.distance_sd)
    return fit._replace(distance=distance, distance_sd=distance_sd, poor=fit.poor | faint), ringing < QUALITY.no_tail


@fused(on_cpu=False)
def _sizes(highest: Array, lowest: Array) -> tuple[Array, Array, Array]:
    """From each record's extreme samples: whether it is finite, whether it is usable, and its size (record, 1)."""
    xp = namespace(highest)
    finite = xp.isfinite(highest) & xp.isfinite(lowest)
    usable = finite & (highest > lowest)
    return finite, usable, xp.where(usable, xp.maximum(xp.abs(highest), xp.abs(lowest)), 1)[:, None]


@fused(on_cpu=False)
def _holds_a_tweek(curves: Curves, usable: Array, options: Options) -> Array:
    """A higher harmonic on its own cannot be numbered: it may be the early part of a far stroke's first."""
    clear, modes = curves.contrast > 10 ** (options.min_snr_db / 10), stands_out(curves.snr, options)
    return usable & clear & (modes[:, 0] | (modes.sum(axis=1) > 1))


@fused(records=BOTH)
def _scaled(records: Array, size: Array, usable: Array) -> Array:
    return (namespace(records).where(usable, records, 0) / size).astype(np.float32, copy=False)


@fused()
def _widened(fit: Fit, distance_part: Array, height_part: Array) -> Fit:
    xp = namespace(distance_part)
    return fit._replace(
        distance_sd=xp.hypot(fit.distance_sd, distance_part * fit.distance),
        height_sd=xp.hypot(fit.height_sd, height_part * fit.height),
        h_prime_sd=xp.hypot(fit.h_prime_sd, height_part[:, 0] * fit.h_prime),
    )


Method = Callable[[Analysis], Fit]
"""A fit that starts from the traced harmonics."""

Solver = Callable[[Analysis], Answer]
"""A built-in estimator."""
