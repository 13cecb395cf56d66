"""Judging a fit to a whitened spectrum by what it leaves. Every array is (record,).

With a perfect model the residual's energy equals its degrees of freedom, counted in complex bins.
"""

from tweekmc.backend.arrays import Array, namespace

CHANCE_LEVEL = 1.3
"""A residual may have this many times the noise's power merely because that power is an estimate."""

MISFIT_FREEDOM = 30
"""What a residual has beyond chance is misfit, which lies in about this many directions. Counted as
white noise, it would leave the uncertainties of real tweeks far too small."""

POOR_LEVEL = 1.6
"""A fit that leaves this many times the noise's power is poor. Chance does not reach it."""

HARMLESS_PART = 3e-3
"""Of the signal's energy. Without this limit every fit to a record with next to no noise would be poor."""


def variance_inflation(residual: Array, freedom: Array) -> Array:
    """The factor on a fit's variances, for a residual of this energy."""
    level = residual / freedom
    return level + namespace(level).maximum(level - CHANCE_LEVEL, 0) * (freedom / MISFIT_FREEDOM)


def is_poor(residual: Array, freedom: Array, energy: Array) -> Array:
    """Whether a fit to a spectrum of this `energy` leaves both more than the noise and a part that matters."""
    return (residual > POOR_LEVEL * freedom) & (residual > HARMLESS_PART * energy)
