"""What a forward model is. Only `name`, `title`, `version` and `clean_records` have no default."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from tweekmc.backend.arrays import Array, Namespace, single
from tweekmc.errors import InputError
from tweekmc.parameters import FULL_WAVE, SIGNAL_WINDOW_MS, Role, names_with
from tweekmc.physics import noise
from tweekmc.physics.constants import MILLISECOND
from tweekmc.physics.receiver import filtered
from tweekmc.physics.scene import Setup
from tweekmc.simulation.realisations import Realisations, setup_of
from tweekmc.simulation.recipe import Recipe

ByQuantity = dict[str, np.ndarray]
"""For some of the quantities, a value for each realisation, on the host and in public units."""


class Clean(NamedTuple):
    """A batch's distinct noise-free records, and which of them each realisation has."""

    records: Array  # (set, channel, sample). If the receiver saturates, they are yet to be low-passed.
    signal_sd: Array  # (set,): σ_s, by which the noise is scaled
    peak: Array | None  # (set,), only if the receiver saturates
    which: np.ndarray  # (realisation,)
    details: Any = None  # Whatever the model needs again for the truth and the bound.


class SharedWork(ABC):
    """Costly work that many records can share, such as solving a guide. A study does each piece only once."""

    name: str
    """That of its pieces, in the plural."""

    @abstractmethod
    def decided_by(self, recipe: Recipe) -> tuple[str, ...]:
        """The parameters that decide a piece. Cells that agree in them share it."""

    def pieces_per_cell(self, recipe: Recipe) -> float:
        """How many different ones a cell can draw. It is 1 if nothing that decides them is drawn."""
        draws = [draw for name, draw in recipe.draws.items() if name in self.decided_by(recipe)]
        return math.prod(len(draw.arguments) if draw.distribution == "choice" else math.inf for draw in draws)

    @abstractmethod
    def piece_of(self, batch: Realisations) -> np.ndarray:
        """Which of the batch's pieces each realisation needs, counted from 0."""

    @abstractmethod
    def do(self, xp: Namespace, batch: Realisations) -> list[Any]:
        """The pieces that are worth sending to other processes which work on `xp`. They must be fit to pickle."""

    @abstractmethod
    def adopt(self, pieces: Sequence[Any]) -> None:
        """Keep pieces that another process has done, for the records that follow."""

    @abstractmethod
    def forget(self) -> None:
        """Drop those that are kept."""


class Model(ABC):
    """Every `batch` that it is given has one `Setup`, and is wholly of this model.

    The defaults are for a model of upright strokes under Wait's profile, with no geomagnetic field and no bound.
    """

    name: str
    """As a store has it."""

    title: str
    """Within a sentence, such as "the paper's model"."""

    magnetised = False
    """Whether its records depend on the geomagnetic field."""

    shared_work: SharedWork | None = None

    @property
    @abstractmethod
    def version(self) -> int | str:
        """It must change with every change to its records, noise, truth or bound. Stores never pool two versions."""

    # Its parameters

    def ignored(self, loops: bool) -> tuple[str, ...]:
        """Those that key none of its random streams. With two `loops`, the azimuth always gives the bearing."""
        if self.magnetised:
            return ()
        return tuple(name for name in names_with(Role.MAGNETISED) if not (loops and name == "azimuth_deg"))

    def unused(self, recipe: Recipe) -> dict[str, str]:
        """Those on which none of its records depends, each with the rest of a sentence that says why.

        A study may not give one, unless another of its models uses it.
        """
        return dict.fromkeys(self.ignored(recipe.has_loops), self._lacks("has no use for it"))

    def only_at_default(self, recipe: Recipe) -> dict[str, str]:
        """Like `unused`, for those that a study may still give with their default."""
        return {}

    def check(self, recipe: Recipe) -> None:
        """Refuse values from which it can make no record."""
        if recipe.profile:
            raise InputError(f"profile {self._lacks('takes only h_prime_km and beta_per_km')}")
        if "along" in recipe.given("component"):
            raise InputError(f'component = "along" {self._lacks("has no field along the path")}')
        if recipe.extremes("horizontal_km")[1] > 0:
            raise InputError(f"horizontal_km {self._lacks('has only upright currents')}")

    def check_any_inside(self, recipe: Recipe) -> None:  # noqa: B027 - Most models refuse nothing.
        """Refuse a recipe whose every realisation would be `refused`."""

    def refused(self, batch: Realisations) -> tuple[np.ndarray, str]:
        """Whether each realisation lies where the model does not hold, and a sentence that says why.

        What shows only in the attempt raises an `OutsideModelError` then.
        """
        return np.zeros(len(batch.number), bool), ""

    def _lacks(self, words: str) -> str:
        return f'needs model = "{FULL_WAVE}". {self.title[0].upper()}{self.title[1:]} {words}.'

    # Its records

    @abstractmethod
    def clean_records(self, xp: Namespace, batch: Realisations) -> Clean:
        """The records without noise, on `xp`."""

    def truth(self, xp: Namespace, batch: Realisations, clean: Clean) -> ByQuantity:
        """The true values. The distance, h′, β and the bearing are the parameters' unless it gives them."""
        return {}

    def bound(self, xp: Namespace, batch: Realisations, clean: Clean, rows: np.ndarray) -> ByQuantity:
        """The Cramér–Rao bound for the white noise of the realisations in `rows`."""
        return {}

    # Its words in a report

    def described(self) -> str:
        """What follows "The records were simulated with"."""
        return self.title

    def remarks(self, recipe: Recipe) -> str:
        """What follows that, with the full stop, if the study has no other model."""
        return "."


def peak_of(records: Array, setup: Setup) -> Array | None:
    """That of `Clean`, for `records` (set, channel, sample)."""
    return abs(records).max(axis=(1, 2)) if setup.saturated else None


def as_clean(xp: Namespace, batch: Realisations, records: np.ndarray, details: Any = None) -> Clean:
    """For a model that makes a record for each realisation on the host, (realisation, [channel,] sample).

    They pass through any measured response. σ_s of two loops is that of their whole field.
    """
    setup, onset = setup_of(batch), single(xp, batch.values["onset_ms"] * MILLISECOND)
    received = single(xp, records.reshape(len(records), -1, setup.samples))
    if setup.response:
        received = filtered(received, setup.response, setup.sample_rate)
    window = SIGNAL_WINDOW_MS * MILLISECOND
    sds = [noise.signal_sd(channel, onset, setup.sample_rate, window) for channel in received.swapaxes(0, 1)]
    return Clean(received, reduce(xp.hypot, sds), peak_of(received, setup), np.arange(len(records)), details)
