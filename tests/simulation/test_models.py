"""A forward model has one home."""

import ast
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import tweekmc
from tweekmc.parameters import MODELS
from tweekmc.simulation.models import model_named

PACKAGE = Path(tweekmc.__file__).parent
RECIPE = (Path(__file__).parents[2] / "docs/architecture.md").read_text(encoding="utf-8")

STUDY = """
import numpy as np, tweekmc, xarray as xr

parameters = {"model": ["paper", "ray"], "distance_km": [600, 1000], "noise_ratio": 0.1, "sample_rate_hz": 25000}
summary = tweekmc.run(tweekmc.Study(realisations=20, parameters=parameters), "out", workers=1)
ray = summary.sel(model="ray", estimator="regression")
assert (ray["rmse"].sel(quantity="distance_km") < 0.05 * ray["distance_km"]).all(), ray["rmse"]
assert (abs(ray["bias"].sel(quantity="mode1_height_km")) < 0.5).all(), ray["bias"]
assert ray["crlb"].isnull().all() and summary["crlb"].sel(model="paper").notnull().all()
assert "and the others with one ray" in tweekmc.write_report("out").read_text("utf-8")
record = tweekmc.replay("out", 0, model="ray", distance_km=1000)["record"]
np.testing.assert_array_equal(record, tweekmc.synthesise(0, **parameters | {"model": "ray", "distance_km": 1000}))
try:
    tweekmc.synthesise(model="ray", dip_deg=30)
except tweekmc.InputError as error:
    print(error)
"""


@pytest.mark.long
def test_the_manuals_toy_model_needs_one_file_and_one_line(tmp_path):
    (code,) = re.findall(r"```py\n(.*?)```", RECIPE, re.S)
    (line,) = re.findall(r'`("ray": "[\w.]+",)`', RECIPE)
    package = shutil.copytree(PACKAGE, tmp_path / "copy/tweekmc")
    (package / "simulation/models/ray.py").write_text(code, encoding="utf-8")
    table = (package / "parameters.py").read_text(encoding="utf-8")
    table = re.sub(r"(?s)(\nMODELS = \{.*?)\}", lambda found: f"{found[1]}    {line}\n}}", table, count=1)
    (package / "parameters.py").write_text(table, encoding="utf-8")
    environment = os.environ | {"PYTHONPATH": str(package.parent)}
    done = subprocess.run(
        [sys.executable, "-c", STUDY], cwd=tmp_path, env=environment, capture_output=True, text=True, check=False
    )
    assert done.stdout == 'dip_deg needs model = "full-wave". One ray has no use for it.\n', done.stderr


def names_a_model(path):
    """By its constant, or by its name in a string of its own. An estimator of the same name counts too."""
    return any(
        getattr(node, "id", None) in ("PAPER", "FULL_WAVE") or (isinstance(node, ast.Constant) and node.value in MODELS)
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
    )


def test_few_files_outside_the_models_own_name_a_model():
    others = [path for path in PACKAGE.rglob("*.py") if PACKAGE / "simulation/models" not in path.parents]
    naming = [str(path.relative_to(PACKAGE)) for path in others if names_a_model(path)]
    assert "parameters.py" in naming and len(naming) <= 5, naming


@pytest.mark.parametrize("folder", ["study", "execution", "store"])
def test_studies_their_runs_and_their_stores_know_nothing_of_guides(folder):
    for path in (PACKAGE / folder).glob("*.py"):
        assert not re.search(r"models\.(full_wave|paper)|guides\b", path.read_text(encoding="utf-8")), path


@pytest.mark.parametrize("name", MODELS)
def test_each_model_has_the_name_that_it_is_listed_under(name):
    assert model_named(name).name == name


def test_a_scenarios_profile_beside_a_simulator_is_refused_in_words():
    with pytest.raises(tweekmc.InputError, match="profile has no effect"):
        tweekmc.Study(simulator="a:b", scenarios={"a": {"profile": "night.csv"}})
