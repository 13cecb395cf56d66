"""Judging a fit to a whitened spectrum by what it leaves."""

from tweekmc.backend.arrays import Array, namespace

CHANCE_LEVEL = 1.3
"""A residual may have this many times the noise's power merely because that power is an estimate."""

POOR_LEVEL = 1.6
HARMLESS_PART = 3e-3
"""Of the signal's energy. In a record with next to no noise, any fit leaves more than the noise."""

MISFIT_FREEDOM = 30
"""What a residual has beyond chance is misfit. Being smooth, it lies in few independent directions."""


def residual_growth(residual: Array, freedom: Array) -> Array:
    """How much variances grow for a residual of this energy, over `freedom` independent bins."""
    level = residual / freedom
    return level + namespace(level).maximum(level - CHANCE_LEVEL, 0) * (freedom / MISFIT_FREEDOM)


def is_poor(residual: Array, freedom: Array, energy: Array) -> Array:
    """Whether a fit to a spectrum of this `energy` leaves both more than the noise and a part that matters."""
    return (residual > POOR_LEVEL * freedom) & (residual > HARMLESS_PART * energy)
