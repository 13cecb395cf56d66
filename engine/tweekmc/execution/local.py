"""The cluster that a run starts for itself, on loopback.

Its workers are plain child processes. Unlike those of Dask's nanny they do not import the user's
script, so it needs no `__main__` guard, and they end with the run however it ends.
"""

import copy
import os
import subprocess
import sys
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import dask
from distributed import Client, LocalCluster

from tweekmc.errors import InputError, RunError

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
FAILED_STARTS = 20
"""So many deaths for each worker, with no task finished in between, mean that workers cannot start."""


class Workers:
    """Worker processes that are replaced when they die. With `gpus`, each sees one GPU."""

    def __init__(self, address: str, count: int, gpus: int) -> None:
        self.address, self.deaths = address, 0
        visible = os.environ.get("CUDA_VISIBLE_DEVICES")
        self.devices = (visible.split(",") if visible else [str(number) for number in range(gpus)])[:gpus]
        self.processes = [self._start(slot) for slot in range(count)]

    def _start(self, slot: int) -> "subprocess.Popen[bytes]":
        environment = os.environ | ONE_THREAD | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
        if self.devices:
            environment["CUDA_VISIBLE_DEVICES"] = self.devices[slot % len(self.devices)]
        scratch = Path(tempfile.gettempdir()) / f"tweekmc-{uuid.uuid4().hex}"
        command = [sys.executable, "-P", "-m", "tweekmc.execution.worker", self.address, str(scratch)]
        # A session of its own keeps Ctrl-C from it. What a user's estimator prints must not mix with results.
        return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=2, env=environment, start_new_session=True)

    def tend(self, progressed: bool) -> None:
        """Replace the dead."""
        self.deaths *= not progressed
        for slot, process in enumerate(self.processes):
            if process.poll() is not None:
                process.communicate()
                self.deaths += 1
                if self.deaths > FAILED_STARTS * len(self.processes):
                    raise RunError(
                        f"The local workers keep dying (exit code {process.returncode}). Try `tweekmc doctor`."
                    )
                self.processes[slot] = self._start(slot)

    def stop(self) -> None:
        """End them all, by closing the pipes that they watch."""
        for process in self.processes:
            try:
                process.communicate(timeout=2)
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()


def own_settings() -> dask.config.set:
    """Put Dask's defaults in the place of the user's and the site's settings, which are meant for other clusters."""
    ours = {"worker": {"profile": {"enabled": False}}, "admin": {"tick": {"interval": "500ms"}}}
    defaults = dask.config.merge(*copy.deepcopy(dask.config.defaults), {"distributed": ours})
    return dask.config.set(
        {"scheduler-address": None} | {name: defaults[name] for name in ("distributed", "temporary-directory")}
    )


@contextmanager
def local_cluster(count: int, gpus: int) -> Iterator[tuple[Client, Workers]]:
    """A scheduler in this process, with `count` workers."""
    if dask.config.get("distributed.comm.require-encryption", None):
        raise InputError(
            "Dask's setting distributed.comm.require-encryption is on, but a local run talks to its workers over "
            "loopback without encryption. If that is allowed here, run this command with "
            "DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION=False. Otherwise use --scheduler or --cluster."
        )
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp://"}
    with (
        own_settings(),
        LocalCluster(n_workers=0, scheduler_kwargs={"dashboard": False}, **loopback) as cluster,
    ):
        workers = Workers(cluster.scheduler_address, count, gpus)
        try:
            with Client(cluster.scheduler_address, set_as_default=False) as client:
                yield client, workers
        finally:
            workers.stop()
