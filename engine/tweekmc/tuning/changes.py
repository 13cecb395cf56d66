"""Finding changes of h′ through a night. No real night with a known change was at hand for these."""

from dataclasses import dataclass

from tweekmc.tuning import PHYSICS, SIMULATION, tuned


@dataclass(frozen=True)
class ChangeSearch:
    """The errors of events, the priors of the night's model, and what counts as a change."""

    freedom: float = tuned(4.0, SIMULATION)
    """The degrees of freedom of the Student's distribution that the errors of h′ have within a storm."""

    prior_events: float = tuned(10.0, SIMULATION)
    """What is expected of a storm's scatter weighs as much as so many of its events."""

    unknown_sd: float = tuned(1.0, SIMULATION)
    """In km. It stands for the SD of an h′ whose estimator states none."""

    least_scale: float = tuned(0.03, SIMULATION)
    """In km. No event's h′ is taken to be surer."""

    flash_gap: float = tuned(0.2, PHYSICS)
    """In seconds. Nine in ten strokes of a flash follow the one before within this."""

    sine_radius: float = tuned(0.7, SIMULATION)
    """With one antenna, the sines of a storm's fitted azimuths lie within this of their middle."""

    straggling: float = tuned(4.0, SIMULATION)
    """Saturation turns a bearing. So an event of no storm joins one at its distance and within so many radii."""

    most_storms: int = tuned(40, SIMULATION)
    """In one night."""

    own_storms: int = tuned(8, SIMULATION)
    """So many of the busiest are also searched for a change on their own path alone."""

    level_sd: float = tuned(5.0, PHYSICS)
    """In km: the prior of a storm's h′, about the night's median. It is wide, so each is compared only with itself."""

    slope_sd: float = tuned(1.0, SIMULATION)
    """In km: the prior of the change of h′ from a storm's middle to its rim."""

    drift_sd: float = tuned(2.0, PHYSICS)
    """In km: the prior of the straight line's rise over the night."""

    trends: tuple[tuple[float, float], ...] = tuned(((0.1, 0.1), (1.0, 0.2), (1.0, 0.7), (2.0, 2.4)), SIMULATION)
    """In km: the SDs of the parabola's height, and of the random walk over the night. The events choose one pair."""

    segment: float = tuned(1800.0, PHYSICS)
    """The seconds between the trend's knots. What is slower than this is a trend."""

    segments: tuple[int, int] = tuned((8, 32), SIMULATION)
    """The fewest and the most, which hold in a short night and in a long one."""

    size_sd: float = tuned(4.0, PHYSICS)
    """In km: the prior of a change."""

    least_size: float = tuned(0.5, PHYSICS)
    """In km. A quiet ionosphere undulates by some tenths of a km, and that is not reported."""

    fewest_events: int = tuned(4, SIMULATION)
    """In a change."""

    fewest_flashes: int = tuned(3, SIMULATION)
    """Among those."""

    span_price: float = tuned(2.5, SIMULATION)
    """A span must raise the log of the evidence by this, plus the log of the night's number of events. This sets the
    rate of false alarms."""

    one_storm_price: float = tuned(3.0, SIMULATION)
    """One that holds for a single storm must raise it by this too."""

    recovery_price: float = tuned(2.0, SIMULATION)
    """Likewise for one that recovers, which has a time of recovery to choose."""

    chance_of_run: float = tuned(0.01, SIMULATION)
    """The greatest probability that the night's outliers line up into such a span somewhere."""

    trial_sizes: tuple[float, ...] = tuned((0.5, 1.0, 1.8, 3.0, 5.0, 8.0), SIMULATION)
    """In km, either way: the shifts for which spans are first sought."""

    least_gain: float = tuned(2.5, SIMULATION)
    """In the log-likelihood. A span that gains less at first is not tried further."""

    least_recovering_gain: float = tuned(6.0, SIMULATION)
    """One that gains this is also tried as a span that recovers."""

    start_reach: int = tuned(2, SIMULATION)
    """The start of that is sought within so many events of its own."""

    recoveries: int = tuned(20, SIMULATION)
    """So many times of recovery are tried, from two events' spacing to half the night."""

    recovering_sizes: tuple[float, ...] = tuned((0.8, 1.0, 1.25, 1.6, 2.0), SIMULATION)
    """And these multiples of its size."""

    most_spans: int = tuned(24, SIMULATION)
    """In one night."""

    passes: int = tuned(8, SIMULATION)
    """Of weighted least squares."""

    edge_passes: int = tuned(3, SIMULATION)
    """Of moving the spans' edges."""


CHANGES = ChangeSearch()
