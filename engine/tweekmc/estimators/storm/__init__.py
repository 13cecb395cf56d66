"""`storm`: the strokes of one storm, fitted together on one path.

Model       x_i = m × cells of [ W Σ_M g_iM(f) F_M(f; ρ_i, path) exp(−j2πf t_i) ]        m = 1 + Σ s_k B_k

            The symbols are those of `estimators.full_wave`, for the stroke i. The gains g are rows of taps. m is the
            fading of each harmonic's tail on each loop, from Gaussians B_k in time.

Shared      the guide, the loops' angle and the fading's s_k
Own         the distance ρ_i, the onset t_i and the taps. No prior ties one stroke's to another's.
Minimises   Σ_i Σ_cell |x_i − model|² / (1 + τ² × the power around the cell), plus the priors

Read the modules in this order:

    strokes     each record after its own fit, on a common axis of time
    cells       the cells of time and frequency, and their weights
    setting     the taps, the priors, and the path from which the fit starts
    fit         Gauss–Newton for all strokes at once
    scan        each stroke's cost against its distance
    result      the values, with their own and their shared uncertainty
    estimator   the whole, and which strokes share the path
"""
