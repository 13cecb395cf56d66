"""What a result depends on. Two results with equal keys are the same, whichever study they belong to."""

import hashlib
import json
from typing import NamedTuple

import numpy as np

from tweekmc.own_code.snapshot import UNKNOWN_VERSION
from tweekmc.parameters import PARAMETERS
from tweekmc.simulation.background import Background
from tweekmc.simulation.models.simulator import SIMULATOR
from tweekmc.simulation.realisations import identity_of
from tweekmc.study.plan import Plan
from tweekmc.study.search import SEARCH_VERSION

SEARCH = "search"
"""The version of the search for events stands among those of the models, under this name."""


class Versions(NamedTuple):
    """What decides a study's results but is not written in it: the code, and the background's sound."""

    estimators: dict[str, str]  # By label.
    models: dict[str, str]
    background: str  # Its checksum, or nothing.


def versions_now(plan: Plan, background: Background | None) -> Versions:
    """The versions that would compute the plan's results."""
    search = {SEARCH: str(SEARCH_VERSION)} if plan.search else {}
    return Versions(
        estimators={estimator.label: estimator.version for estimator in plan.estimators},
        models={model.name: str(model.version) for model in plan.models} | search,
        background=background.checksum if background else "",
    )


def estimator_keys(plan: Plan, versions: Versions) -> list[str]:
    """A key for each estimator. Its label is no part of it, and a fingerprint takes the place of a name."""
    keys = []
    for estimator in plan.estimators:
        version = versions.estimators[estimator.label]
        name = estimator.name if estimator.built_in or version == UNKNOWN_VERSION else ""
        keys.append(json.dumps([name, estimator.options, version], sort_keys=True))
    return keys


def cell_keys(plan: Plan, versions: Versions) -> list[bytes]:
    """A key for the records of each cell, in the grid's order. It is the same whichever values are axes."""
    draws = {name: [draw.distribution, *draw.arguments] for name, draw in plan.draws.items()}
    whole = [plan.seed, draws, plan.response, plan.station, versions.models.get(SEARCH)]
    usual = PARAMETERS["model"].default
    # Each digest begins with what holds for the whole study and with the profile, which may be long.
    beginnings = [hashlib.sha256(json.dumps([whole, repr(own)], sort_keys=True).encode()) for own in plan.profiles]

    def key(place: tuple[int, ...]) -> bytes:
        identity = identity_of(plan, plan.cell(place))
        models = sorted(versions.models) if plan.simulator or "model" in draws else [identity.get("model", usual)]
        sound = versions.background if "background_ratio" in identity else ""
        digest = beginnings[place[0] if len(beginnings) > 1 else 0].copy()  # Scenarios lie along the first axis.
        digest.update(
            json.dumps([identity, [versions.models[name] for name in models], sound], sort_keys=True).encode()
        )
        return digest.digest()

    return list(map(key, np.ndindex(plan.shape)))


def changes(old: Versions, new: Versions) -> list[str]:
    """The models and estimators that both name, and that have another version now, in words."""
    names = {name: f"the {name}" if name in (SIMULATOR, SEARCH) else f"the model {name!r}" for name in new.models}
    pairs = [(names[name], old.models.get(name, now), now) for name, now in new.models.items()]
    pairs += [
        (f"the estimator {label!r}", old.estimators.get(label, now), now) for label, now in new.estimators.items()
    ]
    return [words for words, then, now in pairs if now not in (then, UNKNOWN_VERSION)]
