"""The manual's examples run, its links lead somewhere, and its tables match the code."""

import dataclasses
import re
import shlex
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
PAGES = {path.name: path for path in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))}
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


def test_the_tutorial_runs_from_start_to_end(cli, tmp_path):
    for language, code in re.findall(r"```(\w+)\n(.*?)```", text_of("tutorial.md"), re.S):
        if language == "toml":
            (tmp_path / "sweep.toml").write_text(code, encoding="utf-8")
        elif language == "python":
            exec(code, {})
        else:
            outputs = [cli(*shlex.split(line.removeprefix("$ tweekmc "))).out for line in code.splitlines()]
    assert all((tmp_path / name).stat().st_size for name in ("errors.pdf", "results/sweep/report.html"))
    assert re.findall(r"Distance, km +matched +(\d+) .* smaller", outputs[0])[:3] == ["600", "1200", "2400"]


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
def test_a_recipe_runs_and_gives_what_it_promises(title, cli, tmp_path, capsys):
    printed = ""
    for language, code in re.findall(r"```(\w+)\n(.*?)```", RECIPES[title], re.S):
        if language == "python":
            exec(code, {})
            numbers = capsys.readouterr().out
            assert re.search(r"\d\.\d", numbers)
            printed += numbers
        for line in code.splitlines() if language == "console" else ():
            fewer = " --realisations 1" * line.endswith(("run station.toml", "run receiver.toml"))
            printed += cli(*shlex.split(line.removeprefix("$ tweekmc ") + fewer)).out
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


def test_the_citation_is_of_this_version():
    assert f"\nversion: {tweekmc.__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")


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
