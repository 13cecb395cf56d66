"""Clean tweeks: stroke, waveguide and receiver together."""

import math
import operator
from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import numpy as np

from tweekmc.backend.arrays import Array, Namespace, namespace, take_rows, travelling
from tweekmc.backend.slicing import in_slices
from tweekmc.parameters import LOOPS
from tweekmc.physics.constants import EARTH_RADIUS, LIGHT_SPEED
from tweekmc.physics.full_wave import field as full_wave
from tweekmc.physics.full_wave.level import Level
from tweekmc.physics.full_wave.modes import BAND_EDGES
from tweekmc.physics.paper import rays
from tweekmc.physics.paper.modes import Path, mode_sum
from tweekmc.physics.receiver import Response, on_loop, receiver_response
from tweekmc.physics.source import current_moment
from tweekmc.physics.transform import RecordTransform, record_transform

HIGHEST_CUTOFF = 2600.0
"""In hertz, for each mode number: above that of the lowest ionosphere allowed."""

CPU_POINTS = 200_000
"""Sets times the transform's length that NumPy takes at once."""

MODES_TOGETHER = 3
"""Modes are summed in groups of this many, each finely only as far up as its own cutoffs can lie."""

NO_GUIDES = np.zeros(0, int)


class Setup(NamedTuple):
    """What all records of a batch share, because it sets the shape of the work."""

    sample_rate: float
    samples: int
    component: str
    geometry: str
    modes: int
    filter_order: int
    response: Response | None = None
    level: bool = False  # Whether the strokes have a level channel.
    second: bool = False  # Whether they have a second pulse.
    turned: bool = False  # Whether a single loop is turned away from the path.
    saturated: bool = False

    @property
    def components(self) -> tuple[str, ...]:
        """The fields that the antenna senses."""
        return ("magnetic", "along") if self.turned or self.component == LOOPS else (self.component,)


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
    forward: Array  # Mx of the level channel, over Mz
    leftward: Array  # My, likewise
    level_height: Array
    level_delay: Array
    conductivity: Array
    second_ratio: Array
    second_delay: Array
    loop_angle: Array  # b − φ of a single loop, or of the first of two


def _column(values: Array) -> Array:
    """(set, 1). On the host, values that all sets share are given once, so that their gain is worked out once."""
    return (values[:1] if isinstance(values, np.ndarray) and (values == values[0]).all() else values)[:, None]


def _flat_path(scene: Scene, setup: Setup) -> Path:
    """The paper's guide. On a sphere the rays are those of a longer flat one."""
    stretch = rays.stretch(scene.h_prime) if setup.geometry == "spherical" else 1
    return Path(scene.distance * stretch, scene.h_prime, scene.zeta)


def _gain(frequency: Array, scene: Scene, setup: Setup, flat_guide: bool) -> Array:
    """All that multiplies the mode sum, (set, frequency): the stroke, the receiver, the sphere and the delay."""
    column = Scene(*map(_column, scene))
    gain = current_moment(frequency, column.peak_moment, column.rise, column.decay)
    lowpass = None if setup.saturated else column.lowpass  # That filter then follows the limiter.
    gain = receiver_response(frequency, column.highpass, lowpass, setup.filter_order) * gain
    delay = column.onset
    if setup.geometry == "spherical":
        gain = gain * rays.focusing(column.distance)
    if setup.geometry == "spherical" and flat_guide:
        # The wave takes the longer guide's time, but spreads over the ground's length.
        stretch = rays.stretch(column.h_prime)
        delay = delay + (column.distance * stretch - column.distance) / LIGHT_SPEED
        gain = gain * stretch**0.5
    return travelling(frequency * (2 * math.pi * delay)) * gain


def _full_wave_fields(
    terms: full_wave.ModeTerms, bins: int, guide: np.ndarray, scene: Scene, setup: Setup
) -> list[Array]:
    """The sums of `full_wave.mode_sum` for an upright moment, and if there is a level channel, for Mx and for My."""
    moments: list[Level | None] = [None]
    if setup.level:
        curvature = (setup.geometry == "spherical") / EARTH_RADIUS
        moments += [
            Level(scene.level_height[:, None], scene.conductivity[:, None], curvature, side) for side in (False, True)
        ]
    return [
        full_wave.mode_sum(
            terms.sideways if level and level.sideways else terms.usual,
            bins,
            guide,
            scene.distance,
            setup.component,
            level,
        )
        for level in moments
    ]


def second_pulse(frequency: Array, scene: Scene) -> Array:
    """The spectrum, (set, frequency), of a second pulse as strong as the first, over that of the first."""
    return travelling(frequency * (2 * math.pi * _column(scene.second_delay)))


def spectra_with_slopes(
    frequency: Array,
    scene: Scene,
    setup: Setup,
    terms: full_wave.ModeTerms | None = None,
    guide: np.ndarray = NO_GUIDES,
) -> list[Array]:
    """The first pulse's spectrum and its derivatives by ρ, h′ and ζ, (set, 4, frequency), from the record's start.

    The first is that of the upright channel. Those of an Mx and of an My as great follow, if there is a level one.
    The guide is the paper's, unless `terms` gives full-wave guides at these frequencies, and `guide` each set's.
    """
    gain = _gain(frequency, scene, setup, flat_guide=not terms)[:, None]
    if not terms:
        return [mode_sum(frequency, _flat_path(scene, setup), setup.component, setup.modes, slopes=True) * gain]
    upright, *level = (field * gain for field in _full_wave_fields(terms, len(frequency), guide, scene, setup))
    return [
        upright,
        *(travelling(frequency * (2 * math.pi * scene.level_delay[:, None, None])) * moment for moment in level),
    ]


def _smooth_above(mode: int) -> float:
    """The frequency in hertz above which this mode and those below it vary slowly."""
    return max(mode, MODES_TOGETHER) * HIGHEST_CUTOFF


def _papers_field(transform: RecordTransform, scene: Scene, setup: Setup) -> Array:
    """The paper's mode sum, (set, frequency), at the transform's frequencies."""
    path = _flat_path(scene, setup)

    def group(top: int) -> Array:
        first = top - MODES_TOGETHER + 1 if top > MODES_TOGETHER else 0
        last = min(top, setup.modes)
        return transform.sampled(
            lambda frequency: mode_sum(frequency, path, setup.component, last, first=first)[:, 0], _smooth_above(last)
        )

    return reduce(operator.add, map(group, range(MODES_TOGETHER, max(setup.modes, 1) + MODES_TOGETHER, MODES_TOGETHER)))


def full_wave_transform(xp: Namespace, sample_rate: float, samples: int) -> RecordTransform:
    """The transform for full-wave records. Such a guide has sharp cutoffs as far up as it has modes."""
    return record_transform(xp, sample_rate, samples, BAND_EDGES[-1])


def clean_records(
    scene: Scene, setup: Setup, terms: full_wave.ModeTerms | None = None, guide: np.ndarray = NO_GUIDES
) -> Array:
    """One component's noise-free records, (set, sample), in A/m or V/m.

    The guide is the paper's, unless `terms` gives full-wave guides at `full_wave_transform`'s frequencies, and `guide`
    each set's.
    """
    xp = namespace(scene.distance)
    if terms:
        transform = full_wave_transform(xp, setup.sample_rate, setup.samples)
    else:
        transform = record_transform(xp, setup.sample_rate, setup.samples, _smooth_above(setup.modes))

    def some(rows: slice) -> Array:
        part, bins = take_rows(scene, rows), len(transform.frequency)
        if terms:
            upright, *level = (field[:, 0] for field in _full_wave_fields(terms, bins, guide[rows], part, setup))
        else:
            upright, level = _papers_field(transform, part, setup), []
        gain = _gain(transform.frequency, part._replace(onset=0 * part.onset), setup, flat_guide=not terms)
        upright *= gain
        spectrum = transform.delayed(upright, _column(part.onset))
        if level:
            field = level[0] * part.forward[:, None] + level[1] * part.leftward[:, None]
            spectrum += transform.delayed(field * gain, _column(part.onset + part.level_delay))
        if setup.second:
            spectrum *= 1 + second_pulse(transform.line, part) * part.second_ratio[:, None]
        return transform(spectrum)

    parts = in_slices(
        xp, len(scene.distance), some, cpu_rows=CPU_POINTS // transform.points, row_bytes=40 * transform.points
    )
    return xp.concatenate(parts)


def at_antenna(fields: Callable[[Setup], Array], scene: Scene, setup: Setup, magnetised: bool) -> tuple[Array, Array]:
    """What the antenna gives, (set, channel, …), and the field that sets its noise, from each component's `fields`.

    That field is the one across the path for two loops, and otherwise the antenna's own.
    """
    first = fields(setup._replace(component=setup.components[0]))
    if len(setup.components) == 1:
        return first[:, None], first
    along = fields(setup._replace(component="along")) if magnetised else 0 * first  # The paper's model has none.
    planes = (0, math.pi / 2) if setup.component == LOOPS else (0,)
    channels = namespace(first).stack([on_loop(first, along, scene.loop_angle - plane) for plane in planes], axis=1)
    return channels, first if setup.component == LOOPS else channels[:, 0]
