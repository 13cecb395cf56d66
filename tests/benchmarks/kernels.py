"""What each kernel asks of a card: its operations, counted on the stand-in, and its registers, by NVRTC for sm_89.

An operation is one line of a kernel's arithmetic, so a multiplication and an addition that a card fuses count as two.
"""

import collections
import ctypes
import importlib.util
import re
from pathlib import Path

from cupy.cuda import nvrtc

from benchmarks.floors import NIGHTS
from benchmarks.measure import show
from tweekmc.backend import cuda
from tweekmc.backend.host import on_host
from tweekmc.estimators.choice import choose
from tweekmc.execution.devices import trial_task
from tweekmc.study.plan import make_plan
from tweekmc.study.task import Task, compute

RECORDS, HOTTEST = 256, 10
ARITHMETIC = re.compile(r"^const (double|float) v\d+ = (v\d+ [-+*/] v\d+|(sqrt|exp|log|sin|cos|atan2)f?\(.*\));$", re.M)

spec = importlib.util.spec_from_file_location("standin", Path(__file__).parents[1] / "gpu/standin/cupy.py")
standin = importlib.util.module_from_spec(spec)
spec.loader.exec_module(standin)
launches = collections.defaultdict(list)
"""For each kernel's name and source, the operations in double and in single precision of each launch."""


class CountingKernel(standin.RawKernel):
    def __init__(self, code, name):
        counted = ARITHMETIC.sub(lambda line: f"{line[0]} ++counted[{int(line[1] == 'float')}];", code)
        super().__init__(f'extern "C" {{ long long counted[2]; }}\n{counted}', name)
        self.source = code

    def __call__(self, *arguments):
        counted = (ctypes.c_longlong * 2).in_dll(standin._compiled(self.code, self.name)[0], "counted")
        counted[:] = 0, 0
        super().__call__(*arguments)
        launches[self.name, self.source].append(tuple(counted))


def registers_and_spills(source):
    program = nvrtc.createProgram(source, "kernel.cu", [], [])
    nvrtc.compileProgram(program, ["--gpu-architecture=sm_89", "--ptxas-options=-v"])
    log = nvrtc.getProgramLog(program)
    return int(re.search(r"Used (\d+) registers", log)[1]), int(re.search(r"(\d+) bytes spill stores", log)[1])


def hottest(records):
    """The greatest spill among them."""
    spills = []
    for (name, source), own in sorted(launches.items(), key=lambda kernel: -sum(map(sum, kernel[1])))[:HOTTEST]:
        double, single = (sum(column) / records / 1e6 for column in zip(*own, strict=True))
        registers, spilled = registers_and_spills(source)
        print(
            f"  {name:26} {double:8.2f} M double {single:8.2f} M single {registers:4} registers {spilled:5} B spilled"
        )
        spills.append(spilled)
    return max(spills)


def counted(task):
    compute(standin, Task(task.plan, task.cells, range(1 << 20, (1 << 20) + 8)))  # Tables are made once for a run.
    launches.clear()
    compute(standin, task)
    return [double for own in launches.values() for double, _ in own]


if __name__ == "__main__":
    standin.RawKernel, cuda.cupy, standin.limits["free"] = CountingKernel, lambda: standin, 24 << 30
    with on_host():
        doubles = counted(Task(make_plan(1, NIGHTS, (choose("full-wave"),)), [{}], range(RECORDS)))
        show("a random night, operations in double precision", sum(doubles) / RECORDS / 1e6, "million", most=400)
        show(f"  the most in one launch, for {RECORDS} nights", max(doubles) / 1e9, "billion", most=50)
        show("  the most that a hot kernel spills", hottest(RECORDS), "bytes", most=256)
        for estimator in ("regression", "matched", "waveform"):
            counted(trial_task((estimator,), RECORDS // 2))
            show(f"{estimator}, the most that a hot kernel spills", hottest(RECORDS), "bytes", most=256)
