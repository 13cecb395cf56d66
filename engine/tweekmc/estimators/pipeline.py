"""From a batch of records to the estimates that users see, a slice at a time."""

import math
from collections.abc import Callable, Sequence
from itertools import zip_longest

import numpy as np

from tweekmc.backend.arrays import Array, join_rows, namespace
from tweekmc.backend.slicing import in_slices
from tweekmc.estimators.options import Options
from tweekmc.estimators.result import Answer, Estimates, Status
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
    received: Array | None = None,
    together: Sequence[Together | None] = (),
    strokes: int = 1,
) -> list[Estimates]:
    """The results of each estimator, on the records' own device. The first arguments are those of `Analysis`.

    An estimator may go on to fit so many consecutive `strokes` `together`. Slices then hold whole storms.
    """
    samples, size = math.prod(records.shape[1:]), strokes if any(together) else 1

    def one_slice(storms: slice) -> list[Estimates]:
        rows = slice(storms.start * size, storms.stop * size)
        analysis = Analysis(records[rows], sample_rate, options, None if received is None else received[rows])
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
    fit, status = answer.fit, _status(analysis, answer)
    beta = KILOMETRE**2 / fit.zeta  # Scaled, like the lengths, to be divided by a kilometre.
    values = xp.concatenate([xp.stack([fit.distance, fit.h_prime, beta], axis=1), fit.height], axis=1)
    sds = xp.stack([fit.distance_sd, fit.h_prime_sd, beta * fit.zeta_sd / fit.zeta], axis=1)
    missing = (status > Status.POOR_FIT.value)[:, None] | xp.isnan(values)

    def public(table: Array) -> Array:
        return xp.where(missing, np.float32(math.nan), table / KILOMETRE).astype(np.float32)

    tables = [public(values), public(xp.concatenate([sds, fit.height_sd], axis=1))]
    if analysis.axis is not None:
        columns = answer.bearing or [xp.full(len(status), np.nan, np.float32)] * 2
        columns = [xp.where(missing[:, :1], np.float32(math.nan), column[:, None]) for column in columns]
        tables = [xp.concatenate(pair, axis=1) for pair in zip(tables, columns, strict=True)]
    return Estimates(
        estimate=tables[0],
        uncertainty=tables[1],
        status=status,
        onset=answer.onset,
        snr=analysis.curves.contrast,
        overlapped=analysis.records.overlapped,
        extras=xp.where(missing[:, :1], np.float32(math.nan), answer.extras),
    )


def _status(analysis: Analysis, answer: Answer) -> Array:
    """Each record's `Status`. Of several causes, the last in this list is given."""
    xp, fit = analysis.band.xp, answer.fit
    nearest, farthest = analysis.options.distance_bounds
    inside = (fit.distance > 1.001 * nearest) & (fit.distance < 0.99 * farthest)
    status = xp.full(len(inside), Status.OK.value, np.uint8)
    for cause, holds in (
        (Status.POOR_FIT, fit.poor),
        (Status.OUT_OF_RANGE, ~inside),
        (Status.AMBIGUOUS, answer.ambiguous),
        (Status.NO_TWEEK, ~answer.found),
        (Status.SILENT, ~analysis.usable),
        (Status.NOT_FINITE, ~analysis.finite),
    ):
        status = xp.where(holds, np.uint8(cause.value), status)
    return status
