"""The magnetised waveguide, as LWPC and the full-wave method solve it.

The time factor is exp(+jωt) and k = ω/c. x runs along the path, y to its left and z up. S is the sine of the
angle of incidence at the ground, and κ = kS. Read the modules in this order:

    plasma      the guide, and its permittivity at each height
    layers      the waves, carried from the top of the ionosphere to the ground, and the mode function D
    series      D as a series in frequency and κ, so that the layers are crossed only a few hundred times
    zeros       the zeros of D, and the proof that none is missing
    modes       a guide's modes at any frequencies
    heights     the height of each mode's cutoff
    field       the sum over modes

All but the last work on the host in double precision.
"""
