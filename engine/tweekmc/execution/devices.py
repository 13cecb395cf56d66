"""Choosing a process's backend, and checking a GPU against NumPy before it is trusted."""

import os
import subprocess
import sys
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from tweekmc.backend import cuda
from tweekmc.backend.arrays import Namespace, to_host
from tweekmc.backend.host import COMPILED, NOT_INSTALLED, NUMPY, SWITCH, best_backend, compiler_problem, on_host
from tweekmc.errors import InputError, RunError
from tweekmc.estimators.choice import choose
from tweekmc.estimators.table import BUILT_IN, DEFAULT_AT_A_STATION
from tweekmc.parameters import FULL_WAVE, Parameter
from tweekmc.simulation.realisations import realisations_of
from tweekmc.simulation.records import add_noise, synthesise_clean
from tweekmc.study.plan import make_plan
from tweekmc.study.task import Task, compute

BACKEND = Parameter("backend", "auto", "", choices=("auto", "cupy", COMPILED, NUMPY))
QUICK_REALISATIONS = 4
LARGE_BATCH = 8192
"""Records in the check of a large batch, for which CUDA's libraries take other paths and need far more memory."""

DRAWN_REALISATIONS = 3
"""In each of two cells that draw their ionospheres: just enough for the GPU to solve those itself."""

CHECK_SECONDS = 900

ONE_GUIDE = {"min_h_prime_km": 87, "max_h_prime_km": 92, "min_beta_per_km": 0.58, "max_beta_per_km": 0.62}
ONE_GUIDE |= {"azimuth_deg": 270}
"""Options that need one guide of a station's table, around the default one."""


class Backend(NamedTuple):
    """The array module to use, its name, and a warning if it is not the expected one."""

    xp: Namespace
    name: str
    warning: str = ""

    @property
    def host(self) -> str:
        """The backend for whatever the CPU does."""
        return host_backend(self.name)


class Comparison(NamedTuple):
    """How far one of the GPU's results is from NumPy's."""

    subject: str
    difference: float
    limit: float

    @property
    def agrees(self) -> bool:
        """Whether it is within the limit. NaN is not."""
        return self.difference <= self.limit


def host_backend(request: str) -> str:
    """The CPU's backend, for a request that may be for a GPU."""
    return request if request in (COMPILED, NUMPY) else best_backend()


def require_compiler() -> None:
    """An error that says what to install, unless kernels can be compiled."""
    if problem := compiler_problem():
        raise InputError(
            f"The compiled backend cannot run: {problem}. Run `pip install llvmlite`, or use --backend numpy."
        )


def require_gpu(user: str = "The cupy backend") -> int:
    """The number of GPUs, or an error that says what to install."""
    count, reason = cuda.find_devices()
    if not count:
        raise InputError(f"{user} cannot run: {reason}. {cuda.INSTALL_HINT}")
    return count


def trial_task(estimators: tuple[str, ...], realisations: int, **changes: Any) -> Task:
    """Ordinary tweeks, near and far, in the model that these estimators assume. It is for comparisons and timings."""
    parameters: dict[str, Any] = {"distance_km": [700, 1900], "noise_ratio": 0.2}
    options = {}
    if choose(estimators[0]).magnetised:
        parameters |= {"model": FULL_WAVE, "geometry": "spherical", "sample_rate_hz": 20000, "noise_ratio": 0.05}
        options = ONE_GUIDE
    if any(choose(name).fits_storms for name in estimators):
        parameters["storm_strokes"] = 2
    plan = make_plan(1, parameters | changes, tuple(choose({"name": name, **options}) for name in estimators))
    return Task(plan, [plan.cell((0,)), plan.cell((1,))], range(realisations))


def compare(xp: Namespace, realisations: int) -> list[Comparison]:
    """Synthesis, noise, the bound and every estimator on `xp`, against NumPy. With NumPy's own `xp`, it is compiled."""
    comparisons = []
    for magnetised, prefix in ((False, ""), (True, "full-wave ")):
        task = trial_task(tuple(name for name in BUILT_IN if choose(name).magnetised == magnetised), realisations)
        comparisons += _compare_on(xp, task, task, prefix)
    if xp is np:
        return comparisons
    few = min(realisations, DRAWN_REALISATIONS)
    drawn = trial_task((DEFAULT_AT_A_STATION,), few, azimuth_deg={"uniform": [260, 280]})
    comparisons += _compare_on(xp, drawn, drawn, "drawn ionospheres: ")
    # At this rate much of the spectrum lies at the Nyquist frequency. NumPy repeats only the batch's last records.
    large = trial_task((next(iter(BUILT_IN)),), LARGE_BATCH // 2, sample_rate_hz=20000)
    last = replace(large, cells=large.cells[-1:], numbers=large.numbers[-2 * realisations :])
    return comparisons + _compare_on(xp, large, last, "large batch at 20 kHz: ")


def _compare_on(xp: Namespace, task: Task, last: Task, prefix: str) -> list[Comparison]:
    """`task` on `xp`, against NumPy's results for its `last` realisations."""
    batch = realisations_of(last.plan, last.cells, last.numbers)

    def records(module: Namespace) -> tuple[np.ndarray, np.ndarray]:
        clean = synthesise_clean(module, batch)
        signal = to_host(clean.records)[clean.which, 0]
        return signal, to_host(add_noise(module, batch, clean, None)) - signal

    def relative(found: np.ndarray, expected: np.ndarray) -> float:
        return float(np.linalg.norm(found - expected) / np.linalg.norm(expected))

    with on_host(COMPILED if xp is np else None):
        (signal, noise), found = records(xp), compute(xp, task)
    with on_host(NUMPY):
        (true_signal, true_noise), expected = records(np), compute(np, last)
    rows = slice(-len(batch.number), None)
    bound, true_bound = np.nan_to_num([found["crlb"][rows], expected["crlb"]])  # With draws, most have none.
    comparisons = [
        Comparison(f"{prefix}waveform, relative", relative(signal, true_signal), 5e-4),
        Comparison(f"{prefix}noise, relative", relative(noise, true_noise), 5e-4),
        Comparison(f"{prefix}bound, relative", relative(bound, true_bound), 1e-2),
    ]
    # Rounding can tip a threshold in the odd record, so the upper quartile is judged.
    gaps = np.abs(found["estimate"][:, rows] - expected["estimate"]) / expected["uncertainty"]
    for estimator, gap in zip(task.plan.estimators, np.nan_to_num(gaps[..., :4], nan=1e9).max(axis=2), strict=True):
        comparisons.append(
            Comparison(
                f"{prefix.removesuffix(estimator.name + ' ')}{estimator.name}, in SDs",
                float(np.quantile(gap, 0.75, method="lower")),
                0.1,
            )
        )
    return comparisons


@cache
def _gpu_problem(xp: Namespace) -> str:
    try:
        cuda.size_plan_cache()
        wrong = [comparison for comparison in compare(xp, QUICK_REALISATIONS) if not comparison.agrees]
    except Exception as error:
        return f"The GPU failed its first check ({type(error).__name__}: {error})."
    details = "; ".join(f"{comparison.subject}: {comparison.difference:.2g}" for comparison in wrong)
    return f"The GPU's results differ from NumPy's ({details})." if wrong else ""


def gpu_problem_apart() -> str:
    """Why this machine's first GPU cannot be trusted, or nothing. It is checked in another process."""
    command = [sys.executable, "-P", "-m", "tweekmc.execution.devices"]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
    try:
        done = subprocess.run(command, env=environment, stdout=subprocess.PIPE, text=True, timeout=CHECK_SECONDS)
    except subprocess.TimeoutExpired:
        return f"The GPU did not finish its first check in {CHECK_SECONDS} s."
    return f"The GPU's first check crashed (exit code {done.returncode})." if done.returncode else done.stdout.strip()


def fallen_back(problem: str) -> Backend:
    """The CPU's best, where something quicker was to be expected."""
    name = best_backend()
    return Backend(
        np, name, f"{problem} Using the {name} backend instead; run `tweekmc doctor`, or give --backend {name}."
    )


def _without_gpu() -> Backend:
    if best_backend() == COMPILED or os.environ.get(SWITCH) or compiler_problem() == NOT_INSTALLED:
        return Backend(np, best_backend())
    return fallen_back(f"Kernels cannot be compiled: {compiler_problem()}.")


def choose_backend(request: str) -> Backend:
    """This process's backend. `auto` takes the first that works, and a GPU must pass the quick comparison."""
    if request == COMPILED:
        require_compiler()
    if request in (COMPILED, NUMPY):
        return Backend(np, request)
    count, reason = cuda.find_devices()
    if request == "auto" and not count:
        meant = reason == cuda.NOT_INSTALLED or os.environ.get("CUDA_VISIBLE_DEVICES") in ("", "-1")
        return _without_gpu() if meant else fallen_back(f"{reason}.")
    require_gpu()
    if not (problem := _gpu_problem(cuda.cupy())):
        cuda.size_plan_cache()  # Each thread has a cache of its own.
        return Backend(cuda.cupy(), "cupy")
    if request == "cupy":
        raise RunError(f"{problem} Run `tweekmc doctor`, or use --backend {best_backend()}.")
    return fallen_back(problem)


if __name__ == "__main__":
    print(_gpu_problem(cuda.cupy()))
