"""An estimator as a user names it: a built-in one with its options, or the user's own function."""

import itertools
import json
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from tweekmc.backend.arrays import Array, namespace, to_host
from tweekmc.backend.fusion import fused
from tweekmc.errors import InputError, unknown_name
from tweekmc.estimators.options import STATION_OPTIONS, Options, options_from
from tweekmc.estimators.own import Outputs, OwnCall, Remarks
from tweekmc.estimators.pipeline import estimate
from tweekmc.estimators.result import Estimates
from tweekmc.estimators.table import BUILT_IN, BuiltIn
from tweekmc.notices import notify
from tweekmc.own_code.loading import load, name_of
from tweekmc.own_code.snapshot import Snapshot, version_of
from tweekmc.parameters import tidied
from tweekmc.text.files import lower_keys

MOST_ESTIMATORS = 32
LONGEST_LABEL = 60


@dataclass(frozen=True)
class Estimator:
    """`name` is built in or `module:function`; `label` tells two settings of it apart.

    One of several that an entry with `each` stands for has that entry as its `family`, and its own values as `swept`.
    """

    name: str
    label: str
    options: dict[str, Any]
    function: Callable[..., Any] | None = field(default=None, compare=False)
    family: dict[str, Any] | None = None
    swept: dict[str, Any] = field(default_factory=dict)

    @property
    def version(self) -> str:
        """What tells its results from those of the same name before a change."""
        return str(BUILT_IN[self.name].version) if self.built_in else version_of(self.function)

    @property
    def built_in(self) -> bool:
        """Whether it is one of ours."""
        return self.name in BUILT_IN

    @property
    def entry(self) -> BuiltIn | None:
        """Its line in the table, if it is one of ours."""
        return BUILT_IN.get(self.name)

    @property
    def magnetised(self) -> bool:
        """Whether it is one of ours that fits a guide with a geomagnetic field."""
        return bool(self.entry and self.entry.magnetised)

    @property
    def must_be_told(self) -> tuple[str, ...]:
        """The parameters that a study gives it as options."""
        return self.entry.must_be_told if self.entry else ()

    @property
    def judges_candidates(self) -> bool:
        """Whether it can tell if a doubtful candidate of the search for events is a tweek."""
        return bool(self.entry and self.entry.judge)

    @property
    def fits_at_distances(self) -> bool:
        """Whether it can use the distances that a lightning network gives."""
        return bool(self.entry and self.entry.at_distances)

    @property
    def fits_storms(self) -> bool:
        """Whether it fits the strokes of a storm together."""
        return bool(self.entry and self.entry.together)

    def extras(self, loops: bool) -> tuple[str, ...]:
        """The names of what it gives beside the quantities, for one antenna or for two `loops`."""
        if not self.entry:
            return ()
        return self.entry.extras + self.entry.loops_extras if loops else self.entry.extras

    @property
    def settings(self) -> Options:
        """All options of a built-in estimator."""
        # Options travel as JSON, which has no tuples.
        given: Any = {key: tuple(value) if isinstance(value, list) else value for key, value in self.options.items()}
        return replace(BUILT_IN[self.name].defaults, **given)

    def prepare(self) -> None:
        """Build what it keeps in the cache, so that workers find it there."""
        if self.entry and self.entry.prepare:
            self.entry.prepare(self.settings)

    def as_table(self) -> dict[str, Any]:
        """What `choose` takes, in plain data."""
        return {"name": self.name, "label": self.label, **self.options}

    def loaded(self, folder: Path) -> "Estimator":
        """The estimator with its function imported. Its module may lie in `folder` or the current one."""
        return self if self.built_in or self.function else replace(self, function=load(self.name, folder, "estimator"))

    def snapshot(self, folder: Path) -> "Estimator":
        """The estimator ready for a run, with the user's code as it is now."""
        function = self.loaded(folder).function
        return replace(self, function=function and Snapshot(function, folder, f"The estimator {self.label!r}"))


def choose(given: object) -> Estimator:
    """The estimator for a name, a function, or a table with `name`, `label` and options. Nothing is imported."""
    if isinstance(given, Estimator):
        return given
    table = dict(given) if isinstance(given, Mapping) else {"name": given}
    own = lower_keys({key: table.pop(key) for key in list(table) if str(key).lower() in ("name", "label")})
    name, function = own.get("name"), None
    if callable(name):
        function, name = name, name_of(name)
    if not isinstance(name, str):
        raise InputError(f"An estimator needs a name: {', '.join(BUILT_IN)} or module:function; not {given!r:.60}.")
    if ":" not in name:
        name = name.strip().lower()
        if name not in BUILT_IN:
            raise unknown_name("estimator", name, [*BUILT_IN, "module:function"])
        table = _own_options(name, lower_keys(table))
    try:
        table = json.loads(json.dumps(table, allow_nan=False))
    except (TypeError, ValueError):
        raise InputError(f"The options of {name} must be finite numbers, text, or lists of them.") from None
    label = own.get("label", name.rpartition(":")[2])
    if not isinstance(label, str) or not 0 < len(label.strip()) <= LONGEST_LABEL:
        raise InputError(f"An estimator's label must be text of 1 to {LONGEST_LABEL} characters, not {label!r:.70}.")
    return Estimator(name, label, table, function)


def choose_each(given: object) -> list[Estimator]:
    """Like `choose`, for an entry whose options may be `{ each = [...] }`: an estimator for every combination."""
    table: dict[str, Any] = dict(given) if isinstance(given, Mapping) else {"name": given}
    lists = {key: _each(key, value) for key, value in table.items() if _is_swept(value)}
    if not lists:
        return [choose(given)]
    if math.prod(map(len, lists.values())) > MOST_ESTIMATORS:
        raise InputError(f"`each` gives more than {MOST_ESTIMATORS} estimators, the limit. Use fewer values.")
    members = [choose(table | dict(zip(lists, values, strict=True))) for values in itertools.product(*lists.values())]
    if members[0].built_in:
        lists = lower_keys(lists)
    family = members[0].as_table() | {key: {"each": values} for key, values in lists.items()}
    for index, values in enumerate(itertools.product(*lists.values())):
        swept = dict(zip(lists, values, strict=True))
        settings = ", ".join(f"{key}={value}" for key, value in swept.items())
        members[index] = replace(
            members[index], label=f"{members[index].label} ({settings})", family=family, swept=swept
        )
    return members


def _is_swept(value: object) -> bool:
    return isinstance(value, Mapping) and [str(key).lower() for key in value] == ["each"]


def _each(key: str, given: Mapping[str, Any]) -> list[Any]:
    (values,) = given.values()
    values = values.tolist() if isinstance(values, np.ndarray) else values
    if str(key).lower() in ("name", "label") or not isinstance(values, list | tuple | range) or not len(values):
        raise InputError(
            f"`each` takes a list of an option's values, such as max_mode = {{ each = [1, 2] }}; not {key}."
        )
    return tidied(values[: MOST_ESTIMATORS + 1])


def _own_options(name: str, given: dict[str, Any]) -> dict[str, Any]:
    """A built-in estimator's checked options, without those that have their default."""
    entry = BUILT_IN[name]
    if not entry.magnetised and (unusable := sorted(given.keys() & STATION_OPTIONS)):
        others = " and ".join(f'"{other}"' for other, own in BUILT_IN.items() if own.magnetised)
        raise InputError(f"{name} assumes the paper's model, which has no use for {unusable[0]}. It is for {others}.")
    checked, defaults = asdict(options_from(given, entry.defaults)), asdict(entry.defaults)
    overriding = given.keys() & entry.must_be_told  # These replace what a study would tell it, even at their default.
    return {key: value for key, value in checked.items() if value != defaults[key] or key in overriding}


class Found(NamedTuple):
    """An estimator's results on the host, and the further outputs of one of the user's own."""

    estimates: Estimates
    outputs: Outputs


def apply(
    estimators: Sequence[Estimator],
    records: Array,
    sample_rate: float,
    remarks: Remarks | None = None,
    strokes: int = 1,
) -> list[Found]:
    """Each estimator's results. Built-in ones with equal options share their common steps.

    With `remarks`, the failures of a user's estimator are noted there. Without, they are raised. So many
    consecutive `strokes` form a storm.
    """
    groups: dict[Options, list[int]] = {}
    results: dict[int, Found] = {}
    noted = remarks or Remarks()
    for index, estimator in enumerate(estimators):
        if estimator.function:
            call = OwnCall(
                estimator.label, estimator.function, estimator.options, noted, bool(remarks), loops=records.ndim == 3
            )
            results[index] = Found(*call(records, sample_rate))
        else:
            groups.setdefault(estimator.settings, []).append(index)
    for options, members in groups.items():
        entries = [BUILT_IN[estimators[index].name] for index in members]
        solvers, together = [entry.solver for entry in entries], [entry.together for entry in entries]
        answers = estimate(records, sample_rate, solvers, options, together, strokes)
        results |= {index: Found(_fetched(answer), {}) for index, answer in zip(members, answers, strict=True)}
    if not remarks:
        for hint in noted.hints:
            notify(hint)
    return [results[index] for index in range(len(estimators))]


@fused(on_cpu=False)
def _side_by_side(found: Estimates) -> Array:
    columns = [column.astype(np.float32).reshape(len(column), -1) for column in found]
    return namespace(found.estimate).concatenate(columns, axis=1)


def _fetched(found: Estimates) -> Estimates:
    """`found` on the host, in one transfer."""
    table = to_host(_side_by_side(found))
    width = found.estimate.shape[1]
    estimate, uncertainty, rest, extras = np.split(table, np.cumsum([width, width, 4]), axis=1)
    status, onset, snr, overlapped = rest.T
    return Estimates(estimate, uncertainty, status.astype(np.uint8), onset, snr, overlapped > 0, extras)
