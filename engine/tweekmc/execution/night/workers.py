"""Where the tasks of a search run. A cluster is started only once there is enough to do."""

import pickle
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any

from tweekmc.backend.process import this_process
from tweekmc.execution.night.tasks import NightJob
from tweekmc.own_code.snapshot import Snapshot
from tweekmc.progress import Meter
from tweekmc.recordings.search import Search

if TYPE_CHECKING:  # Dask is slow to import, and a few files do not need it.
    from distributed import Client

    from tweekmc.execution.resources import Resources


class NightWorkers:
    """Without `resources`, every task runs in this process."""

    def __init__(self, search: Search, resources: "Resources | None", files: int, stack: ExitStack) -> None:
        function = search.estimator.function
        self.job = NightJob(search, function.pickled if isinstance(function, Snapshot) else b"", this_process())
        self._resources, self._files, self._stack = resources, files, stack
        self._cluster: tuple[Client, Callable[[bool], None]] | None = None

    @property
    def are_local(self) -> bool:
        """Whether they are on this machine, and would be started for this search."""
        return not self._resources or self._resources.local

    def runs_here(self, tasks: int) -> bool:
        """Whether so many tasks are run in this process. One local worker would only add the time that it starts in."""
        resources = self._resources
        return not (resources and tasks) or (resources.local and min(resources.local_workers, tasks) == 1)

    def run(
        self,
        function: Callable[[NightJob, Any], Any],
        orders: Sequence[Any],
        describe: Callable[[Any], str],
        keep: Callable[[int, Any], None],
        meter: Meter,
        fatal: Callable[[int], None] | None = None,
    ) -> None:
        """Pass each order's place and result to `keep`. `fatal` hears of one that kills every worker that tries it."""
        if self.runs_here(len(orders)):
            for place, order in enumerate(orders):
                keep(place, function(self.job, order))
            return
        from tweekmc.execution.dispatch import Call, dispatch, for_all_tasks
        from tweekmc.execution.resources import client_for, watcher

        assert self._resources
        if not self._cluster:
            self._cluster = self._stack.enter_context(client_for(self._resources, max(len(orders), self._files)))
        client, tend = self._cluster
        job, name = for_all_tasks(client, self.job), f"{function.__module__}:{function.__name__}"
        calls = (Call(name, [job, pickle.dumps(order)], describe(order), place) for place, order in enumerate(orders))
        dispatch(client, calls, keep, watcher(self._resources, tend, meter, say_starting=False), fatal)
