"""Monte Carlo error studies of tweek atmospherics. `docs/api.md` describes these names."""

import importlib
from typing import TYPE_CHECKING, Any

from tweekmc.errors import InputError, RunError
from tweekmc.version import __version__

if TYPE_CHECKING:
    from tweekmc.answers.comparison import compare
    from tweekmc.answers.drivers import drivers
    from tweekmc.answers.heights import mode_heights
    from tweekmc.answers.night.dataset import open_events
    from tweekmc.answers.rows import to_dataframe
    from tweekmc.answers.summary import open_results
    from tweekmc.estimators.invert import invert
    from tweekmc.execution.labelled.dataset import records
    from tweekmc.execution.night.python import find_tweeks
    from tweekmc.execution.runner import run
    from tweekmc.report.contents import figures, tables, write_report
    from tweekmc.simulation.synthesise import synthesise
    from tweekmc.store.replay import replay
    from tweekmc.study.definition import Study

__all__ = [
    "InputError",
    "RunError",
    "Study",
    "__version__",
    "compare",
    "drivers",
    "figures",
    "find_tweeks",
    "invert",
    "mode_heights",
    "open_events",
    "open_results",
    "records",
    "replay",
    "run",
    "synthesise",
    "tables",
    "to_dataframe",
    "write_report",
]

# Imported on first use, so that the command line and the workers start quickly.
_HOMES = {
    "Study": "study.definition",
    "compare": "answers.comparison",
    "drivers": "answers.drivers",
    "figures": "report.contents",
    "find_tweeks": "execution.night.python",
    "invert": "estimators.invert",
    "mode_heights": "answers.heights",
    "open_events": "answers.night.dataset",
    "open_results": "answers.summary",
    "records": "execution.labelled.dataset",
    "replay": "store.replay",
    "run": "execution.runner",
    "synthesise": "simulation.synthesise",
    "tables": "report.contents",
    "to_dataframe": "answers.rows",
    "write_report": "report.contents",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'tweekmc' has no attribute {name!r}")
    return getattr(importlib.import_module(f"tweekmc.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
