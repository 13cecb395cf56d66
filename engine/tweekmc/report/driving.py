"""What drives the errors in the cell that a report shows in detail."""

from typing import NamedTuple

import numpy as np

from tweekmc.answers.drivers import FEWEST_ERRORS, shares
from tweekmc.report.findings.standing import listed
from tweekmc.report.view import View, noun, quoted, records_in
from tweekmc.study.stopping import FEWEST_FOUND

CLEAR, LEAST_SHARE, MOST_NAMED = 3.0, 0.01, 3
"""A parameter drives the error if its share is above so many standard errors, and above the second."""


class Ranking(NamedTuple):
    """The drawn parameters' shares in one quantity's error, (estimator, parameter)."""

    quantity: str
    names: list[str]
    share: np.ndarray
    mcse: np.ndarray

    def leaders(self, estimator: int) -> list[str]:
        """Those that clearly drive an estimator's error, the strongest first."""
        share = self.share[estimator]
        clear = share > np.maximum(CLEAR * self.mcse[estimator], LEAST_SHARE)
        return [self.names[place] for place in np.argsort(-share) if clear[place]]

    def overall(self) -> list[str]:
        """Those that clearly drive any estimator's error, by their greatest share."""
        clear = {name for estimator in range(len(self.share)) for name in self.leaders(estimator)}
        order = np.argsort(-np.nan_to_num(self.share).max(axis=0))
        return [self.names[place] for place in order if self.names[place] in clear]


def ranking(view: View) -> Ranking | None:
    """For the first quantity that is measured, which is usually the distance. A study without draws has none."""
    names = list(view.plan.draws)
    if not (names and records_in(view.along()).any()):
        return None
    errors, truths, *drawn = view.errors("truth", *names)
    place = int((np.isfinite(errors).any(axis=(0, 1)) & np.isin(view.quantities, view.main)).argmax())
    strokes = view.plan.strokes_in(view.plan.cell(tuple(view.place.values())))
    storm = np.arange(len(truths)) // strokes if strokes > 1 else None
    table = np.array([shares(own[:, [place]], truths[:, [place]], drawn, storm)[..., 0] for own in errors])
    return Ranking(view.quantities[place], names, table[:, 0], table[:, 1])


def in_words(view: View, ranked: Ranking, estimator: int) -> str:
    """The leaders for one estimator, and what they leave."""
    subject = f"the {noun(ranked.quantity)} error of {quoted(view.estimators[estimator])}"
    share = ranked.share[estimator]
    where = view.cell_in_words() and f" in the cell with {view.cell_in_words()}"
    if np.isnan(share).all():
        needed = f"{FEWEST_ERRORS} estimates" + (f" from {FEWEST_FOUND} storms" if view.has_storms else "")
        return f"There are too few samples to tell which random parameters drive {subject}. A cell needs {needed}."
    if not (leaders := ranked.leaders(estimator)):
        hidden = CLEAR * np.nanmax(ranked.mcse[estimator])
        doubt = f" With so few samples, one that explains {hidden:.0%} of it could be missed." if hidden > 0.05 else ""
        return f"None of the random parameters clearly drives {subject}{where}.{doubt}"
    parts = [f"{noun(name)} explains {share[ranked.names.index(name)]:.0%}" for name in leaders[:MOST_NAMED]]
    return (
        f"Of the variation in {subject}{where}, {listed(parts, 'and')}. The noise, and parameters that act together, "
        f"account for {np.clip(1 - np.nansum(share), 0, 1):.0%}. These are shares of the variance of ln|error|."
    )
