import ast
import doctest
import inspect
from pathlib import Path

import pytest

import tweekmc
from tweekmc.study import definition, single

PACKAGE = Path(tweekmc.__file__).parent
LAYERS = ["backend", "physics", "estimators", "recordings", "study", "report", "cli"]


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_one_way(layer):
    banned = [f"tweekmc.{higher}" for higher in LAYERS[LAYERS.index(layer) + 1 :]] + ["cupy"] * (layer != "backend")
    banned += ["dask", "distributed", "xarray", "zarr", "matplotlib"] * (LAYERS.index(layer) < 3)
    names = [name for path in (PACKAGE / layer).glob("*.py") for name in imports(path)]
    assert names and [name for name in names if name.startswith(tuple(banned))] == []


def test_the_public_names_keep_their_arguments():
    """Programs rely on these. Arguments may be added at the end, but never changed."""
    released = {
        "synthesise": "seed",
        "invert": "samples sample_rate_hz estimator",
        "run": "study out client realisations workers backend overwrite",
        "open_results": "out",
        "replay": "out realisation",
        "find_tweeks": "path estimator channel sample_rate_hz gyrofrequency_hz",
        "write_report": "out at",
        "figures": "out at",
        "tables": "out",
    }
    assert set(tweekmc.__all__) == {*released, "Study", "InputError", "RunError", "__version__"}
    for name, arguments in released.items():
        assert " ".join(inspect.signature(getattr(tweekmc, name)).parameters).startswith(arguments)


@pytest.mark.parametrize("module", [definition, single])
def test_the_docstrings_examples_run(module):
    failed, attempted = doctest.testmod(module)
    assert attempted and not failed
