"""Whether the user's code still gives what a store holds. A few stored realisations are computed again.

A fingerprint cannot see all that code depends on, such as a file that it reads. Only a run calls this.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from tweekmc.backend.host import on_host
from tweekmc.estimators.choice import apply
from tweekmc.estimators.own import Remarks
from tweekmc.estimators.result import Status
from tweekmc.parameters import Role, Value, names_with
from tweekmc.quantities import widened
from tweekmc.simulation.background import Background
from tweekmc.simulation.realisations import realisations_of, setup_of
from tweekmc.simulation.records import add_noise, synthesise_clean, truth
from tweekmc.store.reuse import ReusedStore
from tweekmc.study import informing
from tweekmc.study.plan import Plan
from tweekmc.study.task import EXTRA

FROM_ONE_STORE, FROM_ALL_STORES = 8, 16
"""The most realisations of each estimator that are compared."""

LOOKED_INTO = 4
"""So many of those that differ are computed again, to tell why. That takes three more records each."""

SAME = 3e-7
"""Results that differ by less than this part are the same."""

ROUNDING, ALLOWANCE = 1e-5, 10
"""Another machine or backend changes a record by up to this part. A result may differ from the stored one by so many
times what such a change does to it."""

SpotOutputs = dict[str, np.ndarray]


class Spot(NamedTuple):
    """A stored realisation, and one estimator's outputs for it."""

    source: ReusedStore
    cell: int
    number: int
    truth: np.ndarray
    outputs: SpotOutputs


class _Record(NamedTuple):
    samples: np.ndarray  # (1, [channel,] time)
    truth: np.ndarray
    sample_rate: float
    parameters: dict[str, Value]


class CheckResult(NamedTuple):
    """What the check found, in sentences, and whether the simulator's records can be made again."""

    notices: list[str]
    repeatable: bool = True


def _spread(items: Sequence | np.ndarray, count: int) -> list:
    """Up to `count` of the items, from the first to the last."""
    return [
        items[place] for place in np.unique(np.linspace(0, len(items) - 1, min(count, len(items))).round().astype(int))
    ]


def _spots(source: ReusedStore, estimator: int, count: int) -> list[Spot]:
    """Some of an estimator's results from all over a store, among the cells that the study has too."""
    store, spots = source.store, []
    shared = [block for block in store.listed_blocks() if (source.cell_there[store.tiling.indices(block)] >= 0).any()]
    blocks = _spread(shared, count)
    for block in blocks:
        if not (found := store.load(block)):
            continue
        own, cells = source.estimator[estimator], source.cell_there[store.tiling.indices(block)]
        stored = np.argwhere((found["status"][own, ..., 0] < Status.FAILED.value) & (cells >= 0)[:, None])
        for row, column in _spread(stored, count // len(blocks)):
            outputs = {name: values[own, row, column] for name, values in found.items() if store.variables[name].each}
            number = store.tiling.numbers(block)[column]
            spots.append(Spot(source, int(cells[row]), number, found["truth"][0, row, column], outputs))
    return spots


def _differences(first: SpotOutputs, second: SpotOutputs, names: Iterable[str] = ()) -> np.ndarray:
    """Over their values, or those `names`, as parts of them. A value that only one has differs infinitely."""
    gaps = []
    for name in sorted(names or first.keys() | second.keys()):
        a, b = (np.asarray(outputs.get(name, np.nan), float).ravel() for outputs in (first, second))
        a, b = (widened(values, max(len(a), len(b))) for values in (a, b))  # Only one may have a bearing.
        with np.errstate(all="ignore"):
            gap = np.nan_to_num(np.abs(a - b) / np.maximum(np.abs(a), np.abs(b)), nan=np.inf, posinf=np.inf)
        gaps.append(np.where((a == b) | (np.isnan(a) & np.isnan(b)), 0, gap))
    return np.concatenate(gaps)


class _Check:
    """The study's records, each made once, and its estimators' outputs for them."""

    def __init__(self, plan: Plan, background: Background | None) -> None:
        self.plan, self.background = plan, background
        self._records: dict[tuple[int, int], _Record] = {}

    def make(self, cell: int, numbers: range) -> _Record:
        """The last of these realisations."""
        place = tuple(map(int, np.unravel_index(cell, self.plan.shape)))
        every = realisations_of(self.plan, [self.plan.cell(place)], numbers)
        batch = every.take(next(rows for rows in every.batches() if rows[-1] == len(numbers) - 1))
        clean = synthesise_clean(np, batch)
        true_values = truth(np, batch, clean) if self.plan.simulator else np.zeros((1, 0))
        parameters = {name: column[-1].item() for name, column in batch.values.items()}
        samples = add_noise(np, batch, clean, self.background)[-1:]
        return _Record(samples, true_values[-1], setup_of(batch).sample_rate, parameters)

    def record(self, spot: Spot) -> _Record:
        key = spot.cell, spot.number
        if key not in self._records:
            self._records[key] = self.make(spot.cell, range(spot.number, spot.number + 1))
        return self._records[key]

    def outputs(self, estimator: int, spots: Sequence[Spot], rounding: float = 0) -> list[SpotOutputs]:
        """Those of the spots, whose records must be alike. They are given to the estimator together."""
        records = [self.record(spot) for spot in spots]
        samples = np.concatenate([record.samples for record in records])
        change = np.random.default_rng(0).standard_normal(samples.shape) * samples.astype(float).std(
            axis=-1, keepdims=True
        )
        chosen = informing.informed(self.plan.estimators[estimator], self.plan, records[0].parameters)
        ((found, extras),) = apply(
            [chosen], (samples + rounding * change).astype(np.float32), records[0].sample_rate, Remarks()
        )
        columns = {name: getattr(found, name) for name in ("estimate", "uncertainty", "status")}
        columns |= {EXTRA + name: values for name, values in extras.items()}
        return [{name: values[row] for name, values in columns.items()} for row in range(len(spots))]

    def simulator_repeats(self, spots: Sequence[Spot]) -> bool:
        """Whether a record is the same when it is made again, after another."""
        for spot in _spread(spots, 3):
            first = self.record(spot)
            again = self.make(spot.cell, range(spot.number + 1, spot.number - 1, -1))
            if (
                not _same_truth(first.truth, again.truth)
                or np.abs(first.samples - again.samples).max() > ROUNDING * np.abs(first.samples).max()
            ):
                return False
        return True

    def differing(self, estimator: int, spots: Sequence[Spot]) -> set[ReusedStore] | None:
        """The sources whose results the estimator no longer gives, or None if it does not repeat itself."""
        fresh = [(spot, self.outputs(estimator, [spot])[0]) for spot in spots]
        changed = [(spot, now) for spot, now in fresh if _differences(spot.outputs, now).max() > SAME]
        changed.sort(key=lambda pair: -_differences(pair[0].outputs, pair[1]).max())
        edited: set[ReusedStore] = set()
        excused: set[ReusedStore] = set()
        for spot, now in changed[:LOOKED_INTO]:
            # Beside another record, to show an estimator whose answers depend on its batch.
            alike = [other for other in spots if other is not spot and self._alike(other, spot)]
            if _differences(now, self.outputs(estimator, [*alike[-1:], spot])[-1]).max() > ALLOWANCE * ROUNDING:
                return None
            names = now.keys() | spot.outputs.keys()
            rounded = _differences(now, self.outputs(estimator, [spot], ROUNDING)[0], names)
            allowed = ALLOWANCE * np.maximum(rounded, min(rounded.max(), ROUNDING)) + SAME
            (edited if (_differences(now, spot.outputs, names) > allowed).any() else excused).add(spot.source)
        return edited | ({spot.source for spot, _ in changed} - excused) if edited else set()

    def _alike(self, first: Spot, second: Spot) -> bool:
        """Whether their records could be in one batch."""
        one, other = self.record(first).parameters, self.record(second).parameters
        return all(one[name] == other[name] for name in names_with(Role.SHAPE))


def _same_truth(first: np.ndarray, second: np.ndarray) -> bool:
    return bool(_differences({"": first}, {"": second}).max() < ROUNDING / 10)


def _chosen_spots(sources: Sequence[ReusedStore], estimator: int) -> tuple[list[Spot], set[ReusedStore]]:
    """An estimator's spots, and the sources that are too many to have one."""
    holders = [source for source in sources if source.matches and source.estimator[estimator] >= 0]
    chosen = _spread(holders, FROM_ALL_STORES)
    each = min(FROM_ONE_STORE, FROM_ALL_STORES // max(len(chosen), 1))
    return [spot for source in chosen for spot in _spots(source, estimator, each)], set(holders) - set(chosen)


def spot_check(plan: Plan, background: Background | None, sources: Sequence[ReusedStore], backend: str) -> CheckResult:
    """Strike from the `sources` whatever the user's code no longer gives."""
    checked = [place for place, estimator in enumerate(plan.estimators) if plan.simulator or not estimator.built_in]
    chosen = {place: _chosen_spots(sources, place) for place in checked}
    if not (every := [spot for spots, _ in chosen.values() for spot in spots]):
        return CheckResult([])
    check, notices, stale = _Check(plan, background), [], {}
    with on_host(backend):
        if plan.simulator and not check.simulator_repeats(every):
            for source in sources:
                source.whole_records_only = True
            consequence = "Its records cannot be made again, so only those with all estimators' results are kept."
            title = f"The simulator {plan.simulator.reference!r}"
            return CheckResult([_not_repeated(title, consequence)], repeatable=False)
        other_truth = {
            spot.source for spot in every if plan.simulator and not _same_truth(spot.truth, check.record(spot).truth)
        }
        for place, (spots, unchecked) in chosen.items():
            if (found := check.differing(place, [spot for spot in spots if spot.source not in other_truth])) is None:
                consequence = (
                    "Its stored results are kept, but cannot be checked. After a change to it, use --overwrite."
                )
                notices.append(_not_repeated(f"The estimator {plan.estimators[place].label!r}", consequence))
            else:
                stale[place] = found | (unchecked if found or other_truth else set())
    for source in sources:
        judged = {place: source in found for place, found in stale.items() if source.estimator[place] >= 0}
        _strike(plan, source, judged, source in other_truth)
    return CheckResult(notices)


def _strike(plan: Plan, source: ReusedStore, differs: dict[int, bool], other_truth: bool) -> None:
    """Blame the simulator if the truth or one of our estimators `differs`, and perhaps if all of the user's do."""
    places = [place for place, own in differs.items() if own]
    everything = list(range(len(plan.estimators)))
    names = [f"the estimator {plan.estimators[place].label!r}" for place in places]
    if other_truth or any(plan.estimators[place].built_in for place in places):
        source.strike(everything, ["the simulator"])
    elif plan.simulator and places and all(differs.values()):
        source.strike(everything, [f"the simulator or {' and '.join(names)}"])
    else:
        source.strike(places, names)


def _not_repeated(title: str, consequence: str) -> str:
    return (
        f"{title} does not repeat itself: it is random, or what it gives for one record depends on the others. "
        f"{consequence} For randomness of your own, take the seed from what it is given."
    )
