"""The records, truth and bound of those realisations that the model can make."""

from typing import NamedTuple

import numpy as np

from tweekmc.backend.arrays import Array, Namespace
from tweekmc.errors import OutsideModelError
from tweekmc.simulation.background import Background
from tweekmc.simulation.models.interface import Clean
from tweekmc.simulation.realisations import Realisations
from tweekmc.simulation.records import add_noise, bound, synthesise_clean, truth


class Made(NamedTuple):
    """Records that share their effects, and the caller's numbers for their rows."""

    rows: np.ndarray
    batch: Realisations
    clean: Clean
    records: Array
    truth: np.ndarray
    bound: np.ndarray | None


class Maker:
    """It makes records on `xp`. `outside` collects the first cause of each kind for those that it could not make."""

    def __init__(self, xp: Namespace, background: Background | None, outside: dict[str, str], bounds: bool) -> None:
        self.xp, self.background, self.outside, self.bounds = xp, background, outside, bounds

    def __call__(self, batch: Realisations, rows: np.ndarray) -> list[Made]:
        """The `batch` has one shape. What lies outside the model is left out, and always in whole storms."""
        refused, reason = batch.model.refused(batch)
        if not refused.any():
            return self._solvable(batch, rows)
        self.outside.setdefault("refused", reason)
        return [] if refused.all() else self._solvable(batch.take(~refused), rows[~refused])

    def _solvable(self, batch: Realisations, rows: np.ndarray) -> list[Made]:
        """A failure does not say whose it is. So the pieces of shared work are halved until it stands alone."""
        try:
            groups = list(batch.batches())
            return [self._alike(batch.take(own) if len(groups) > 1 else batch, rows[own]) for own in groups]
        except OutsideModelError as error:
            if not batch.model.shared_work:
                raise
            self.outside.setdefault("unsolved", str(error))
            piece = batch.model.shared_work.piece_of(batch)
        lower = piece <= piece.max() // 2
        halves = () if lower.all() else (lower, ~lower)
        return [made for half in halves for made in self._solvable(batch.take(half), rows[half])]

    def _alike(self, batch: Realisations, rows: np.ndarray) -> Made:
        clean = synthesise_clean(self.xp, batch)
        least_sd = bound(self.xp, batch, clean) if self.bounds else None
        true_values = truth(self.xp, batch, clean)
        return Made(rows, batch, clean, add_noise(self.xp, batch, clean, self.background), true_values, least_sd)
