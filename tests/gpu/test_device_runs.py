"""Whole studies on the stand-in: what they cost, and what happens when the device misbehaves."""

import numpy as np
import pytest

import tweekmc
from commands import tweekmc_command
from tweekmc.estimators.steps import analysis, conditioning
from tweekmc.execution import local
from tweekmc.execution.devices import choose_backend, compare, trial_task
from tweekmc.study.task import compute
from tweeks import ON_THE_PAPERS_MODEL

pytestmark = pytest.mark.cuda
STUDY = (
    'realisations = 6\nestimators = ["regression", "curve-fit", "matched", "waveform"]\n'
    "[parameters]\nnoise_ratio = 0.2\n"
)
WRONG_SIGN = "Complex(cosine, -sine)=>Complex(cosine, sine)"


def costs(standin, realisations, estimators=ON_THE_PAPERS_MODEL):
    standin.counts.clear()
    compute(standin, trial_task(estimators, realisations))
    return dict(standin.counts)


@pytest.mark.parametrize("estimators", [ON_THE_PAPERS_MODEL, ["full-wave"]])
def test_transfers_and_operations_do_not_grow_with_the_batch(standin, estimators):
    costs(standin, 1, estimators)
    small, large = costs(standin, 2, estimators), costs(standin, 6, estimators)
    assert small == large
    assert large["downloads"] == len(estimators) + 1  # The estimates, and the bound.
    assert large["uploads"] < 20


def test_a_planted_loop_over_records_is_counted(standin, monkeypatch):
    def looping(records, *rest):
        [float(record[0]) for record in records]
        return conditioning.condition(records, *rest)

    monkeypatch.setattr(analysis, "condition", looping)
    assert costs(standin, 3)["downloads"] == costs(standin, 1)["downloads"] + 4


@pytest.mark.parametrize("fault", [lambda records: records * np.ones(records.shape[1]), np.asarray, np.abs])
def test_planted_numpy_is_refused(standin, monkeypatch, fault):
    monkeypatch.setattr(analysis, "condition", lambda records, *rest: conditioning.condition(fault(records), *rest))
    with pytest.raises(TypeError):
        costs(standin, 1)


@pytest.mark.parametrize(
    ("fault", "subject"),
    [(WRONG_SIGN, "waveform"), ("round < 10=>round < 9", "noise"), ("upper - 2.0f : lower=>upper : lower", "bound")],
)
def test_a_planted_kernel_fault_fails_the_comparison(standin, monkeypatch, fault, subject):
    monkeypatch.setenv("STANDIN_FAULT", fault)
    assert f"{subject}, relative" in [one.subject for one in compare(standin, 1) if not one.agrees]


def test_running_out_of_memory_halves_the_slice(standin):
    task = trial_task(("regression",), 16)
    whole = compute(standin, task)
    standin.limits["largest array"] = 600_000
    np.testing.assert_allclose(compute(standin, task)["estimate"], whole["estimate"], rtol=1e-4)
    standin.limits["largest array"] = 1000
    with pytest.raises(MemoryError):
        compute(standin, task)


def test_slices_follow_the_free_memory_and_plans_are_capped(standin):
    assert choose_backend("auto").name == "cupy"
    assert standin.limits["plans"] == 256 << 20
    roomy = costs(standin, 4)["launches"]
    standin.limits["free"] = 9_000_000
    assert costs(standin, 4)["launches"] > roomy


def test_each_local_worker_sees_its_own_gpu(monkeypatch):
    seen = []
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "2,5")
    monkeypatch.setattr(local.subprocess, "Popen", lambda *_, env, **__: seen.append(env["CUDA_VISIBLE_DEVICES"]))
    local.Workers("tcp://127.0.0.1:1", count=2, gpus=2)
    assert seen == ["2", "5"]


def test_a_whole_study_runs_on_the_device_and_records_it(tmp_path, standin_environment):
    (tmp_path / "s.toml").write_text(STUDY)
    done = tweekmc_command("run", "s.toml", "--out", "gpu", "--no-report", cwd=tmp_path, env=standin_environment)
    assert "Backend: cupy (chosen automatically)" in done.stderr
    on_gpu = tweekmc.open_results(tmp_path / "gpu")
    on_cpu = tweekmc.run(tmp_path / "s.toml", tmp_path / "cpu", backend="numpy")
    assert on_gpu.attrs["backend"] == "cupy"
    np.testing.assert_allclose(on_gpu["summary"]["rmse"][:, 0], on_cpu["rmse"][:, 0], rtol=0.03)


def test_on_a_mismatch_auto_falls_back_and_cupy_stops(tmp_path, standin_environment):
    (tmp_path / "s.toml").write_text(STUDY)
    broken = {"cwd": tmp_path, "env": standin_environment | {"STANDIN_FAULT": WRONG_SIGN}}
    assert "Warning: The GPU" in tweekmc_command("run", "s.toml", "--out", "a", "--no-report", **broken).stderr
    assert tweekmc.open_results(tmp_path / "a").attrs["backend"] == "numpy"
    assert (
        "tweekmc doctor" in tweekmc_command("run", "s.toml", "--out", "b", "--backend", "cupy", code=1, **broken).stderr
    )


@pytest.mark.parametrize(("fault", "code"), [("=>", 0), ("round < 10=>round < 9", 1)])
def test_doctor_compares_and_times_both_backends(standin, monkeypatch, fault, code, capsys):
    from tweekmc.cli import doctor

    monkeypatch.setenv("STANDIN_FAULT", fault)
    monkeypatch.setattr(doctor, "COMPARED", 4)
    monkeypatch.setattr(doctor, "TIMED", {"numpy": 2, "cupy": 2})
    assert doctor.doctor.callback() == code
    text = capsys.readouterr().out
    assert ("FAILED" in text) == bool(code)
    assert "Stand-in (sm_80, 8 GiB)" in text and text.count(", cupy ") == 5
