"""The clock and the matches, on times alone."""

import numpy as np
import pytest

from tweekmc.recordings.network import matching
from tweekmc.recordings.network.lists import Strokes
from tweekmc.recordings.network.matching import NO_CLOCK


def match(times, elapsed, strokes):
    return matching.match(times, elapsed, strokes, 0 * times)


def night(seed, seconds, count, share=2 / 3, others=100, resolution=1e-6):
    """When the events truly arrive, which are listed, and the list."""
    generator = np.random.default_rng(seed)
    true = np.sort(generator.uniform(0, seconds, count))
    is_listed = generator.random(count) < share
    rest = generator.uniform(-5, seconds + 5, round(others * share * count))
    arrival = 1.7e9 + np.sort(np.r_[true[is_listed], rest] // resolution * resolution)
    strokes = Strokes(arrival, generator.uniform(500, 6000, len(arrival)), arrival, arrival, resolution, (0, 0))
    return true, true + 20e-6 * generator.standard_t(4, count), is_listed, strokes


def rates(found, true, is_listed, strokes):
    right = (
        (found.stroke >= 0)
        & is_listed
        & (np.abs(strokes.arrival[found.stroke] - 1.7e9 - true) < 1.1 * strokes.resolution + 1e-6)
    )
    return right.sum() / is_listed.sum(), ((found.stroke >= 0) & ~right).sum() / is_listed.sum()


@pytest.mark.parametrize(("offset", "drift"), [(3, 50e-6), (-18.4, -100e-6)])
def test_the_clock_and_the_strokes_are_found_while_the_drift_wanders(offset, drift):
    true, seen, is_listed, strokes = night(1, 1200, 600)
    error = offset + drift * true + 1e-6 * true**2 / 3600
    found = match(1.7e9 + seen + error, seen + error - offset, strokes)
    right, wrong = rates(found, true, is_listed, strokes)
    assert right > 0.95 and wrong < 0.01
    np.testing.assert_allclose(found.error, error, atol=60e-6, rtol=0)


@pytest.mark.parametrize("seed", range(3))
def test_the_list_of_another_night_matches_nothing(seed):
    _, seen, _, _ = night(seed, 120, 120)
    assert (match(1.7e9 + seen, seen, night(seed + 10, 120, 120)[-1]).stroke == NO_CLOCK).all()


def test_each_recording_may_have_its_own_offset():
    true, seen, is_listed, strokes = night(2, 240, 120)
    later = true > 120
    found = match(1.7e9 + seen + np.where(later, -0.6, 0.3), seen - 120 * later, strokes)
    assert rates(found, true, is_listed, strokes)[0] > 0.95


def test_short_files_share_a_clock():
    true, seen, is_listed, strokes = night(3, 240, 80)
    assert rates(match(1.7e9 + seen + 2, seen % 10, strokes), true, is_listed, strokes)[0] > 0.95


@pytest.mark.parametrize("settings", [{"share": 0.1}, {"resolution": 1e-3, "others": 10}])
def test_a_sparse_or_a_rounded_list_still_gives_the_clock(settings):
    true, seen, is_listed, strokes = night(4, 300, 300, **settings)
    assert rates(match(1.7e9 + seen * (1 + 30e-6) + 1, seen * (1 + 30e-6), strokes), true, is_listed, strokes)[0] > 0.6


@pytest.mark.parametrize("jumps", [{40: -1024 / 48000}, {100: 1}, {30: -0.02, 55: -0.02, 110: 0.5}])
def test_the_strokes_are_found_on_both_sides_of_a_jump_of_the_clock(jumps):
    true, seen, is_listed, strokes = night(5, 120, 180, others=20)
    error = 2 + sum(size * (true > time) for time, size in jumps.items())
    found = match(1.7e9 + seen + error, seen + error, strokes)
    assert rates(found, true, is_listed, strokes)[0] > 0.95
