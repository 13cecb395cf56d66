"""Inverting the tweeks of a recording, so that the answers do not hang on how their records were cut."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tweekmc.estimators.choice import Estimator, apply
from tweekmc.estimators.pipeline import estimates_of
from tweekmc.estimators.result import Estimates, Status
from tweekmc.estimators.steps.analysis import Analysis
from tweekmc.quantities import errors_of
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


def inverted(tweeks: Sequence[Tweek], chosen: Estimator, mixing: np.ndarray) -> list[tuple[Tweek, Estimates]]:
    """The tweeks that are events, each with its answer.

    The matrix `mixing` turns two loops into those that estimators expect. In a faint or clipped tweek, what is blanked
    and which harmonics count can turn on the least change. So where the fit is not clean, the answer is the mean over
    several records, and their scatter adds to its uncertainty.
    """
    answers = answers_for([cut_for(chosen, tweek) for tweek in tweeks], chosen, mixing)
    doubtful = {
        index: tweek for index, tweek in enumerate(tweeks) if chosen.built_in and _is_doubtful(tweek, answers[index])
    }
    cuts = [cut_for(chosen, tweek, *cut) for tweek in doubtful.values() for cut in INVERSION.recuts]
    others = iter(answers_for(cuts, chosen, mixing))
    for index in doubtful:
        answers[index] = _pooled([answers[index], *(next(others) for _ in INVERSION.recuts)])
    judge = chosen.entry.judge if chosen.entry else None
    pairs = zip(tweeks, answers, strict=True)
    return [(tweek, answer) for tweek, answer in pairs if tweek.proven or (judge and judge(answer))]


def _is_doubtful(tweek: Tweek, answer: Estimates) -> bool:
    unclean = answer.status == Status.POOR_FIT or answer.uncertainty[0] > INVERSION.clean_error * answer.estimate[0]
    unsteady = tweek.clipped or answer.snr < INVERSION.steady_contrast or answer.estimate[0] > INVERSION.steady_km
    return bool(tweek.proven and unclean and unsteady)


def answers_for(
    cuts: Sequence[Cut], chosen: Estimator, mixing: np.ndarray, distances: np.ndarray | None = None
) -> list[Estimates]:
    """Those that are alike go in one batch. Their `distances` in km may be given, to an estimator that can use them."""
    groups: dict[tuple[int, float, float, int], list[int]] = {}
    for index, (record, rate, top, received) in enumerate(cuts):
        groups.setdefault((record.shape[1], rate, top, received.shape[1]), []).append(index)
    answers: dict[int, Estimates] = {}
    for alike in groups.values():
        some = [cuts[row] for row in alike]
        if distances is None:
            records, received = _stacked(some, mixing)
            ((found, _),) = apply([_told(chosen, some[0])], records, some[0].rate, received=received)
        else:
            found = _at_distances(chosen, analysis_of(some, chosen, mixing), distances[alike])
        answers |= {row: Estimates(*columns) for row, *columns in zip(alike, *found, strict=True)}
    return [answers[index] for index in range(len(cuts))]


def _told(chosen: Estimator, cut: Cut) -> Estimator:
    """A built-in estimator is told how its records were cut."""
    of_the_cut = {"max_onset_ms": 1e3 * CUTTING.latest_onset, "max_frequency_hz": cut.top} if chosen.built_in else {}
    return replace(chosen, options=chosen.options | of_the_cut)


def _stacked(cuts: Sequence[Cut], mixing: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The records of cuts that are alike, and the receiver's own samples."""
    records = mixing.astype(np.float32) @ np.stack([cut.record for cut in cuts])
    return records[:, 0] if len(mixing) == 1 else records, np.stack([cut.received for cut in cuts])


def analysis_of(cuts: Sequence[Cut], chosen: Estimator, mixing: np.ndarray) -> Analysis:
    """The shared steps of a built-in estimator, for cuts that are alike."""
    records, received = _stacked(cuts, mixing)
    return Analysis(records, cuts[0].rate, _told(chosen, cuts[0]).settings, received)


def _at_distances(chosen: Estimator, analysis: Analysis, distances: np.ndarray) -> Estimates:
    """Each stroke is fitted alone."""
    assert chosen.entry and chosen.entry.at_distances
    solver, together = chosen.entry.at_distances, chosen.entry.together
    found = estimates_of(analysis, lambda _: solver(analysis, distances.astype(np.float32)))
    return together(analysis, found, 1) if together else found


def _pooled(answers: list[Estimates]) -> Estimates:
    """The first answer, with each of its quantities averaged over the answers that have it."""
    first = answers[0]
    gaps = np.ma.masked_invalid(errors_of(np.array([answer.estimate for answer in answers]), first.estimate))
    sds = np.ma.masked_invalid([answer.uncertainty for answer in answers])
    sd = np.ma.sqrt((sds**2).mean(axis=0) + gaps.var(axis=0)).filled(np.nan)
    return first._replace(estimate=first.estimate + gaps.mean(axis=0).filled(np.nan), uncertainty=sd)
