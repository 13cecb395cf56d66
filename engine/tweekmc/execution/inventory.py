"""What a run can keep: the study as it was asked for, beside the stores that may already hold its results."""

import os
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tweekmc.errors import InputError
from tweekmc.own_code.loading import forget_imports
from tweekmc.own_code.snapshot import UNKNOWN_VERSION
from tweekmc.physics.constants import MILLISECOND
from tweekmc.simulation.background import Background, load_background
from tweekmc.store import folder as folders
from tweekmc.store.layout import FORMAT_VERSION
from tweekmc.store.reuse import ReusedStore
from tweekmc.store.spot_check import CheckResult, spot_check
from tweekmc.store.zarr_store import Store
from tweekmc.study.blocks import Tiling, tile
from tweekmc.study.definition import Study, changed, load_study, plan_of
from tweekmc.study.identity import Versions, cell_keys, changes, estimator_keys, versions_now
from tweekmc.study.plan import Plan
from tweekmc.study.stopping import Targets, typical_count


class Prepared(NamedTuple):
    """A checked study, with a snapshot of the user's code, and its background read."""

    study: Study
    plan: Plan
    background: Background | None

    @property
    def versions(self) -> Versions:
        """Those that its results will have."""
        return versions_now(self.plan, self.background)


def prepare(source: str | os.PathLike[str] | Study, realisations: int | None = None) -> Prepared:
    """Load and check everything that a study needs, before any work."""
    study, home = load_study(source)
    if realisations is not None:
        study = changed(study, realisations=realisations)
    plan = plan_of(study)
    forget_imports()
    estimators = tuple(estimator.snapshot(home) for estimator in plan.estimators)
    plan = replace(plan, estimators=estimators, simulator=plan.simulator and plan.simulator.snapshot(home))
    longest = plan.extremes("record_ms")[1] * MILLISECOND
    background = load_background(study.background, study.background_channel, longest) if study.background else None
    return Prepared(study, plan, background)


@dataclass(frozen=True)
class Inventory:
    """What is there for a study.

    `store` is the folder's own, if it is this very study's. It is `left_alone` if an earlier version finished it.
    `sources` are all the others, and `notices` say why results in them are not kept.
    """

    tiling: Tiling
    targets: Targets
    store: Store | None
    left_alone: bool
    sources: list[ReusedStore]
    notices: list[str]
    repeatable: bool = True  # Whether stored records can be made again.

    @property
    def retries(self) -> bool:
        """Whether the folder's own store has failures, which are tried again."""
        return bool(self.store and self.store.attributes.get("failures") and self.repeatable and not self.left_alone)

    def pending(self, block: tuple[int, ...], estimators: int) -> np.ndarray:
        """Which of a block's results the folder's own store lacks, (estimator, cell, realisation)."""
        if self.store:
            return self.store.pending(block, self.retries)
        return np.ones((estimators, len(self.tiling.indices(block)), len(self.tiling.numbers(block))), bool)


def survey(
    job: Prepared, folder: Path, gpu: bool, overwrite: bool = False, reuse: Sequence[Path] = (), check_on: str = ""
) -> Inventory:
    """Compare the study with its folder and with the stores to reuse. Nothing is written.

    If `check_on` names a backend of the CPU, the user's own code is run there on a few stored realisations.
    """
    if folders.is_store(folder):
        raise InputError(f"{folder} is a store, and --out takes a folder for one. To keep its results add --reuse.")
    study, plan, versions = job.study, job.plan, job.versions
    own, foreign = _own_stores(folder), _reused_stores(reuse, folder, warn=bool(check_on))
    seen = {store.path.resolve() for store in own}
    if overwrite and any(store.path.resolve() in seen for store in foreign):
        raise InputError(f"--overwrite would delete a store that --reuse names, in {folder}. Leave one of them out.")
    stores = [*([] if overwrite else own), *(store for store in foreign if store.path.resolve() not in seen)]
    keys = estimator_keys(plan, versions), cell_keys(plan, versions) if stores else []
    sources = [ReusedStore(store, *keys, len(plan.quantities)) for store in stores]
    checked = spot_check(plan, job.background, sources, check_on) if check_on else CheckResult([])

    current = own[0] if own and not overwrite and own[0].path.name == folders.NAME else None
    if current and _asks_the_same(current, job):
        if sources[0].same_order and current.as_written and current.attributes["format_version"] == FORMAT_VERSION:
            notices = [*checked.notices, *_unmatched(sources[1:], seen)]
            return Inventory(current.tiling, current.targets, current, False, sources[1:], notices, checked.repeatable)
        if _only_our_code_changed(current, job) and current.complete and not sources[0].changed:
            notice = f"{current.outdated} The store is finished, and is left as it is. --overwrite computes it afresh."
            return Inventory(current.tiling, current.targets, current, True, [], [notice])

    notices = [*checked.notices, *_unmatched(sources, seen)]
    if current and (found := [*changes(current.versions, versions), *sources[0].changed]):
        notices.append(
            f"Since {current.path} was written, {' and '.join(found)} changed. Those results are "
            f"computed again. The old store is kept as {folders.next_earlier(folder).name}."
        )
    cap = study.realisations
    expected = typical_count(study.precision, cap) if study.precision else cap
    chunk = tile(plan.shape, expected, gpu, plan.sharing_axes, plan.pieces_per_cell, plan.storm_sizes).chunk
    targets = Targets.first(plan.strokes_by_cell, cap, study.precision)
    return Inventory(Tiling((*plan.shape, cap), chunk), targets, None, False, sources, notices, checked.repeatable)


def _own_stores(folder: Path) -> list[Store]:
    """The folder's stores. Beside the current one, whatever does not open is the user's, and is passed over."""
    stores = []
    for path in folders.stores_in(folder):
        try:
            stores.append(Store(path))
        except InputError:
            if path.name == folders.NAME:
                raise
    return stores


def _reused_stores(reuse: Sequence[Path], out: Path, warn: bool) -> list[Store]:
    """The stores that the user named, each once. A folder stands for all that it holds, and so does a pattern."""
    paths, passed_over = folders.stores_under(reuse)
    passed_over = [path for path in passed_over if path.resolve() != out.resolve()]
    if passed_over and warn:
        shown = ", ".join(map(str, passed_over))
        warnings.warn(f"--reuse: these hold no store, and are passed over: {shown}.", stacklevel=1)
    try:
        return [
            store for path in paths for store in (not folders.is_store(path) and _own_stores(path)) or [Store(path)]
        ]
    except InputError as error:
        raise InputError(f"--reuse: {error}") from None


def _asks_the_same(store: Store, job: Prepared) -> bool:
    """Whether the store has the study's dimensions."""

    def outline(study: Study, plan: Plan) -> tuple[object, ...]:
        return (
            study.realisations,
            study.precision,
            list(plan.axes.items()),
            [estimator.label for estimator in plan.estimators],
        )

    return outline(store.study, store.plan) == outline(job.study, job.plan)


def _only_our_code_changed(store: Store, job: Prepared) -> bool:
    """Whether the study would have the store's results, if tweekmc's estimators and models were as they were then."""
    then, now = store.versions, job.versions
    if not store.outdated or then.models.keys() != now.models.keys():
        return False
    own = [estimator.label for estimator in job.plan.estimators if not estimator.built_in]
    edited = {label: now.estimators[label] for label in own if then.estimators[label] != UNKNOWN_VERSION}
    as_then = Versions(then.estimators | edited, now.models if job.plan.simulator else then.models, now.background)
    return all(keys(job.plan, as_then) == keys(store.plan, then) for keys in (estimator_keys, cell_keys))


def _unmatched(sources: list[ReusedStore], own: set[Path]) -> list[str]:
    """A notice for each store that the user named in vain, or whose code has changed."""
    notices = []
    for source in sources:
        path = source.store.path
        if path.resolve() in own or folders.EARLIER.fullmatch(path.name):
            continue
        if source.changed:
            notices.append(
                f"Since {path} was written, {' and '.join(source.changed)} changed. Those results are not reused."
            )
        elif not source.matches:
            reason = source.store.outdated or "It has another seed, other cells or other estimators."
            notices.append(f"Nothing in {path} can be reused. {reason}")
    return notices
