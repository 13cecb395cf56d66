"""The manual's examples run, its links lead somewhere, and its tables match the code."""

import dataclasses
import os
import re
import shlex
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

import tweekmc
from tweekmc.estimators.options import Options
from tweekmc.estimators.table import BUILT_IN
from tweekmc.parameters import PARAMETERS
from tweekmc.simulation.night import scene
from tweekmc.simulation.night.scene import load_scene
from tweekmc.study.definition import load_study, plan_of

ROOT = Path(__file__).parents[1]
PAGES = {path.name: path for path in (ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted(ROOT.glob("docs/*.md")))}
REFERENCE = [page for page in PAGES if page not in ("tutorial.md", "recipes.md")]


def text_of(page):
    return PAGES[page].read_text(encoding="utf-8")


def anchors_of(path):
    headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8").lower(), re.M)
    return [re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings]


def examples_in(page, language):
    return re.findall(rf"```{language}\n(.*?)```", text_of(page), re.S)


def examples(language):
    return [pytest.param(code, id=page) for page in REFERENCE for code in examples_in(page, language)]


@pytest.mark.parametrize("page", [page for page in REFERENCE if examples_in(page, "python")])
def test_python_examples_print_numbers(page, tmp_path, monkeypatch, capsys, client):
    run = tweekmc.run
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(
        tweekmc, "run", lambda *arguments, **keywords: run(*arguments, client, **keywords), raising=False
    )
    namespace = {"__name__": "__main__"}
    for code in examples_in(page, "python"):
        exec(code, namespace)
        assert re.search(r"\d\.\d", capsys.readouterr().out)


@pytest.mark.long
@pytest.mark.parametrize("code", examples("console"))
def test_commands_succeed(code, cli):
    for line in code.splitlines():
        assert cli(*shlex.split(line.removeprefix("$ tweekmc "))).out


@pytest.mark.parametrize("code", examples("toml"))
def test_study_files_and_scenes_load(code, tmp_path):
    (tmp_path / "s.toml").write_text(code, encoding="utf-8")
    if "[[storms]]" in code:
        assert len(load_scene(tmp_path / "s.toml").storms) == 2
    else:
        assert len(plan_of(load_study(tmp_path / "s.toml")[0]).estimators) == 2


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """The programs of a new environment that has this project's wheel. It borrows the other libraries from ours."""
    folder = tmp_path_factory.mktemp("installed")
    venv.create(folder)
    programs, packages = (Path(sysconfig.get_path(name, vars={"base": folder})) for name in ("scripts", "purelib"))
    pip = [sys.executable, "-m", "pip", "--quiet"]
    subprocess.run([*pip, "wheel", "--no-deps", "--no-build-isolation", "-w", folder, ROOT], check=True)
    clean = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    wheels = folder.glob("*.whl")
    subprocess.run([*pip, "--python", programs / "python", "install", "--no-deps", *wheels], check=True, env=clean)
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    where = subprocess.check_output([programs / "python", "-I", "-c", "import tweekmc; print(tweekmc.__file__)"])
    assert Path(where.decode()).is_relative_to(folder)
    return programs


def follow(text, programs, folder):
    """Type a page's commands and run its scripts, as a reader would. The result is all that they print."""

    def output_of(program, *arguments):
        clean = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
        done = subprocess.run([programs / program, *arguments], cwd=folder, env=clean, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout

    printed = ""
    for language, code in re.findall(r"```(\w+)\n(.*?)```", text, re.S):
        if language == "toml":
            (folder / "sweep.toml").write_text(code, encoding="utf-8")
        if language == "python":
            (folder / "script.py").write_text(code, encoding="utf-8")
            printed += (numbers := output_of("python", "script.py"))
            assert re.search(r"\d\.\d", numbers)
        for line in code.splitlines() if language == "console" else ():
            fewer = " --realisations 1" * line.endswith(("run station.toml", "run receiver.toml"))
            printed += output_of(*shlex.split(line.removeprefix("$ ") + fewer))
    return printed


@pytest.mark.long
def test_the_tutorial_runs_from_start_to_end(installed, tmp_path):
    printed = follow(text_of("tutorial.md"), installed, tmp_path)
    for shown in examples_in("tutorial.md", "text"):  # Its last digits may depend on the machine.
        assert re.sub(r"[\d\s.−]+", "", shown) in re.sub(r"[\d\s.−]+", "", printed)
    assert all((tmp_path / name).stat().st_size for name in ("errors.pdf", "results/sweep/report.html"))
    assert re.findall(r"\nmatched +(\d+) .* smaller", printed)[:3] == ["600", "1200", "2400"]


RECIPES = dict(section.split("\n", 1) for section in text_of("recipes.md").split("\n## ")[1:])
WRITTEN = {
    "Find what drives an error": "results/nights/drivers.png",
    "Plan a station": "results/station/station-map.png",
    "Choose a receiver": "results/receiver/report.html",
    "Turn a published height into h′": "With β = 0.8 /km, h′ = 8",
    "Train your own estimator": "training.zarr",
    "Reduce a night": "Changes, km: [-3.0]",
    "Check a night against a lightning network": "Position, km",
    "How many tweeks show a drop of 1 km?": "A drop of 1 km needs",
    "Put a table and a figure into a paper": "figure-3.pdf",
    "Run on a GPU or a cluster": "slurm-cpu.toml",
}


@pytest.mark.long
@pytest.mark.parametrize("title", RECIPES)
def test_a_recipe_runs_and_gives_what_it_promises(title, installed, tmp_path):
    printed = follow(RECIPES[title], installed, tmp_path)
    assert WRITTEN[title] in printed or (tmp_path / WRITTEN[title]).stat().st_size


def test_the_readmes_errors_are_those_of_the_committed_study():
    findings = (ROOT / "results/strokes/findings.md").read_text(encoding="utf-8")
    heading, _, *rows = (line.strip("| ").split(" | ") for line in findings.splitlines() if line.startswith("|"))
    cells = {row[0]: dict(zip(heading, row, strict=True)) for row in rows}
    for name in BUILT_IN.keys() - {"storm"}:  # That study has no storms.
        errors = [cells[name][column] for column in ("Median error, km", "90th percentile error, km", "h′ RMSE, km")]
        assert re.search(rf"`{name}`.*\| " + r" \| ".join(errors) + r" \|\n", text_of("README.md"))


@pytest.mark.parametrize("page", PAGES)
def test_no_page_is_long(page):
    assert len(text_of(page).split()) <= 2000


def test_the_citation_and_the_changelog_are_of_this_version():
    assert f"\nversion: {tweekmc.__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")
    assert text_of("CHANGELOG.md").split("\n## ")[1].startswith(tweekmc.__version__)


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"(?:\]\(|src=\")([^)#:\"]*)#?([^):\"]*)[)\"]", text_of(page)):
        path = PAGES[page].parent / target if target else PAGES[page]
        assert path.exists()
        assert not anchor or anchor in anchors_of(path)


def test_every_parameter_key_and_option_is_documented():
    for one in PARAMETERS.values():
        row = (
            f'"{one.default}" | or ' + ", ".join(f'"{choice}"' for choice in one.choices[1:])
            if one.choices
            else f"{one.default:g} | {one.low:g} to {one.high:g}"
        )
        assert f"| `{one.name}` | {row} |" in text_of("parameters.md")
    assert all(key in text_of("made-nights.md") for key in (*scene.KEYS, *scene.OF_A_STORM, *scene.PLACE))
    assert all(key in text_of("studies.md") for key in tweekmc.Study.model_fields)
    assert all(f"`{field.name}`" in text_of("estimators.md") for field in dataclasses.fields(Options))
