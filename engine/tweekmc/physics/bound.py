"""The Cramér–Rao bound, with the onset and a complex quartic gain over the band unknown.

Each level moment and a second pulse have an unknown gain of their own, which is linear in frequency. That covers
their strengths and their delays. With two loops the bearing is unknown too.
"""

import math

import numpy as np

from tweekmc.backend.arrays import Array, Namespace, namespace, scaled_identity, single, take_rows
from tweekmc.backend.fusion import fused
from tweekmc.backend.slicing import in_slices
from tweekmc.parameters import LOOPS
from tweekmc.physics.receiver import response_at
from tweekmc.physics.scene import Scene, Setup, Waveguide
from tweekmc.physics.synthesis import at_antenna, second_pulse, spectra_with_slopes
from tweekmc.physics.transform import BandTransform, band_transform

HIGHEST_FREQUENCY = 15e3
GAIN_DEGREE = 4

DEVICE_BYTES_PER_SECOND = 2e7
"""A GPU's working memory for each second of each component of an upright stroke."""


def bound_transform(xp: Namespace, sample_rate: float, samples: int) -> BandTransform:
    """The transform to the bins that the bound counts."""
    duration = samples / sample_rate
    return band_transform(xp, duration, 1, int(min(HIGHEST_FREQUENCY, sample_rate / 2) * duration))


def cramer_rao(scene: Scene, setup: Setup, waveguide: Waveguide, noise_sd: Array, modes: int) -> Array:
    """The least SDs, (set, 3 + modes), of the distance, h′, ζ and each mode's height, in metres.

    Two loops add that of the bearing, in radians. The geomagnetic field and the ground count as known.
    """
    xp = namespace(scene.distance)

    def of_sets(sets: slice) -> Array:
        return _per_unit_noise(take_rows(scene, sets), setup, waveguide.of_sets(sets), modes)

    size = int(DEVICE_BYTES_PER_SECOND * setup.samples / setup.sample_rate) * len(setup.components)
    parts = in_slices(xp, len(scene.distance), of_sets, cpu_rows=8, row_bytes=2 * size if setup.level else size)
    return (xp.concatenate(parts) * noise_sd[:, None]).astype(np.float32)


def _columns(scene: Scene, setup: Setup, waveguide: Waveguide) -> Array:
    """The record's derivatives, (set, unknown, channel × bin): by ρ, h′, ζ, any bearing, and then by the gains."""
    xp = namespace(scene.distance)
    transform = bound_transform(xp, setup.sample_rate, setup.samples)
    x = transform.frequency * (2 * (setup.samples / setup.sample_rate) / transform.kept.stop) - 1

    def by_moment(own: Setup) -> Array:
        return xp.stack(spectra_with_slopes(transform.frequency, scene, own, waveguide), axis=1)

    # Each is (set, channel, 4, frequency).
    field, *level = xp.moveaxis(at_antenna(by_moment, scene, setup, waveguide.magnetised)[0], 2, 0)
    for moment, size in zip(level, (scene.forward, scene.leftward), strict=False):
        field = moment * size[:, None, None, None] + field
    parts = [moment[:, :, 0] for moment in level]
    if setup.second:
        later = second_pulse(transform.frequency, scene)[:, None]
        both = later * scene.second_ratio[:, None, None] + 1
        field, parts = both[:, None] * field, [*(both * part for part in parts), later * field[:, :, 0]]
    whole = field[:, :, :1]
    turning = [xp.stack([-whole[:, 1], whole[:, 0]], axis=1)] if setup.component == LOOPS else []
    # The onset is the imaginary term of degree one.
    gains = [x**degree * whole for degree in range(GAIN_DEGREE + 1)]
    gains += [x**degree * part[:, :, None] for part in parts for degree in range(2)]
    spectra = xp.concatenate([field[:, :, 1:], *turning, *gains], axis=2)
    if setup.response:
        frequency = bound_transform(np, setup.sample_rate, setup.samples).frequency.astype(complex)
        spectra *= single(xp, response_at(frequency, setup.response, setup.sample_rate, setup.samples))
    columns = transform(spectra).swapaxes(1, 2).reshape(len(spectra), spectra.shape[2], -1)
    return xp.concatenate([columns, 1j * columns[:, -len(gains) :]], axis=1)


def _per_unit_noise(scene: Scene, setup: Setup, waveguide: Waveguide, modes: int) -> Array:
    """The bound for noise with an SD of one: the inverse of the columns' products, which are scaled to be near one."""
    xp, wanted = namespace(scene.distance), 4 if setup.component == LOOPS else 3
    columns = _columns(scene, setup, waveguide).astype(np.complex128)
    flat = columns.view(np.float64)
    size = xp.sqrt((flat * flat).sum(axis=2)) + 1e-300
    flat /= size[..., None]
    inverse = xp.linalg.inv(flat @ flat.swapaxes(1, 2) + scaled_identity(xp, flat.shape[1], 1e-12, np.float64))
    slopes = waveguide.height_slopes(scene, modes)
    sd = _reported_sds(inverse[:, :wanted, :wanted], size[:, :wanted], slopes, setup.sample_rate, setup.samples)
    if (stretch := waveguide.stretch(scene.h_prime, setup)) is not None:
        sd[:, 0] /= stretch
    return sd


@fused(on_cpu=False)
def _reported_sds(inverse: Array, size: Array, slopes: Array, sample_rate: float, samples: int) -> Array:
    """From the `inverse` for the columns over their `size`, and the `slopes` of the modes' heights, (set, mode, 2)."""
    xp, size = namespace(inverse), size * (sample_rate * math.sqrt(2 / samples))
    covariance = inverse / size[:, :, None] / size[:, None]
    of_profile = slice(1, 3)  # h′ and ζ follow the distance, and any bearing follows them.
    heights = ((slopes @ covariance[:, of_profile, of_profile]) * slopes).sum(axis=2)
    variances = xp.diagonal(covariance, axis1=1, axis2=2)
    main, bearing = variances[:, : of_profile.stop], variances[:, of_profile.stop :]
    return xp.sqrt(xp.abs(xp.concatenate([main, heights, bearing], axis=1)))
