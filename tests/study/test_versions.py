"""Stores pool the results of one version, so any change to them needs a new version.

If a test here fails after a deliberate change, raise the version of the model, of the estimator or of the search, and
record the new results with `python -m study.test_versions` in `tests`. That never changes what is recorded already.
The keys of the cells may never change at all, since stores are extended by them.
"""

import json
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

import tweekmc
from estimators.full_wave.test_estimator import NARROW
from tweekmc.backend.host import on_host
from tweekmc.estimators.choice import apply, choose
from tweekmc.estimators.table import BUILT_IN
from tweekmc.simulation.background import Background
from tweekmc.simulation.realisations import realisations_of
from tweekmc.simulation.records import add_noise, synthesise_clean
from tweekmc.study.definition import plan_of
from tweekmc.study.identity import Versions, cell_keys, estimator_keys, versions_now
from tweekmc.study.task import Task, compute

FIXTURES = Path(__file__).parents[1] / "fixtures"
RESULTS, KEYS = FIXTURES / "versions.json", FIXTURES / "keys.json"

HOME = (50.1, -3.5)
HEIGHTS = np.arange(60, 121.0, 4)
PROFILE = {
    "height_km": HEIGHTS.tolist(),
    "per_cm3": [round(n, 6) for n in (3000 / (1 + np.exp(0.4 * (95 - HEIGHTS)))).tolist()],
}
RESPONSE = {"frequency_hz": [100, 3000, 12000], "gain": [0.2, 1, 0.5]}
BACKGROUND = Background("noise", 25000.0, np.random.default_rng(0).standard_normal(25000).astype(np.float32))

PAPER = {"h_prime_km": 86, "noise_ratio": 0.1, "sample_rate_hz": 32000, "distance_km": 900}
NIGHT = {"h_prime_km": 84.5, "beta_per_km": 0.57, "noise_ratio": 0.03, "sample_rate_hz": 25000, "distance_km": 1500}
GUIDE = NIGHT | {"model": "full-wave", "geometry": "spherical"}
LEVEL = {"horizontal_km": 6, "horizontal_deg": 40, "horizontal_delay_us": 100}
STORM = {"storm_strokes": 2, "storm_extent_km": 40, "decay_us": {"uniform": [30, 90]}}
PATH = NIGHT | {"bearing_deg": 70, "component": "loops"}


class Case(NamedTuple):
    """A study of one cell, and the estimator that is run on it, if any."""

    parameters: dict
    keys: dict = {}  # noqa: RUF012 - Never changed.
    estimator: str | None = None
    realisations: int = 1

    @property
    def plan(self):
        options = NARROW if self.estimator and choose(self.estimator).magnetised else {}
        estimators = [{"name": self.estimator or "regression", **options}]
        plan = plan_of(tweekmc.Study(seed=1, estimators=estimators, parameters=self.parameters, **self.keys))
        return plan if self.estimator else replace(plan, estimators=())


CASES = {
    "paper: one loop": Case(PAPER),
    "paper: two loops": Case(PAPER | {"component": "loops", "azimuth_deg": 200}),
    "paper: electric, on a sphere": Case(PAPER | {"component": "electric", "geometry": "spherical", "modes": 3}),
    "paper: drawn": Case(PAPER | {"distance_km": {"uniform": [500, 3000]}, "beta_per_km": {"normal": [0.5, 0.1]}}),
    "paper: second pulse, turned loop": Case(PAPER | {"second_ratio": -0.6, "loop_deg": 30}),
    "paper: saturated": Case(PAPER | {"saturation_ratio": 4}),
    "paper: hum and background": Case(PAPER | {"hum_ratio": 0.5, "background_ratio": 0.5}, {"background": "a.wav"}),
    "paper: response": Case(PAPER, {"response": RESPONSE}),
    "full-wave: one loop": Case(GUIDE),
    "full-wave: electric": Case(GUIDE | {"component": "electric", "second_ratio": 0.5}),
    "full-wave: level current, two loops": Case(GUIDE | LEVEL | {"component": "loops"}),
    "full-wave: profile, flat": Case(
        {"model": "full-wave", "noise_ratio": 0.03, "sample_rate_hz": 12000}, {"profile": PROFILE}
    ),
    "full-wave: station": Case(PATH, {"station": HOME}),
    "full-wave: station, undulating FIRI": Case(
        {"noise_ratio": 0.03, "sample_rate_hz": 12000, "ionosphere": "firi", "undulation_km": 1} | LEVEL,
        {"station": HOME},
    ),
    "paper: a storm": Case(PAPER | STORM | {"beta_per_km": {"uniform": [0.4, 0.7]}}, realisations=3),
    "full-wave: a rough storm": Case(GUIDE | STORM | {"roughness_km": 1}, realisations=3),
    "search: faint": Case(PAPER | {"noise_ratio": 0.55, "distance_km": 1500}, {"search": True}, "regression", 12),
    "search: hum": Case(PAPER | {"noise_ratio": 0.5, "hum_ratio": 0.3}, {"search": True}, "regression", 4),
    "search: eastward": Case(GUIDE | {"azimuth_deg": 90}, {"search": True}, "full-wave", 2),
    "full-wave on one loop": Case(GUIDE, {}, "full-wave"),
    "full-wave on a level current, two loops": Case(GUIDE | LEVEL | {"component": "loops"}, {}, "full-wave"),
    "full-wave when saturated": Case(GUIDE | {"saturation_ratio": 6}, {}, "full-wave"),
    "full-wave at a station": Case(PATH, {"station": HOME}, "full-wave"),
    "storm on one loop": Case(GUIDE | STORM, {}, "storm", 2),
    "storm on two loops": Case(GUIDE | STORM | {"component": "loops"}, {}, "storm", 2),
    "full-wave in heavy noise": Case(GUIDE | {"noise_ratio": 30}, {}, "full-wave"),
}
for name in ("regression", "curve-fit", "matched", "waveform"):
    CASES |= {
        f"{name} on one loop": Case(PAPER | {"distance_km": {"uniform": [700, 2500]}}, {}, name, 2),
        f"{name} on two loops": Case(PAPER | {"component": "loops", "azimuth_deg": 200}, {}, name),
        f"{name} on an eastward guide": Case(GUIDE | {"azimuth_deg": 90}, {}, name),
        f"{name} in heavy noise": Case(PAPER | {"noise_ratio": 30}, {}, name),
    }


def allowance(case, variable, expected):
    """What another machine or backend may change. `full-wave` stops wherever its next step would gain little."""
    in_sds, of_the_sd = (0.3, 0.1) if case.estimator in ("full-wave", "storm") else (0.02, 0.01)
    if variable == "estimate":
        return in_sds * expected["uncertainty"]
    if variable == "record":  # Those are in units of their SD.
        return 2e-3
    return {"truth": 1e-6, "crlb": 5e-3, "uncertainty": of_the_sd, "status": 0}[variable] * abs(expected[variable])


def version_of(name):
    """The case's name, with the version of all that decides its results."""
    versions = versions_now(CASES[name].plan, None)
    parts = [f"estimator {version}" for version in versions.estimators.values()]
    return f"{name} ({', '.join(parts + [f'{part} {version}' for part, version in versions.models.items()])})"


def results(name):
    """What a store would hold of a case, and some samples of its noisy records."""
    case = CASES[name]
    plan, numbers = case.plan, range(case.realisations)
    background = BACKGROUND if "background" in case.keys else None
    with on_host():
        samples = compute(np, Task(plan, [{}], numbers), background)
        if plan.search:
            return {"status": samples["status"]}
        if case.estimator:
            return {variable: samples[variable] for variable in ("estimate", "uncertainty", "status")}
        batch = realisations_of(plan, [{}], numbers)
        records = add_noise(np, batch, synthesise_clean(np, batch), background).astype(float)
    first = round(2.1e-3 * case.parameters["sample_rate_hz"])
    some = records[..., first + np.array([0, 2, 5, 11, 23, 47, 95, 191])]
    return {"record": [*(some / records.std()).ravel(), np.log(records.std())]} | {
        variable: samples[variable] for variable in ("truth", "crlb")
    }


def differences(name):
    """The variables of a case that are not as they were recorded."""
    recorded, found = json.loads(RESULTS.read_text())[version_of(name)], results(name)
    expected = {variable: np.array(values, float) for variable, values in recorded.items()}
    assert found.keys() == expected.keys()

    def agrees(variable):
        values, then = np.ravel(found[variable]), expected[variable]
        close = abs(values - then) <= allowance(CASES[name], variable, expected)
        return (close | (np.isnan(values) & np.isnan(then))).all()

    return [variable for variable in found if not agrees(variable)]


@pytest.mark.parametrize("name", CASES)
def test_a_version_gives_the_results_that_were_recorded_for_it(name):
    assert differences(name) == []


def test_every_model_and_estimator_has_cases():
    assert {case.estimator for case in CASES.values()} == {None, *BUILT_IN}
    models = {case.parameters.get("model", "paper") for case in CASES.values() if not case.estimator}
    assert models == set(tweekmc.parameters.PARAMETERS["model"].choices)


@pytest.mark.parametrize("name", BUILT_IN)
def test_records_that_are_silent_or_not_finite_keep_their_statuses(name):
    estimator = choose({"name": name, **(NARROW if choose(name).magnetised else {})})
    with on_host():
        ((found, _),) = apply([estimator], np.array([[0], [np.nan]], np.float32).repeat(1024, axis=1), 25000.0)
    assert found.status.tolist() == [3, 4]


def scaled(factor):
    return lambda function: lambda *arguments, **keywords: factor * function(*arguments, **keywords)


FAULTS = {
    "the truth": ("full-wave: one loop", "physics.full_wave.heights.mode_heights", scaled(1.0001), "truth"),
    "the bound": ("paper: one loop", "physics.bound.GAIN_DEGREE", lambda degree: degree - 1, "crlb"),
    "a status": ("regression on an eastward guide", "estimators.steps.analysis.ringing", scaled(1e6), "status"),
    "two loops": ("paper: two loops", "physics.synthesis.on_loop", scaled(1.01), "record"),
    "a station": ("full-wave: station", "physics.full_wave.path._ratio", scaled(1.02), "record"),
    "a level current": (
        "full-wave: level current, two loops",
        "physics.full_wave.waveguide.mode_sum",
        lambda summed: lambda *arguments: summed(*arguments) * (1.02 if arguments[-1] else 1),
        "record",
    ),
    "the search": ("search: faint", "study.search.SAME_STROKE", lambda seconds: seconds / 100, "status"),
}


@pytest.mark.long
@pytest.mark.parametrize("fault", FAULTS)
def test_a_planted_change_is_noticed(fault, monkeypatch):
    from tweekmc.simulation.models.full_wave.solved import forget_guides

    name, target, change, variable = FAULTS[fault]
    module, _, attribute = f"tweekmc.{target}".rpartition(".")
    module = __import__(module, fromlist=[attribute])
    monkeypatch.setattr(module, attribute, change(getattr(module, attribute)))
    forget_guides()
    try:
        assert variable in differences(name)
    finally:
        forget_guides()


STUDIES = {
    "defaults": {},
    "a grid": {"parameters": {"distance_km": [500, 1200], "noise_ratio": [0, 0.2], "filter_order": 4}, "seed": 3},
    "draws": {"parameters": {"beta_per_km": {"uniform": [0.4, 0.7]}, "component": {"choice": ["electric", "loops"]}}},
    "both models": {"parameters": {"model": ["paper", "full-wave"], "dip_deg": 45, "azimuth_deg": 90}},
    "both models, two loops": {"parameters": {"model": ["paper", "full-wave"], "azimuth_deg": 9, "component": "loops"}},
    "a drawn model": {"parameters": {"model": {"choice": ["paper", "full-wave"]}, "dip_deg": 45}},
    "a profile": {"parameters": {"model": "full-wave"}, "profile": PROFILE},
    "scenarios": {"parameters": {"model": "full-wave"}, "scenarios": {"a": {"profile": PROFILE}, "b": LEVEL}},
    "a station": {"parameters": {"bearing_deg": [0, 90], "undulation_km": 1}, "station": HOME, "search": True},
    "a receiver": {"parameters": {"background_ratio": [0, 1]}, "background": "a.wav", "response": RESPONSE},
    "a simulator": {"simulator": "a:b", "simulator_parameters": {"depth": [1, 2]}, "parameters": {"dip_deg": 45}},
    "options": {"estimators": [{"name": "matched", "max_mode": 2}, {"name": "full-wave", "dip_deg": 60}, "a:b"]},
}


def keys_of(name):
    """Those of the cells and of the estimators, under versions that never change."""
    plan = plan_of(tweekmc.Study(**STUDIES[name]))
    now = versions_now(plan, None)
    versions = Versions(dict.fromkeys(now.estimators, "7"), {model: model[::-1] for model in now.models}, "sound")
    return [key.hex()[:16] for key in cell_keys(plan, versions)] + estimator_keys(plan, versions)


@pytest.mark.parametrize("name", STUDIES)
def test_the_keys_of_cells_and_estimators_never_change(name):
    assert keys_of(name) == json.loads(KEYS.read_text())[name]


def record(path, names, work_out):
    """Write a line for each of the `names`, which is new only if the file has none."""
    old = json.loads(path.read_text()) if path.exists() else {}
    lines = [f"{json.dumps(key)}: {json.dumps(old.get(key) or work_out(name))}" for key, name in names.items()]
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


def rounded_results(name):
    def rounded(value):
        return float(f"{value:.8g}") if np.isfinite(value) else None

    return {variable: list(map(rounded, np.ravel(values))) for variable, values in results(name).items()}


if __name__ == "__main__":
    record(RESULTS, {version_of(name): name for name in CASES}, rounded_results)
    record(KEYS, {name: name for name in STUDIES}, keys_of)
