"""Whole studies on the stand-in: what they cost, and what happens when the device misbehaves."""

from functools import partial
from typing import NamedTuple

import numpy as np
import pytest

import tweekmc
from commands import tweekmc_command
from tweekmc.backend import cuda, fourier, slicing
from tweekmc.backend.arrays import update_rows
from tweekmc.estimators.steps import analysis, conditioning
from tweekmc.execution import local, resources
from tweekmc.execution.devices import compare, trial_task
from tweekmc.study.definition import plan_of
from tweekmc.study.task import Task, compute
from tweeks import ON_THE_PAPERS_MODEL

pytestmark = pytest.mark.cuda
STUDY = (
    'realisations = 6\nestimators = ["regression", "curve-fit", "matched", "waveform"]\n'
    "[parameters]\nnoise_ratio = 0.2\n"
)
WRONG_SIGN = "= sinf(=>= -sinf("


def costs(standin, realisations, estimators=ON_THE_PAPERS_MODEL):
    standin.counts.clear()
    compute(standin, trial_task(estimators, realisations))
    return dict(standin.counts)


@pytest.mark.parametrize("estimators", [ON_THE_PAPERS_MODEL, ["full-wave"]])
def test_waits_and_launches_follow_the_passes_and_not_the_records(standin, estimators):
    standin.limits["free"] = 1 << 33
    costs(standin, 1, estimators)
    small, large = costs(standin, 2, estimators), costs(standin, 16, estimators)
    assert large["launches"] < 2 * small["launches"] and large["downloads"] <= 24
    # A pass that computes only some rows sends their places to the device, in up to two arrays.
    assert small["uploads"] < 40 and large["uploads"] <= small["uploads"] + 2 * large["downloads"]


def test_only_rows_that_still_move_are_computed_in_rounded_numbers(standin):
    class Table(NamedTuple):
        value: object

    sizes, values = [], standin.arange(100)
    for count in (0, 1, 9, 33, 99, 100):
        wanted = np.random.default_rng(count).permutation(100) < count
        standin.counts.clear()
        (found,) = update_rows(
            Table(values), standin.asarray(wanted), lambda rows: sizes.append(len(values[rows])) or Table(-values[rows])
        )
        assert standin.counts["downloads"] == 1
        np.testing.assert_array_equal(found.get(), np.where(wanted, -1, 1) * np.arange(100))
    assert sizes == [8, 16, 64, 100, 100]


def test_a_planted_loop_over_records_is_counted(standin, monkeypatch):
    def looping(records, *rest):
        [float(record[0]) for record in records]
        return conditioning.condition(records, *rest)

    before = costs(standin, 3)["downloads"]
    monkeypatch.setattr(analysis, "condition", looping)
    assert costs(standin, 3)["downloads"] == before + 6


@pytest.mark.parametrize("fault", [lambda records: records * np.ones(records.shape[1]), np.asarray, np.abs])
def test_planted_numpy_is_refused(standin, monkeypatch, fault):
    monkeypatch.setattr(analysis, "condition", lambda records, *rest: conditioning.condition(fault(records), *rest))
    with pytest.raises(TypeError):
        costs(standin, 1)


@pytest.mark.parametrize(
    ("fault", "subject"),
    [(WRONG_SIGN, "waveform"), ("round < 10=>round < 9", "noise")],
)
def test_a_planted_kernel_fault_fails_the_comparison(standin, monkeypatch, fault, subject):
    monkeypatch.setenv("STANDIN_FAULT", fault)
    assert f"{subject}, relative" in [one.subject for one in compare(standin, 1) if not one.agrees]


def test_a_fault_in_a_library_fails_the_comparison_of_the_bound(standin, monkeypatch):
    inverse = standin.linalg.inv
    monkeypatch.setattr(standin.linalg, "inv", lambda matrices: 1.1 * inverse(matrices))
    assert "bound, relative" in [one.subject for one in compare(standin, 1) if not one.agrees]


def test_running_out_of_memory_halves_the_slice(standin):
    task = trial_task(("regression",), 16)
    whole = compute(standin, task)
    standin.limits["largest array"] = 600_000
    np.testing.assert_allclose(compute(standin, task)["estimate"], whole["estimate"], rtol=1e-4)
    standin.limits["largest array"] = 1000
    with pytest.raises(MemoryError):
        compute(standin, task)


def test_a_plan_too_large_for_its_cache_halves_the_slice(standin):
    task = trial_task(("regression",), 16)
    whole = compute(standin, task)
    standin.limits["plan bytes"] = 300_000
    with pytest.raises(RuntimeError, match="plan memsize is too large"):
        standin.fft.rfft(standin.zeros((32, 4096), np.float32))
    np.testing.assert_allclose(compute(standin, task)["estimate"], whole["estimate"], rtol=1e-4)


def test_slices_follow_the_free_memory_and_keep_their_plans_as_it_drifts(standin):
    cuda.size_plan_cache()
    roomy = costs(standin, 21)["launches"]
    standin.limits["free"] = 36_000_000
    assert costs(standin, 21)["launches"] > roomy
    standin.limits["free"] = 39_000_000
    assert costs(standin, 21)["plans"] == 0
    standin.limits["plans"] = 16  # CuPy's own setting.
    costs(standin, 21)
    assert costs(standin, 21)["plans"] > 16


def test_complex_end_bins_fail_the_comparison(standin, monkeypatch):
    monkeypatch.setattr(fourier, "irfft", lambda values, points: fourier._transform("irfft", values, points))
    assert "large batch at 20 kHz: waveform, relative" in [one.subject for one in compare(standin, 1) if not one.agrees]


def test_a_fault_of_large_batches_alone_fails_the_comparison(standin, monkeypatch):
    monkeypatch.setenv("STANDIN_FAULT", "thread / blocks;=>thread / blocks % 48;")
    assert {one.subject.split(":")[0] for one in compare(standin, 2) if not one.agrees} == {"large batch at 20 kHz"}


@pytest.mark.parametrize(("problem", "workers", "request_"), [("", 1, "auto"), ("It is wrong.", 7, "compiled")])
def test_after_a_failed_check_there_is_a_worker_for_each_core(
    standin, monkeypatch, recwarn, problem, workers, request_
):
    monkeypatch.setattr(resources, "gpu_problem_apart", lambda: problem)
    monkeypatch.setattr(resources, "CPU_COUNT", 7)
    chosen = resources.Resources()
    assert (chosen.local_workers, chosen.request, chosen.on_gpus) == (workers, request_, not problem)
    assert len(recwarn) == bool(problem)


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
    assert tweekmc.open_results(tmp_path / "a").attrs["backend"] == "compiled"
    assert (
        "tweekmc doctor" in tweekmc_command("run", "s.toml", "--out", "b", "--backend", "cupy", code=1, **broken).stderr
    )


@pytest.mark.parametrize(("fault", "code"), [("=>", 0), ("round < 10=>round < 9", 1)])
def test_doctor_compares_both_backends(standin, monkeypatch, fault, code, cli):
    monkeypatch.setenv("STANDIN_FAULT", fault)
    monkeypatch.setattr("tweekmc.cli.doctor.COMPARED", 4)
    text = cli("doctor", code=code).out
    assert ("FAILED" in text) == bool(code) and "Stand-in (sm_80, 8 GiB)" in text


def test_doctor_times_every_backend(standin, monkeypatch, cli):
    monkeypatch.setattr("tweekmc.cli.doctor.LARGEST_BATCH", 2)
    text = cli("doctor", "--speed").out
    assert "with cupy" in text and text.count("  waveform: ") == 3


def test_own_code_may_work_on_the_device(standin):
    def on_host(records, sample_rate_hz):
        assert isinstance(records, np.ndarray)
        return {"distance_km": records[:, 300]}

    def on_device(records, sample_rate_hz):
        assert isinstance(records, standin.ndarray)
        return {"distance_km": records[:, 300]}

    def simulator(parameters, sample_rate_hz, samples):
        return np.sin(np.outer(parameters["distance_km"], range(samples)))

    on_device.on_gpu = True
    response = {"frequency_hz": [0, 9000], "gain": [1, 3]}
    plan = plan_of(tweekmc.Study(estimators=[on_host, on_device], simulator=simulator, response=response))
    found, expected = (compute(xp, Task(plan, [{}], range(3)))["estimate"][..., 0] for xp in (standin, np))
    np.testing.assert_allclose(found, expected[[0, 0]], rtol=1e-4)
    assert np.isfinite(found).all()


def test_a_slice_ends_before_its_work_could_stall_a_card(standin):
    work = slicing.MOST_OPERATIONS * np.array([0.4, 0.4, 0.4, 3, 0.1, 0.1])
    cut = partial(slicing.in_slices, count=6, compute=lambda rows: rows, cpu_rows=6, row_bytes=1, row_operations=work)
    assert cut(standin) == [slice(0, 2), slice(2, 3), slice(3, 4), slice(4, 6)] and cut(np) == [slice(0, 6)]
