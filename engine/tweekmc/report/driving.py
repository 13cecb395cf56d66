"""What drives the errors in the cell that a report shows in detail."""

from typing import NamedTuple

import numpy as np

from tweekmc.answers.drivers import FEWEST_ERRORS, shares
from tweekmc.report.view import View, noun, records_in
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
    subject = f"the {noun(ranked.quantity)} error of {view.estimators[estimator]}"
    share = ranked.share[estimator]
    where = view.cell_in_words() and f" at {view.cell_in_words()}"
    if np.isnan(share).all():
        needed = f"{FEWEST_ERRORS} estimates" + (f" from {FEWEST_FOUND} storms" if view.has_storms else "")
        return f"There are too few samples to tell what drives {subject}{where}: that needs {needed}."
    if not (leaders := ranked.leaders(estimator)):
        hidden = CLEAR * np.nanmax(ranked.mcse[estimator])
        doubt = f" With so few samples, a share of {hidden:.0%} could be missed." if hidden > 0.05 else ""
        return f"No drawn parameter clearly drives {subject}{where}, so it is left to the noise.{doubt}"
    parts = [f"{noun(name)} ({share[ranked.names.index(name)]:.0%})" for name in leaders[:MOST_NAMED]]
    listed = f"{', '.join(parts[:-1])} and {parts[-1]}" if len(parts) > 1 else parts[0]
    return (
        f"What drives {subject}{where} is {listed}, in shares of the variance of ln|error|. All drawn parameters "
        f"leave {np.clip(1 - np.nansum(share), 0, 1):.0%} to the noise and to their joint effects."
    )
