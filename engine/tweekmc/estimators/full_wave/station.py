"""A station's table: the modes of a grid of guides under its geomagnetic field, with their first derivatives.

A guide is described by six numbers, in the order of `GUIDE_UNKNOWNS`. Each node of the grid holds the V, a and B
of `physics.full_wave.tracks`, and their derivatives by those six. Any guide is a first-order step from a node.
"""

import math
from typing import NamedTuple

import numpy as np

from tweekmc.backend.arrays import Array, Namespace, single
from tweekmc.estimators.result import MODES
from tweekmc.physics.constants import KILOMETRE
from tweekmc.physics.full_wave import tracks
from tweekmc.physics.full_wave.plasma import Guide, WaitProfile

GUIDE_UNKNOWNS = ("ln H", "ζ", "east", "dip", "leak", "ground")
"""H is mode 1's height in km, and ζ is 1/β in km. `east` is the sine of the azimuth, on which alone the modes
depend. The dip is in radians. `leak` is `CEILING` over the density's ceiling, and `ground` is 1/sqrt(σ in S/m),
to which the ground's impedance is proportional."""

CEILING = 3e9
"""Electrons per m³."""

REVISION = 2
"""Raise it whenever a node would come out differently, so that no cached one is used."""

SPACINGS = (7.0, 0.2, 2 / 7)
"""Of the nodes in h′, ln ζ and `east`. Halfway between them a record is right to a few per cent, and to 10 or 20%
for gentle profiles at low dips."""

AXES = (
    tuple(76 + SPACINGS[0] * step for step in range(3)),
    tuple(1.1 * math.exp(SPACINGS[1] * step) for step in range(6)),
    tuple(SPACINGS[2] * step for step in range(-3, 4)),
)

Place = tuple[float, float, float]
"""A node's h′, ζ and `east`."""

DIFFERENCES = (0.02, 0.005, 0.005, 0.002, 0.02, 0.2)
"""The steps that give the derivatives. The first is in h′, in km."""

SPACING, FIRST, INTERVALS, DEPTH = 0.04, 11, 137, 0.003
"""The table's frequencies, in units of mode 1's cutoff, are `SPACING` times `FIRST`, `FIRST` + 1 and so on, `DEPTH`
below the real axis. They span 0.85 to 8.25 kHz for any cutoff from 1.4 to 1.9 kHz."""

TRACKS = 11
"""Mode 0, and two modes for each of five cutoffs."""


class Station(NamedTuple):
    """All that a table depends on."""

    field: float  # T
    dip: float  # rad
    ground: float  # S/m
    spherical: bool

    def __str__(self) -> str:
        return f"a field of {self.field * 1e6:g} µT with a dip of {math.degrees(self.dip):g}°"


class Table(NamedTuple):
    """The axis `term` holds the value at the node, and then its derivatives by `GUIDE_UNKNOWNS`."""

    centre: Array  # (node, 6)
    heights: Array  # (node, term, 1 + mode) km: h′, then each mode's height
    vertical: Array  # (node, term, ν, track): V
    offset: Array  # (node, term, track): a
    strength: Array  # (node, 3, term, ν, track): B across the path, and B along it = [1] + [2] cos(azimuth)

    def on(self, xp: Namespace) -> "Table":
        """The table on a device."""
        return Table(*(single(xp, column) for column in self))


def _guide(station: Station, h_prime: float, zeta: float, east: float, dip: float, leak: float, ground: float) -> Guide:
    profile = WaitProfile(h_prime * KILOMETRE, zeta * KILOMETRE, CEILING / leak)
    return Guide(profile, station.field, dip, math.asin(east), ground**-2, station.spherical)


def solve_node(station: Station, place: Place) -> Table:
    """One node, on the host and without the axis over nodes."""
    h_prime, zeta, east = place
    own = np.array([h_prime, zeta, east, station.dip, 1, station.ground**-0.5])
    points = np.vstack([own, own + np.diag(DIFFERENCES)])
    guide, *neighbours = (_guide(station, *point) for point in points.tolist())
    scaled = SPACING * (FIRST + np.arange(INTERVALS + 1)) - 1j * DEPTH
    found = tracks.follow(guide, tuple(neighbours), scaled, TRACKS, MODES, (h_prime + 4 * zeta) * KILOMETRE)

    heights = np.c_[points[:, 0], found.heights / KILOMETRE]
    across, along, mirrored = found.strength.swapaxes(0, 1)
    north = np.sqrt(1 - points[:, 2, None, None] ** 2)
    # The guides were stepped in h′, and the derivatives are wanted at a fixed H.
    points[:, 0] = np.log(heights[:, 1])
    to_terms = np.linalg.inv(np.c_[np.ones(len(points)), points - points[0]])
    vertical, offset, *strength = (
        np.tensordot(to_terms, one, 1)
        for one in (found.vertical, found.offset, across, (along + mirrored) / 2, (along - mirrored) / (2 * north))
    )
    return Table(points[0], to_terms @ heights, vertical, offset, np.array(strength)).on(np)
