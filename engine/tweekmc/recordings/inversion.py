"""Inverting the tweeks of a recording, so that the answers do not hang on how their records were cut."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tweekmc.estimators.choice import Estimator, apply
from tweekmc.estimators.result import Estimates, Status
from tweekmc.recordings.detection.tweeks import LATEST_ONSET, Tweek

RECUTS = ((0.2e-3, False), (0.4e-3, True), (0.6e-3, False), (0.1e-3, True))
"""The further records of a doubtful tweek: how many seconds earlier each begins, and whether it is shorter."""

CLEAN_ERROR = 0.025
"""Of the distance. A fit that is less sure than this, or poor, is not clean."""

STEADY_CONTRAST, STEADY_KM = 300.0, 4000.0
"""An unclipped tweek whose harmonics stand this far clear, and which is no farther, has one answer for any cut."""


def inverted(tweeks: Sequence[Tweek], chosen: Estimator) -> list[Estimates]:
    """The answer for each. A user's estimator is given the recording's own samples, and ours the cleaned ones.

    In a faint or clipped tweek, what is blanked and which harmonics count can turn on the least change. So where the
    fit is not clean, the answer is the mean over several records, and their scatter adds to its uncertainty.
    """
    if not chosen.built_in:
        return _answers([(tweek.raw, tweek.raw_rate, 0) for tweek in tweeks], chosen)
    answers = _answers([(tweek.record, tweek.sample_rate, tweek.top) for tweek in tweeks], chosen)
    doubtful = {at: tweek for at, tweek in enumerate(tweeks) if _is_doubtful(tweek, answers[at])}
    recut = [(tweek.recut(*cut), tweek.sample_rate, tweek.top) for tweek in doubtful.values() for cut in RECUTS]
    others = iter(_answers(recut, chosen))
    for at in doubtful:
        answers[at] = _pooled([answers[at], *(next(others) for _ in RECUTS)])
    return answers


def _is_doubtful(tweek: Tweek, answer: Estimates) -> bool:
    unclean = answer.status == Status.POOR_FIT or answer.uncertainty[0] > CLEAN_ERROR * answer.estimate[0]
    return bool(unclean and (tweek.clipped or answer.snr < STEADY_CONTRAST or answer.estimate[0] > STEADY_KM))


def _answers(records: list[tuple[np.ndarray, float, float]], chosen: Estimator) -> list[Estimates]:
    """For records, each with its rate and its highest frequency. Those that are alike go in one batch."""
    groups: dict[tuple[int, float, float], dict[int, np.ndarray]] = {}
    for at, (record, rate, top) in enumerate(records):
        groups.setdefault((len(record), rate, top), {})[at] = record
    answers: dict[int, Estimates] = {}
    for (_, rate, top), alike in groups.items():
        told = {"max_onset_ms": 1e3 * LATEST_ONSET, "max_frequency_hz": top} if chosen.built_in else {}
        ((found, _),) = apply([replace(chosen, options=chosen.options | told)], np.stack(list(alike.values())), rate)
        answers |= {at: Estimates(*columns) for at, *columns in zip(alike, *found, strict=True)}
    return [answers[at] for at in range(len(records))]


def _pooled(answers: list[Estimates]) -> Estimates:
    """The first answer, with each of its quantities averaged over the answers that have it."""
    values = np.ma.masked_invalid([answer.estimate for answer in answers])
    sds = np.ma.masked_invalid([answer.uncertainty for answer in answers])
    missing = np.isnan(answers[0].estimate)
    mean, sd = values.mean(axis=0), np.ma.sqrt((sds**2).mean(axis=0) + values.var(axis=0))
    estimate, uncertainty = (np.where(missing, np.nan, one.filled(np.nan)) for one in (mean, sd))
    return answers[0]._replace(estimate=estimate, uncertainty=uncertainty)
