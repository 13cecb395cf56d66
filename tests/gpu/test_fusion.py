"""Kernels that are written from array code, against that code."""

from typing import NamedTuple

import numpy as np
import pytest

from tweekmc.backend import fusion
from tweekmc.backend.arrays import gather, namespace, to_host
from tweekmc.backend.fusion import BINS, BOTH, ROWS, fused
from tweekmc.execution.devices import trial_task
from tweekmc.study.task import compute
from tweeks import ON_THE_PAPERS_MODEL


class Pair(NamedTuple):
    first: object
    second: object


@fused()
def by_record(pair, table):
    xp = namespace(pair.first)
    values = pair.first.copy()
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


def test_a_kernel_keeps_numpys_types_views_and_nans(xp):
    values = np.random.default_rng(0).normal(size=(6, 40)).astype(np.float32)
    values[5, 3] = np.nan
    table = np.array([0.5, 1, 2])
    on_device = xp.asarray(values)
    found, expected = (by_record(Pair(one[::2].T, one[5]), table) for one in (on_device, values))
    for one, other in zip([*found[0], found[1]], [*expected[0], expected[1]], strict=True):
        np.testing.assert_allclose(to_host(one), other, rtol=1e-5, atol=1e-6, strict=True)
    np.testing.assert_allclose(np.delete(to_host(found[2]), 3), np.delete(expected[2], 3), rtol=1e-5)


def test_a_kernel_over_bins_reads_anywhere_in_its_row(xp):
    generator = np.random.default_rng(1)
    wave, rows = (generator.normal(size=(*shape, 2)).astype("f4").view("c8")[..., 0] for shape in ((5, 2, 9), (5, 30)))
    arguments = wave, np.arange(9, dtype="f4"), rows, np.array([1, 2, 3, 0, 2], "f4")
    np.testing.assert_allclose(to_host(by_bin(*map(xp.asarray, arguments))), by_bin(*arguments), atol=1e-6)


def test_branching_on_values_is_refused(xp):
    with pytest.raises(TypeError, match="cannot branch"):
        fused()(lambda values: values if values.sum(axis=1) > 0 else -values)(xp.zeros((4, 2)))


@pytest.mark.parametrize("fault", ["=>", "sqrtf(v=>sqrtf(1.1f * v"])
def test_every_fused_function_gives_what_its_array_code_gives(xp, monkeypatch, fault):
    """Each launch of a real fit is repeated by NumPy, on the same arguments."""
    if fault != "=>" and not hasattr(xp, "launched"):
        pytest.skip("a fault can be planted only in the stand-in")
    monkeypatch.setenv("STANDIN_FAULT", fault)
    launch, gaps = fusion._launch, {}

    def fetched(tree):
        return fusion._mapped(lambda one: one.get() if isinstance(one, xp.ndarray) else one, tree)

    def compared(function, layouts, arguments):
        results = launch(function, layouts, arguments)
        with np.errstate(all="ignore"):
            pairs = zip(fusion._leaves(fetched(results)), fusion._leaves(function(*fetched(arguments))), strict=True)
            for found, expected in pairs:
                assert (found.shape, found.dtype) == (expected.shape, expected.dtype), function
                found, expected = (np.nan_to_num(one.astype(complex), nan=-1) for one in (found, expected))
                gap = np.linalg.norm(found - expected) / (np.linalg.norm(expected) + 1e-30)
                gaps[function] = max(gap, gaps.get(function, 0))
        return results

    monkeypatch.setattr(fusion, "_launch", compared)
    compute(xp, trial_task(ON_THE_PAPERS_MODEL[: 4 if fault == "=>" else 1], 4))
    assert len(gaps) > 15
    assert (max(gaps.values()) < 2e-3) == (fault == "=>"), max(gaps, key=gaps.get)
