"""The real CuPy and NVRTC, as far as they go without a GPU."""

import importlib
import inspect
import re
from functools import reduce

import numpy as np
import pytest

from tweekmc.backend import cuda
from tweekmc.execution.devices import choose_backend, compare, trial_task
from tweekmc.study.task import compute
from tweeks import ON_THE_PAPERS_MODEL

pytestmark = pytest.mark.cuda
KERNELS = ("add_normals",)


def to_ptx_and_cubin(source, architecture):
    from cupy.cuda import nvrtc

    program = nvrtc.createProgram(source, "kernel.cu", [], [])
    nvrtc.compileProgram(program, [f"--gpu-architecture={architecture}"])
    return nvrtc.getPTX(program), nvrtc.getCUBIN(program)


@pytest.mark.parametrize("architecture", ["sm_75", "sm_80", "sm_90", "sm_120"])
@pytest.mark.parametrize("name", KERNELS)
def test_every_kernel_compiles(name, architecture):
    ptx, cubin = to_ptx_and_cubin(cuda.kernel_file(f"{name}.cu"), architecture)
    assert f".entry {name}".encode() in ptx
    assert cubin.startswith(b"\x7fELF")


def test_every_fused_kernel_compiles(standin, monkeypatch):
    monkeypatch.setattr(standin, "launched", {})
    compute(standin, trial_task(ON_THE_PAPERS_MODEL, 2))
    compute(standin, trial_task(("full-wave",), 3, dip_deg={"uniform": [59, 61]}))
    assert len(standin.launched) > 50
    for source in standin.launched:
        assert to_ptx_and_cubin(source, "sm_75")[1].startswith(b"\x7fELF")


def test_a_planted_host_call_does_not_compile():
    from cupy.cuda import nvrtc

    with pytest.raises(nvrtc.NVRTCError):
        to_ptx_and_cubin(cuda.kernel_file("add_normals.cu").replace("logf(", "std::log("), "sm_80")


def missing_from_cupy(usage):
    cupy = importlib.import_module("cupy")
    problems = []
    for name, positional, keywords in sorted(usage, key=str):
        try:
            function = reduce(getattr, name.split("."), cupy)
        except AttributeError:
            problems.append(name)
            continue
        if isinstance(function, cupy.ufunc):
            fits = positional == function.nin and keywords <= {"out"}
        else:
            try:
                inspect.signature(function).bind(*range(positional + inspect_self(name)), **dict.fromkeys(keywords))
                fits = True
            except TypeError:
                fits = False
            except ValueError:  # Compiled, with its signature in the first line of its docstring.
                fits = keywords <= set(re.findall(r"\w+", (function.__doc__ or "").partition("\n")[0]))
        if not fits:
            problems.append(f"{name} with {positional} arguments and {sorted(keywords)}")
    return problems


def inspect_self(name):
    """1 for a method, which takes its object first."""
    return int(name.startswith("ndarray.") or ".PlanCache." in name or ".MemoryPool." in name)


def test_everything_that_we_call_exists_in_cupy(standin):
    from gpu.test_agreement import test_draws_hum_background_and_a_sphere_agree as other_paths

    choose_backend("cupy")
    compare(standin, 3)
    other_paths(standin)
    cuda.describe_device()
    cuda.release_memory()
    assert set(standin.launched.values()) > set(KERNELS)
    assert len({name for name, *_ in standin.usage}) > 60
    assert missing_from_cupy(standin.usage) == []


def test_planted_calls_that_cupy_lacks_are_noticed(standin, monkeypatch):
    monkeypatch.setattr(standin, "usage", set())
    values = standin.asarray(np.arange(4.0))
    standin.insert(values, 1, 0)
    values.take(standin.arange(2), mode="clip")
    standin.add(values, 1, where=True)
    assert len(missing_from_cupy(standin.usage)) == 3
