"""`full-wave`: a blind fit of the magnetised guide's waveform.

Model       X(f) = W(f) g(f) T[F(f; ρ, H, ζ, azimuth, α, …) exp(−j2πf t_0)]

            X is the whitened spectrum and W the whitening. F is the full-wave sum over modes for a loop at the angle
            α to the path, t_0 is the onset, and T cuts the waveform to the record's length. g is a complex cubic
            spline, which stands for the source and the receiver.

Unknowns    the distance ρ, mode 1's height H, ζ = 1/β, the azimuth, α, t_0 and the coefficients of g. The dip, the
            density's ceiling and the ground are fitted too, but are held near what was told. h′ follows from the rest.
Minimises   Σ_t |x − model|² / (1 + τ² |x|²), plus the priors, where x is the waveform of X. The model is thus allowed
            an error of τ times the signal, beside the noise. τ is measured from the residual.

Read the modules in this order:

    unknowns    their priors, their bounds and their longest steps
    table       the modes of a grid of guides under the station's field, and their cache
    model       F and its derivatives, from that table
    window      from there to the record's own bins
    setting     what all records share: the table, the band and the priors
    dictionary  tweeks of every distance
    search      the record against those, for several starts
    fit         Gauss–Newton from each start
    result      the best fit's values, with their uncertainties
    estimator   the whole: the starts are followed in rounds
"""
