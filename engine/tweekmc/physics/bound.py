"""The Cramér–Rao bound, with the onset and a complex quartic gain over the band unknown.

Each level moment and a second pulse have an unknown gain of their own, which is linear in frequency. That covers
their strengths and their delays. With two loops the bearing is unknown too.
"""

import math
from typing import NamedTuple

import numpy as np

from tweekmc.backend.arrays import Array, Namespace, namespace, single, take_rows
from tweekmc.backend.slicing import in_slices
from tweekmc.parameters import LOOPS
from tweekmc.physics.full_wave.field import ModeTerms
from tweekmc.physics.paper import rays
from tweekmc.physics.paper.ionosphere import Profile, effective_height_slopes
from tweekmc.physics.receiver import response_at
from tweekmc.physics.synthesis import NO_GUIDES, Scene, Setup, at_antenna, second_pulse, spectra_with_slopes
from tweekmc.physics.transform import BandTransform, band_transform

HIGHEST_FREQUENCY = 15e3
GAIN_DEGREE = 4


class FullWave(NamedTuple):
    """What the bound needs of some full-wave guides. The field and the ground count as known."""

    terms: ModeTerms  # At `bound_transform`'s frequencies, with derivatives by h′ and ζ.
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

    Two loops add that of the bearing, in radians.

    With full-wave `guides`, `guide` gives each set's place among them.
    """
    xp = namespace(scene.distance)
    parts = in_slices(
        xp,
        len(scene.distance),
        lambda rows: _per_unit_noise(take_rows(scene, rows), setup, modes, guides, guide[rows]),
        cpu_rows=8,
        row_bytes=int(2e7 * setup.samples / setup.sample_rate) * len(setup.components) * (1 + setup.level),
    )
    return (xp.concatenate(parts) * noise_sd[:, None]).astype(np.float32)


def _columns(scene: Scene, setup: Setup, terms: ModeTerms | None, guide: np.ndarray) -> Array:
    """The record's derivatives, (set, unknown, channel × bin): by ρ, h′, ζ, any bearing, and then by the gains."""
    xp = namespace(scene.distance)
    transform = bound_transform(xp, setup.sample_rate, setup.samples)
    x = transform.frequency * (2 * (setup.samples / setup.sample_rate) / transform.kept.stop) - 1

    def by_moment(own: Setup) -> Array:
        return xp.stack(spectra_with_slopes(transform.frequency, scene, own, terms, guide), axis=1)

    # Each is (set, channel, 4, frequency).
    field, *level = xp.moveaxis(at_antenna(by_moment, scene, setup, bool(terms))[0], 2, 0)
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


def _per_unit_noise(scene: Scene, setup: Setup, modes: int, guides: FullWave | None, guide: np.ndarray) -> Array:
    xp, wanted = namespace(scene.distance), 3 + (setup.component == LOOPS)
    columns = _columns(scene, setup, guides.terms if guides else None, guide).astype(np.complex128)
    flat = columns.view(np.float64)
    size = xp.sqrt((flat * flat).sum(axis=2)) + 1e-300
    flat /= size[..., None]
    inverse = xp.linalg.inv(flat @ flat.swapaxes(1, 2) + 1e-12 * xp.eye(flat.shape[1]))
    size = size[:, :wanted] * (setup.sample_rate * math.sqrt(2 / setup.samples))
    covariance = inverse[:, :wanted, :wanted] / size[:, :, None] / size[:, None]

    mode = xp.arange(1, modes + 1, dtype=np.float32)
    profile = Profile(scene.h_prime[:, None], scene.zeta[:, None])
    rows = (
        guides.height_slopes[xp.asarray(guide)] if guides else xp.stack(effective_height_slopes(mode, profile), axis=2)
    )
    of_profile = slice(1, 3)  # h′ and ζ follow the distance, and any bearing follows them.
    heights = ((rows @ covariance[:, of_profile, of_profile]) * rows).sum(axis=2)
    variances = xp.diagonal(covariance, axis1=1, axis2=2)
    main, bearing = variances[:, : of_profile.stop], variances[:, of_profile.stop :]
    sd = xp.sqrt(xp.abs(xp.concatenate([main, heights, bearing], axis=1)))
    if setup.geometry == "spherical" and not guides:
        sd[:, 0] /= rays.stretch(scene.h_prime)
    return sd
