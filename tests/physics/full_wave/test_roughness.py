"""The rough ceiling: its statistics, and the march against finite differences for the whole scalar wave."""

import numpy as np
import pytest
from scipy import interpolate, ndimage, signal, sparse
from scipy.sparse.linalg import splu

import tweekmc
from tweekmc.physics.full_wave import roughness
from tweekmc.physics.full_wave.roughness import Ceiling
from tweekmc.simulation.realisations import realisations_of
from tweekmc.simulation.records import synthesise_clean
from tweekmc.study.plan import make_plan
from tweekmc.study.task import Task, compute

HEIGHT, LIGHT = 90e3, 299792458.0
CUTOFF = LIGHT / (2 * HEIGHT) + 6j
SYMMETRIC = {"SymmetricMode": True}


def test_the_lift_has_its_covariance_and_no_mean_along_the_path():
    places = np.arange(0, 3000e3, 50e3)
    lifts = np.array(
        [Ceiling(1e3, 100e3, 3000e3, 3000e3, seed).lift(places + 25e3, places - 1500e3) for seed in range(12)]
    )
    assert np.abs(lifts[:, :, 30].mean(axis=1)).max() < 1e-6
    for axis in (1, 2):
        for steps in (1, 2, 4, 12):
            gaps = lifts.take(range(steps, 60), axis) - lifts.take(range(60 - steps), axis)
            assert (gaps**2).mean() / 2e6 == pytest.approx(1 - np.exp(-((steps / 2) ** 2) / 2), rel=0.08)


def by_finite_differences(ceiling, frequency, cutoff=CUTOFF, spacing=20e3):
    """The factor at the storm, from ∇²ψ + κ²ψ = δ. Waves may go any way, and end in a perfectly matched layer."""
    behind, layer, half_width = 600e3, 500e3, 0.35 * ceiling.width
    x = np.arange(-round((behind + layer) / spacing), (ceiling.reach + behind + layer) / spacing) * spacing
    y = np.arange(-round((half_width + layer) / spacing), (half_width + layer) / spacing) * spacing

    def second_derivative(places):
        def stretch(at):
            inside = np.maximum(np.maximum(places[0] + layer - at, at - places[-1] + layer), 0) / layer
            return 1 / (1 + 4 * (1 - 1j) * inside**2)

        difference = sparse.diags([1.0, -1.0], [0, -1], (len(places) + 1, len(places))) / spacing
        between = sparse.diags(stretch(np.r_[places, places[-1] + spacing] - spacing / 2))
        return -sparse.diags(stretch(places)) @ difference.T @ between @ difference

    laplacian = sparse.kronsum(second_derivative(y), second_derivative(x))
    source = ((x == 0)[:, None] & (y == 0)).ravel() + 0j
    fields = []
    for lift in (ceiling.lift(x, y), np.zeros((len(x), len(y)))):
        square = (2 * np.pi / LIGHT) ** 2 * (frequency**2 - (cutoff * HEIGHT / (HEIGHT + lift)) ** 2)
        field = splu(
            (laplacian + sparse.diags(square.ravel())).tocsc(), "MMD_AT_PLUS_A", 0.01, options=SYMMETRIC
        ).solve(source)
        fields.append(field.reshape(len(x), len(y))[np.abs(x - ceiling.distance).argmin(), y == 0][0])
    return fields[0] / fields[1]


def errors_and_effects(distance, scale, above, seeds):
    """The RMS of the march's error, and of the factor's own departure from one, so many hertz `above` the cutoff."""
    frequency, pairs = np.array([CUTOFF.real + above - 3j]), []
    for seed in seeds:
        ceiling = Ceiling(1e3, scale, distance, distance, seed)
        found = roughness.marched(np, ceiling, frequency, CUTOFF, HEIGHT, ceiling.width)[
            round(distance / ceiling.step), 0
        ]
        expected = by_finite_differences(ceiling, frequency[0])
        pairs.append((found - expected, expected - 1))
    return np.sqrt((np.abs(pairs) ** 2).mean(axis=0))


@pytest.mark.parametrize(("above", "most"), [(100, 0.65), (300, 0.25)])
def test_the_march_gives_most_of_what_the_whole_wave_equation_does(above, most):
    error, effect = errors_and_effects(1500e3, 100e3, above, range(3))
    assert effect > 0.15 and error < most * effect


@pytest.mark.slow
@pytest.mark.parametrize("distance", [1500e3, 4000e3])
def test_the_march_against_the_whole_wave_equation_as_the_manual_has_it(distance):
    for above, most in ((30, 0.8), (100, 0.65), (300, 0.35), (800, 0.35)):
        error, effect = errors_and_effects(distance, 100e3, above, range(8))
        print(f"{distance:g} m, {above} Hz above the cutoff: an error of {error:.2f} in an effect of {effect:.2f}")
        assert error < most * effect


def test_an_even_lift_changes_only_the_wavenumber(monkeypatch):
    from scipy.special import hankel2

    monkeypatch.setattr(Ceiling, "lift", lambda _, x, y: np.full((len(x), len(y)), 300.0))
    ceiling, frequency = Ceiling(1, 100e3, 2000e3, 2000e3, 0), CUTOFF.real + np.array([200, 600, 3000]) - 3j
    lifted, smooth = (
        hankel2(0, 2 * np.pi / LIGHT * np.sqrt(frequency**2 - (CUTOFF * HEIGHT / (HEIGHT + lift)) ** 2) * 2000e3)
        for lift in (300, 0)
    )
    found = roughness.marched(np, ceiling, frequency, CUTOFF, HEIGHT, ceiling.width)[40]
    assert np.abs(np.angle(lifted / smooth)).max() > 0.4
    np.testing.assert_allclose(found, lifted / smooth, atol=0.03)


NIGHT = {"model": "full-wave", "geometry": "spherical", "h_prime_km": 83, "sample_rate_hz": 16000, "record_ms": 60}


def storm_records(numbers, **parameters):
    clean = synthesise_clean(np, realisations_of(make_plan(1, NIGHT | parameters), [{}], numbers))
    return clean.records[clean.which, 0]


def envelopes(records, distance=3000):
    """The logarithm of mode 1's envelope from 8 to 50 ms, about a parabola."""
    time = np.maximum(np.arange(records.shape[1]) / 16000 - 2e-3, 0)
    phase = 1690 * np.sqrt(time**2 + 2e3 * time * distance / LIGHT)
    slow = ndimage.gaussian_filter1d(signal.hilbert(records) * np.exp(-2j * np.pi * phase), 19)
    tail = (time > 8e-3) & (time < 0.05)
    size = np.log(np.abs(slow[:, tail]))
    return size - np.polynomial.polynomial.polyval(time[tail], np.polynomial.polynomial.polyfit(time[tail], size.T, 2))


def test_tails_fade_alike_within_a_storm_and_otherwise_in_the_next():
    storms = {"distance_km": 3000, "storm_strokes": 2, "storm_extent_km": 10}
    fading = envelopes(storm_records(range(12), roughness_km=1, **storms))
    assert np.median(fading.std(axis=1)) > 4 * envelopes(storm_records(range(2), **storms)).std()
    likeness = np.diag(np.corrcoef(fading), 1)
    assert np.median(likeness[::2]) > 0.9 and np.median(likeness[1::2]) < 0.5


def test_a_rough_record_is_its_storms_whichever_strokes_are_made_with_it():
    storms = {"roughness_km": 1, "storm_strokes": 3, "storm_extent_km": 50, "horizontal_km": 5, "loop_deg": 20}
    whole = storm_records(range(6), **storms)
    roughness._marches.cache_clear()
    np.testing.assert_array_equal(storm_records(range(2, 4), **storms), whole[2:4])


def test_a_slight_roughness_is_a_slight_change():
    smooth, slight, rough = (storm_records(range(3), roughness_km=size)[:, 160:] for size in (0, 0.001, 1))
    assert np.linalg.norm(slight - smooth) < 0.003 * np.linalg.norm(smooth) < 0.015 * np.linalg.norm(rough - smooth)


@pytest.mark.parametrize("distance", [1230e3, 3010e3])
def test_the_factor_is_right_between_the_frequencies_and_the_steps_that_are_marched(distance):
    ceiling, frequency = Ceiling(1e3, 100e3, distance, distance + 200e3, 1), CUTOFF.real + np.arange(10, 600, 7.0)
    found = roughness.factors_at(ceiling, np.array([CUTOFF]), np.float32([distance]), frequency, 3)[0, 0]
    steps = roughness.marched(np, ceiling, frequency - 3j, CUTOFF, HEIGHT, ceiling.width)
    expected = interpolate.CubicSpline(ceiling.step * np.arange(len(steps)), steps)(distance)
    assert np.linalg.norm(found - expected) < 0.1 * np.linalg.norm(expected - 1)


def test_a_stations_path_can_be_rough_with_the_same_truth_and_no_bound():
    night = {"sample_rate_hz": 12000, "noise_ratio": 0.1, "roughness_km": [0, 1], "component": "loops"}
    plan = make_plan(1, night, station=(50, 0))
    samples = compute(np, Task(plan, [plan.cell((0,)), plan.cell((1,))], range(1)))
    np.testing.assert_array_equal(*samples["truth"])
    assert np.isfinite(samples["crlb"][0]).all() and np.isnan(samples["crlb"][1]).all()


def test_the_papers_model_has_no_rough_ceiling():
    with pytest.raises(tweekmc.InputError, match='roughness_km needs model = "full-wave"'):
        tweekmc.synthesise(roughness_km=1)
