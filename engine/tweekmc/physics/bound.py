"""The Cramér–Rao bound, with the onset and a complex quartic gain over the band unknown."""

import math
from typing import NamedTuple

import numpy as np

from tweekmc.backend.arrays import Array, Namespace, namespace, single, take_rows
from tweekmc.backend.slicing import in_slices
from tweekmc.physics.full_wave.field import Terms
from tweekmc.physics.paper import rays
from tweekmc.physics.paper.ionosphere import Profile, effective_height_slopes
from tweekmc.physics.receiver import response_at
from tweekmc.physics.synthesis import NO_GUIDES, Scene, Setup, spectrum_with_slopes
from tweekmc.physics.transform import BandTransform, band_transform

HIGHEST_FREQUENCY = 15e3
GAIN_DEGREE = 4


class FullWave(NamedTuple):
    """What the bound needs of some full-wave guides. The field and the ground count as known."""

    terms: list[Terms]  # At `bound_transform`'s frequencies, with derivatives by h′ and ζ.
    height_slopes: Array  # (guide, mode, 2): those of the modes' heights


def bound_transform(xp: Namespace, sample_rate: float, samples: int) -> BandTransform:
    """The transform to the bins that the bound counts."""
    duration = samples / sample_rate
    return band_transform(xp, duration, 1, int(min(HIGHEST_FREQUENCY, sample_rate / 2) * duration))


def cramer_rao(
    scene: Scene,
    setup: Setup,
    noise_sd: Array,
    modes: int,
    guides: FullWave | None = None,
    guide: np.ndarray = NO_GUIDES,
) -> Array:
    """The least SDs, (set, 3 + modes), of the distance, h′, ζ and each mode's height, in metres.

    With full-wave `guides`, `guide` gives each set's place among them.
    """
    xp = namespace(scene.distance)
    parts = in_slices(
        xp,
        len(scene.distance),
        lambda rows: _per_unit_noise(take_rows(scene, rows), setup, modes, guides, guide[rows]),
        cpu_rows=8,
        row_bytes=int(2e7 * setup.samples / setup.sample_rate),
    )
    return (xp.concatenate(parts) * noise_sd[:, None]).astype(np.float32)


def _per_unit_noise(scene: Scene, setup: Setup, modes: int, guides: FullWave | None, guide: np.ndarray) -> Array:
    xp = namespace(scene.distance)
    transform = bound_transform(xp, setup.sample_rate, setup.samples)
    field = spectrum_with_slopes(transform.frequency, scene, setup, guides.terms if guides else (), guide)
    if setup.response:
        frequency = bound_transform(np, setup.sample_rate, setup.samples).frequency.astype(complex)
        field *= single(xp, response_at(frequency, setup.response, setup.sample_rate, setup.samples))
    x = transform.frequency * (2 * (setup.samples / setup.sample_rate) / transform.kept.stop) - 1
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
    profile = Profile(scene.h_prime[:, None], scene.zeta[:, None])
    rows = (
        guides.height_slopes[xp.asarray(guide)] if guides else xp.stack(effective_height_slopes(mode, profile), axis=2)
    )
    heights = ((rows @ covariance[:, 1:, 1:]) * rows).sum(axis=2)
    sd = xp.sqrt(xp.abs(xp.concatenate([xp.diagonal(covariance, axis1=1, axis2=2), heights], axis=1)))
    if setup.geometry == "spherical" and not guides:
        sd[:, 0] /= rays.stretch(scene.h_prime)
    return sd
