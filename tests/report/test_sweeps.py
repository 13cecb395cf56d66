"""What the findings say of a sweep."""

import re

import numpy as np
import pytest

import tweekmc
from report.made_sweeps import reads_the_noise, run_made
from tweekmc.report.contents import for_terminal
from tweekmc.report.findings.axes import axis_effect, least_and_rivals
from tweekmc.report.findings.paragraphs import findings
from tweekmc.report.gallery import pictures
from tweekmc.report.view import View
from tweekmc.store.zarr_store import Store


def said(folder):
    return " ".join(findings(View(Store(folder)))[0])


@pytest.fixture(scope="module")
def five_axes(tmp_path_factory, client):
    folder = tmp_path_factory.mktemp("five")
    factors = {"factor_a": [1, 1.3], "factor_b": [2, 1, 5], "idle": [1, 2], "factor_c": [2.5, 1], "unused": [0, 1, 2]}
    run_made(folder, client, factors, seed=1)  # At one seed in ten, chance gives one of the idle axes an effect.
    return folder


def test_the_axes_are_ranked_by_their_true_effects(five_axes):
    ranked = re.findall(r"the factor (\w) from ([\d.]+) to ([\d.]+) .*? by ([\d.]+) ± ", text := said(five_axes))
    assert [row[:3] for row in ranked] == [
        ("b", "1", "5"),
        ("c", "1", "2.5"),
        ("a", "1", "1.3"),
    ]
    assert [float(row[3]) for row in ranked] == pytest.approx([5, 2.5, 1.3], rel=0.04)
    assert "Changing the idle or the unused has no effect beyond the Monte Carlo error." in text


def test_no_winner_is_crowned_among_equals(five_axes, tmp_path, client):
    assert re.search(
        r"No one cell is clearly the best: [5-9] tie.*?all with.*?factor b 1 and factor c 1\.", said(five_axes)
    )
    run_made(tmp_path, client, {"factor": [2, 1, 4]})
    assert "It does best at factor 1, with" in said(tmp_path) and "It does worst at factor 4, with" in said(tmp_path)


@pytest.mark.long
def test_the_terminal_gets_the_findings_and_a_short_table(five_axes, cli):
    output = cli("report", five_axes)
    assert len((output.out + output.err).splitlines()) <= 50 and "medians over 72 cells" in " ".join(output.out.split())
    assert "has the greatest effect" in " ".join(output.err.split()) and "whole tables" in output.err
    assert len("\n".join(for_terminal(View(Store(five_axes)), 8)).splitlines()) <= 8
    assert len(tweekmc.tables(five_axes)["summary"]) == 72 * 8


@pytest.mark.parametrize(("realisations", "distances"), [(1, [900]), (20, list(range(600, 2000, 100)))])
def test_the_terminal_shows_the_quantity_that_is_swept(tmp_path, client, realisations, distances):
    parameters = {"beta_per_km": [0.4, 0.6], "distance_km": distances, "noise_ratio": 0.05, "sample_rate_hz": 16000}
    tweekmc.run(tweekmc.Study(realisations=realisations, parameters=parameters), tmp_path, client)
    tables = for_terminal(View(Store(tmp_path)), 45)[0]
    assert "β" in tables.splitlines()[0] and "distance" in tables.lower().split("\n\n")[1].splitlines()[0]


def test_effects_have_honest_errors_and_chance_seldom_passes_for_one():
    generator, mcse = np.random.default_rng(0), np.full((5, 2, 4), 0.1)
    effects, idle, crowned = [], 0, 0
    for _ in range(400):
        y = generator.normal(np.array([0, 0.7])[:, None] + [0, 1, 2, 3], mcse)
        y[:3, 1, 2:] = np.nan  # The worst cells of one value are missing, which must not flatter it.
        effects.append(axis_effect(y, mcse, 1))
        idle += axis_effect(y, mcse, 0).sure > 0
        crowned += len(least_and_rivals(y[:, 0, 0], mcse[:, 0, 0])) == 1
    rises = [effect.rise for effect in effects]
    assert np.mean(rises) == pytest.approx(0.7, abs=0.01) and np.std(rises) == pytest.approx(effects[0].mcse, rel=0.1)
    assert idle < 0.07 * 400 and crowned < 0.05 * 400


def test_a_cell_with_few_estimates_is_too_few_to_tell_and_one_that_seldom_answers_fails(tmp_path, client):
    estimators = [{"name": reads_the_noise, "label": f"{part}", "part": part} for part in (1, 0.7, 0.3)]
    run_made(tmp_path, client, {"factor": [1, 2]}, 24, estimators)
    verdicts = [row[-1] for row in findings(View(Store(tmp_path)))[1].rows]
    assert verdicts == ["0 / 2", "0 / 2, and 2 too few to tell", "2 / 2"]


def test_the_distance_has_its_panel_along_an_axis_that_does_not_move_it(five_axes):
    captions = {picture.stem: picture.caption for picture in pictures(View(Store(five_axes)))}
    assert "the distance" in captions["rmse-by-idle"]


@pytest.mark.parametrize(
    ("parameters", "hidden"),
    [
        ({"noise_ratio": 0.1, "distance_km": [500, 900]}, "hides that a farther stroke is weaker."),
        (
            {"noise_ratio": 0.1, "current_ka": {"uniform": [5, 9]}, "sample_rate_hz": [2e4, 3e4]},
            "more and that a higher",
        ),
        ({"noise_ft_per_rthz": 30, "distance_km": [500, 900]}, ""),
    ],
)
def test_the_findings_say_what_a_noise_ratio_hides(tmp_path, client, parameters, hidden):
    tweekmc.run(tweekmc.Study(realisations=1, parameters=parameters), tmp_path, client)
    assert hidden in said(tmp_path) and ("scaled to each signal" in said(tmp_path)) == bool(hidden)


def test_an_axis_that_loses_the_tweeks_does_not_look_idle(tmp_path, client):
    estimators = [{"name": reads_the_noise, "most": 10}]
    run_made(tmp_path, client, {"factor_a": [1, 100], "factor_b": [1, 1.2, 1.5, 3]}, 200, estimators)
    assert re.search(
        r"factor a from .* has the greatest effect.*factor b from .*counts as the worst cell", said(tmp_path)
    )
