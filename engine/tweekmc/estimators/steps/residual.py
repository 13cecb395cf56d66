"""Judging a fit to a whitened spectrum by what it leaves. Every array is (record,).

With a perfect model the residual's energy equals its degrees of freedom, counted in complex bins.
"""

from tweekmc.backend.arrays import Array, namespace
from tweekmc.backend.fusion import fused
from tweekmc.tuning.tracing import QUALITY


def variance_inflation(residual: Array, freedom: Array) -> Array:
    """The factor on a fit's variances, for a residual of this energy."""
    level = residual / freedom
    return level + namespace(level).maximum(level - QUALITY.chance_level, 0) * (freedom / QUALITY.misfit_freedom)


@fused(on_cpu=False)
def is_poor(residual: Array, freedom: Array, energy: Array) -> Array:
    """Whether a fit to a spectrum of this `energy` leaves both more than the noise and a part that matters."""
    return (residual > QUALITY.poor_level * freedom) & (residual > QUALITY.harmless_part * energy)
