"""`full-wave`: a blind fit of the magnetised guide's waveform.

Model       X(f) = W(f) T[Σ_m g_m(f) F_m(f; ρ, H, ζ, azimuth, α, …) exp(−j2πf t_0)]

            X is the whitened spectrum and W the whitening. F_m is the full-wave sum over modes for the moment m, which
            is Mz, Mx or My, on a loop at the angle α to the path. t_0 is the onset, and T cuts the
            waveform to the record's length. The gains g stand for the stroke and the receiver. Two loops share them.

Unknowns    the distance ρ, mode 1's height H, ζ = 1/β, the azimuth, α, t_0 and the coefficients of g. The dip, the
            profile's ceiling and bulge, and the ground are fitted too, but are held near what was told. h′ follows.
Minimises   Σ_t |x − model|² / (1 + τ² |x|² + σ² L), plus the priors, where x is the waveform of X. Beside the noise,
            the model may err by τ times the signal, and by σ times the peak where the receiver may have saturated.

Read the modules in this order:

    unknowns    their priors, their bounds and their longest steps
    table       the modes of a grid of guides under the station's field, and their cache
    model       F and its derivatives, from that table
    window      from there to the record's own bins
    weights     the records, and how far each sample is trusted
    source      the gains g
    direction   where the stroke lies, and the field along its path
    setting     what all records share: the table, the band and the priors
    start       the record against tweeks of every distance, for several starts
    fit         Gauss–Newton from each start
    result      the best fit's values, with their uncertainties
    estimator   the whole: the starts are followed in rounds
"""
