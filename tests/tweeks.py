"""Synthetic records and their errors, without Dask or a store."""

import numpy as np

from tweekmc.estimators.choice import choose
from tweekmc.estimators.table import BUILT_IN
from tweekmc.study.plan import make_plan
from tweekmc.study.task import Task, compute

ON_THE_PAPERS_MODEL = [name for name in BUILT_IN if not choose(name).magnetised]


def errors_of(estimators, count, seed=5, **parameters):
    """The errors and uncertainties (estimator, realisation, quantity), and the bound (quantity)."""
    plan = make_plan(seed, parameters, tuple(map(choose, estimators)))
    samples = compute(np, Task(plan, [{}], range(count)))
    return (
        samples["estimate"] - samples["truth"],
        samples["uncertainty"],
        np.sqrt(np.nanmean(samples["crlb"] ** 2, axis=0)),
    )


def rms(errors):
    """Over the realisations. One without an estimate makes it NaN."""
    return np.sqrt(np.mean(errors**2, axis=-2))


def bare_pulses(generator, count, samples, rate):
    """Sferics with no tail: single samples, Gaussian pulses and damped rings, early in each record."""
    delay = np.arange(samples) / rate - generator.uniform(1e-3, 9e-3, (count, 1))
    width, pitch = generator.uniform(20e-6, 300e-6, (count, 1)), generator.uniform(1e3, 12e3, (count, 1))
    ring = np.exp(-np.abs(delay) / width) * np.sin(2 * np.pi * pitch * delay) * (delay > 0)
    shapes = np.abs(delay) < 0.5 / rate, np.exp(-((delay / width) ** 2)), ring
    return np.choose(np.arange(count)[:, None] % 3, shapes).astype(np.float32)
