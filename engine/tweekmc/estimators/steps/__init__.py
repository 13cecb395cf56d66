"""What the estimators share, in the order that a record meets it.

band           the frequencies that are used
receiver/      the spectrum of the noise, two loops, and saturation
conditioning   whitens the record, finds its onset and blanks other strokes
warping        the time axis on which every harmonic is a tone
search         a blind first distance and ionosphere, then each harmonic's own cutoff and strength
points         the harmonics' frequencies against time
tracking       repeats the last two, and refines the onset
analysis       runs all of the above once for a batch
profile        h′ and β from the heights that an estimator found
faint          the heights of modes that were too faint for the fit
residual       judges a fit by what it leaves
"""
