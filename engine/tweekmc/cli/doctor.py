"""`tweekmc doctor`."""

import platform
import time
from importlib import metadata

import click

from tweekmc.version import __version__

PACKAGES = (
    "numpy",
    "scipy",
    "dask",
    "distributed",
    "xarray",
    "zarr",
    "soundfile",
    "dask-jobqueue",
    "dask-cuda",
)
COMPARED = 32
TIMED = {"numpy": 64, "cupy": 1024}
SLOWER = 16
"""Realisations in each of two cells, and how many times fewer a fit of the full-wave model gets."""


def _version(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "not installed"


@click.command()
def doctor() -> int:
    """Check the installation and any GPU.

    It compares the GPU's results with NumPy's, and times both. The exit code is 1 if they differ.
    """
    import numpy as np
    from dask.system import CPU_COUNT

    from tweekmc.backend import cuda
    from tweekmc.estimators.choice import choose
    from tweekmc.estimators.table import BUILT_IN
    from tweekmc.execution.devices import compare, trial_task
    from tweekmc.study.task import compute

    click.echo(
        f"tweekmc {__version__}, Python {platform.python_version()}, {platform.system()} {platform.machine()}, "
        f"{CPU_COUNT} cores"
    )
    click.echo("\n".join(f"  {package} {_version(package)}" for package in PACKAGES))
    backends, sound = {"numpy": np}, True
    count, reason = cuda.find_devices()
    if count:
        click.echo(f"CuPy {cuda.cupy().__version__}")
        click.echo("\n".join(f"  GPU {number}: {cuda.describe_device(number)}" for number in range(count)))
        try:
            cuda.cap_plan_cache()
            comparisons = compare(cuda.cupy(), COMPARED)
        except Exception as error:
            click.echo(f"The GPU FAILED: {type(error).__name__}: {error}\n{cuda.INSTALL_HINT}")
            sound = False
        else:
            click.echo("GPU 0 against NumPy")
            for one in comparisons:
                click.echo(
                    f"  {one.subject}: {one.difference:.2g} (limit {one.limit:g}) {'ok' if one.agrees else 'FAILED'}"
                )
            sound = all(one.agrees for one in comparisons)
            backends["cupy"] = cuda.cupy()
    else:
        click.echo(f"No GPU: {reason}. {cuda.INSTALL_HINT}")

    click.echo("Realisations a second, on one core" + " and on one GPU" * (len(backends) > 1))
    for estimator in BUILT_IN:
        rates = []
        for name, xp in backends.items():
            count = -(-TIMED[name] // SLOWER) if choose(estimator).magnetised else TIMED[name]
            task = trial_task((estimator,), count)
            compute(xp, task)  # Fills the caches, and on a GPU compiles.
            start = time.perf_counter()
            compute(xp, task)
            rates.append(f"{name} {len(task.cells) * count / (time.perf_counter() - start):,.0f}")
        click.echo(f"  {estimator}: {', '.join(rates)}")
    return 0 if sound else 1
