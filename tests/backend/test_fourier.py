import numpy as np
import pytest
import scipy.signal
from hypothesis import given
from hypothesis import strategies as st

from tweekmc.backend import fourier
from tweekmc.backend.host import on_host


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


@given(st.integers(1, 70), st.integers(1, 70), st.integers(1, 5), st.sampled_from(["numpy", "compiled"]))
def test_the_chirp_z_transform_equals_scipys(inputs, outputs, rows, backend):
    generator = np.random.default_rng([inputs, outputs])
    values, before, after = (
        generator.standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0]
        for shape in ((rows, 3, inputs), (rows, inputs), (rows, outputs))
    )
    spacing = generator.uniform(-3, 3, (rows, 1))
    with on_host(backend):
        found = fourier.chirp_z(spacing, before, after)(values)
    for row in range(rows):
        expected = scipy.signal.czt(values[row] * before[row], outputs, np.exp(2j * np.pi * spacing[row, 0]))
        np.testing.assert_allclose(found[row], expected * after[row], atol=3e-5 * inputs)
