"""The gain g of `waveform`, and the normal equations that are left when it is projected out.

With m the whitened model and B the splines, the g that best fits any y by g m is

    g[y] = Bᵀ (B |m|² Bᵀ)⁻¹ B m* y

The residual is then r = X − g[X] m, and each derivative d of m gives the column J = d g[X] − g[d g[X]] m.
"""

import numpy as np

from tweekmc.backend.arrays import Array, complex_from, namespace, power, scaled_identity
from tweekmc.backend.fusion import BOTH, fused
from tweekmc.tuning.waveform import WAVEFORM


def normal_products(observed: Array, model: Array, basis: Array) -> Array:
    """2 Re of the inner products of the columns J and r, (record, 4, 4).

    `observed` is X, (record, 1, bin), and `model` is m and its three derivatives. `basis` is B, (spline, bin).
    """
    xp = namespace(model)
    model, shape_power = _normalised(model, power(model[:, :1]).sum(axis=2, keepdims=True))
    shape = model[:, :1]
    inverse = xp.linalg.inv((basis * shape_power) @ basis.T + scaled_identity(xp, len(basis), WAVEFORM.gain_ridge))

    def gain_of(rows: Array) -> Array:
        return _correlation(rows, shape) @ basis.T @ inverse @ basis

    residual, columns = _with_gain(observed, model, gain_of(observed))
    parts = _projected(columns, residual, shape, gain_of(columns)).view(np.float32)
    return 2 * parts @ parts.swapaxes(1, 2)  # Real and imaginary parts lie side by side, so this is Re(aᴴb).


@fused(on_cpu=False, model=BOTH)
def _normalised(model: Array, energy: Array) -> tuple[Array, Array]:
    """The model for an m of unit energy, and its |m|²."""
    model = model * (1 / namespace(model).sqrt(energy + 1e-30))
    return model, power(model[:, :1])


@fused(rows=BOTH, shape=BOTH)
def _correlation(rows: Array, shape: Array) -> Array:
    """m* y as real rows, (record, 2 × row, bin): the real parts, then the imaginary ones."""
    product = shape.conj() * rows
    return namespace(rows).concatenate([product.real, product.imag], axis=1)


def _complex(parts: Array) -> Array:
    half = parts.shape[1] // 2
    return complex_from(parts[:, :half], parts[:, half:])


@fused(observed=BOTH, model=BOTH, gain_parts=BOTH)
def _with_gain(observed: Array, model: Array, gain_parts: Array) -> tuple[Array, Array]:
    """r, and each d g[X]."""
    fitted = _complex(gain_parts) * model
    return observed - fitted[:, :1], fitted[:, 1:]


@fused(columns=BOTH, residual=BOTH, shape=BOTH, gain_parts=BOTH)
def _projected(columns: Array, residual: Array, shape: Array, gain_parts: Array) -> Array:
    """Each J, and then r."""
    return namespace(columns).concatenate([columns - _complex(gain_parts) * shape, residual], axis=1)
