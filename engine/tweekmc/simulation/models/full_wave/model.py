"""The full-wave model's records, truth and bound, and the guides that a study's cells share."""

import contextlib
import itertools
import math
from collections.abc import Sequence

import numpy as np

from tweekmc.backend.arrays import Array, Namespace
from tweekmc.parameters import FIRI, FULL_WAVE, WAIT, Role, names_with
from tweekmc.physics.constants import KILOMETRE
from tweekmc.physics.earth.firi import HIGHEST_LATITUDE
from tweekmc.physics.full_wave.path import Path
from tweekmc.physics.full_wave.plasma import Guide, TabulatedProfile, UnsolvedGuideError, true_h_prime
from tweekmc.physics.full_wave.roughness import Ceiling
from tweekmc.physics.full_wave.waveguide import FullWaveguide, RoughWaveguide
from tweekmc.physics.scene import Setup
from tweekmc.quantities import HEIGHTS, QUANTITIES
from tweekmc.simulation.models.full_wave import guides, limits, solved
from tweekmc.simulation.models.full_wave.solved import SolvedGuides, with_solved
from tweekmc.simulation.models.interface import ByQuantity, Clean, SharedWork
from tweekmc.simulation.models.scenes import InWaveguide, Scenes, WaveguideModel
from tweekmc.simulation.realisations import Realisations, setup_of
from tweekmc.simulation.recipe import PROFILE, Recipe


class SharedGuides(SharedWork):
    """Solving a guide costs as much as hundreds of records."""

    name = "guides"

    def decided_by(self, recipe: Recipe) -> tuple[str, ...]:
        return (*guides.deciding(recipe), *names_with(Role.SAMPLING), PROFILE)

    def pieces_per_cell(self, recipe: Recipe) -> float:
        """An undulation is drawn anew for each storm."""
        return math.inf if recipe.extremes("undulation_km")[1] else super().pieces_per_cell(recipe)

    def piece_of(self, batch: Realisations) -> np.ndarray:
        return guides.guides_of(batch)[1]

    def do(self, xp: Namespace, batch: Realisations) -> list[solved.Solution]:
        """A GPU solves its own, unless they are few. One that cannot be solved is left to its tasks."""
        needed, setup = guides.guides_of(batch)[0], setup_of(batch)
        if xp is not np and len(needed) > solved.FEW_GUIDES:
            return []
        solutions = []
        for guide in needed:
            with contextlib.suppress(UnsolvedGuideError):
                solutions += with_solved(np, [guide], setup, lambda own, _: own.solution(setup.level))
        return solutions

    def adopt(self, pieces: Sequence[solved.Solution]) -> None:
        solved.adopt(pieces)

    def forget(self) -> None:
        solved.forget_guides()


class FullWaveModel(WaveguideModel):
    """Its guide is the same all along the path, unless there is a station."""

    name = FULL_WAVE
    title = "the full-wave model"
    version = 5
    magnetised = True
    shared_work = SharedGuides()

    def unused(self, recipe: Recipe) -> dict[str, str]:
        reasons: dict[str, str] = {}
        ionospheres = recipe.values_of("ionosphere")
        if recipe.station:
            decided = "is decided by the station and bearing_deg. Remove it."
            reasons |= dict.fromkeys(names_with(Role.SET_BY_STATION), decided)
        if recipe.station and FIRI not in ionospheres:
            reasons |= dict.fromkeys(names_with(Role.FIRI_PROFILE), f'needs ionosphere = "{FIRI}".')
        if all(recipe.profiles) or (recipe.station and WAIT not in ionospheres):
            giver = "profile" if all(recipe.profiles) else "FIRI"
            replaced = f"has no effect, since {giver} gives the whole ionosphere. Remove one of them."
            reasons |= dict.fromkeys(names_with(Role.WAIT_PROFILE), replaced)
        return reasons

    def only_at_default(self, recipe: Recipe) -> dict[str, str]:
        reason = "is for the paper's model. The full-wave model sums all that matter, so remove it."
        return super().only_at_default(recipe) | {"modes": reason}

    def check(self, recipe: Recipe) -> None:
        limits.check(recipe)

    def check_any_inside(self, recipe: Recipe) -> None:
        if recipe.station:
            limits.check_any_path(recipe, recipe.station)

    def refused(self, batch: Realisations) -> tuple[np.ndarray, str]:
        if station := batch.recipe.station:
            return limits.meets_low_dip(batch, station), limits.LOW_DIP
        return super().refused(batch)

    def guides_of(self, batch: Realisations) -> tuple[Sequence[Guide | Path], np.ndarray]:
        return guides.guides_of(batch)

    def ceilings_of(self, batch: Realisations) -> tuple[Sequence[Ceiling], np.ndarray]:
        return guides.ceilings_of(batch) if setup_of(batch).rough else super().ceilings_of(batch)

    def in_waveguides(
        self, xp: Namespace, scenes: Scenes, setup: Setup, compute: InWaveguide, for_bound: bool = False
    ) -> Array:
        used, guide = np.unique(scenes.guide, return_inverse=True)

        def in_guides(some: SolvedGuides, places: slice) -> Array:
            sets = slice(*np.searchsorted(guide, [places.start, places.stop]).tolist())
            slopes = some.height_slopes() if for_bound else None
            return compute(sets, FullWaveguide(some.terms(for_bound, setup.level), guide[sets] - places.start, slopes))

        def under_ceilings(some: SolvedGuides, places: slice) -> Array:
            """One storm at a time."""
            assert scenes.ceiling is not None
            first, stop = np.searchsorted(guide, [places.start, places.stop]).tolist()
            starts = first + np.flatnonzero(np.diff(scenes.ceiling[first:stop], prepend=-1))
            terms, cutoffs, parts = some.terms(for_bound, setup.level), some.cutoffs(), []
            for start, end in itertools.pairwise([*starts.tolist(), stop]):
                own, ceiling = guide[start:end] - places.start, scenes.ceilings[scenes.ceiling[start]]
                waveguide = RoughWaveguide(terms, own, ceiling=ceiling, cutoffs=cutoffs[own[0]])
                parts.append(compute(slice(start, end), waveguide))
            return xp.concatenate(parts)

        needed = [scenes.guides[place] for place in used]
        return xp.concatenate(with_solved(xp, needed, setup, under_ceilings if setup.rough else in_guides))

    def truth(self, xp: Namespace, batch: Realisations, clean: Clean) -> ByQuantity:
        """A tabulated profile has an h′ of its own and no β. On a path, each value is the mean along it."""
        scenes, tabulated = clean.details, _is_tabulated(clean)
        guide = scenes.guide[clean.which]
        heights = np.concatenate(with_solved(xp, scenes.guides, setup_of(batch), lambda some, _: some.heights()))
        in_km = heights[guide].round(3) / KILOMETRE  # Backends agree to the millimetre.
        h_prime = np.array(list(map(_h_prime_of, scenes.guides)))[guide] / KILOMETRE
        as_given = ~tabulated & (batch.values["undulation_km"] == 0)
        return dict(zip(QUANTITIES[HEIGHTS], in_km.T, strict=True)) | {
            "h_prime_km": np.where(as_given, batch.values["h_prime_km"], h_prime),
            "beta_per_km": np.where(tabulated, np.nan, batch.values["beta_per_km"]),
        }

    def bound(self, xp: Namespace, batch: Realisations, clean: Clean, rows: np.ndarray) -> ByQuantity:
        """Under a tabulated profile there is none on h′ or β, and under a rough ceiling none at all."""
        if setup_of(batch).rough:
            return {}
        bounds = super().bound(xp, batch, clean, rows)
        for name in ("h_prime_km", "beta_per_km"):
            bounds[name][_is_tabulated(clean)[rows]] = np.nan
        return bounds

    def described(self) -> str:
        return "the magnetised full-wave model"

    def remarks(self, recipe: Recipe) -> str:
        if not recipe.station:
            return "."
        text = ", along the paths to a station at {:g}°, {:g}°.".format(*recipe.station)
        if FIRI in recipe.values_of("ionosphere"):
            text += f" Beyond {HIGHEST_LATITUDE:g}° of latitude, where FIRI ends, a path keeps its last profile."
        return text


def _h_prime_of(guide: Guide | Path) -> float:
    return guide.h_prime if isinstance(guide, Path) else true_h_prime(guide.profile)


def _is_tabulated(clean: Clean) -> np.ndarray:
    """Whether each realisation's profile is."""
    middles = [guide.middle if isinstance(guide, Path) else guide for guide in clean.details.guides]
    by_guide = np.array([isinstance(guide.profile, TabulatedProfile) for guide in middles])
    return by_guide[clean.details.guide[clean.which]]


MODEL = FullWaveModel()
