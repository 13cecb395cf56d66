"""Kernels that are written from array code, against that code: for the CPU, and for a GPU."""

import ast
import functools
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tweekmc
from tweekmc.backend import fusion, host
from tweekmc.backend.arrays import gather, namespace, to_host
from tweekmc.backend.compiler import for_llvm
from tweekmc.backend.compiler.program import leaves, mapped
from tweekmc.backend.fusion import BINS, BOTH, FIXED, ROWS, TABLE, fused
from tweekmc.backend.host import on_host
from tweekmc.backend.loops import fold, only_where, reduced
from tweekmc.estimators.choice import choose
from tweekmc.estimators.full_wave.table.station import Station, solve_node
from tweekmc.execution.devices import trial_task
from tweekmc.physics.full_wave import heights
from tweekmc.simulation.models.full_wave import solved as guides
from tweekmc.study.plan import make_plan
from tweekmc.study.task import Task, compute
from tweeks import ON_THE_PAPERS_MODEL

TABLE_OF_THREE = np.array([0.5, 1, 2])


class Pair(NamedTuple):
    first: object
    second: object


def complex_normals(*shape, kind="c16"):
    return np.random.default_rng(shape).normal(size=(*shape, 2)).view("c16")[..., 0].astype(kind)


@fused(table=FIXED)
def by_record(pair, table):
    xp = namespace(pair.first)
    values = pair.first.T.T.copy()
    values[:, 1:] -= pair.second[:, None] ** 2
    best = values.argmin(axis=1)
    return (
        Pair(xp.clip(values, -1, table), (values[:, None] @ np.outer(table, table))[:, 0]),
        xp.where((values > 0).sum(axis=1) > 1, np.float32(np.inf), xp.maximum(values, 0).mean(axis=1)),
        xp.take_along_axis(values, 2 - best[:, None], 1),
    )


@fused(wave=BOTH, place=BINS, rows=ROWS)
def by_bin(wave, place, rows, scale):
    return (gather(rows, (place * scale[:, None]).astype(np.int64))[:, None] * wave.conj()).sum(axis=1).imag


@pytest.mark.parametrize("records", [5, 43])
def test_a_kernel_keeps_numpys_types_views_and_nans(target, records):
    values = np.random.default_rng(0).normal(size=(6, records)).astype(np.float32)
    values[5, 3] = np.nan

    def of_views(whole):
        return by_record(Pair(whole[::2].T, whole[5]), TABLE_OF_THREE)

    found, expected = target(of_views, values), of_views(values)
    for one, other in zip([*found[0], found[1]], [*expected[0], expected[1]], strict=True):
        np.testing.assert_allclose(one, other, rtol=1e-5, atol=1e-6, strict=True)
    np.testing.assert_allclose(np.delete(found[2], 3), np.delete(expected[2], 3), rtol=1e-5)


@pytest.mark.parametrize("bins", [1, 7, 8, 9])
def test_a_kernel_over_bins_reads_anywhere_in_its_row(target, bins):
    wave, rows = complex_normals(5, 2, bins, kind="c8"), complex_normals(5, 30, kind="c8")
    arguments = wave, np.arange(bins, dtype="f4"), rows, np.array([1, 2, 3, 0, 2], "f4")
    np.testing.assert_allclose(target(by_bin, *arguments), by_bin(*arguments), atol=1e-6, strict=True)


def test_a_wild_index_stays_within_its_row(target):
    rows = complex_normals(3, 30, kind="c8")
    found = target(by_bin, np.ones((3, 1, 9), "c8"), np.arange(9, dtype="f4"), rows, np.array([-5, 1e6, 1], "f4"))
    assert all(np.isin(own, row.imag).all() for own, row in zip(found, rows, strict=True))


@fused(z=BOTH)
def complex_functions(z):
    xp = namespace(z)
    return xp.sqrt(z), xp.exp(z), xp.log(z), 1 / z, z**3 / (z.real + 9), xp.abs(z), xp.isfinite(z)


@pytest.mark.parametrize(("kind", "tolerance"), [("c8", 1e-6), ("c16", 2e-15)])
def test_complex_functions_are_numpys_on_their_branch_cuts_too(target, kind, tolerance):
    z = 3 * complex_normals(4, 50, kind=kind)
    z[0, :4] = complex(-2, 0.0), complex(-2, -0.0), 3j, -1e-9 - 2j
    for found, expected in zip(target(complex_functions, z), complex_functions(z), strict=True):
        np.testing.assert_allclose(found, expected, rtol=tolerance, atol=tolerance / 10, strict=True)


@fused(x=BOTH, coefficients=TABLE)
def looping(x, coefficients, row, terms):
    xp = namespace(x)

    def horner(x, row, terms):
        return fold(lambda total, n: total * x + coefficients[row, 1, terms - 1 - n], xp.zeros_like(x), terms)

    polynomial = only_where(x.real > x.imag + 1, horner, (x, row, terms), -x)
    older, newer = fold(lambda pair, n: (pair[1], pair[0] + n * pair[1]), (x, x * x), (x.real > 0) * 3 + terms)
    total, largest = reduced(
        (np.add, np.maximum), lambda n: (coefficients[row, 0, n] * x, xp.abs(coefficients[row, 0, n] - x)), terms
    )
    return polynomial, older - newer, total, largest


def test_loops_and_branches_equal_plain_python(target):
    x, coefficients = complex_normals(3, 21), complex_normals(5, 2, 6)
    row, terms = np.array([[4], [0], [2]]), np.array([[6], [1], [3]])
    expected = np.zeros((4, *x.shape), complex)
    for (record, place), value in np.ndenumerate(x):
        own = coefficients[row[record, 0], :, : terms[record, 0]]
        older, newer = value, value * value
        for n in range(own.shape[1] + 3 * (value.real > 0)):
            older, newer = newer, older + n * newer
        polynomial = np.polyval(own[1, ::-1], value) if value.real > value.imag + 1 else -value
        expected[:, record, place] = polynomial, older - newer, own[0].sum() * value, abs(own[0] - value).max()
    np.testing.assert_allclose(target(looping, x, coefficients, row, terms), expected, rtol=1e-12)
    np.testing.assert_allclose(looping(x, coefficients, row, terms), expected, rtol=1e-12)


@given(st.integers(0, 20), st.integers(1, 20), st.integers(0, 2))
def test_a_compiled_value_does_not_depend_on_where_it_lies(start, length, record):
    z, part = complex_normals(3, 40, kind="c8"), np.s_[record : record + 1, start : start + length]
    with on_host("compiled"):
        for whole, alone in zip(complex_functions(z), complex_functions(z[part]), strict=True):
            np.testing.assert_array_equal(whole[part], alone)


def test_branching_on_values_is_refused(target):
    with pytest.raises(TypeError, match="cannot branch"):
        target(fused()(lambda values: values if values.sum(axis=1) > 0 else -values), np.zeros((4, 2)))


def test_arguments_of_different_lengths_are_refused(target):
    with pytest.raises(ValueError, match="both 9 and 8 bins"):
        target(by_bin, np.ones((3, 1, 9), "c8"), np.ones(8, "f4"), np.ones((3, 4), "c8"), np.ones(3, "f4"))


def fused_functions():
    """The module and the name of each that the package defines, and whether a CPU compiles it too."""
    package = Path(tweekmc.__file__).parent
    for path in package.rglob("*.py"):
        module = ".".join(path.relative_to(package.parent).with_suffix("").parts)
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            for decorator in map(ast.unparse, getattr(node, "decorator_list", ())):
                if "fused" in decorator or "elementwise" in decorator:
                    yield (module, node.name), "on_cpu=False" not in decorator


def on_the_papers_model(xp):
    """With only one mode, `waveform` tries further starts."""
    compute(xp, trial_task(ON_THE_PAPERS_MODEL, 4))
    plan = make_plan(1, {"noise_ratio": 0.2}, (choose({"name": "waveform", "max_mode": 1}),))
    compute(xp, Task(plan, [{}], range(2)))


def on_the_full_wave_model(xp):
    """A level current on two loops, a real and rough path, and a node of a station's table. `xp` solves every guide."""
    bent = {"horizontal_km": 5, "horizontal_deg": 40}
    short = {"sample_rate_hz": 12000, "record_ms": 25}
    compute(xp, trial_task(("full-wave",), 1, component="loops", **bent, **short))
    path = make_plan(1, {"component": "electric", "distance_km": 600, "roughness_km": 1} | short, station=(50.1, -3.5))
    compute(xp, Task(path, [{}], range(1)))


def of_the_host(_):
    """Those that only a CPU runs."""
    solve_node(Station(50e-6, 1.0, 4.0, True), (83.0, 1.6, -0.5))
    host._wave(np.linspace(-9, 9, 22).reshape(2, -1))


ONLY_ON_A_CPU = {
    ("tweekmc.backend.host", "_wave"),
    ("tweekmc.backend.random", "_box_muller"),
    ("tweekmc.physics.full_wave.tracks", "_residues"),
}
ONLY_ON_A_GPU = {("tweekmc.backend.arrays", "_rank"), ("tweekmc.backend.arrays", "_merged")}
LARGEST_GAP = 2e-3

ROUNDING_ONLY = {("tweekmc.physics.full_wave.heights", "_descended"): (1, heights.SETTLED)}
"""A result, by its place, that is a difference of nearly equal numbers, and the size under which it means nothing."""


def compare_launches(xp, monkeypatch, *works):
    """Each launch in the `works` is repeated by NumPy, on the same arguments. It gives the functions that ran."""
    launch, launched = fusion._launch, set()

    def fetched(tree):
        return mapped(lambda one: to_host(one) if isinstance(one, xp.ndarray) else one, tree)

    def compared(function, layouts, arguments, *rest):
        results, name = launch(function, layouts, arguments, *rest), (function.__module__, function.__name__)
        with np.errstate(all="ignore"), on_host("numpy"):
            pairs = zip(leaves(fetched(results)), leaves(function(*fetched(arguments))), strict=True)
            for place, (found, expected) in enumerate(pairs):
                assert (found.shape, found.dtype) == (expected.shape, expected.dtype), name
                found, expected = (np.nan_to_num(one.astype(complex), False, -1, -2, -3) for one in (found, expected))
                noisy_place, negligible = ROUNDING_ONLY.get(name, (None, 0))
                size = np.linalg.norm(abs(expected) + (negligible if place == noisy_place else 0))
                assert np.linalg.norm(found - expected) <= LARGEST_GAP * size, f"{'.'.join(name)} differs"
        launched.add(name)
        return results

    monkeypatch.setattr(fusion, "_launch", compared)
    monkeypatch.setattr(guides, "FEW_GUIDES", 0)
    guides.forget_guides()
    try:
        with on_host("compiled" if xp is np else "numpy"):
            for work in works:
                work(xp)
    finally:
        guides.forget_guides()
    return launched


def test_every_compiled_function_gives_what_its_array_code_gives(monkeypatch):
    compared = compare_launches(np, monkeypatch, on_the_papers_model, on_the_full_wave_model, of_the_host)
    assert compared == {name for name, on_cpu in fused_functions() if on_cpu} - ONLY_ON_A_GPU


def test_every_fused_function_gives_what_its_array_code_gives(xp, monkeypatch):
    compared = compare_launches(xp, monkeypatch, on_the_papers_model, on_the_full_wave_model)
    assert compared >= dict(fused_functions()).keys() - ONLY_ON_A_CPU


@pytest.mark.long
@pytest.mark.parametrize(
    ("work", "module", "function"),
    [
        (on_the_papers_model, "points", "_tones"),
        (on_the_full_wave_model, "field", "_summed"),
        (on_the_full_wave_model, "model", "_summed"),
        (on_the_full_wave_model, "zeros", "_aberth_pass"),
    ],
)
def test_a_fault_in_one_compiled_kernel_is_noticed(work, module, function, monkeypatch):
    write = for_llvm.source

    def faulty(program):
        source = write(program)
        wrong = source._replace(text=source.text.replace("fsub", "fadd", 3))
        return wrong if program.name == module + function else source

    monkeypatch.setattr(for_llvm, "source", faulty)
    monkeypatch.setattr(fusion, "_kernel", functools.lru_cache(fusion._kernel.__wrapped__))
    with pytest.raises(AssertionError, match=f"{module}.{function} differs"):
        compare_launches(np, monkeypatch, work)


@pytest.mark.cuda
def test_a_fault_in_the_kernels_of_a_gpu_is_noticed(standin, monkeypatch):
    monkeypatch.setenv("STANDIN_FAULT", "sqrtf(v=>sqrtf(1.1f * v")
    with pytest.raises(AssertionError, match="differs"):
        compare_launches(standin, monkeypatch, on_the_papers_model)
