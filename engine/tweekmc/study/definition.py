"""`Study`: what a user asks for, from a file or from Python."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel, ConfigDict, StrictBool, StrictStr, ValidationError, field_validator

from tweekmc import bundle
from tweekmc.errors import InputError, unknown_name
from tweekmc.estimators.choice import MOST_ESTIMATORS, choose_each
from tweekmc.parameters import PARAMETERS, SEED, Parameter, tidied
from tweekmc.simulation.models.simulator import choose_simulator
from tweekmc.simulation.profile import ProfileTable, load_profile
from tweekmc.simulation.recipe import MOST_VALUES, PROFILE
from tweekmc.simulation.response import ResponseTable, load_response
from tweekmc.study.plan import Plan, make_plan
from tweekmc.text.files import lower_keys, read_toml
from tweekmc.text.position import position_of

REALISATIONS = Parameter("realisations", 1000, "", low=1, high=10_000_000)
CHANNEL = Parameter("background_channel", 1, "", low=1, high=1024)
PRECISION = Parameter("precision", 0.03, "", low=0.0001, high=0.5)


class Study(BaseModel):
    """A Monte Carlo study. Its fields are the keys of a study file, which `docs/studies.md` describes.

    >>> Study(realisations=200, parameters={"distance_km": [500, 1500], "noise_ratio": 0.2}).realisations
    200
    """

    model_config = ConfigDict(frozen=True, extra="forbid")

    title: StrictStr = ""
    seed: int = 0
    realisations: int = 1000
    estimators: tuple[Any, ...] = ("regression",)
    parameters: dict[str, Any] = {}
    background: Path | None = None
    background_channel: int = 1
    paper_figures: StrictBool = False
    profile: ProfileTable | None = None
    precision: float | None = None
    scenarios: dict[str, Any] = {}
    response: ResponseTable | None = None
    simulator: Any = None
    simulator_parameters: dict[str, Any] = {}
    station: tuple[float, float] | None = None
    search: StrictBool = False

    def __init__(self, /, **keys: Any) -> None:
        keys = lower_keys(keys)
        for key in keys.keys() - type(self).model_fields.keys():
            if key in PARAMETERS:
                raise InputError(f"{key} is a parameter. Put it under [parameters].")
            raise unknown_name("study key", key, type(self).model_fields)
        if isinstance(keys.get("scenarios"), Mapping) and not keys.get("simulator"):
            keys["scenarios"] = _with_profiles(keys["scenarios"], load_profile)
        try:
            super().__init__(**keys)
        except ValidationError as error:
            first = error.errors()[0]
            cause = first.get("ctx", {}).get("error")
            raise InputError(str(cause or f"{first['loc'][0]}: {first['msg']}, not {first['input']!r:.60}.")) from None
        if misplaced := {str(name).lower() for name in self.parameters} & type(self).model_fields.keys():
            raise InputError(f"{min(misplaced)} is not a parameter. Move it above [parameters].")
        wanted = plan_of(self).extremes("background_ratio")[1] > 0
        if wanted != (self.background is not None):
            raise InputError('background = "FILE" and a background_ratio above 0 go together. Give both or neither.')

    @field_validator("seed", "realisations", "background_channel", mode="before")
    @classmethod
    def _whole(cls, value: object, info: Any) -> object:
        return {entry.name: entry for entry in (SEED, REALISATIONS, CHANNEL)}[info.field_name].check(value)

    @field_validator("precision", mode="before")
    @classmethod
    def _part(cls, value: object) -> object:
        try:
            return None if value is None else PRECISION.check(value)
        except InputError as error:
            raise InputError(f"{error} It is a part of the RMSE: 0.03 means 3%.") from None

    @field_validator("parameters", "simulator_parameters")
    @classmethod
    def _tidied(cls, table: dict[str, Any]) -> dict[str, Any]:
        def tidy(given: Any) -> Any:
            listed = isinstance(given, list | tuple) or getattr(given, "ndim", 0) == 1
            if not listed or len(given) > MOST_VALUES:
                return given
            values = tidied(given if isinstance(given, list | tuple) else list(np.asarray(given)))
            return values if len(set(map(repr, values))) == len(values) else given

        return {name: tidy(given) for name, given in table.items()}

    @field_validator("profile", "response", mode="before")
    @classmethod
    def _read(cls, value: object, info: Any) -> dict[str, list[float]] | None:
        """The study keeps the numbers themselves, so that its store needs no file."""
        return None if value is None else {"profile": load_profile, "response": load_response}[info.field_name](value)

    @field_validator("station", mode="before")
    @classmethod
    def _placed(cls, value: object) -> tuple[float, float] | None:
        return None if value is None else position_of(value)

    @field_validator("estimators", mode="before")
    @classmethod
    def _listed(cls, value: Any) -> tuple[Any, ...]:
        entries = tuple(value) if isinstance(value, list | tuple) else (value,)
        labels = [estimator.label for entry in entries[: MOST_ESTIMATORS + 1] for estimator in choose_each(entry)]
        if not 0 < len(labels) <= MOST_ESTIMATORS:
            raise InputError(f'estimators must list 1 to {MOST_ESTIMATORS}, such as ["regression"].')
        if repeated := [label for label in labels if labels.count(label) > 1]:
            raise InputError(f'estimators has {repeated[0]!r} twice. Give each its own label = "...".')
        return entries


def _with_profiles(scenarios: Mapping[str, Any], convert: Callable[[Any], Any]) -> dict[str, Any]:
    """The scenarios, with `convert` applied to each one's profile."""

    def converted(table: Mapping[str, Any]) -> dict[str, Any]:
        return {key: convert(value) if str(key).strip().lower() == PROFILE else value for key, value in table.items()}

    return {name: converted(table) if isinstance(table, Mapping) else table for name, table in scenarios.items()}


def plan_of(study: Study) -> Plan:
    """The study's checked grid, draws and estimators."""
    estimators = tuple(estimator for entry in study.estimators for estimator in choose_each(entry))
    simulator = choose_simulator(study.simulator, study.simulator_parameters, study.scenarios)
    others = [name for name in study.parameters if name.strip().lower() not in PARAMETERS]
    if simulator and others:
        raise InputError(f"{unknown_name('parameter', others[0], PARAMETERS)} Others go under [simulator_parameters].")
    parameters = study.parameters | study.simulator_parameters
    own = study.profile, study.scenarios, study.response, simulator, study.station, study.search
    return make_plan(study.seed, parameters, estimators, *own)


def changed(study: Study, **keys: Any) -> Study:
    """`study` with some keys replaced."""
    return Study(**{**{name: getattr(study, name) for name in Study.model_fields}, **keys})


def load_study(source: "str | os.PathLike[str] | Study") -> tuple[Study, Path]:
    """The study for a bundled name, a path or a `Study`, and the folder that its own files are in."""
    if isinstance(source, Study):
        return source, Path.cwd()
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"A study is a bundled name, a path or a tweekmc.Study, not {type(source).__name__}.")
    path = bundle.find("studies", os.fspath(source), "study")
    table = read_toml(path)

    def beside(name: object) -> object:
        return (path.parent / Path(name).expanduser()).resolve() if isinstance(name, str) else name

    try:
        table = lower_keys(table)
        if not table:
            raise InputError("It holds no study. `tweekmc init` writes one to start from.")
        table |= {key: beside(table[key]) for key in table.keys() & {"background", "profile", "response"}}
        if isinstance(table.get("scenarios"), Mapping) and not table.get("simulator"):
            table["scenarios"] = _with_profiles(table["scenarios"], beside)
        return Study(**table), path.parent
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def _own_profile(study: Study, scenario: str) -> dict[str, Any]:
    table = lower_keys(dict(study.scenarios[scenario]))
    return {PROFILE: table[PROFILE]} if PROFILE in table and not study.simulator else {}


def as_table(study: Study) -> dict[str, Any]:
    """The resolved study in plain data, from which `from_table` makes it again."""
    plan = plan_of(study)
    parameters = plan.parameters()
    firsts = [choose_each(entry)[0] for entry in study.estimators]
    return {name: getattr(study, name) for name in Study.model_fields} | {
        "estimators": [estimator.family or estimator.as_table() for estimator in firsts],
        "parameters": {name: given for name, given in parameters.items() if name in plan.ours},
        "simulator": plan.simulator and plan.simulator.reference,
        "simulator_parameters": {name: given for name, given in parameters.items() if name not in plan.ours},
        "scenarios": {name: values | _own_profile(study, name) for name, values in plan.scenarios.items()},
        "background": study.background and str(study.background),
    }


def from_table(table: Mapping[str, Any]) -> Study:
    """A stored study. Its axes keep their exact values, which key its noise, even if they were never tidied."""
    return Study(**table).model_copy(update={"parameters": table["parameters"]})
