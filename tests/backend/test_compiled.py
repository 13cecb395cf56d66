"""The backend "compiled": its elementary functions, its cache, and doing without it."""

import os
import subprocess
import sys

import mpmath
import numpy as np
import pytest

import tweekmc
from tweekmc.backend import host
from tweekmc.backend.compiler import machine
from tweekmc.backend.fusion import BOTH, fused
from tweekmc.execution.devices import choose_backend, compare


@fused(x=BOTH, y=BOTH)
def elementary(x, y):
    return np.exp(x), np.log(y), np.sin(x * y), np.cos(x * y), np.arctan2(x, y - 1)


@pytest.mark.parametrize(("kind", "largest"), [("f4", 1e3), ("f8", 1e7)])
def test_the_elementary_functions_are_right_to_the_last_places(kind, largest):
    uniform = np.random.default_rng(0).uniform
    x, y = uniform(-80, 80, (1, 500)).astype(kind), (largest ** uniform(-1, 1, (1, 500))).astype(kind)
    x[0, :250] /= 50
    with host.on_host("compiled"), mpmath.workdps(40):
        found = elementary(x, y)
        arguments = (x,), (y,), (x * y,), (x * y,), (x, y - 1)
        for values, name, given in zip(found, ("exp", "log", "sin", "cos", "atan2"), arguments, strict=True):
            exact = np.vectorize(lambda *numbers, f=name: float(getattr(mpmath, f)(*map(float, numbers))))(*given)
            scale = 1 if name in ("sin", "cos") else abs(exact)
            assert (abs(values - exact) < 3 * np.finfo(kind).eps * scale).all(), name


@pytest.mark.parametrize("kind", ["f4", "f8"])
def test_their_limits_are_numpys(kind):
    x = np.array([[-np.inf, -1e4, 0, 1e4, np.inf, np.nan, 0, 1]], kind)
    y = np.array([[0, -1, 1, np.inf, np.nan, 1, 0, 1]], kind)
    with np.errstate(all="ignore"):
        expected = elementary(x, y)
    with host.on_host("compiled"):
        found = elementary(x, y)
    np.testing.assert_allclose(found[:2], expected[:2], rtol=1e-6)
    np.testing.assert_allclose(found[4][0, [1, 2, 5, 6, 7]], expected[4][0, [1, 2, 5, 6, 7]], rtol=1e-6)


def test_functions_that_differ_only_in_constants_share_their_code():
    scaled, values = fused()(lambda values, factor: values * factor + 0.25), np.arange(9.0)
    with host.on_host("compiled"):
        np.testing.assert_array_equal(scaled(values, 1.5), values * 1.5 + 0.25)
        loaded = len(machine._compiler().loaded)
        np.testing.assert_array_equal(scaled(values, 7.0), values * 7 + 0.25)
    assert len(machine._compiler().loaded) == loaded


def trial(cache):
    script = "from tweekmc.backend.host import compiler_problem; assert compiler_problem() == '', compiler_problem()"
    return subprocess.Popen([sys.executable, "-c", script], env=os.environ | {"XDG_CACHE_HOME": str(cache)})


@pytest.mark.long
def test_the_cache_survives_damage_and_workers_that_start_together(tmp_path):
    assert [process.wait() for process in [trial(tmp_path) for _ in range(3)]] == [0, 0, 0]
    (path,) = tmp_path.rglob("*.*")
    sound, written = path.read_bytes(), path.stat().st_mtime_ns
    assert trial(tmp_path).wait() == 0 and path.stat().st_mtime_ns == written
    for damaged in (sound[:100], sound[:200] + bytes(50) + sound[250:]):
        path.write_bytes(damaged)
        assert trial(tmp_path).wait() == 0 and path.read_bytes() == sound
    assert trial(path).wait() == 0  # No folder can be made there.


@pytest.fixture
def broken_compiler(monkeypatch):
    def use(error):
        def refuse(*_):
            raise error

        monkeypatch.setattr(host, "_wave", refuse)
        host.compiler_problem.cache_clear()

    yield use
    host.compiler_problem.cache_clear()


def test_without_llvmlite_numpy_runs_everything(broken_compiler, monkeypatch, tmp_path):
    broken_compiler(ModuleNotFoundError(name="llvmlite"))
    monkeypatch.setattr("tweekmc.backend.fusion._launch", None)
    assert choose_backend("auto")[1:] == ("numpy", "")
    assert tweekmc.invert(tweekmc.synthesise(1, noise_ratio=0.1), 1e5)["status"] == "ok"
    with pytest.raises(tweekmc.InputError, match="pip install llvmlite"):
        tweekmc.run("paper", tmp_path, backend="compiled")


def test_a_compiler_that_fails_is_named(broken_compiler):
    broken_compiler(OSError("cannot allocate executable memory"))
    backend = choose_backend("auto")
    assert backend.name == "numpy" and "executable memory" in backend.warning


def test_the_environment_can_turn_it_off(monkeypatch):
    monkeypatch.setenv("TWEEKMC_NO_COMPILER", "1")
    assert choose_backend("auto")[1:] == ("numpy", "") and choose_backend("compiled").name == "compiled"


@pytest.mark.long
def test_its_records_bounds_and_estimates_agree_with_numpys():
    comparisons = compare(np, 4)
    assert [one for one in comparisons if not one.agrees] == []
    assert all(one.difference > 0 for one in comparisons if "waveform" in one.subject)
