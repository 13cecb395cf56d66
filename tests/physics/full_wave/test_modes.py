"""The magnetised guide's modes, against LWPC, the full-wave method and a plain integration of the equations."""

import csv
import math
from pathlib import Path

import numpy as np
import pytest

import full_wave_reference as reference
from tweekmc import RunError
from tweekmc.backend.host import on_host
from tweekmc.physics.full_wave import field, heights, modes
from tweekmc.physics.full_wave.plasma import Guide, WaitProfile
from tweekmc.physics.full_wave.reflection.sections import attenuation
from tweekmc.physics.full_wave.roots import anchors, zeros
from tweekmc.physics.paper.rays import focusing

OUTSIDE = Path(__file__).parents[2] / "fixtures" / "full-wave-modes.csv"
COMPONENTS = ("magnetic", "along", "electric")


def guide_of(h_prime=85, beta=0.6, field=50, dip=60, azimuth=270, ground=4, spherical=True, ceiling=3e9, top=120):
    profile = WaitProfile(1e3 * h_prime, 1e3 / beta, ceiling)
    return Guide(profile, 1e-6 * field, math.radians(dip), math.radians(azimuth), ground, spherical, 1e3 * top)


@pytest.fixture(autouse=True)
def best_backend():
    with on_host():
        yield


def terms_of(guides, frequency, **neighbours):
    pieces = modes.band_modes(modes.anchor_guides(np, guides, frequency), frequency, **neighbours)
    return field.terms_of(frequency, pieces)


def summed(terms, bins, distance, component="magnetic", guide=0):
    return field.mode_sum(terms, bins, np.array([guide]), np.float32([distance]), component)[0]


def fields(guide, frequency, distance):
    """(component, frequency)"""
    terms = terms_of([guide], np.array(frequency, complex))
    found = [summed(terms, len(frequency), distance, component)[0] for component in COMPONENTS]
    return np.array(found) * (focusing(np.float32([distance])) if guide.spherical else 1)


@pytest.mark.parametrize(("highest", "rows"), [(3000, 64), pytest.param(10_000, 214, marks=pytest.mark.slow)])
def test_every_mode_of_lwpc_and_fwm_under_30_db_per_mm_is_found(highest, rows):
    gaps, ratios = {"FWM": [], "LWPC": []}, []
    for row in csv.DictReader(OUTSIDE.read_text(encoding="utf-8").splitlines()):
        frequency, sine = float(row["frequency_hz"]), complex(float(row["sine_real"]), float(row["sine_imag"]))
        if 8.686e6 * attenuation(frequency, np.array(sine)) < 30 and frequency <= highest:
            beta, azimuth, top = (float(row[name]) for name in ("beta_per_km", "azimuth_deg", "top_km"))
            guide = guide_of(beta=beta, azimuth=azimuth, spherical=row["geometry"] != "flat", ceiling=np.inf, top=top)
            found = modes.solve(guide, np.array([frequency + 0j]))
            nearest = np.abs(found.sine[0] - sine).argmin()
            gaps[row["code"]].append(abs(found.sine[0, nearest] - sine))
            if row["code"] == "FWM":
                theirs = complex(float(row["along_over_across_real"]), float(row["along_over_across_imag"]))
                ratios.append(abs(found.along[0, nearest] / found.across[0, nearest] - theirs) / max(abs(theirs), 1))
    assert len(gaps["FWM"]) + len(gaps["LWPC"]) == rows
    assert max(gaps["FWM"]) < 1e-3
    assert max(gaps["LWPC"]) < 5e-3
    assert np.quantile(ratios, 0.9) < 0.05


def test_the_heights_and_lifetimes_of_the_cutoffs():
    (resonance,) = heights.resonances(heights.upright_series(np, [guide_of()]), 3)
    np.testing.assert_allclose(heights.mode_heights(resonance), [93.48e3, 91.96e3, 91.26e3], atol=20)
    np.testing.assert_allclose(resonance.imag, [3.3, 10.1, 18.9], rtol=0.02)


@pytest.mark.parametrize(
    ("azimuth", "sizes", "phases"),
    [
        (270, [[3.98, 4.73, 16.1, 30.5], [0.203, 5.54, 5.58, 7.11]], [[-38, 64, -137, 90], [-48, 178, 23, -56]]),
        # Across the path at 9 kHz the modes nearly cancel. Four uniform slabs of free space give 11.3 there, and
        # the next test's integration 11.97.
        (90, [[4.49, 3.16, 31.4, 11.97], [0.198, 1.51, 2.00, 4.17]], [[-45, -123, -136, -127], [-81, 55, 93, 20]]),
    ],
)
def test_fields_at_1200_km(azimuth, sizes, phases):
    ratio = 1e12 * fields(guide_of(azimuth=azimuth), [500, 2000, 4000, 9000], 1.2e6)[:2]
    ratio /= np.array(sizes) * np.exp(1j * np.radians(phases))
    assert np.abs(np.abs(ratio) - 1).max() < 0.02
    assert np.abs(np.angle(ratio, deg=True)).max() < 3


@pytest.mark.parametrize(
    ("frequency", "settings"),
    [
        (9000, {"azimuth": 90}),
        (100, {"azimuth": 200, "ground": 0.001}),
        (1700, {"h_prime": 92, "beta": 0.3, "dip": -75, "field": 65, "spherical": False}),
        (3000, {"h_prime": 78, "beta": 0.9, "dip": 4, "azimuth": 50, "field": 28, "ground": 0.01}),
        (18000, {"dip": 90, "ground": 0.003}),
    ],
)
def test_modes_and_fields_equal_those_of_an_adaptive_integration(frequency, settings):
    guide = guide_of(**settings)
    sine = modes.solve(guide, np.array([frequency + 0j])).sine[0]
    sine = sine[(sine != 0) & (attenuation(frequency, sine) < 1e-5)]
    exact, expected = reference.fields(frequency, sine, 1.2e6, **settings)
    assert np.abs(sine - exact).max() < 2e-4
    np.testing.assert_allclose(fields(guide, [frequency], 1.2e6)[:, 0], expected, rtol=0.015)


def test_the_field_across_the_path_is_reciprocal():
    """Swapping stroke and station, and reversing the field, mirrors the azimuth about east or west."""
    frequency = np.linspace(500, 9000, 35)
    there, back = (fields(guide_of(azimuth=azimuth), frequency, 1.5e6)[2] for azimuth in (30, 150))
    np.testing.assert_allclose(there, back, rtol=2e-3)


def test_derivatives_equal_differences_of_separately_solved_guides():
    frequency, guide = np.linspace(1000, 9000, 200) - 8j, guide_of(azimuth=120)

    def varied(rise=0, spread=0):
        return Guide(**vars(guide) | {"profile": guide.profile.varied(rise, spread)})

    def spectrum(further=0, **change):
        return summed(terms_of([varied(**change)], frequency), len(frequency), 1.3e6 + further)

    terms = terms_of([guide], frequency, neighbours=lambda _: (varied(rise=1), varied(spread=1)))
    slopes = summed(terms, len(frequency), 1.3e6)[1:]
    for slope, name, step in zip(slopes, ("further", "rise", "spread"), (500, 30, 10), strict=True):
        difference = (spectrum(**{name: step}) - spectrum(**{name: -step}))[0] / (2 * step)
        assert np.linalg.norm(slope - difference) < 0.01 * np.linalg.norm(difference)


def test_a_zero_that_no_guess_reaches_is_found_by_the_count(monkeypatch):
    frequency, guide = np.linspace(3600, 9400, 40) + 0j, guide_of(azimuth=135)
    expected = fields(guide, frequency, 8e5)
    monkeypatch.setattr(anchors, "_first_guesses", lambda row, column: zeros.first_guess(row, column + 3))
    np.testing.assert_allclose(fields(guide, frequency, 8e5), expected, rtol=3e-3)

    monkeypatch.setattr(anchors, "MOST_ADDITIONS", 1)
    with pytest.raises(RunError, match=r"h′ 85 km, β 0.6 .* dip 60°, azimuth 135°.*a mode was not found at \d+ Hz"):
        fields(guide, frequency, 8e5)


def test_among_many_guides_the_error_names_the_one_that_fails():
    dense = guide_of(h_prime=77, beta=2, ceiling=1e19)
    with pytest.raises(RunError, match=r"h′ 77 km, β 2 .*too dense"):
        terms_of([guide_of(), dense, guide_of(azimuth=90)], np.array([2000 + 0j]))


def test_guides_that_are_solved_together_are_as_they_are_alone():
    frequency = np.linspace(300, 6000, 60) - 5j
    guides = [guide_of(), guide_of(78, 0.35, dip=8, azimuth=100, spherical=False), guide_of(92, 0.9, ground=1e-3)]
    together = terms_of(guides, frequency)
    for place, guide in enumerate(guides):
        alone = summed(terms_of([guide], frequency), len(frequency), 9e5)
        np.testing.assert_allclose(summed(together, len(frequency), 9e5, guide=place), alone, rtol=1e-4)


def test_both_backends_of_the_cpu_find_the_same_field():
    frequency, guide = np.linspace(100, 12_000, 150) - 5j, guide_of(83, 0.45, dip=25, azimuth=40, ground=0.01)
    compiled = fields(guide, frequency, 1.1e6)
    with on_host("numpy"):
        np.testing.assert_allclose(fields(guide, frequency, 1.1e6), compiled, rtol=1e-3)
