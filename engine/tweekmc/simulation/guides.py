"""The full-wave guides of some realisations. A GPU solves many at once, and a CPU one at a time.

A station's `Path` counts as one guide here.

Solving a guide costs as much as hundreds of records, so the last few are kept and used again.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Any, TypeVar

import numpy as np

from tweekmc.backend.arrays import Array, Namespace, single
from tweekmc.backend.host import current_backend
from tweekmc.backend.slicing import in_slices
from tweekmc.physics.bound import bound_transform
from tweekmc.physics.full_wave import heights, modes
from tweekmc.physics.full_wave.field import ModeTerms, Terms, terms_of
from tweekmc.physics.full_wave.path import Path, terms_along
from tweekmc.physics.full_wave.plasma import Guide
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


def _neighbours(guide: Guide) -> list[Guide]:
    """The guide with h′, and with ζ, one metre greater."""
    return [replace(guide, profile=guide.profile.varied(*metres)) for metres in ((1, 0), (0, 1))]


class SolvedGuides:
    """The modes of some guides, for records of one rate and length. Each part is solved when it is first needed."""

    def __init__(self, xp: Namespace, guides: tuple[Any, ...], sample_rate: float, samples: int, backend: str) -> None:
        self.xp, self.guides, self.sampling, self.backend = xp, guides, (sample_rate, samples), backend
        self.solved: dict[tuple[bool, bool], Sequence[Terms]] = {}

    @cached_property
    def _frequencies(self) -> tuple[np.ndarray, ...]:
        """Those of a record, and those of its bound."""
        return tuple(
            transform(np, *self.sampling).frequency.astype(complex)
            for transform in (full_wave_transform, bound_transform)
        )

    @cached_property
    def _anchored(self) -> modes.AnchoredGuides:
        return modes.anchor_guides(self.xp, self.guides, np.concatenate(self._frequencies))

    @cached_property
    def _upright(self) -> tuple[Series, np.ndarray]:
        series = heights.upright_series(self.xp, self.guides)
        return series, heights.resonances(series, MODES)

    @cached_property
    def heights(self) -> np.ndarray:
        """Each mode's height in metres, (guide, mode), on the host."""
        return heights.mode_heights(self._upright[1])

    @cached_property
    def height_slopes(self) -> Array:
        """The derivatives of those heights by h′ and ζ, (guide, mode, 2)."""
        (series, own), others = self._upright, zip(*map(_neighbours, self.guides), strict=True)
        moved = np.stack(
            [heights.mode_heights(heights.resonances_beside(series, own, other)) for other in others], axis=2
        )
        return single(self.xp, moved - self.heights[..., None])

    def _solve(self, for_bound: bool, level: bool) -> Sequence[Sequence[Terms]]:
        """The usual terms, and for a `level` current the sideways ones."""
        frequency, neighbours = self._frequencies[for_bound], _neighbours if for_bound else modes.alone
        return [
            self.solved.get((for_bound, sideways))
            or terms_of(frequency, modes.pieces_of(self._anchored, frequency, neighbours, sideways))
            for sideways in (False, True)[: 1 + level]
        ]

    def terms(self, for_bound: bool, level: bool) -> ModeTerms:
        """Those of records, or of their bound, with derivatives by h′ and ζ. They may serve a `level` current."""
        kinds = [(for_bound, sideways) for sideways in (False, True)[: 1 + level]]
        if kinds[-1] not in self.solved:
            self.solved = dict(zip(kinds, self._solve(for_bound, level), strict=False)) | self.solved
        return ModeTerms(*(self.solved[kind] for kind in kinds))

    def parcel(self, level: bool) -> dict[str, Any]:
        """Every part, solved on the CPU, in a form that `adopt` takes in another process."""
        for for_bound in (False, True):
            self.terms(for_bound, level)
        parts = {name: getattr(self, name) for name in ("heights", "height_slopes", "solved")}
        return parts | {"key": (self.guides, *self.sampling, self.backend)}


class _SolvedPaths(SolvedGuides):
    """The bound of a path is that of its middle guide."""

    def _solved(self, guides: Iterable[Guide]) -> SolvedGuides:
        return SolvedGuides(self.xp, tuple(guides), *self.sampling, self.backend)

    def _every_guide(self) -> SolvedGuides:
        return self._solved(guide for path in self.guides for guide in path.guides)

    @cached_property
    def _middles(self) -> SolvedGuides:
        return self._solved(path.middle for path in self.guides)

    @cached_property
    def heights(self) -> np.ndarray:
        each = np.split(self._every_guide().heights, np.cumsum([len(path.guides) for path in self.guides]))
        return np.array(list(map(Path.mean_height, self.guides, each)))

    @cached_property
    def height_slopes(self) -> Array:
        return self._middles.height_slopes

    def _solve(self, for_bound: bool, level: bool) -> Sequence[Sequence[Terms]]:
        if for_bound:
            return self._middles.terms(for_bound, level)
        return terms_along(self.guides, self._every_guide().terms(for_bound, level)[: 1 + level])


def _solved(xp: Namespace, guides: tuple[Guide | Path, ...], *sampling: Any) -> SolvedGuides:
    return (_SolvedPaths if isinstance(guides[0], Path) else SolvedGuides)(xp, guides, *sampling)


_kept = lru_cache(maxsize=KEPT_GUIDES)(_solved)


class _Uploaded(SolvedGuides):
    """Guides that the CPU solves for a GPU."""

    @cached_property
    def _on_host(self) -> SolvedGuides:
        return _kept(np, self.guides, *self.sampling, self.backend)

    @cached_property
    def heights(self) -> np.ndarray:
        return self._on_host.heights

    @cached_property
    def height_slopes(self) -> Array:
        return self.xp.asarray(self._on_host.height_slopes)

    def _solve(self, for_bound: bool, level: bool) -> Sequence[Sequence[Terms]]:
        return [[band.on(self.xp) for band in kind] for kind in self._on_host.terms(for_bound, level)]


_kept_on_device = lru_cache(maxsize=2 * FEW_GUIDES)(_Uploaded)


def forget_guides() -> None:
    """Drop the guides that are kept."""
    _kept.cache_clear()
    _kept_on_device.cache_clear()


def parcels_of(guides: Sequence[Guide | Path], setup: Setup) -> list[dict[str, Any]]:
    """The guides, solved on the CPU for other processes."""
    return with_solved(np, guides, setup, lambda solved, _: solved.parcel(setup.level))


def adopt(parcels: Iterable[dict[str, Any]]) -> None:
    """Keep guides that another process has solved."""
    for parcel in parcels:
        own = vars(_kept(np, *parcel["key"]))
        own.update(parcel | own | {"solved": parcel["solved"] | own["solved"]})


def with_solved(
    xp: Namespace, guides: Sequence[Guide | Path], setup: Setup, compute: Callable[[SolvedGuides, slice], Result]
) -> list[Result]:
    """`compute` for consecutive slices of the guides, as many at a time as `xp` solves together."""
    sampling = setup.sample_rate, setup.samples, current_backend()
    if xp is np or len(guides) <= FEW_GUIDES:
        kept = _kept if xp is np else _kept_on_device
        return [compute(kept(xp, (guide,), *sampling), slice(place, place + 1)) for place, guide in enumerate(guides)]

    def of_slice(part: slice) -> Result:
        return compute(_solved(xp, tuple(guides[part]), *sampling), part)

    size = DEVICE_BYTES + DEVICE_BYTES_PER_SECOND * setup.samples / setup.sample_rate
    size *= max(2 * len(guide.guides) if isinstance(guide, Path) else 1 for guide in guides)
    return in_slices(xp, len(guides), of_slice, cpu_rows=1, row_bytes=int(size))
