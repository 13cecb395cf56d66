import importlib.util
from pathlib import Path

import numpy as np
import pytest

from tweekmc.backend import cuda
from tweekmc.backend.arrays import to_host
from tweekmc.backend.compiler.program import mapped
from tweekmc.backend.host import on_host
from tweekmc.execution import devices

STANDIN = Path(__file__).parent / "standin"


@pytest.fixture(scope="session")
def standin_module():
    spec = importlib.util.spec_from_file_location("standin_cupy", STANDIN / "cupy.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


@pytest.fixture
def standin(standin_module, monkeypatch):
    """The stand-in, in CuPy's place."""
    monkeypatch.setattr(cuda, "cupy", lambda: standin_module)
    monkeypatch.setattr(standin_module, "limits", dict(standin_module.limits))
    monkeypatch.setattr(devices, "LARGE_BATCH", 64)
    standin_module.counts.clear()
    standin_module.plans.clear()
    return standin_module


@pytest.fixture
def standin_environment():
    """For a command that should find the stand-in as `cupy`."""
    return {"PYTHONPATH": str(STANDIN)}


DEVICES = [pytest.param("stand-in", marks=pytest.mark.cuda), pytest.param("GPU", marks=pytest.mark.gpu)]


@pytest.fixture(params=["compiled", *DEVICES])
def target(request):
    """It runs a fused function of NumPy's arrays as a kernel, on each of the compiler's targets in turn."""
    module = np if request.param == "compiled" else device(request)

    def run(function, *arguments):
        with on_host("compiled" if module is np else "numpy"):
            moved = mapped(lambda one: module.asarray(one) if isinstance(one, np.ndarray) else one, arguments)
            return mapped(to_host, function(*moved))

    return run


@pytest.fixture(params=DEVICES)
def xp(request):
    """Each device in turn."""
    return device(request)


def device(request):
    if request.param == "stand-in":
        return request.getfixturevalue("standin")
    count, reason = cuda.find_devices()
    if not count:
        pytest.skip(reason)
    return cuda.cupy()
