"""Where a study runs: the user's choice, and the Dask client that it leads to."""

import logging
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from dask.system import CPU_COUNT
from distributed import Client

from tweekmc.backend import cuda
from tweekmc.backend.host import COMPILED
from tweekmc.errors import InputError
from tweekmc.execution import clusters
from tweekmc.execution.devices import BACKEND, fallen_back, gpu_problem_apart, require_compiler, require_gpu
from tweekmc.execution.local import local_cluster
from tweekmc.parameters import Parameter
from tweekmc.progress import Meter

WORKERS = Parameter("workers", 1, "", low=1, high=10_000)


@dataclass(frozen=True)
class Resources:
    """Where a study runs. With no client, scheduler or profile it is a local cluster."""

    backend: str = "auto"
    workers: int | None = None
    client: Client | None = None
    scheduler: str | None = None
    tls: tuple[Path | None, Path | None, Path | None] = (None, None, None)
    profile: clusters.ClusterProfile | None = None
    uses_gpus: bool = True  # The search of recordings has no use for them.

    def __post_init__(self) -> None:
        object.__setattr__(self, "backend", BACKEND.check(self.backend))
        if self.workers is not None:
            WORKERS.check(self.workers)
            if self.client or self.scheduler:
                raise InputError("workers cannot be set for a cluster that already runs. Leave it out.")
        if self.profile:
            clusters.cluster_class(self.profile)
            if self.profile.kind == "cuda":
                require_gpu("A cuda profile")
            clusters.check_options(self.profile)
        if self.local and self.backend == "cupy":
            require_gpu()
        if self.local and self.backend == COMPILED:
            require_compiler()

    @property
    def local(self) -> bool:
        """Whether the run starts its own workers on this machine."""
        return not (self.client or self.scheduler or self.profile)

    @cached_property
    def _found(self) -> tuple[int, str]:
        """The local GPUs to use, and the backend to ask of the workers. Under `auto` the GPUs must pass their check."""
        wanted = self.local and self.uses_gpus and self.backend in ("auto", "cupy")
        count = cuda.find_devices()[0] if wanted else 0
        if count and self.backend == "auto" and (problem := gpu_problem_apart()):
            warnings.warn(fallen_back(problem).warning, stacklevel=1)
            return 0, fallen_back(problem).name
        return count, self.backend

    @property
    def gpus(self) -> int:
        """The local GPUs to use."""
        return self._found[0]

    @property
    def request(self) -> str:
        """The backend to ask of the workers."""
        return self._found[1]

    @property
    def on_gpus(self) -> bool:
        """Whether the workers are known to use GPUs, here or on a cluster."""
        return self.gpus > 0 or self.backend == "cupy" or bool(self.profile and self.profile.kind == "cuda")

    @property
    def local_workers(self) -> int:
        """One a GPU, or else one a core."""
        return self.workers or self.gpus or CPU_COUNT


@contextmanager
def client_for(resources: Resources, tasks: int) -> Iterator[tuple[Client, Callable[[bool], None]]]:
    """A client, and what to call regularly to keep its workers alive."""
    with ExitStack() as stack:
        if resources.client:
            yield resources.client, lambda progressed: None
            return
        stack.enter_context(_quiet_dask())
        if resources.local:
            client, workers = stack.enter_context(local_cluster(min(resources.local_workers, tasks), resources.gpus))
            yield client, workers.tend
        else:
            manager = (
                clusters.from_profile(resources.profile)
                if resources.profile
                else clusters.connect(str(resources.scheduler), resources.tls)
            )
            yield stack.enter_context(manager), lambda progressed: None


def watcher(
    resources: Resources, tend: Callable[[bool], None], meter: Meter, say_starting: bool = True
) -> Callable[[int], None]:
    """What `dispatch` tells of the cluster's threads. It keeps the workers alive, and says if there are none."""
    tended = meter.completed
    waiting = "Waiting for workers: they may be queued"
    if resources.local:
        waiting = "Starting workers" if say_starting else ""

    def watch(threads: int) -> None:
        nonlocal tended
        tend(meter.completed > tended)
        tended = meter.completed
        meter.wait("" if threads else waiting)

    return watch


@contextmanager
def _quiet_dask() -> Iterator[None]:
    """Dask logs a traceback for every mishap that it recovers from. We report those that it does not."""
    loggers = [
        logging.getLogger(name)
        for name in (
            "distributed",
            "distributed.client",
            "tornado",
            "tornado.application",
            "asyncio",
            "dask_jobqueue",
        )
    ]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
