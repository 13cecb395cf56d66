"""Studies with the full-wave model: each guide is solved once, and the store needs nothing else."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tweekmc
from execution.test_runs import quick, samples
from simulation.test_full_wave import DENSITY, table
from tweekmc import Study
from tweekmc.execution.forecast import work_left
from tweekmc.execution.inventory import prepare, survey
from tweekmc.physics.full_wave import modes
from tweekmc.simulation.models.full_wave import solved as guides

SMALL = {"model": "full-wave", "sample_rate_hz": 6000, "record_ms": 25, "noise_ratio": 0.1}


def backlog_of(study, folder):
    return work_left(prepare(study), survey(prepare(study), folder, gpu=False))


def test_a_guide_is_solved_once_however_many_tasks_and_workers_share_it(tmp_path, client, monkeypatch, cli):
    solved, solve, adopt = [], modes.anchor_guides, guides.adopt

    def on_a_fresh_worker(shared):
        guides.forget_guides()
        adopt(shared)

    monkeypatch.setattr(modes, "anchor_guides", lambda *arguments: solved.extend(arguments[1]) or solve(*arguments))
    monkeypatch.setattr(guides, "adopt", on_a_fresh_worker)
    guides.forget_guides()
    study = quick(300, SMALL | {"distance_km": [600, 1400], "azimuth_deg": [90, 270]})
    assert (len(backlog_of(study, tmp_path)), backlog_of(study, tmp_path).count_pieces()) == (8, 2)
    tweekmc.run(study, tmp_path, client)
    assert len(solved) == 2
    assert backlog_of(study, tmp_path).count_pieces() == 0

    replayed = tweekmc.replay(tmp_path, 299, distance_km=1400, azimuth_deg=90)
    assert replayed["estimate"][0, 0] == replayed["record"][-1] * np.float32(1e6)


@pytest.mark.long
@given(
    st.permutations(["distance_km", "dip_deg", "noise_ratio", "beta_per_km"]), st.integers(1, 40), st.integers(1, 900)
)
def test_tasks_that_share_a_guide_come_together(tmp_path, order, count, realisations):
    axes = {"distance_km": [500, 900, 1300], "dip_deg": list(range(count)), "noise_ratio": [0, 1]}
    axes["beta_per_km"] = [0.4, 0.5, 0.6, 0.7, 0.8, 0.9]
    pending_tasks = backlog_of(
        quick(realisations, {"model": "full-wave"} | {name: axes[name] for name in order}), tmp_path
    )
    seen, previous = set(), set()
    for _, task in pending_tasks.tasks():
        own = {(cell["dip_deg"], cell["beta_per_km"]) for cell in task.cells}
        assert own.isdisjoint(seen) or (own == previous and len(task.shared) == len(own))
        seen, previous = seen | own, own
    assert pending_tasks.count_pieces() == len(seen) == 6 * count


def test_drawn_ionospheres_have_their_own_truth_and_replay(tmp_path, client):
    study = quick(3, SMALL | {"h_prime_km": {"uniform": [80, 90]}})
    assert backlog_of(study, tmp_path).count_pieces() == 3
    tweekmc.run(study, tmp_path, client)
    found = samples(tmp_path)
    above = found["truth"].sel(quantity="mode1_height_km") - found["h_prime_km"]
    assert len(set(above.values)) == 3
    assert ((above > 6) & (above < 10)).all()
    assert found["estimate"][0, 2, 0] == tweekmc.replay(tmp_path, 2)["record"][-1] * np.float32(1e6)


def test_a_gpu_gets_large_tasks_where_guides_are_drawn(tmp_path):
    job = prepare(quick(5000, SMALL | {"h_prime_km": {"uniform": [80, 90]}}))
    assert [survey(job, tmp_path, gpu=gpu).tiling.chunk for gpu in (False, True)] == [(16,), (1024,)]


def test_the_papers_cells_of_a_study_of_both_models_are_unchanged(tmp_path, client):
    tweekmc.run(quick(4, SMALL | {"model": ["paper", "full-wave"], "azimuth_deg": 90}), tmp_path / "both", client)
    tweekmc.run(quick(4, SMALL | {"model": "paper"}), tmp_path / "one", client)
    assert samples(tmp_path / "both").sel(model="paper", drop=True).equals(samples(tmp_path / "one"))


@pytest.mark.long
def test_a_store_keeps_its_profile(tmp_path, client):
    file = tmp_path / "night.csv"
    file.write_text(table())
    summary = tweekmc.run(quick(4, SMALL, profile=file), tmp_path, client)
    assert summary["n_valid"].isel(estimator=0, quantity=[0, 1, 2]).values.tolist() == [4, 4, 0]
    file.write_text(table(density=2 * DENSITY))
    assert backlog_of(quick(4, SMALL, profile=file), tmp_path).missing == 4
    file.unlink()
    assert samples(tmp_path)["estimate"][0, 1, 0] == tweekmc.replay(tmp_path, 1)["record"][-1] * np.float32(1e6)
    assert "59 heights" in tweekmc.write_report(tmp_path).read_text(encoding="utf-8")


def test_a_dry_run_counts_the_guides(cli, tmp_path):
    lines = [
        f"{name} = {value!r}" for name, value in (SMALL | {"dip_deg": [50, 70], "distance_km": [600, 900]}).items()
    ]
    (tmp_path / "s.toml").write_text("\n".join(["realisations = 4", "[parameters]", *lines]))
    assert "Guides: 2 to solve" in cli("run", "s.toml", "--dry-run").out


def test_the_report_shows_the_guide(tmp_path, client):
    study = Study(realisations=3, parameters=SMALL | {"azimuth_deg": [90, 270], "sample_rate_hz": 16000})
    tweekmc.run(study, tmp_path, client)
    assert {"error-by-direction", "two-models", "attenuation"} <= tweekmc.figures(tmp_path).keys()
