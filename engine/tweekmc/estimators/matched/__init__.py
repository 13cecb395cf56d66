"""`matched`: a phase-coherent matched filter that trusts only the dispersion law.

Model       X(f) = W(f) f^(−1/2) exp(−jΦ(f)) Σ_n a_n(f) A_n(f) exp(−jψ_n(f) − jφ_n) + free shapes

            X is the whitened spectrum, with time counted from the onset, and W is the whitening.
            ψ_n = kρ(s_n − 1) is mode n's lag behind light, for the height h_n(f) = nc/2f_cn − ζ ln(f/f_cn).
            A_n is the amplitude of eqs. 5 and 6, and a_n is a quadratic in c_n that corrects it.
            Φ is a smooth phase that stands for the onset, the source and the receiver.

Unknowns    ρ; for each mode f_cn, φ_n and the three terms of a_n; the four terms of Φ; and the part of
            eq. 5's attenuation that the record lacks. ζ is not free: it follows from the heights.

Minimises   2 Σ_f |X − model|², plus loose Gaussian priors on Φ, on the shape of a_n and on the attenuation.

The chirps are fitted together, since at short range they overlap too much to be filtered one by one.

    chirps       the model and its derivatives
    unmodelled   the bins that are ignored, and the free shapes
    step         the algebra of one Gauss–Newton step
    fit          the start, and the steps until the fit settles
"""
