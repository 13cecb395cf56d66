"""The estimator `matched`."""

from dataclasses import dataclass

from tweekmc.tuning import PHYSICS, SIMULATION, TWEEKS, tuned


@dataclass(frozen=True)
class Matched:
    """The symbols are those of `estimators.matched`."""

    band: tuple[float, float] = tuned((1400.0, 9800.0), PHYSICS)
    """In hertz. Above it the sixth mode begins, which the model lacks."""

    pulse_splines: int = tuned(7, SIMULATION)
    """They stand for whatever arrives with the pulse. Fewer cannot follow mode 0, and more begin to absorb the early
    part of the chirps."""

    most_passes: int = tuned(7, SIMULATION)
    """Of Gauss and Newton."""

    largest_step: float = tuned(0.15, SIMULATION)
    """Of the distance. That of a cutoff is a fifth of it. Without these limits the heights' errors in heavy noise grow
    by half."""

    settled_residual: float = tuned(1.7, SIMULATION)
    """A fit goes on while a step lowers the residual by this times the root of the signal's energy. What a smaller step
    leaves undone, being of second order, is below the noise."""

    settled_sds: float = tuned(1.0, SIMULATION)
    """It also goes on while the distance changes by this many SDs. Otherwise noisy fits stop too early."""

    phase_sds: tuple[float, ...] = tuned((4.0, 1.0, 1.0, 2.0), SIMULATION)
    """The prior SDs of the terms of Φ, in radians. Without these priors, Φ and the distance cannot be told apart where
    one mode stands out."""

    amplitude_sd: float = tuned(1.5, SIMULATION)
    """The prior SD of a_n's slope and bend, over its size."""

    deficit_sd: float = tuned(0.5, SIMULATION | TWEEKS)
    """The prior SD of the part of eq. 5's attenuation that the record lacks."""

    other_deficit: float = tuned(0.7, TWEEKS)
    """A second start for that part. Real tweeks are often far less attenuated than eq. 5 says, and otherwise settle
    less well."""

    misfit_inflation: tuple[float, float] = tuned((1.5, 3.0), TWEEKS)
    """A fit wanders if the model lacks much of the record, as on most real tweeks. So the answer passes to the traced
    curves, which need no amplitudes, as the factor on the variances rises through this range."""

    misfit_part: tuple[float, float] = tuned((4e-3, 0.012), TWEEKS)
    """And as the residual's part of the energy rises through this one."""

    traced_distance_sd: float = tuned(0.03, TWEEKS)
    """Of those curves, as a part of the distance."""

    traced_cutoff_sd: float = tuned(0.005, TWEEKS)
    """And as a part of a cutoff."""

    prior_share: float = tuned(0.25, SIMULATION)
    """The priors on Φ are loose on purpose, so only this part of their variance is counted as likely error. Counting
    all of it makes the intervals too wide."""

    feedback_range: tuple[float, float] = tuned((0.3, 3), SIMULATION)
    """Limits on 1 − dζ_heights/dζ. Near zero the step in ζ would be without bound."""

    pole_width: float = tuned(0.3, SIMULATION)
    """In bins. Without it the pole of a missing tail would be infinite whenever it falls on a bin."""


MATCHED = Matched()
