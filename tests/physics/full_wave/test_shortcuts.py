"""The quick attempt at a guide, against the careful one that polishes every zero at every frequency."""

import numpy as np
import pytest

from physics.full_wave.test_modes import best_backend, guide_of, summed, terms_of  # noqa: F401 (a fixture)
from tweekmc.physics.full_wave import modes
from tweekmc.physics.full_wave.plasma import TabulatedProfile, WaitProfile, true_h_primes
from tweekmc.physics.full_wave.reflection import convergence, series
from tweekmc.physics.full_wave.roots import between

FREQUENCY = np.arange(50, 2600) / 0.12 - 4j
GUIDES = [guide_of(), guide_of(78, 0.8, dip=25, azimuth=100, ground=0.002), guide_of(91, 0.45, dip=88, azimuth=5)]


def errors(guide, monkeypatch):
    """Of the spectrum at three distances, as relative L2 norms."""
    quick = terms_of([guide], FREQUENCY)
    monkeypatch.setattr(modes, "QUICK", series.CAREFUL)
    monkeypatch.setattr(between, "worth_interpolating", lambda *_: False)
    careful = terms_of([guide], FREQUENCY)
    pairs = [[summed(terms, len(FREQUENCY), metres)[0] for terms in (quick, careful)] for metres in (3e5, 15e5, 6e6)]
    first, second = np.array(pairs, complex).swapaxes(0, 1)
    return np.linalg.norm(first - second, axis=1) / np.linalg.norm(second, axis=1)


@pytest.mark.parametrize("guide", GUIDES)
def test_the_shortcuts_change_a_spectrum_by_under_three_parts_in_ten_thousand(guide, monkeypatch):
    assert 0 < errors(guide, monkeypatch).max() < 3e-4


def test_interpolating_every_zero_would_change_it_more(monkeypatch):
    monkeypatch.setattr(between, "_fitted", _trusting(between._fitted))
    assert errors(GUIDES[0], monkeypatch).max() > 6e-4


def _trusting(fitted):
    return lambda zeros, frequency: fitted(zeros, frequency)._replace(smooth=zeros.settled.all(axis=1))


def test_single_precision_serves_only_the_quick_attempt_at_thin_layers():
    bands = [
        series.GuideBand(guide_of(), 3500, 9500, series.QUICK),
        series.GuideBand(guide_of(), 3500, 9500, series.CAREFUL),
        series.GuideBand(guide_of(beta=0.35), 17_000, 25_000, series.QUICK),
    ]
    found = [layout.precision for layout in convergence.converged_series(np, bands).layouts]
    assert found == [np.float32, np.float64, np.float64]


def test_a_guide_whose_quick_count_fails_is_solved_by_a_later_attempt():
    guide = guide_of(90.0983, 0.303773, field=42.0223, dip=26.2494, azimuth=327.696, ground=0.033594)
    frequency = np.array([24_500 - 4j])
    assert modes.anchor_guides(np, [guide], frequency).bands.failures
    assert np.count_nonzero(modes.solve(guide, frequency).sine) > 10


def test_a_lifted_table_of_waits_profile_has_the_h_prime_of_that_profile_lifted():
    heights, rise = np.arange(60e3, 110e3, 500), np.array([-1500.0, 0, 730])
    waits = [WaitProfile(h_prime, 2e3, np.inf) for h_prime in (80e3, 85e3, 88e3)]
    tables = [TabulatedProfile(tuple(heights), tuple(wait.density(heights))) for wait in waits]
    np.testing.assert_allclose(true_h_primes(tables, rise), true_h_primes(waits, rise), atol=10)
