"""From a batch of records to the estimates that users see, a slice at a time."""

import math
from collections.abc import Sequence

import numpy as np

from tweekmc.backend.arrays import Array, join_rows, namespace
from tweekmc.backend.slicing import in_slices
from tweekmc.estimators.options import Options
from tweekmc.estimators.result import Estimates, Fit, Status
from tweekmc.estimators.steps.analysis import Analysis, Method
from tweekmc.physics.constants import KILOMETRE
from tweekmc.physics.paper import rays

CPU_SECONDS = 5.25
"""Seconds of records that NumPy takes at once: few enough for the cache, and enough to hide Python's overhead."""

DEVICE_BYTES_PER_SECOND = 30e6
"""Working memory for each second of record, which bounds that of the hungriest step."""


def cpu_rows(records: Array, sample_rate: float) -> int:
    """How many of these records NumPy should take at once."""
    return int(CPU_SECONDS * sample_rate / records.shape[1])


def estimate(records: Array, sample_rate: float, methods: Sequence[Method], options: Options) -> list[Estimates]:
    """The results of each method for records (record, sample), on the records' own device."""
    count, samples = records.shape

    def one_slice(rows: slice) -> list[Estimates]:
        analysis = Analysis(records[rows], sample_rate, options)
        return [estimates_of(analysis, method) for method in methods]

    parts = in_slices(
        namespace(records),
        count,
        one_slice,
        cpu_rows=cpu_rows(records, sample_rate),
        row_bytes=int(DEVICE_BYTES_PER_SECOND * samples / sample_rate) + 20 * samples,
    )
    return [join_rows(results) for results in zip(*parts, strict=True)]


def estimates_of(analysis: Analysis, method: Method) -> Estimates:
    """The results of one method, in public units, with NaN wherever the status gives no estimate."""
    xp, fit = analysis.band.xp, analysis.fit(method)
    status, distance = _status(analysis, fit), fit.distance
    if analysis.options.geometry == "spherical":
        # With a single mode there is no h′, and that mode's height is near enough.
        distance = distance / rays.stretch(xp.where(xp.isnan(fit.h_prime), fit.height[:, 0], fit.h_prime))
    beta = KILOMETRE**2 / fit.zeta  # Scaled, like the lengths, to be divided by a kilometre.
    values = xp.concatenate([xp.stack([distance, fit.h_prime, beta], axis=1), fit.height], axis=1)
    sds = xp.stack([fit.distance_sd, fit.h_prime_sd, beta * fit.zeta_sd / fit.zeta], axis=1)
    missing = (status > Status.POOR_FIT.value)[:, None] | xp.isnan(values)

    def public(table: Array) -> Array:
        return xp.where(missing, np.float32(math.nan), table / KILOMETRE).astype(np.float32)

    return Estimates(
        estimate=public(values),
        uncertainty=public(xp.concatenate([sds, fit.height_sd], axis=1)),
        status=status,
        onset=analysis.records.onset,
        snr=analysis.curves.contrast,
        overlapped=analysis.records.overlapped,
    )


def _status(analysis: Analysis, fit: Fit) -> Array:
    """Each record's `Status`. Of several causes, the last in this list is given."""
    xp = analysis.band.xp
    nearest, farthest = analysis.options.distance_bounds
    inside = (fit.distance > 1.001 * nearest) & (fit.distance < 0.999 * farthest)
    status = xp.full(len(inside), Status.OK.value, np.uint8)
    for cause, holds in (
        (Status.POOR_FIT, fit.poor),
        (Status.OUT_OF_RANGE, ~inside),
        (Status.NO_TWEEK, ~analysis.found),
        (Status.SILENT, ~analysis.usable),
        (Status.NOT_FINITE, ~analysis.finite),
    ):
        status = xp.where(holds, np.uint8(cause.value), status)
    return status
