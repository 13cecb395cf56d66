"""The Cramér–Rao bound, with the onset and a complex quartic gain over the band unknown."""

import math

import numpy as np

from tweekmc.backend.arrays import Array, namespace, take_rows
from tweekmc.backend.slicing import in_slices
from tweekmc.physics.paper import rays
from tweekmc.physics.paper.ionosphere import Profile, effective_height_slopes
from tweekmc.physics.synthesis import Scene, Setup, spectrum
from tweekmc.physics.transform import band_transform

HIGHEST_FREQUENCY = 15e3
GAIN_DEGREE = 4


def cramer_rao(scene: Scene, setup: Setup, noise_sd: Array, modes: int) -> Array:
    """The least SDs, (set, 3 + modes), of the distance, h′, ζ and each mode's height, in metres."""
    xp = namespace(scene.distance)
    parts = in_slices(
        xp,
        len(scene.distance),
        lambda rows: _per_unit_noise(take_rows(scene, rows), setup, modes),
        cpu_rows=8,
        row_bytes=int(2e7 * setup.samples / setup.sample_rate),
    )
    return (xp.concatenate(parts) * noise_sd[:, None]).astype(np.float32)


def _per_unit_noise(scene: Scene, setup: Setup, modes: int) -> Array:
    xp = namespace(scene.distance)
    duration = setup.samples / setup.sample_rate
    bins = int(min(HIGHEST_FREQUENCY, setup.sample_rate / 2) * duration)
    transform = band_transform(xp, duration, 1, bins)
    field = spectrum(transform.frequency, scene, setup, slopes=True)
    x = transform.frequency * (2 * duration / bins) - 1
    # A real and an imaginary term of each degree. The onset is the imaginary term of degree one.
    gain = transform(xp.stack([x**degree * field[:, 0] for degree in range(GAIN_DEGREE + 1)], axis=1))
    columns = xp.concatenate([transform(field[:, 1:]), gain, 1j * gain], axis=1).astype(np.complex128)
    flat = columns.view(np.float64)
    size = xp.sqrt((flat * flat).sum(axis=2)) + 1e-300
    flat /= size[..., None]
    inverse = xp.linalg.inv(flat @ flat.swapaxes(1, 2) + 1e-12 * xp.eye(flat.shape[1]))
    size = size[:, :3] * (setup.sample_rate * math.sqrt(2 / setup.samples))
    covariance = inverse[:, :3, :3] / size[:, :, None] / size[:, None]

    mode = xp.arange(1, modes + 1, dtype=np.float32)
    rows = xp.stack(effective_height_slopes(mode, Profile(scene.h_prime[:, None], scene.zeta[:, None])), axis=2)
    heights = ((rows @ covariance[:, 1:, 1:]) * rows).sum(axis=2)
    sd = xp.sqrt(xp.abs(xp.concatenate([xp.diagonal(covariance, axis1=1, axis2=2), heights], axis=1)))
    if setup.geometry == "spherical":
        sd[:, 0] /= rays.stretch(scene.h_prime)
    return sd
