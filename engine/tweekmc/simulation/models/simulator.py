"""A user's own forward model, `f(parameters, sample_rate_hz, samples)`, and the parameters that it declares."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from tweekmc.backend.arrays import Namespace
from tweekmc.errors import InputError, unknown_name
from tweekmc.own_code.loading import load, name_of
from tweekmc.own_code.origin import cause_of
from tweekmc.own_code.returned import numbers_from
from tweekmc.own_code.snapshot import Snapshot, version_of
from tweekmc.parameters import LOOPS, PARAMETERS, Parameter, Role, names_with
from tweekmc.quantities import quantities_of
from tweekmc.simulation.models.interface import ByQuantity, Clean, Model, as_clean
from tweekmc.simulation.realisations import Realisations, setup_of
from tweekmc.simulation.recipe import Recipe

MOST_PARAMETERS = 64
LARGEST = 1e300


SIMULATOR = "simulator"


@dataclass(frozen=True)
class Simulator(Model):
    """`reference` is `module:function`, and `parameters` are those that it has beside ours."""

    reference: str
    parameters: dict[str, Parameter]
    function: Callable[..., Any] | None = field(default=None, compare=False)

    name = SIMULATOR
    title = "the simulator"
    magnetised = True  # It is given the field, and may use it.

    @property
    def version(self) -> str:
        """The fingerprint of the user's code."""
        return version_of(self.function)

    @property
    def known(self) -> dict[str, Parameter]:
        """Our parameters and its own. One of its own takes the place of ours with the same name."""
        taken = set(map(str.lower, self.parameters))
        return {name: parameter for name, parameter in PARAMETERS.items() if name not in taken} | self.parameters

    def snapshot(self, folder: Path) -> "Simulator":
        """The simulator ready for a run, with the user's code as it is now."""
        function = self.function or load(self.reference, folder, "simulator")
        return replace(self, function=Snapshot(function, folder, f"The simulator {self.reference!r}"))

    def unused(self, recipe: Recipe) -> dict[str, str]:
        return {"model": "has no effect, since simulator replaces our models."}

    def check(self, recipe: Recipe) -> None:
        if recipe.profile or recipe.station:
            key = "station" if recipe.station else "profile"
            raise InputError(f"simulator replaces our models, so {key} has no effect.")

    def clean_records(self, xp: Namespace, batch: Realisations) -> Clean:
        setup, unused = setup_of(batch), batch.recipe.unused()
        given = {name: column for name, column in batch.values.items() if name not in unused}
        records, truth = self._call(given, setup.sample_rate, setup.samples)
        return as_clean(xp, batch, records, details=truth)

    def truth(self, xp: Namespace, batch: Realisations, clean: Clean) -> ByQuantity:
        """Whatever the function said beside its records."""
        return clean.details

    def described(self) -> str:
        return f"the simulator {self.reference}"

    def _call(
        self, values: Mapping[str, np.ndarray], sample_rate: float, samples: int
    ) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """The clean records for these values, (record, [channel,] sample), and any true values, by quantity."""
        assert self.function, "A simulator runs as a snapshot."
        count, title = len(values["distance_km"]), f"The simulator {self.reference!r}"
        try:
            with np.errstate(**np.geterr()):
                answer = self.function(
                    {name: np.array(column) for name, column in values.items()}, sample_rate, samples
                )
        except (Exception, SystemExit) as error:
            raise InputError(f"{title} raised {cause_of(error)}.") from None
        paired = isinstance(answer, tuple | list) and len(answer) == 2 and hasattr(answer[1], "keys")
        given, truth = answer if paired else (answer, {})
        records = numbers_from(given)
        loops = values["component"][0] == LOOPS
        shape = (count, 2, samples) if loops else (count, samples)
        if records is None or records.shape != shape:
            found = f"{given!r:.60}" if records is None or given is None else f"shape {records.shape}"
            axes = "(record, channel, time)" if loops else "(record, time)"
            raise InputError(
                f"{title} must return real records of shape {axes} = {shape}, or "
                f"those and a dict of true values. It returned {found}."
            )
        finite = (np.abs(records) < np.finfo(np.float32).max).reshape(count, -1).all(axis=1)
        if not finite.all():
            shown = ("distance_km", "h_prime_km", "beta_per_km", *self.parameters)
            where = ", ".join(f"{name} = {values[name][finite.argmin()]}" for name in shown)
            raise InputError(f"{title} returned NaN or infinity for {where}. Mend it, or leave those values out.")
        return records.astype(np.float32), {
            key: _true(title, key, truth[key], count, quantities_of(loops)) for key in truth
        }


def _true(title: str, key: str, given: object, count: int, quantities: tuple[str, ...]) -> np.ndarray:
    if key not in quantities:
        raise InputError(f"{title}: {unknown_name('true value', key, quantities)}")
    values = numbers_from(given)
    if values is None or values.shape not in ((), (count,)) or np.isinf(values).any():
        found = f"shape {values.shape}" if values is not None and not np.isinf(values).any() else f"{given!r:.60}"
        raise InputError(f"{title} must give one true {key} for each of {count} records, not {found}.")
    return values


def choose_simulator(given: object, declared: Mapping[str, Any], scenarios: Mapping[str, Any]) -> Simulator | None:
    """The simulator for a study's keys. Nothing is imported."""
    if given is None:
        if declared:
            raise InputError('[simulator_parameters] needs simulator = "module:function".')
        return None
    if not callable(given) and not (isinstance(given, str) and ":" in given):
        raise InputError(f'simulator must be a function or its name, such as "my_model:tweeks", not {given!r:.60}.')
    if len({name.lower() for name in declared}) != len(declared) or len(declared) > MOST_PARAMETERS:
        raise InputError(f"[simulator_parameters] takes up to {MOST_PARAMETERS} names, each once.")
    parameters = {}
    for name, values in declared.items():
        if name.lower() in names_with(Role.RESERVED):
            raise InputError(
                f"{name} is one of tweekmc's parameters. Put it under [parameters]: a simulator gets those."
            )
        if not name.isidentifier() or name.startswith("_") or len(name) > 60:
            raise InputError(f"A simulator's parameter needs a name such as ledge_km, not {name!r:.70}.")
        tables = [table for table in scenarios.values() if isinstance(table, Mapping)]
        others = [value for table in tables for key, value in table.items() if str(key).lower() == name.lower()]
        words = tuple(dict.fromkeys(_words([values, *others])))
        # No value equals either default, so every value keys the noise.
        parameters[name] = Parameter(name, "\0" if words else math.nan, name, "", -LARGEST, LARGEST, words)
    return Simulator(name_of(given), parameters, given) if callable(given) else Simulator(given, parameters)


def _words(given: Any) -> Iterator[str]:
    """The text among a parameter's values."""
    if isinstance(given, str):
        yield str(given)
    elif isinstance(given, np.ndarray):
        yield from _words(given.tolist())
    elif isinstance(given, Mapping | list | tuple):
        for part in given.values() if isinstance(given, Mapping) else given:
            yield from _words(part)
