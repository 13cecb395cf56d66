"""The magnetised waveguide, as LWPC and the full-wave method solve it.

The time factor is exp(+jωt) and k = ω/c. x runs along the path, y to its left and z up. S is the sine of the
angle of incidence at the ground, and κ = kS. Read the modules in this order:

    plasma      the guide, and its permittivity at each height
    reflection  the mode function D, from the waves that the ionosphere and the ground reflect
    roots       the zeros of D, and the proof that none is missing
    modes       the modes at any frequencies
    heights     the height of each mode's cutoff
    level       how a level current excites each
    field       the sum over modes
    path        that sum, where the guide changes along the path
    waveguide   those sums, as the synthesis and the bound ask for them
    tracks      each mode followed along frequency, for the estimator's table

They work on many guides at once, on any backend, and all but `field` in double precision. The host keeps only the
bookkeeping: the profiles, the numbers of steps and terms, and which guides need another attempt.
"""
