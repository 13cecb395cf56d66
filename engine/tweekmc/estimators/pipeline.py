"""From a batch of records to the estimates that users see, a slice at a time."""

import math
from collections.abc import Callable, Sequence
from itertools import zip_longest

import numpy as np

from tweekmc.backend.arrays import Array, join_rows, namespace
from tweekmc.backend.fusion import fused
from tweekmc.backend.slicing import in_slices
from tweekmc.estimators.options import Options
from tweekmc.estimators.result import Estimates, Fit, Status
from tweekmc.estimators.steps.analysis import Analysis, Solver
from tweekmc.physics.constants import KILOMETRE

Together = Callable[[Analysis, Estimates, int], Estimates]
"""From the answers for each record alone to those for storms of so many consecutive records."""

CPU_SECONDS = 10.5
"""Seconds of records that NumPy takes at once: few enough for the cache, and enough to hide Python's overhead."""

DEVICE_BYTES_PER_SECOND = 30e6
"""Working memory for each second of record, which bounds that of the hungriest step."""


def cpu_rows(records: Array, sample_rate: float) -> int:
    """How many of these records NumPy should take at once."""
    return int(CPU_SECONDS * sample_rate / records.shape[-1])


def estimate(
    records: Array,
    sample_rate: float,
    solvers: Sequence[Solver],
    options: Options,
    together: Sequence[Together | None] = (),
    strokes: int = 1,
) -> list[Estimates]:
    """The results of each estimator, on the records' own device. The first arguments are those of `Analysis`.

    An estimator may go on to fit so many consecutive `strokes` `together`. Slices then hold whole storms.
    """
    samples, size = math.prod(records.shape[1:]), strokes if any(together) else 1

    def one_slice(storms: slice) -> list[Estimates]:
        rows = slice(storms.start * size, storms.stop * size)
        analysis = Analysis(records[rows], sample_rate, options)
        alone = [estimates_of(analysis, solver) for solver in solvers]
        return [joint(analysis, own, size) if joint else own for own, joint in zip_longest(alone, together)]

    parts = in_slices(
        namespace(records),
        len(records) // size,
        one_slice,
        cpu_rows=cpu_rows(records, sample_rate) // size,
        row_bytes=size * (int(DEVICE_BYTES_PER_SECOND * samples / sample_rate) + 20 * samples),
    )
    return [join_rows(results) for results in zip(*parts, strict=True)]


def estimates_of(analysis: Analysis, solver: Solver) -> Estimates:
    """The results of one estimator, in public units, with NaN wherever the status gives no estimate."""
    xp, answer = analysis.band.xp, solver(analysis)
    status = _status(answer.fit, answer.ambiguous, answer.found, analysis.usable, analysis.finite, analysis.options)
    no_bearing = (xp.full(len(status), np.nan, np.float32),) * 2
    bearing = None if analysis.axis is None else answer.bearing or no_bearing
    missing = (status > Status.POOR_FIT.value)[:, None]
    estimate, uncertainty, extras = (
        xp.where(missing, np.float32(math.nan), table)
        for table in (*in_public_units(answer.fit, bearing), answer.extras)
    )
    return Estimates(
        estimate=estimate,
        uncertainty=uncertainty,
        status=status,
        onset=answer.onset,
        snr=analysis.curves.contrast,
        overlapped=analysis.records.overlapped,
        extras=extras,
    )


def in_public_units(fit: Fit, bearing: Sequence[Array] | None) -> tuple[Array, Array]:
    """The estimates and their uncertainties, (record, quantity). Two loops add the `bearing` and its SD."""
    xp, (estimate, uncertainty) = namespace(fit.distance), _in_kilometres(fit)
    if bearing is None:
        return estimate, uncertainty
    degrees, degrees_sd = (column.astype(np.float32)[:, None] for column in bearing)
    return xp.concatenate([estimate, degrees], axis=1), xp.concatenate([uncertainty, degrees_sd], axis=1)


@fused(on_cpu=False)
def _in_kilometres(fit: Fit) -> tuple[Array, Array]:
    xp = namespace(fit.distance)
    beta = KILOMETRE**2 / fit.zeta  # Scaled, like the lengths, to be divided by a kilometre.
    values = xp.concatenate([xp.stack([fit.distance, fit.h_prime, beta], axis=1), fit.height], axis=1)
    sds = xp.stack([fit.distance_sd, fit.h_prime_sd, beta * fit.zeta_sd / fit.zeta], axis=1)
    sds = xp.where(xp.isnan(values), np.float32(math.nan), xp.concatenate([sds, fit.height_sd], axis=1))
    return (values / KILOMETRE).astype(np.float32), (sds / KILOMETRE).astype(np.float32)


def is_in_range(distance: Array, options: Options) -> Array:
    """Whether each distance, in metres, lies clear of the ends of the searched range."""
    nearest, farthest = options.distance_bounds
    return (distance > 1.001 * nearest) & (distance < 0.99 * farthest)


@fused(on_cpu=False)
def _status(fit: Fit, ambiguous: Array, found: Array, usable: Array, finite: Array, options: Options) -> Array:
    """Each record's `Status`. Of several causes, the last in this list is given."""
    xp = namespace(found)
    status = xp.where(fit.poor, np.uint8(Status.POOR_FIT.value), np.uint8(Status.OK.value))
    for cause, holds in (
        (Status.OUT_OF_RANGE, ~is_in_range(fit.distance, options)),
        (Status.AMBIGUOUS, ambiguous),
        (Status.NO_TWEEK, ~found),
        (Status.SILENT, ~usable),
        (Status.NOT_FINITE, ~finite),
    ):
        status = xp.where(holds, np.uint8(cause.value), status)
    return status
