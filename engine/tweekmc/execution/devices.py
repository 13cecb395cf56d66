"""Choosing a process's backend, and checking a GPU against NumPy before it is trusted."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from tweekmc.backend import cuda
from tweekmc.backend.arrays import Namespace, to_host
from tweekmc.errors import InputError, RunError
from tweekmc.estimators.choice import choose
from tweekmc.estimators.table import BUILT_IN
from tweekmc.parameters import FULL_WAVE, Parameter
from tweekmc.simulation.realisations import realisations_of
from tweekmc.simulation.records import add_noise, synthesise_clean
from tweekmc.study.plan import make_plan
from tweekmc.study.task import Task, compute

BACKEND = Parameter("backend", "auto", "", choices=("auto", "numpy", "cupy"))
QUICK_REALISATIONS = 4

ONE_GUIDE = {"min_h_prime_km": 87, "max_h_prime_km": 92, "min_beta_per_km": 0.58, "max_beta_per_km": 0.62}
ONE_GUIDE |= {"azimuth_deg": 270}
"""Options that need one guide of a station's table, around the default one. The whole table takes minutes."""


class Backend(NamedTuple):
    """The array module to use, its name, and a warning if it is not the expected one."""

    xp: Namespace
    name: str
    warning: str = ""


class Comparison(NamedTuple):
    """How far one of the GPU's results is from NumPy's."""

    subject: str
    difference: float
    limit: float

    @property
    def agrees(self) -> bool:
        """Whether it is within the limit. NaN is not."""
        return self.difference <= self.limit


def require_gpu() -> int:
    """The number of GPUs, or an error that says what to install."""
    count, reason = cuda.find_devices()
    if not count:
        raise InputError(f"The cupy backend cannot run: {reason}. {cuda.INSTALL_HINT}")
    return count


def trial_task(estimators: tuple[str, ...], realisations: int) -> Task:
    """Ordinary tweeks, near and far, in the model that these estimators assume. It is for comparisons and timings."""
    parameters: dict[str, Any] = {"distance_km": [700, 1900], "noise_ratio": 0.2}
    options = {}
    if choose(estimators[0]).magnetised:
        parameters |= {"model": FULL_WAVE, "geometry": "spherical", "sample_rate_hz": 20000, "noise_ratio": 0.05}
        options = ONE_GUIDE
    plan = make_plan(1, parameters, tuple(choose({"name": name, **options}) for name in estimators))
    return Task(plan, [plan.cell((0,)), plan.cell((1,))], range(realisations))


def compare(xp: Namespace, realisations: int) -> list[Comparison]:
    """Synthesis, noise, the bound and every estimator on `xp`, against NumPy."""
    comparisons = []
    for magnetised, prefix in ((False, ""), (True, "full-wave ")):
        task = trial_task(tuple(name for name in BUILT_IN if choose(name).magnetised == magnetised), realisations)
        comparisons += _compare_on(xp, task, prefix)
    return comparisons


def _compare_on(xp: Namespace, task: Task, prefix: str) -> list[Comparison]:
    batch = realisations_of(task.plan, task.cells, task.numbers)

    def records(module: Namespace) -> tuple[np.ndarray, np.ndarray]:
        clean = synthesise_clean(module, batch)
        signal = to_host(clean.records)[clean.which]
        return signal, to_host(add_noise(module, batch, clean, None)) - signal

    def relative(found: np.ndarray, expected: np.ndarray) -> float:
        return float(np.linalg.norm(found - expected) / np.linalg.norm(expected))

    (signal, noise), (true_signal, true_noise) = records(xp), records(np)
    found, expected = compute(xp, task), compute(np, task)
    comparisons = [
        Comparison(f"{prefix}waveform, relative", relative(signal, true_signal), 5e-4),
        Comparison(f"{prefix}noise, relative", relative(noise, true_noise), 5e-4),
        Comparison(f"{prefix}bound, relative", relative(found["crlb"], expected["crlb"]), 1e-2),
    ]
    # Rounding can tip a threshold in the odd record, so the upper quartile is judged.
    gaps = np.abs(found["estimate"] - expected["estimate"]) / expected["uncertainty"]
    for one, gap in zip(task.plan.estimators, np.nan_to_num(gaps[..., :4], nan=1e9).max(axis=2), strict=True):
        comparisons.append(Comparison(f"{one.name}, in SDs", float(np.quantile(gap, 0.75, method="lower")), 0.1))
    return comparisons


@cache
def _gpu_problem(xp: Namespace) -> str:
    try:
        wrong = [one for one in compare(xp, QUICK_REALISATIONS) if not one.agrees]
    except Exception as error:
        return f"The GPU failed its first check ({type(error).__name__}: {error})."
    details = "; ".join(f"{one.subject}: {one.difference:.2g}" for one in wrong)
    return f"The GPU's results differ from NumPy's ({details})." if wrong else ""


def choose_backend(request: str) -> Backend:
    """This process's backend. `auto` takes a GPU if there is one and it passes the quick comparison."""
    if request == "numpy" or (request == "auto" and not cuda.find_devices()[0]):
        return Backend(np, "numpy")
    require_gpu()
    cuda.cap_plan_cache()
    problem = _gpu_problem(cuda.cupy())
    if not problem:
        return Backend(cuda.cupy(), "cupy")
    if request == "cupy":
        raise RunError(f"{problem} Run `tweekmc doctor`, or use --backend numpy.")
    return Backend(np, "numpy", f"{problem} Using NumPy instead; run `tweekmc doctor`.")
