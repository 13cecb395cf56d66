"""The gains g that stand for the stroke and the receiver. The model is linear in their coefficients c.

Each of the moments Mz, Mx and My has a smooth gain, and that of Mz may have echoes up to a millisecond later. Left
free, all those terms would take up the dispersion of a tweek that has little tail. So all but Mz's smooth ones have a
normal prior, whose precision α is that which makes the record likeliest (MacKay's evidence):

    c = x Aᴴ (A Aᴴ + α)⁻¹        α ← (γ + a)/|c|²        γ = 1 − α diag (A Aᴴ + α)⁻¹

A holds the weighted waveform of each term. A term that the record does not ask for gets a large α, and drops out.
The doubt a is zero but for the echoes, which must then bring clear evidence.
"""

import math
from typing import NamedTuple

import numpy as np

from tweekmc.backend.arrays import Array, Namespace, namespace, power, single
from tweekmc.estimators.steps.band import spline_basis
from tweekmc.tuning.full_wave import FIT

ECHOES = FIT.echo_spacing * np.arange(*FIT.echoes)
"""Their delays, in seconds."""


class GainTerms(NamedTuple):
    """The terms of the gains, with those of the upright smooth gain first."""

    spectra: Array  # (term, bin)
    moment: Array  # (term,): which of Mz, Mx and My it multiplies
    member: Array  # (moment, term): one where it does
    together: Array  # (term, term): one for two that share their α, and zero for those that have no prior
    first_size: Array  # (term,): the part of the weighted energy that each is first expected to bring
    doubt: Array  # (term,): a
    free: int  # So many have none.


def terms_of(xp: Namespace, frequency: np.ndarray) -> GainTerms:
    """For the fitted bins, in hertz. The terms of a level moment share their α, and each echo has its own."""
    splines = spline_basis(np.sqrt(frequency), np.linspace(0, 1, FIT.gain_intervals + 1))
    echoes = np.exp(-2j * math.pi * ECHOES[:, None] * frequency) / (1 + 2j * math.pi * FIT.usual_decay * frequency)
    group = np.r_[np.arange(3).repeat(len(splines)), 3 + np.arange(len(echoes))]
    moment = np.where(group < 3, group, 0)
    return GainTerms(
        spectra=single(xp, np.vstack([splines, splines, splines, echoes])),
        moment=xp.asarray(moment),
        member=single(xp, (moment == np.arange(3)[:, None]) + 0j),
        together=single(xp, (group == group[:, None]) & (group > 0)),
        first_size=single(xp, np.full(len(group), FIT.first_term_size)),
        doubt=single(xp, (group >= 3) * FIT.echo_doubt),
        free=len(splines),
    )


class Gain(NamedTuple):
    """The gains that best fit some spectra to a record."""

    columns: Array  # (row, term, time): A
    adjoint: Array  # (row, time, term): Aᴴ
    inverse: Array  # (row, term, term): (A Aᴴ + α)⁻¹
    spectra: Array  # (row, moment, bin): g
    residual: Array  # (row, 1, time): w (x − model)
    penalty: Array  # (row,): what the priors add to the cost
    price: Array  # (row,): the part of that which is for the terms' freedom


def by_term(shapes: Array, terms: GainTerms) -> Array:
    """Each term's spectrum, (row, term, channel, bin), from each moment's."""
    spectra = shapes[:, terms.moment]
    spectra *= terms.spectra[:, None]
    return spectra


def fitted_gain(columns: Array, wave: Array, terms: GainTerms, updates: int) -> Gain:
    """For the `columns` A, and the weighted record, (row, 1, time). α is updated so many times.

    The penalty is Σ α|c|², and ln det (A Aᴴ + α) − Σ ln α, which is the price of the terms' freedom.
    """
    xp, free = namespace(columns), terms.free
    adjoint = columns.conj().swapaxes(1, 2)
    gram, projection = columns @ adjoint, wave @ adjoint
    own = xp.diagonal(gram, axis1=1, axis2=2).real[:, None]
    identity = xp.eye(gram.shape[1], dtype=np.float32)
    scale = own @ terms.together
    ridge = FIT.gain_ridge * own.mean(axis=2, keepdims=True) + 1e-25
    precision = scale / (terms.first_size * power(wave).sum(axis=2, keepdims=True) + 1e-20)
    for update in range(updates + 1):
        matrix = gram + (precision + ridge) * identity
        inverse = xp.linalg.inv(matrix)
        coefficients = projection @ inverse
        if update < updates:
            used = xp.maximum(1 - precision * xp.diagonal(inverse, axis1=1, axis2=2).real[:, None], 1e-6)
            precision = xp.minimum(
                (used + terms.doubt) @ terms.together / (power(coefficients) @ terms.together + 1e-30), 100 * scale
            )
    penalty = (precision * power(coefficients)).sum(axis=(1, 2))
    # Mz's smooth terms have a flat prior, whose price is left out.
    price = -xp.linalg.slogdet(inverse[:, free:, free:])[1] - xp.log((precision + ridge)[:, 0, free:]).sum(axis=1)
    residual = wave - coefficients @ columns
    return Gain(
        columns, adjoint, inverse, (coefficients * terms.member) @ terms.spectra, residual, penalty + price, price
    )
