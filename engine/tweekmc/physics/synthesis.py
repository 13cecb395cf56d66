"""Clean tweeks: stroke, waveguide and receiver together."""

import math
from typing import NamedTuple

from tweekmc.backend.arrays import Array, Namespace, namespace, take_rows, travelling
from tweekmc.backend.slicing import in_slices
from tweekmc.physics.constants import LIGHT_SPEED
from tweekmc.physics.full_wave import field as full_wave
from tweekmc.physics.full_wave.modes import BAND_EDGES
from tweekmc.physics.paper import rays
from tweekmc.physics.paper.modes import Path, mode_sum
from tweekmc.physics.receiver import receiver_response
from tweekmc.physics.source import current_moment
from tweekmc.physics.transform import RecordTransform, record_transform

HIGHEST_CUTOFF = 2600.0
"""In hertz, for each mode number: above that of the lowest ionosphere allowed."""


class Setup(NamedTuple):
    """What all records of a batch share, because it sets the shape of the work."""

    sample_rate: float
    samples: int
    component: str
    geometry: str
    modes: int
    filter_order: int


class Scene(NamedTuple):
    """What may differ from record to record: single-precision arrays in SI units."""

    distance: Array
    h_prime: Array
    zeta: Array
    peak_moment: Array
    rise: Array
    decay: Array
    highpass: Array
    lowpass: Array
    onset: Array


def spectrum(
    frequency: Array, scene: Scene, setup: Setup, slopes: bool = False, terms: full_wave.Terms | None = None
) -> Array:
    """The received spectrum, with time counted from the record's start. Shaped as by either `mode_sum`.

    The guide is the paper's, unless `terms` gives a full-wave guide's modes at these frequencies.
    """
    column = Scene(*(values[:, None] for values in scene))
    gain = current_moment(frequency, column.peak_moment, column.rise, column.decay)
    gain *= receiver_response(frequency, column.highpass, column.lowpass, setup.filter_order)
    length, delay = column.distance, column.onset
    if setup.geometry == "spherical" and terms:
        gain *= rays.focusing(column.distance)
    elif setup.geometry == "spherical":
        # The rays are those of a longer flat guide, but the wave spreads over the ground's length.
        stretch = rays.stretch(column.h_prime)
        length = length * stretch
        delay = delay + (length - column.distance) / LIGHT_SPEED
        gain *= stretch**0.5 * rays.focusing(column.distance)
    gain *= travelling(frequency * (2 * math.pi * delay))
    if terms:
        field = full_wave.mode_sum(terms, scene.distance)
    else:
        field = mode_sum(frequency, Path(length[:, 0], scene.h_prime, scene.zeta), setup.component, setup.modes, slopes)
    field *= gain[:, None]
    return field


def full_wave_transform(xp: Namespace, sample_rate: float, samples: int) -> RecordTransform:
    """The transform for full-wave records. Such a guide has sharp cutoffs as far up as it has modes."""
    return record_transform(xp, sample_rate, samples, BAND_EDGES[-1])


def clean_records(scene: Scene, setup: Setup, terms: full_wave.Terms | None = None) -> Array:
    """The noise-free records, (set, sample), in A/m or V/m. `terms` is for `full_wave_transform`'s frequencies."""
    xp = namespace(scene.distance)
    if terms:
        transform = full_wave_transform(xp, setup.sample_rate, setup.samples)
    else:
        transform = record_transform(xp, setup.sample_rate, setup.samples, max(setup.modes, 3) * HIGHEST_CUTOFF)

    def some(rows: slice) -> Array:
        part = take_rows(scene, rows)
        unshifted = spectrum(transform.frequency, part._replace(onset=0 * part.onset), setup, terms=terms)
        return transform(unshifted[:, 0], part.onset)

    parts = in_slices(
        xp, len(scene.distance), some, cpu_rows=100_000 // transform.points, row_bytes=40 * transform.points
    )
    return xp.concatenate(parts)
