"""Inverting the tweeks of a recording, so that the answers do not hang on how their records were cut."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from tweekmc.backend.arrays import take_rows
from tweekmc.estimators.choice import Estimator, apply
from tweekmc.estimators.options import Options
from tweekmc.estimators.pipeline import estimates_of
from tweekmc.estimators.result import Estimates, Status
from tweekmc.estimators.steps.analysis import Analysis, Solver
from tweekmc.estimators.steps.band import Band
from tweekmc.estimators.storm.strokes import Aligned, strokes_of
from tweekmc.quantities import QUANTITIES, errors_of
from tweekmc.recordings.detection.tweeks import Tweek
from tweekmc.tuning.events import CUTTING, INVERSION


class Cut(NamedTuple):
    """A record (channel, time), and the receiver's own samples over the same span."""

    record: np.ndarray
    rate: float
    top: float
    received: np.ndarray


def cut_for(chosen: Estimator, tweek: Tweek, earlier: float = 0, shorter: bool = False) -> Cut:
    """A user's estimator is given the recording's own samples, and ours the cleaned ones."""
    if not chosen.built_in:
        return Cut(tweek.raw, tweek.raw_rate, 0, tweek.raw)
    enough = INVERSION.clear_record if tweek.screened.contrast > INVERSION.steady_contrast else INVERSION.faint_record
    record = tweek.recut(
        earlier, shorter, enough if chosen.magnetised and tweek.screened.distance < INVERSION.far_km else math.inf
    )
    places = np.arange(round(record.shape[1] / tweek.sample_rate * tweek.raw_rate)) - round(earlier * tweek.raw_rate)
    received = tweek.raw.take(places, axis=1, mode="clip")
    return Cut(record, tweek.sample_rate, tweek.top, received - np.median(received, axis=1, keepdims=True))


class ForStorms(NamedTuple):
    """What the fit of a storm needs of one record."""

    stroke: Aligned
    band: Band
    options: Options


class Inverted(NamedTuple):
    """What an estimator has made of one record."""

    answer: Estimates
    for_storms: ForStorms | None = None


def inverted(tweeks: Sequence[Tweek], chosen: Estimator, mixing: np.ndarray) -> list[tuple[Tweek, Inverted]]:
    """The tweeks that are events, each with its answer.

    The matrix `mixing` turns two loops into those that estimators expect. In a faint or clipped tweek, what is blanked
    and which harmonics count can turn on the least change. So where the fit is not clean, the answer is the mean over
    several records, and their scatter adds to its uncertainty.
    """
    found = invert_cuts([cut_for(chosen, tweek) for tweek in tweeks], chosen, mixing)
    doubtful = [row for row, tweek in enumerate(tweeks) if chosen.built_in and _is_doubtful(tweek, found[row].answer)]
    cuts = [cut_for(chosen, tweeks[row], *cut) for row in doubtful for cut in INVERSION.recuts]
    others = iter(invert_cuts(cuts, chosen, mixing))
    for row in doubtful:
        answers = [found[row].answer, *(next(others).answer for _ in INVERSION.recuts)]
        found[row] = found[row]._replace(answer=_pooled(answers))
    judge = chosen.entry.judge if chosen.entry else None
    pairs = zip(tweeks, found, strict=True)
    return [(tweek, own) for tweek, own in pairs if tweek.proven or (judge and judge(own.answer))]


def _is_doubtful(tweek: Tweek, answer: Estimates) -> bool:
    unclean = answer.status == Status.POOR_FIT or answer.uncertainty[0] > INVERSION.clean_error * answer.estimate[0]
    unsteady = tweek.clipped or answer.snr < INVERSION.steady_contrast or answer.estimate[0] > INVERSION.steady_km
    return bool(tweek.proven and unclean and unsteady)


def invert_cuts(
    cuts: Sequence[Cut], chosen: Estimator, mixing: np.ndarray, distances: np.ndarray | None = None
) -> list[Inverted]:
    """Those that are alike go in one batch. Their `distances` in km may be given, to an estimator that can use them."""
    groups: dict[tuple[int, float, float, int], list[int]] = {}
    for index, (record, rate, top, received) in enumerate(cuts):
        groups.setdefault((record.shape[1], rate, top, received.shape[1]), []).append(index)
    found: dict[int, Inverted] = {}
    for alike in groups.values():
        known = None if distances is None else distances[alike].astype(np.float32)
        found |= zip(alike, _invert_alike([cuts[row] for row in alike], chosen, mixing, known), strict=True)
    return [found[index] for index in range(len(cuts))]


def _invert_alike(
    cuts: Sequence[Cut], chosen: Estimator, mixing: np.ndarray, distances: np.ndarray | None
) -> list[Inverted]:
    """Each stroke is fitted alone."""
    records = mixing.astype(np.float32) @ np.stack([cut.record for cut in cuts])
    records, rate, entry = records[:, 0] if len(mixing) == 1 else records, cuts[0].rate, chosen.entry
    if not entry:
        ((found, _),) = apply([chosen], records, rate)
        return [Inverted(Estimates(*columns)) for columns in zip(*found, strict=True)]
    of_the_cut = {"max_onset_ms": 1e3 * CUTTING.latest_onset, "max_frequency_hz": cuts[0].top}
    options = replace(chosen, options=chosen.options | of_the_cut).settings
    analysis = Analysis(records, rate, options, np.stack([cut.received for cut in cuts]))
    solver: Solver = entry.solver
    if distances is not None:
        assert entry.at_distances
        solver = partial(entry.at_distances, distances=distances)
    found = estimates_of(analysis, solver)
    for_storms: Sequence[ForStorms | None] = [None] * len(cuts)
    if entry.together:
        found = entry.together(analysis, found, 1)
        if distances is None:
            strokes = strokes_of(analysis)
            for_storms = [
                ForStorms(take_rows(strokes, row), analysis.band, options) for row in np.arange(len(cuts))[:, None]
            ]
    return [Inverted(Estimates(*columns), own) for own, *columns in zip(for_storms, *found, strict=True)]


def _pooled(answers: list[Estimates]) -> Estimates:
    """The first answer, with each of its quantities averaged over the answers that have it.

    Of a bearing only the axis is averaged. An answer that points the opposite way adds to the scatter alone.
    """
    first = answers[0]
    gaps = np.ma.masked_invalid(errors_of(np.array([answer.estimate for answer in answers]), first.estimate))
    sds = np.ma.masked_invalid([answer.uncertainty for answer in answers])
    sd = np.ma.sqrt((sds**2).mean(axis=0) + gaps.var(axis=0)).filled(np.nan)
    bearing = np.s_[..., len(QUANTITIES) :]
    gaps[bearing] = (gaps[bearing] + 90) % 180 - 90
    estimate = first.estimate + gaps.mean(axis=0).filled(np.nan)
    estimate[bearing] %= 360
    return first._replace(estimate=estimate, uncertainty=sd)
