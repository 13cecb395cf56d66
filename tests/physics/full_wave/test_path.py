"""The adiabatic sum, against a uniform guide and against finite differences in a scalar one."""

import numpy as np
import pytest
from scipy import linalg, special
from scipy.optimize import linear_sum_assignment

import tweekmc
from physics.full_wave.test_modes import best_backend  # noqa: F401
from tweekmc.physics.earth.geomagnetism import PathField
from tweekmc.physics.full_wave import field, path
from tweekmc.physics.full_wave.path import _change, _paired
from tweekmc.simulation.models.full_wave import guides as paths

LAYERS, HEIGHT, LENGTH, STEP = 16, 90e3, 1200e3, 1e3


def vertical_operator(x, k):
    """∂²/∂z² + k²n² between mirrors, x metres from the stroke. n falls upward, and more so along the path."""
    z, second = (np.arange(LAYERS) + 0.5) / LAYERS, np.diff(np.eye(LAYERS), axis=0) * LAYERS / HEIGHT
    return np.diag(k**2 * (1 - (0.3 + 0.25 * np.tanh(2 * x / LENGTH - 1)) * z**2)) - second.T @ second


def by_finite_differences(k):
    """∂G/∂x at the source, where (∇² + k²n²) G = −δ. Each wavenumber across the path is solved for x and z."""
    x = np.arange(-500e3, LENGTH + 500e3, STEP)
    stretch = 1 - 3j * (np.maximum(abs(x[:, None] + [0, STEP / 2] - LENGTH / 2) - LENGTH / 2 - 150e3, 0) / 350e3) ** 2
    forward = (1 / (stretch[:, 1] * STEP**2)).repeat(LAYERS)
    blocks = np.array([vertical_operator(place, k) for place in x]) * stretch[:, :1, None]
    banded = np.zeros((2 * LAYERS + 1, len(forward)), complex)
    banded[0], banded[-1] = np.roll(forward, LAYERS), forward
    banded[LAYERS] = np.diagonal(blocks, 0, 1, 2).ravel() - banded[0] - banded[-1]
    banded[LAYERS + 1] = np.pad(np.diagonal(blocks, 1, 1, 2), ((0, 0), (0, 1))).ravel()
    banded[LAYERS - 1] = np.roll(banded[LAYERS + 1], 1)
    source = np.zeros(len(forward))
    source[[499 * LAYERS, 501 * LAYERS]] = np.array([1, -1]) * LAYERS / (2 * STEP**2 * HEIGHT)
    total, spacing = 0, 6e-7
    for across in np.arange(spacing / 2, 1.15 * k.real, spacing):
        own = banded.copy()
        own[LAYERS] -= across**2 * stretch[:, 0].repeat(LAYERS)
        total += linalg.solve_banded((LAYERS, LAYERS), own, source)[1700 * LAYERS] * spacing / np.pi
    return total * np.exp(1j * k * LENGTH)


def by_adiabatic_sum(k, guides):
    """In a uniform guide that field is −(j/4) Σ κ φ(0)² H_1(κρ), for the modes φ."""
    kappas, amplitudes = [], []
    for place in path.places(guides):
        squares, shapes = np.linalg.eig(vertical_operator(place * LENGTH, k))
        order = np.argsort(-squares.real)[:2]
        kappas.append(-1j * np.sqrt(-squares[order]))
        amplitudes.append(-0.25j * kappas[-1] * (shapes[0] ** 2 / (shapes**2).sum(axis=0))[order] * LAYERS / HEIGHT)
    lag, amplitude = (np.complex64(values)[..., None, None] for values in (np.array(kappas) - k, amplitudes))
    terms = field.Terms(np.arange(guides), np.zeros(1, int), np.complex64([k]), None, lag, amplitude, amplitude)
    level = path.Path((None,) * guides, (0,) * guides, (0,) * len(path.steps(guides)), 0)
    (along,) = path.terms_along([level], [[terms]])
    uniform = (amplitudes[0] * special.hankel2(1, kappas[0] * LENGTH)).sum() * np.exp(1j * k * LENGTH)
    return field.mode_sum(along, 1, np.zeros(1, int), np.float32([LENGTH]), "magnetic").item(), uniform


@pytest.mark.long
@pytest.mark.parametrize("hertz", [2000, 2700])
def test_the_sum_is_that_of_finite_differences_in_a_slowly_changing_guide(hertz):
    k = 2 * np.pi * (hertz - 30j) / 299_792_458
    expected, (found, uniform) = by_finite_differences(k), by_adiabatic_sum(k, 5)
    assert abs(found / expected - 1) < 0.03 < 0.3 < abs(uniform / expected - 1)


@pytest.mark.parametrize("component", ["loops", "electric"])
def test_a_uniform_path_gives_the_record_of_one_guide(component, monkeypatch):
    def constant(points):
        return PathField(*(np.full(len(points.latitude), value) for value in (50e-6, np.radians(60), np.radians(250))))

    monkeypatch.setattr(paths, "field_along", constant)
    monkeypatch.setattr(paths, "_guides_needed", lambda *_: 3)
    stroke = {"horizontal_km": 8, "horizontal_deg": 50, "sample_rate_hz": 24000, "component": component}
    found = tweekmc.synthesise(station=(51, 0), bearing_deg=70, **stroke).to_numpy()
    expected = tweekmc.synthesise(model="full-wave", geometry="spherical", azimuth_deg=250, **stroke).to_numpy()
    assert np.linalg.norm(found - expected) < 1e-3 * np.linalg.norm(expected)


def random_path(seed):
    uniform = np.random.default_rng(seed).uniform
    settings = {"station": (uniform(-60, 60), uniform(-180, 180)), "bearing_deg": uniform(0, 360)}
    night = [{"h_prime_km": 85}, {"ionosphere": "firi"}, {"ionosphere": "firi", "undulation_km": 1}][seed % 3]
    return settings | night | {"distance_km": uniform(500, 4500), "component": "loops", "sample_rate_hz": 40e3}


@pytest.mark.parametrize("seed", [5, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(100, 140))])
def test_more_guides_change_a_record_by_under_one_per_cent(seed, monkeypatch):
    try:
        found = tweekmc.synthesise(1, **random_path(seed)).to_numpy()
    except tweekmc.InputError:
        pytest.skip("the path crosses the dip equator")
    needed = paths._guides_needed
    monkeypatch.setattr(paths, "_guides_needed", lambda *arguments: needed(*arguments) + 3)
    monkeypatch.setattr(paths, "_path", paths._path.__wrapped__)
    expected = tweekmc.synthesise(1, **random_path(seed)).to_numpy()
    assert 0 < np.linalg.norm(found - expected) < 0.01 * np.linalg.norm(expected)


def test_modes_are_paired_as_well_as_the_general_method_pairs_them():
    generator, column = np.random.default_rng(0), np.arange(12)
    numbers = np.sort(generator.uniform(0, 12, (400, 12))) + 0.1j
    moved = generator.permuted(numbers + generator.normal(0, 0.1, numbers.shape), axis=1)
    before, after = (np.where(generator.uniform(size=own.shape) < 0.1, np.nan, own**2) for own in (numbers, moved))
    before, after = before.astype(np.complex64), after.astype(np.complex64)
    place, _ = _paired(before, after, column)
    assert (np.sort(place) == column).all()
    for own, costs in zip(place, _change(before[:, :, None], after[:, None]) ** 2, strict=True):
        assert costs[column, own].sum() == pytest.approx(costs[linear_sum_assignment(costs)].sum(), rel=1e-5)
