import ast
import collections
import dataclasses
import doctest
import importlib
import re
from pathlib import Path

import pytest

import tweekmc
from tweekmc.estimators.table import BUILT_IN
from tweekmc.tuning import Origin

PACKAGE = Path(tweekmc.__file__).parent
LAYERS = [
    "text",
    "sound",
    "backend",
    "own_code",
    "physics",
    "simulation",
    "tuning",
    "estimators",
    "recordings",
    "study",
    "store",
    "answers",
    "execution",
    "report",
    "cli",
]
FIRST_USER = {
    "xarray": "simulation",
    "zarr": "store",
    "dask": "execution",
    "distributed": "execution",
    "matplotlib": "report",
}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def imports_under(folder):
    names = {name for path in (PACKAGE / folder).rglob("*.py") for name in imports(path)}
    assert names
    return names


def test_every_folder_is_a_layer_and_none_is_crowded():
    folders = [path.parent for path in PACKAGE.rglob("__init__.py")]
    assert {folder.name for folder in folders if folder.parent == PACKAGE} == set(LAYERS)
    assert [folder for folder in folders if len(list(folder.glob("[!_]*.py"))) > 10] == []


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_one_way(layer):
    later = LAYERS[LAYERS.index(layer) + 1 :]
    banned = [f"tweekmc.{name}" for name in later] + ["cupy"] * (layer != "backend")
    banned += [library for library, first in FIRST_USER.items() if first in later]
    assert [name for name in imports_under(layer) if name.startswith(tuple(banned))] == []


@pytest.mark.long
def test_every_tuning_value_is_frozen_says_where_it_came_from_and_is_used():
    source = "".join(path.read_text(encoding="utf-8") for path in PACKAGE.rglob("*.py"))
    objects = {
        name: value
        for path in (PACKAGE / "tuning").glob("[!_]*.py")
        for name, value in vars(importlib.import_module(f"tweekmc.tuning.{path.stem}")).items()
        if name.isupper() and dataclasses.is_dataclass(value)
    }
    assert {"FIT", "MATCHED", "WAVEFORM", "SCREENING"} <= objects.keys()
    for name, value in objects.items():
        for field in dataclasses.fields(value):
            assert isinstance(field.metadata["origin"], Origin) and re.search(rf"\b{name}\.{field.name}\b", source)
            with pytest.raises(dataclasses.FrozenInstanceError):
                setattr(value, field.name, 0)


def test_a_class_has_a_name_of_its_own():
    names = collections.Counter(
        node.name
        for path in PACKAGE.rglob("*.py")
        for node in ast.parse(path.read_text(encoding="utf-8")).body
        if isinstance(node, ast.ClassDef) and not node.name.startswith("_")
    )
    assert [name for name, count in names.items() if count > 1] == []


def test_the_shared_steps_name_no_estimator():
    allowed = tuple(f"tweekmc.estimators.{name}" for name in ("steps", "options", "result"))
    ours = [name for name in imports_under("estimators/steps") if name.startswith("tweekmc.estimators")]
    assert [name for name in ours if not name.startswith(allowed)] == []
    for path in [*(PACKAGE / "estimators/steps").glob("*.py"), PACKAGE / "estimators/pipeline.py"]:
        assert not re.search("|".join(f'["`]{name}["`]' for name in BUILT_IN), path.read_text(encoding="utf-8")), path


@pytest.mark.parametrize("module", ["study.definition", "simulation.synthesise", "estimators.invert"])
def test_the_docstrings_examples_run(module):
    failed, attempted = doctest.testmod(importlib.import_module(f"tweekmc.{module}"))
    assert attempted and not failed


def hidden_by_comprehensions(source):
    """The arguments and variables of functions that a comprehension in an inner function binds again."""

    def inside(node, kinds):
        return [found for found in ast.walk(node) if isinstance(found, kinds) and found is not node]

    def bound(nodes):
        return {name.id for node in nodes for name in ast.walk(node) if isinstance(name, ast.Name)}

    hidden = set()
    for outer in inside(ast.parse(source), ast.FunctionDef):
        names = {argument.arg for argument in outer.args.args}
        names |= bound(target for line in outer.body if isinstance(line, ast.Assign) for target in line.targets)
        for inner in inside(outer, ast.FunctionDef):
            for inlined in inside(inner, ast.ListComp | ast.SetComp | ast.DictComp):
                hidden |= names & bound(loop.target for loop in inlined.generators)
    return hidden - {"_"}


def test_no_comprehension_hides_a_variable_of_a_closure():
    """Python 3.13.0 inlines the comprehension, and then loses the variable."""
    assert hidden_by_comprehensions("def f(a):\n def g(): return [a for a in ()], lambda: a") == {"a"}
    for path in PACKAGE.rglob("*.py"):
        assert not hidden_by_comprehensions(path.read_text(encoding="utf-8")), path
