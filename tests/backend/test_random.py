import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from tweekmc.backend import random


def normals(numbers, samples=4096, key=random.stream_key(1)):  # noqa: B008
    count = len(numbers)
    zeros, keys = np.zeros((1, samples), np.float32), np.tile(key, (count, 1))
    return random.add_normals(zeros, np.zeros(count, int), np.ones(count, np.float32), keys, np.array(numbers))


def test_the_noise_is_white_and_gaussian():
    noise = normals(range(64))
    assert stats.kstest(noise.ravel(), "norm").pvalue > 0.01
    assert abs(stats.kurtosis(noise.ravel())) < 0.04
    limit = 4 / np.sqrt(noise.size)
    assert abs(np.mean(noise[:, 1:] * noise[:, :-1])) < limit
    assert abs(np.mean(noise[1:] * noise[:-1])) < limit


def test_it_is_box_muller_on_numpys_philox():
    word = int(np.random.Philox(key=random.stream_key(1)).random_raw(3 * 8 + 1)[-1])
    radius, angle = ((word % 2**32 >> 1) + 0.5) / 2**31, (word >> 33) / 2**31 * 2 * np.pi
    expected = np.sqrt(-2 * np.log(radius)) * np.array([np.cos(angle), np.sin(angle)])
    np.testing.assert_allclose(normals([3], samples=16)[0, :2], expected, atol=2e-6)


@given(st.lists(st.integers(0, 40), min_size=1, max_size=8), st.integers(1, 70))
def test_a_realisation_does_not_depend_on_its_batch(numbers, samples):
    np.testing.assert_array_equal(normals(numbers, samples), normals(range(41), samples)[numbers])
