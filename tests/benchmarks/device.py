"""What a GPU would be asked to do, counted on the stand-in: launches, waits and bytes, against release 1.0.0."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.measure import FIRST_RELEASE, show, unpacked

STANDIN = Path(__file__).parents[1] / "gpu" / "standin"
RECORDS = 2048
MOST = {"regression": (300, 0.7), "matched": (450, 0.35), "waveform": (800, 0.15)}
"""Launches, and bytes as a part of those of the first release."""

COUNT = """
import json, sys
import cupy
from tweekmc.study.task import compute
try:
    from tweekmc.execution.devices import trial_task
except ImportError:
    from tweekmc.study.devices import trial_task

cupy.limits["free"] = 1 << 34
compute(cupy, trial_task((sys.argv[1],), 1))  # Tables are built once for a whole run.
cupy.counts.clear()
compute(cupy, trial_task((sys.argv[1],), int(sys.argv[2]) // 2))
print(json.dumps(cupy.counts))
"""


def counts(estimator, records, *path):
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, [STANDIN, *path]))}
    command = [sys.executable, "-c", COUNT, estimator, str(records)]
    return json.loads(subprocess.run(command, env=environment, stdout=subprocess.PIPE, check=True).stdout)


def released(estimator, engine):
    """That release did the same work whatever the records held, so its counts are a straight line in their number."""
    few, more = counts(estimator, 8, engine), counts(estimator, 16, engine)
    return {name: few[name] + (more[name] - few[name]) * (RECORDS - 8) / 8 for name in few}


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        engine = unpacked(FIRST_RELEASE, folder)
        for name, (launches, moved) in MOST.items():
            then, now = released(name, engine), counts(name, RECORDS)
            for label, one in (("1.0.0", then), ("now", now)):
                figures = f"{one['launches']:,.0f} launches, {one['downloads']:.0f} waits"
                print(f"{name}, {label}: {figures}, {one['bytes'] / RECORDS / 1e6:.1f} MB a realisation")
            show(f"{name}, launches", now["launches"], most=launches)
            show(f"{name}, bytes over those of 1.0.0", now["bytes"] / then["bytes"], most=moved)
