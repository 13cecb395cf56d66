"""`tweekmc doctor`."""

import platform
import time
from importlib import metadata
from typing import Any

import click

from tweekmc.version import __version__

PACKAGES = (
    "numpy",
    "scipy",
    "llvmlite",
    "dask",
    "distributed",
    "xarray",
    "zarr",
    "soundfile",
    "dask-jobqueue",
    "dask-cuda",
)
COMPARED = 32
SHORTEST_TIMING, LARGEST_BATCH = 0.5, 32_768
"""A timed batch grows fourfold until it takes this many seconds, or has this many records."""


def _version(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "not installed"


@click.command()
@click.option("--speed", is_flag=True, help="Measure realisations a second on each backend, instead of comparing them.")
def doctor(speed: bool = False) -> int:
    """Check the installation and any GPU.

    It compares the results of the compiled backend, and of the GPU, with NumPy's. The exit code is 1 if they differ.
    """
    import numpy as np
    from dask.system import CPU_COUNT

    from tweekmc.backend import cuda
    from tweekmc.backend.host import COMPILED, NUMPY, compiler_problem, on_host

    click.echo(
        f"tweekmc {__version__}, Python {platform.python_version()}, {platform.system()} {platform.machine()}, "
        f"{CPU_COUNT} cores"
    )
    click.echo("\n".join(f"  {package} {_version(package)}" for package in PACKAGES))
    count, reason = cuda.find_devices()
    if count:
        click.echo(f"CuPy {cuda.cupy().__version__}")
        click.echo("\n".join(f"  GPU {number}: {cuda.describe_device(number)}" for number in range(count)))
    else:
        click.echo(f"No GPU: {reason}. {cuda.INSTALL_HINT}")
    problem = compiler_problem()
    click.echo(f"No compiled backend: {problem}." if problem else "The compiled backend works.")
    if speed:
        for name in [NUMPY] if problem else [NUMPY, COMPILED]:
            with on_host(name):
                _time(f"{name}, on one core", np)
    code = 0 if speed or problem else _compare("The compiled backend", np)
    if not count:
        return code
    try:
        cuda.size_plan_cache()
        with on_host():
            return _time("cupy, on GPU 0", cuda.cupy()) if speed else _compare("GPU 0", cuda.cupy()) or code
    except Exception as error:
        click.echo(f"The GPU FAILED: {type(error).__name__}: {error}\n{cuda.INSTALL_HINT}")
        return 1


def _compare(backend: str, xp: Any) -> int:
    from tweekmc.execution.devices import compare

    comparisons = compare(xp, COMPARED)
    click.echo(f"{backend} against NumPy")
    for check in comparisons:
        click.echo(
            f"  {check.subject}: {check.difference:.2g} (limit {check.limit:g}) {'ok' if check.agrees else 'FAILED'}"
        )
    return int(not all(check.agrees for check in comparisons))


def _time(backend: str, xp: Any) -> int:
    """Whole tasks, from the parameters to the estimates on the host."""
    from tweekmc.estimators.table import BUILT_IN
    from tweekmc.execution.devices import trial_task
    from tweekmc.study.task import compute

    def seconds(estimator: str, records: int) -> float:
        start = time.perf_counter()
        compute(xp, trial_task((estimator,), records // 2))
        return time.perf_counter() - start

    click.echo(f"Realisations a second with {backend}")
    for estimator in BUILT_IN:
        seconds(estimator, records := 2)  # Fills the caches, and on a GPU compiles.
        # Each size is run twice, since the first run makes its FFT plans.
        while (taken := min(seconds(estimator, records), seconds(estimator, records))) < SHORTEST_TIMING:
            if records >= LARGEST_BATCH:
                break
            records *= 4
        click.echo(f"  {estimator}: {records / taken:,.0f}, in batches of {records:,}")
    return 0
