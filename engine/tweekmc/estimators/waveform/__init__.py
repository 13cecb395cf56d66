"""`waveform`: maximum likelihood on the paper's whole mode sum.

Model       X(f) = W(f) g(f) T[F(f; ρ, h′, ζ) exp(−j2πf t_0)]

            X is the whitened spectrum and W the whitening. F is the mode sum (eqs. 1 to 6), t_0 the onset, and
            T cuts the waveform to the record's length. g is a complex cubic spline, which stands for the source,
            the receiver and the error in t_0.

Unknowns    ρ, h′ and ζ, and the coefficients of g
Minimises   Σ_f |X − model|², by Gauss–Newton. g enters linearly, so it is solved for and projected out at each step.

    gain   the spline g, and the normal equations without it
    fit    the starts, and the steps until the fit settles
"""
