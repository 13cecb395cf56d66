"""The estimator `waveform`."""

from dataclasses import dataclass

from tweekmc.tuning import PHYSICS, SIMULATION, tuned


@dataclass(frozen=True)
class Waveform:
    """The symbols are those of `estimators.waveform`."""

    modes: int = tuned(9, PHYSICS)
    """All whose cutoffs can lie in the band."""

    lowest_frequency: float = tuned(1100.0, SIMULATION)
    """In hertz. Below it there is only mode 0, which says little, and the high-pass bends more than g can."""

    gain_intervals: int = tuned(8, SIMULATION)
    """Of the spline g. Fewer cannot follow a receiver, which biases h′, and more raise the variance."""

    largest_steps: tuple[float, ...] = tuned((80e3, 1e3, 500.0), SIMULATION)
    """Of ρ, h′ and ζ, in metres. A longer step can land a whole cycle away."""

    most_passes: int = tuned(9, SIMULATION)
    """Of Gauss and Newton."""

    settled_sds: float = tuned(1.0, SIMULATION)
    """A fit has settled once it has taken a step of fewer SDs than this. The next would be of second order."""

    sure_start: float = tuned(17000.0, SIMULATION)
    """A start whose distance has an SD of more metres may be whole cycles out at high frequencies, and is tried
    again."""

    stray_sds: float = tuned(2.5, SIMULATION)
    """A fit that ends more SDs than this from its start, or that had to guess ζ, may lie in a false valley."""

    other_zetas: tuple[float, float] = tuned((0.75, 1.35), SIMULATION)
    """It is tried again with these multiples of ζ. Without the second, errors double for gentle profiles at 3000 km."""

    lone_zeta: float = tuned(1.6, SIMULATION)
    """The multiple of ζ for one more try where only one mode stands out. The usual cause is a gentle profile, which is
    too far from the default for the other tries."""

    first_ceiling: float = tuned(2600.0, SIMULATION)
    """A further try begins below this many hertz, where there is one mode and few cycles to be out by."""

    widening: float = tuned(1.8, SIMULATION)
    """That ceiling rises by this factor after a step of fewer than `widening_sds`."""

    widening_sds: float = tuned(3.0, SIMULATION)
    """After a longer one it rises by `slow_widening`."""

    slow_widening: float = tuned(1.25, SIMULATION)
    """See `widening_sds`."""

    gain_ridge: float = tuned(10e-9, SIMULATION)
    """Of the model's energy. Without it the gain is undefined where the model is silent."""


WAVEFORM = Waveform()
