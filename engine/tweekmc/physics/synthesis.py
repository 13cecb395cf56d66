"""Clean tweeks: stroke, waveguide and receiver together."""

import math
from collections.abc import Callable

import numpy as np

from tweekmc.backend.arrays import Array, namespace, take_rows, travelling
from tweekmc.backend.fusion import BINS, fused
from tweekmc.backend.slicing import in_slices
from tweekmc.parameters import LOOPS
from tweekmc.physics.constants import LIGHT_SPEED
from tweekmc.physics.paper import rays
from tweekmc.physics.receiver import on_loop, receiver_response
from tweekmc.physics.scene import Scene, Setup, Waveguide
from tweekmc.physics.source import current_moment

CPU_POINTS = 200_000
"""Sets times the transform's length that NumPy takes at once."""


def _column(values: Array) -> Array:
    """(set, 1). On the host, values that all sets share are given once, so that their gain is worked out once."""
    return (values[:1] if isinstance(values, np.ndarray) and (values == values[0]).all() else values)[:, None]


def _gain(frequency: Array, scene: Scene, setup: Setup, waveguide: Waveguide) -> Array:
    """All that multiplies the mode sum, (set, frequency): the stroke, the receiver, the sphere and the delay."""
    column = Scene(*map(_column, scene))
    return _gain_of(frequency, column, waveguide.stretch(column.h_prime, setup), setup._replace(response=None))


@fused(on_cpu=False, frequency=BINS)
def _gain_of(frequency: Array, column: Scene, stretch: Array | None, setup: Setup) -> Array:
    gain = current_moment(frequency, column.peak_moment, column.rise, column.decay)
    lowpass = None if setup.saturated else column.lowpass  # That filter then follows the limiter.
    gain = receiver_response(frequency, column.highpass, lowpass, setup.filter_order) * gain
    delay = column.onset
    if setup.geometry == "spherical":
        gain = gain * rays.focusing(column.distance)
    if stretch is not None:
        # The wave takes the longer guide's time, but spreads over the ground's length.
        delay = delay + (column.distance * stretch - column.distance) / LIGHT_SPEED
        gain = gain * stretch**0.5
    return travelling(frequency * (2 * math.pi * delay)) * gain


def second_pulse(frequency: Array, scene: Scene) -> Array:
    """The spectrum, (set, frequency), of a second pulse as strong as the first, over that of the first."""
    return travelling(frequency * (2 * math.pi * _column(scene.second_delay)))


def spectra_with_slopes(frequency: Array, scene: Scene, setup: Setup, waveguide: Waveguide) -> list[Array]:
    """The first pulse's spectrum and its derivatives by ρ, h′ and ζ, (set, 4, frequency), from the record's start.

    The first is that of the upright channel. Those of an Mx and of an My as great follow, if there is a level one.
    """
    gain = _gain(frequency, scene, setup, waveguide)[:, None]
    upright, *level = (field * gain for field in waveguide.fields_with_slopes(frequency, scene, setup))
    later = [travelling(frequency * (2 * math.pi * scene.level_delay[:, None, None])) * moment for moment in level]
    return [upright, *later]


def clean_records(scene: Scene, setup: Setup, waveguide: Waveguide) -> Array:
    """One component's noise-free records, (set, sample), in A/m or V/m."""
    xp = namespace(scene.distance)
    transform = waveguide.transform(xp, setup)

    def of_sets(sets: slice) -> Array:
        part = take_rows(scene, sets)
        upright, *level = waveguide.of_sets(sets).fields(transform, part, setup)
        # The onset's delay follows later, since the transform can interpolate only a smooth spectrum.
        gain = _gain(transform.frequency, part._replace(onset=xp.zeros_like(part.onset)), setup, waveguide)
        upright *= gain
        spectrum = transform.delayed(upright, _column(part.onset))
        if level:
            forward, leftward = level
            field = forward * part.forward[:, None] + leftward * part.leftward[:, None]
            spectrum += transform.delayed(field * gain, _column(part.onset + part.level_delay))
        if setup.second:
            spectrum *= 1 + second_pulse(transform.line, part) * part.second_ratio[:, None]
        return transform(spectrum)

    cpu_rows, row_bytes = CPU_POINTS // transform.points, 40 * transform.points
    return xp.concatenate(in_slices(xp, len(scene.distance), of_sets, cpu_rows=cpu_rows, row_bytes=row_bytes))


def at_antenna(fields: Callable[[Setup], Array], scene: Scene, setup: Setup, magnetised: bool) -> tuple[Array, Array]:
    """What the antenna gives, (set, channel, …), and the field that sets its noise, from each component's `fields`.

    That field is the one across the path for two loops, and otherwise the antenna's own.
    """
    first = fields(setup._replace(component=setup.components[0]))
    if len(setup.components) == 1:
        return first[:, None], first
    xp = namespace(first)
    along = fields(setup._replace(component="along")) if magnetised else xp.zeros_like(first)
    planes = (0, math.pi / 2) if setup.component == LOOPS else (0,)
    channels = xp.stack([on_loop(first, along, scene.loop_angle - plane) for plane in planes], axis=1)
    return channels, first if setup.component == LOOPS else channels[:, 0]
