import numpy as np
import pytest

from tweekmc.backend import fourier


@pytest.mark.parametrize("points", [256, 625, 1024, 1440, 4096])
@pytest.mark.parametrize("name", ["fft", "ifft", "rfft", "irfft"])
def test_a_row_is_transformed_as_numpy_does_it_and_alike_in_any_batch(name, points):
    points += points % 2 * (name == "irfft")
    parts = np.random.default_rng(0).standard_normal((48, points // 2 + 1, 2), np.float32)
    values, arguments = (parts.reshape(48, -1), ()) if name == "rfft" else (parts.view(np.complex64)[..., 0], (points,))
    whole = getattr(fourier, name)(values.copy(), *arguments)
    np.testing.assert_allclose(whole, getattr(np.fft, name)(values, *arguments), atol=1e-5 * np.abs(whole).max())
    for rows in (slice(1), slice(3, 8), slice(5, 40)):
        np.testing.assert_array_equal(getattr(fourier, name)(values[rows].copy(), *arguments), whole[rows])
