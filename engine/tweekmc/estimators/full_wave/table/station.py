"""A station's table: the modes of a grid of guides under its geomagnetic field, with their first derivatives.

A guide is described by seven numbers, those of `unknowns.GUIDE`. Each node of the grid holds the V, a and B
of `physics.full_wave.tracks`, and their derivatives by those seven. Any guide is a first-order step from a node.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from tweekmc.backend.arrays import Array, Namespace, single
from tweekmc.estimators.full_wave.unknowns import CEILING
from tweekmc.physics.constants import KILOMETRE
from tweekmc.physics.full_wave import tracks
from tweekmc.physics.full_wave.plasma import Guide, WaitProfile, bell
from tweekmc.quantities import MODES

REVISION = 7
"""Raise it whenever a node would come out differently, so that no cached one is used."""

SPACINGS = (7.0, 0.2, 2 / 7)
"""Of the nodes in h′, ln ζ and sin(azimuth). Halfway between them a record is right to a few per cent, and to 10 or 20%
for gentle profiles at low dips."""

AXES = (
    tuple(76 + SPACINGS[0] * step for step in range(3)),
    tuple(1.1 * math.exp(SPACINGS[1] * step) for step in range(6)),
    tuple(SPACINGS[2] * step for step in range(-3, 4)),
)

NodePlace = tuple[float, float, float]
"""A node's h′, ζ and sin(azimuth)."""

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


class ModeTable(NamedTuple):
    """The axis `term` holds the value at the node, and then its derivatives by the unknowns of the guide."""

    centre: Array  # (node, unknown of the guide)
    h_prime: Array  # (node, term) km
    heights: Array  # (node, term, mode) km
    tracks: Array  # (node, interval): no track beyond so many has a mode there
    vertical: Array  # (node, track, term, ν): V
    offset: Array  # (node, track, term): a
    strength: Array  # (node, track, part, term, ν): B_across, B_even, B_odd and B_crossed of `model`

    def on(self, xp: Namespace) -> "ModeTable":
        """The table on a device."""
        return ModeTable(*map(xp.asarray, self))


class _Point(NamedTuple):
    """A guide by its unknowns, but with h′ in km in the place of ln H."""

    h_prime: Any
    zeta: Any
    sin_azimuth: Any
    dip: Any
    inverse_ceiling: Any
    bulge: Any
    ground_impedance: Any

    def guide(self, station: Station) -> Guide:
        profile = WaitProfile(
            self.h_prime * KILOMETRE, self.zeta * KILOMETRE, CEILING / self.inverse_ceiling, self.bulge
        )
        azimuth, conductivity = math.asin(self.sin_azimuth), self.ground_impedance**-2
        return Guide(profile, station.field, self.dip, azimuth, conductivity, station.spherical)


DIFFERENCES = _Point(
    h_prime=0.02, zeta=0.005, sin_azimuth=0.005, dip=0.002, inverse_ceiling=0.02, bulge=0.01, ground_impedance=0.2
)
"""The steps that give the derivatives."""


def solve_node(station: Station, place: NodePlace) -> ModeTable:
    """One node, on the host and without the axis over nodes."""
    own = _Point(*place, station.dip, 1, 0, station.ground**-0.5)
    points = np.vstack([own, own + np.diag(DIFFERENCES)])
    guide, *neighbours = (_Point(*point).guide(station) for point in points.tolist())
    scaled = SPACING * (FIRST + np.arange(INTERVALS + 1)) - 1j * DEPTH
    found = tracks.follow(guide, tuple(neighbours), scaled, TRACKS, MODES, (own.h_prime + 4 * own.zeta) * KILOMETRE)

    stepped, heights = _Point(*points.T), found.heights / KILOMETRE
    across, along, mirrored, crossed = found.strength.swapaxes(0, 1)
    cos_azimuth = np.sqrt(1 - stepped.sin_azimuth**2)[:, None, None]
    strength = np.stack([across, (along + mirrored) / 2, (along - mirrored) / (2 * cos_azimuth), crossed], axis=1)
    # The guides were stepped in h′, and the derivatives are wanted at a fixed H.
    unknowns = np.transpose(stepped._replace(h_prime=np.log(heights[:, 0])))
    to_terms = np.linalg.inv(np.c_[np.ones(len(points)), unknowns - unknowns[0]])
    vertical, offset, strength = (np.tensordot(to_terms, part, 1) for part in (found.vertical, found.offset, strength))

    alive = (across[0, :-1] != 0) | (across[0, 1:] != 0)  # (interval, track)
    order = np.argsort(-alive.sum(axis=0), kind="stable")
    return ModeTable(
        centre=single(np, unknowns[0]),
        h_prime=single(np, to_terms @ (stepped.h_prime - stepped.zeta * stepped.bulge * bell(np.zeros(1)))),
        heights=single(np, to_terms @ heights),
        tracks=(alive[:, order] * np.arange(1, TRACKS + 1)).max(axis=1).astype(np.int32),
        vertical=single(np, vertical.transpose(2, 0, 1)[order]),
        offset=single(np, offset.T[order]),
        strength=single(np, strength.transpose(3, 1, 0, 2)[order]),
    )
