"""The steps that all four estimators share, and the way from records to their estimates."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from tweekmc.backend.arrays import Array, join_rows, namespace, take_rows, update_rows
from tweekmc.backend.slicing import in_slices
from tweekmc.estimators.conditioning import Band, band_of, condition
from tweekmc.estimators.curve_fit import curve_fit
from tweekmc.estimators.matched import matched
from tweekmc.estimators.options import Options
from tweekmc.estimators.regression import regression
from tweekmc.estimators.result import Estimates, Fit, Status
from tweekmc.estimators.search import stands_out
from tweekmc.estimators.tracking import trace
from tweekmc.estimators.waveform import waveform
from tweekmc.physics import rays
from tweekmc.physics.constants import KILOMETRE

BUILT_IN = ("regression", "curve-fit", "matched", "waveform")
CPU_SECONDS = 5.25
"""Seconds of records that NumPy takes at once: few enough for the cache, and enough to hide Python's overhead."""

DEVICE_BYTES_PER_SECOND = 30e6
"""Working memory for each second of record, which bounds that of the hungriest step."""


class Analysis:
    """One slice of records. Each step is computed once, however many estimators ask for it."""

    def __init__(self, records: Array, sample_rate: float, options: Options) -> None:
        xp = namespace(records)
        self.options = options
        self.band: Band = band_of(xp, sample_rate, records.shape[1], options.max_frequency_hz)
        highest, lowest = records.max(axis=1), records.min(axis=1)
        self.finite = xp.isfinite(highest) & xp.isfinite(lowest)
        self.usable = self.finite & (highest > lowest)
        size = xp.where(self.usable, xp.maximum(xp.abs(highest), xp.abs(lowest)), 1)[:, None]
        scaled = xp.where(self.usable[:, None], records, 0) / size
        conditioned = condition(scaled.astype(np.float32, copy=False), self.band, options)
        self.curves, self.points = trace(conditioned, self.band, options)
        self.records = conditioned._replace(onset=self.curves.onset)
        clear = self.curves.contrast > 10 ** (options.min_snr_db / 10)
        # A higher harmonic on its own cannot be numbered: it may be the early part of a far stroke's first.
        modes = stands_out(self.curves.snr, options)
        self.found = self.usable & clear & (modes[:, 0] | (modes.sum(axis=1) > 1))

    @cached_property
    def _regression(self) -> Fit:
        return regression(self.points, self.curves, self.options)

    @cached_property
    def _matched(self) -> Fit:
        def fitted(rows: Array) -> Fit:
            return matched(take_rows(self.records, rows), take_rows(self.curves, rows), self.band, self.options)

        # Records with no tweek keep a blank fit, which is never reported.
        one, each = self.curves.distance, self.curves.cutoff
        return update_rows(Fit(one, one, one, one, one, one, each, each, self.found), self.found, fitted)

    def _fit(self, name: str) -> Fit:
        if name == "regression":
            return self._regression
        if name == "curve-fit":
            return curve_fit(self.points, self.curves, self.options)
        fit = self._matched
        if name == "matched":
            return fit

        def refined(rows: Array) -> Fit:
            records, start, rough = (
                take_rows(self.records, rows),
                take_rows(fit, rows),
                take_rows(self._regression, rows),
            )
            return waveform(records, start, rough, self.band, self.options)

        return update_rows(fit, self.found, refined)

    def estimates(self, name: str) -> Estimates:
        """The results of the estimator `name`, in public units."""
        xp, fit = self.band.xp, self._fit(name)
        distance = fit.distance
        nearest, farthest = self.options.distance_bounds
        inside = (distance > 1.001 * nearest) & (distance < 0.999 * farthest)
        if self.options.geometry == "spherical":
            # With a single mode there is no h′, and that mode's height is near enough.
            height = xp.where(xp.isnan(fit.h_prime), fit.height[:, 0], fit.h_prime)
            distance = distance / rays.stretch(height)
        status = xp.full(len(distance), Status.OK.value, np.uint8)
        for cause, holds in (
            (Status.POOR_FIT, fit.poor),
            (Status.OUT_OF_RANGE, ~inside),
            (Status.NO_TWEEK, ~self.found),
            (Status.SILENT, ~self.usable),
            (Status.NOT_FINITE, ~self.finite),
        ):
            status = xp.where(holds, np.uint8(cause.value), status)
        beta = KILOMETRE**2 / fit.zeta  # Scaled, like the lengths, to be divided by a kilometre.
        values = xp.concatenate([xp.stack([distance, fit.h_prime, beta], axis=1), fit.height], axis=1)
        spreads = xp.stack([fit.distance_sd, fit.h_prime_sd, beta * fit.zeta_sd / fit.zeta], axis=1)
        missing = (status > Status.POOR_FIT.value)[:, None] | xp.isnan(values)
        estimate, uncertainty = (
            xp.where(missing, np.float32(math.nan), table / KILOMETRE).astype(np.float32)
            for table in (values, xp.concatenate([spreads, fit.height_sd], axis=1))
        )
        return Estimates(
            estimate, uncertainty, status, self.records.onset, self.curves.contrast, self.records.overlapped
        )


def cpu_rows(records: Array, sample_rate: float) -> int:
    """How many of these records NumPy should take at once."""
    return int(CPU_SECONDS * sample_rate / records.shape[1])


def estimate(records: Array, sample_rate: float, names: Sequence[str], options: Options) -> list[Estimates]:
    """The results of each named estimator for a batch of records, on the batch's own device."""
    count, samples = records.shape

    def one_slice(rows: slice) -> list[Estimates]:
        analysis = Analysis(records[rows], sample_rate, options)
        return [analysis.estimates(name) for name in names]

    parts = in_slices(
        namespace(records),
        count,
        one_slice,
        cpu_rows=cpu_rows(records, sample_rate),
        row_bytes=int(DEVICE_BYTES_PER_SECOND * samples / sample_rate) + 20 * samples,
    )
    return [join_rows(results) for results in zip(*parts, strict=True)]
