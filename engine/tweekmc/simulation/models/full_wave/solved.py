"""Solving guides, and keeping them. A GPU solves many at once, and a CPU one at a time.

A station's `Path` counts as one guide here.

Solving a guide costs as much as hundreds of records, so the last few are kept and used again.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple, TypeVar

import numpy as np

from tweekmc.backend.arrays import Array, Namespace, single
from tweekmc.backend.host import current_backend
from tweekmc.backend.slicing import in_slices
from tweekmc.physics.bound import bound_transform
from tweekmc.physics.constants import LIGHT_SPEED
from tweekmc.physics.full_wave import heights, modes
from tweekmc.physics.full_wave.field import ModeTerms, Terms, terms_of
from tweekmc.physics.full_wave.path import Path, terms_along
from tweekmc.physics.full_wave.plasma import Guide, UnsolvedGuideError
from tweekmc.physics.full_wave.reflection.series import Series
from tweekmc.physics.full_wave.waveguide import full_wave_transform
from tweekmc.physics.scene import Setup
from tweekmc.quantities import MODES

Result = TypeVar("Result")

KEPT_GUIDES = 32
"""In each process. One takes 4 MB for a usual record, and 25 MB for the longest."""

FEW_GUIDES = 4
"""So few would leave most of a GPU idle, so the CPU solves them. Such guides are often shared between tasks."""

DEVICE_BYTES, DEVICE_BYTES_PER_SECOND = 3e6, 40e6
"""A GPU's working memory for each guide, and for each second of its record."""


ANCHOR_OPERATIONS = 6e7
"""What a guide adds to the longest launch at its anchors, which are not cut into slices of their own."""


def _neighbours(guide: Guide) -> list[Guide]:
    """The guide with h′, and with ζ, one metre greater."""
    return [replace(guide, profile=guide.profile.varied(*metres)) for metres in ((1, 0), (0, 1))]


class Sampling(NamedTuple):
    """What a guide is solved for: a rate and a length of records, and the CPU's backend, which sets the rounding."""

    sample_rate: float
    samples: int
    backend: str


class Kind(NamedTuple):
    """Of some terms."""

    for_bound: bool  # Whether they are at the bound's frequencies, with derivatives by h′ and ζ.
    sideways: bool


def _kinds(for_bound: bool, level: bool) -> list[Kind]:
    """The usual terms, and for a `level` current the sideways ones too."""
    usual = Kind(for_bound, sideways=False)
    return [usual, usual._replace(sideways=True)] if level else [usual]


@dataclass
class Solution:
    """As much as has been solved of some guides. It can be sent to another process."""

    guides: tuple[Any, ...]
    sampling: Sampling
    heights: np.ndarray | None = None
    height_slopes: Array | None = None
    terms: dict[Kind, Sequence[Terms]] = field(default_factory=dict)


class SolvedGuides:
    """The modes of some guides. Each part is solved when it is first needed."""

    def __init__(self, xp: Namespace, guides: tuple[Any, ...], sampling: Sampling) -> None:
        self.xp, self.guides, self.sampling = xp, guides, sampling
        self._known = Solution(guides, sampling)

    def heights(self) -> np.ndarray:
        """Each mode's height in metres, (guide, mode), on the host."""
        if self._known.heights is None:
            self._known.heights = self._solve_heights()
        return self._known.heights

    def cutoffs(self) -> np.ndarray:
        """The complex cutoffs in hertz, (guide, mode), that go with those heights."""
        return np.arange(1, MODES + 1) * LIGHT_SPEED / (2 * self.heights()) + 1j * self._losses()

    def height_slopes(self) -> Array:
        """The derivatives of those heights by h′ and ζ, (guide, mode, 2)."""
        if self._known.height_slopes is None:
            self._known.height_slopes = self._solve_height_slopes()
        return self._known.height_slopes

    def terms(self, for_bound: bool, level: bool) -> ModeTerms:
        """Those of records, or of their bound. They may serve a `level` current."""
        kinds, known = _kinds(for_bound, level), self._known.terms
        if kinds[-1] not in known:
            for kind, terms in zip(kinds, self._solve_terms(for_bound, level), strict=False):
                known.setdefault(kind, terms)
        return ModeTerms(*(known[kind] for kind in kinds))

    def solution(self, level: bool) -> Solution:
        """Every part that records, their truth and their bound need."""
        for for_bound in (False, True):
            self.terms(for_bound, level)
        return replace(self._known, heights=self.heights(), height_slopes=self.height_slopes())

    def adopt(self, solution: Solution) -> None:
        """Take the parts that another process has solved."""
        self._known = replace(solution, terms=solution.terms | self._known.terms)

    def _frequencies(self, for_bound: bool) -> np.ndarray:
        transform = bound_transform if for_bound else full_wave_transform
        return transform(np, self.sampling.sample_rate, self.sampling.samples).frequency.astype(complex)

    @cached_property
    def _anchored_or_error(self) -> modes.AnchoredGuides | UnsolvedGuideError:
        """A failure is kept too, since it costs several solutions."""
        try:
            return modes.anchor_guides(self.xp, self.guides, np.r_[self._frequencies(False), self._frequencies(True)])
        except UnsolvedGuideError as error:
            return UnsolvedGuideError(*error.args)  # Without the traceback, which holds the attempt's arrays.

    @property
    def _anchored(self) -> modes.AnchoredGuides:
        if isinstance(found := self._anchored_or_error, UnsolvedGuideError):
            raise UnsolvedGuideError(*found.args)
        return found

    @cached_property
    def _resonances(self) -> tuple[Series, np.ndarray]:
        """The series at vertical incidence, and the complex frequencies of their resonances."""
        series = heights.upright_series(self.xp, self.guides)
        return series, heights.resonances(series, MODES)

    def _solve_heights(self) -> np.ndarray:
        return heights.mode_heights(self._resonances[1])

    def _losses(self) -> np.ndarray:
        return self._resonances[1].imag

    def _solve_height_slopes(self) -> Array:
        series, own = self._resonances
        by_unknown = zip(*map(_neighbours, self.guides), strict=True)
        moved = [heights.mode_heights(heights.resonances_beside(series, own, others)) for others in by_unknown]
        return single(self.xp, np.stack(moved, axis=2) - self.heights()[..., None])

    def _solve_terms(self, for_bound: bool, level: bool) -> Sequence[Sequence[Terms]]:
        frequency = self._frequencies(for_bound)
        neighbours = _neighbours if for_bound else modes.alone
        return [
            self._known.terms.get(kind)
            or terms_of(frequency, modes.band_modes(self._anchored, frequency, neighbours, kind.sideways))
            for kind in _kinds(for_bound, level)
        ]


class _SolvedPaths(SolvedGuides):
    """The bound of a path, and the losses at its cutoffs, are those of its middle guide."""

    def _every_guide(self) -> SolvedGuides:
        """These are not kept, since they are large."""
        return SolvedGuides(self.xp, tuple(guide for path in self.guides for guide in path.guides), self.sampling)

    @cached_property
    def _middles(self) -> SolvedGuides:
        return SolvedGuides(self.xp, tuple(path.middle for path in self.guides), self.sampling)

    def _solve_heights(self) -> np.ndarray:
        by_path = np.split(self._every_guide().heights(), np.cumsum([len(path.guides) for path in self.guides]))
        return np.array(list(map(Path.mean_height, self.guides, by_path)))

    def _losses(self) -> np.ndarray:
        return self._middles.cutoffs().imag

    def _solve_height_slopes(self) -> Array:
        return self._middles.height_slopes()

    def _solve_terms(self, for_bound: bool, level: bool) -> Sequence[Sequence[Terms]]:
        if for_bound:
            return self._middles.terms(for_bound, level)
        usual, sideways = self._every_guide().terms(for_bound, level)
        return terms_along(self.guides, [usual, sideways] if level else [usual])


def _unsolved(xp: Namespace, guides: tuple[Guide | Path, ...], sampling: Sampling) -> SolvedGuides:
    return (_SolvedPaths if isinstance(guides[0], Path) else SolvedGuides)(xp, guides, sampling)


_kept = lru_cache(maxsize=KEPT_GUIDES)(_unsolved)


class _Uploaded(SolvedGuides):
    """Guides that the CPU solves for a GPU."""

    @cached_property
    def _on_host(self) -> SolvedGuides:
        return _kept(np, self.guides, self.sampling)

    def _solve_heights(self) -> np.ndarray:
        return self._on_host.heights()

    def _losses(self) -> np.ndarray:
        return self._on_host.cutoffs().imag

    def _solve_height_slopes(self) -> Array:
        return self.xp.asarray(self._on_host.height_slopes())

    def _solve_terms(self, for_bound: bool, level: bool) -> Sequence[Sequence[Terms]]:
        return [[band.on(self.xp) for band in kind] for kind in self._on_host.terms(for_bound, level)]


_kept_on_device = lru_cache(maxsize=2 * FEW_GUIDES)(_Uploaded)


def forget_guides() -> None:
    """Drop the guides that are kept."""
    _kept.cache_clear()
    _kept_on_device.cache_clear()


def adopt(solutions: Iterable[Solution]) -> None:
    """Keep guides that another process has solved."""
    for solution in solutions:
        _kept(np, solution.guides, solution.sampling).adopt(solution)


def with_solved(
    xp: Namespace, guides: Sequence[Guide | Path], setup: Setup, compute: Callable[[SolvedGuides, slice], Result]
) -> list[Result]:
    """`compute` for consecutive slices of the guides, as many at a time as `xp` solves together."""
    sampling = Sampling(setup.sample_rate, setup.samples, current_backend())
    if xp is np or len(guides) <= FEW_GUIDES:
        kept = _kept if xp is np else _kept_on_device
        return [compute(kept(xp, (guide,), sampling), slice(place, place + 1)) for place, guide in enumerate(guides)]

    def of_slice(part: slice) -> Result:
        return compute(_unsolved(xp, tuple(guides[part]), sampling), part)

    size = DEVICE_BYTES + DEVICE_BYTES_PER_SECOND * setup.samples / setup.sample_rate
    size *= max(2 * len(guide.guides) if isinstance(guide, Path) else 1 for guide in guides)
    work = ANCHOR_OPERATIONS * np.array([len(guide.guides) if isinstance(guide, Path) else 1 for guide in guides])
    return in_slices(xp, len(guides), of_slice, cpu_rows=1, row_bytes=int(size), row_operations=work)
