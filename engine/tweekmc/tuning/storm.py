"""The estimator `storm`, and its grouping of a recording's events."""

import math
from dataclasses import dataclass

from tweekmc.tuning import PHYSICS, SIMULATION, TWEEKS, tuned


@dataclass(frozen=True)
class StormFit:
    """The symbols are those of `estimators.storm`. What it shares with a single fit is in `tuning.full_wave`."""

    # What is fitted of each record

    lead: float = tuned(3e-3, SIMULATION)
    """It begins these seconds before the onset."""

    spans: tuple[int, int] = tuned((36, 64), SIMULATION | TWEEKS)
    """And lasts these milliseconds, in a near storm and in a far one."""

    far_km: float = tuned(3000.0, SIMULATION | TWEEKS)
    """A storm is far from here on. Only the upright moment is then fitted, since level ones add little but noise."""

    main_part: float = tuned(0.5, TWEEKS)
    """A saturated stroke's main pulse begins where it reaches this part of what is left of its peak."""

    longest_rise: float = tuned(0.3e-3, SIMULATION | TWEEKS)
    """Its onset lies at most these seconds before that. What comes sooner is its leader, which seems loud only because
    the peak is cut off."""

    saturated_span: float = tuned(6e-3, TWEEKS)
    """A receiver may stay saturated for these seconds after the onset."""

    after_saturation: float = tuned(0.5e-3, PHYSICS)
    """Nothing is trusted for these seconds more, which is the length of a cell."""

    # The weights

    first_model_error: float = tuned(0.25, TWEEKS)
    """τ before the residual is known."""

    model_errors: tuple[float, float] = tuned((0.12, 0.3), SIMULATION | TWEEKS)
    """The least and the greatest that it may then be."""

    shown_error: float = tuned(0.67, SIMULATION | TWEEKS)
    """The part of the model's error that the residual shows. The gains take up the rest."""

    strong_cell: float = tuned(20.0, SIMULATION)
    """τ is measured in the cells whose model has this many times the noise's power."""

    smoothing: float = tuned(0.75e-3, TWEEKS)
    """The SD, in seconds, of the Gaussian that gives the power around a cell."""

    spoilt: float = tuned(1.5, TWEEKS)
    """A residual with over this many times its expected power sets the cell's variance itself."""

    # The source

    taps: tuple[tuple[int, int], ...] = tuned(((-2, 10), (-3, 10)), SIMULATION | TWEEKS)
    """Each moment has a tap at this range of `FIT.echo_spacing`, in a near storm and in a far one. A far stroke has no
    ground wave, so its edge comes later."""

    tap_updates: int = tuned(2, SIMULATION | TWEEKS)
    """Their variances are learnt from each stroke in so many rounds."""

    tap_size: float = tuned(0.08, SIMULATION | TWEEKS)
    """An early one of the upright moment is first expected to bring about this part of the weighted energy."""

    level_share: float = tuned(0.1, SIMULATION | TWEEKS)
    """One of a level moment this part of that."""

    late_tap: float = tuned(0.6e-3, TWEEKS)
    """Taps are late after these seconds."""

    late_shares: tuple[float, float] = tuned((0.05, 0.5), SIMULATION | TWEEKS)
    """What a late one is expected to bring over an early one, in a near storm and in a far one. In a near one, more
    lets a real tweek settle half a cycle away."""

    # The fading

    harmonic_bands: tuple[tuple[int, ...], ...] = tuned(((0, 6), (1, 2), (3,), (4, 5)), PHYSICS)
    """The bands of cells that hold each of the first harmonics' tails. Each harmonic fades in its own way."""

    knot: float = tuned(4e-3, TWEEKS)
    """The seconds between the Gaussians B_k."""

    ramp: float = tuned(8e-3, TWEEKS)
    """They set in over these seconds, since the pulse does not fade."""

    tail_shortening: float = tuned(0.7, SIMULATION)
    """Those of harmonic n end sooner, by n to this power."""

    fading_sds: tuple[float, float] = tuned((0.02, 0.5), TWEEKS)
    """The least and the greatest SD of their coefficients' prior. A near storm starts at the least."""

    first_far_fading: float = tuned(0.4, TWEEKS)
    """And a far one at this."""

    # The search

    distance_per_height: float = tuned(7.0, PHYSICS)
    """d ln ρ/d ln H at a fixed frequency of the tail. By the paper's eq. 10 it is (1 + u)/u², with u = ρ/(ρ + cτ). That
    is 7 in the middle of a tail, where its delay τ is a little more than the travel time."""

    least_reach: float = tuned(0.1, SIMULATION | TWEEKS)
    """The first scan goes at least this far to each side, in ln R."""

    reach_per_height: float = tuned(4.0, SIMULATION | TWEEKS)
    """And this much farther for each unit of ln H between the stroke's own height and the path's."""

    most_reach: float = tuned(0.5, SIMULATION | TWEEKS)
    """But no farther than this."""

    own_fit_error: float = tuned(0.03, SIMULATION)
    """In ln R: the usual error of a far stroke's own fit. Its tails are Cauchy's."""

    own_fit_cost: float = tuned(30.0, SIMULATION)
    """In the first scan, the logarithm of that prior counts so many times, since the costs there are as much too
    sharp. Without it one far storm in five settles a cycle too near."""

    second_reach: float = tuned(0.08, SIMULATION | TWEEKS)
    """The second scan goes this far."""

    scan_phase: float = tuned(1.2, SIMULATION)
    """A scan's step in R, which is in radians. With twice as much, a far stroke's true valley is often missed."""

    scan_step: float = tuned(0.02, SIMULATION | TWEEKS)
    """Its longest step in ln R."""

    steps: tuple[int, int, int] = tuned((4, 4, 3), SIMULATION)
    """The most steps of the descent after each scan, and after the last change of the weights."""

    settled: float = tuned(0.05, SIMULATION)
    """It ends sooner once its next step would lower the cost by less than this for each stroke."""

    # The answer

    foreign_cost: float = tuned(12.0, SIMULATION | TWEEKS)
    """A stroke does not share the path if it costs this much more on it than on its own, times its inflation."""

    least_share: float = tuned(0.6, SIMULATION)
    """If under this part of the strokes share the path, none is taken to. The rest may fit it only by being faint."""

    scattered_distance: float = tuned(10.0, SIMULATION)
    """The SD of a storm's R that comes with a fading of unit SD. The scattering that makes tails fade also shifts their
    mean phase, as another distance would. Ceilings of 1 km over 100 km gave 13 at 1500 km, and 7 at 5000 km."""

    hidden_onset_sd: float = tuned(0.3, TWEEKS)
    """In ms. Where saturation hides the pulse, the onset may be off by this much, alike in all strokes.
    Two loops put the onset of one real stroke that far apart."""

    doubtful_share: float = tuned(0.3, SIMULATION)
    """A storm's direction is in doubt if its strokes' own fits give the opposite one this mean chance."""


@dataclass(frozen=True)
class Grouping:
    """Which events of a recording form a storm."""

    span: float = tuned(600.0, PHYSICS)
    """They lie within these seconds, since the ionosphere holds for minutes and not for a night."""

    most_events: int = tuned(256, SIMULATION)
    """Or among so many consecutive events, which are held in memory."""

    strokes: tuple[int, int] = tuned((3, 64), SIMULATION)
    """The fewest and the most that a storm has."""

    radius: float = tuned(0.11, SIMULATION | TWEEKS)
    """In the logarithm of the distance. The events that give its first path lie within this of one of them."""

    reach: float = tuned(0.15, SIMULATION)
    """On that path, its strokes lie within this of their middle. Storms 25% apart then stay apart."""

    axis: float = tuned(math.radians(8), SIMULATION | TWEEKS)
    """On two loops their axes lie within these radians of its own, plus the next."""

    unknown_axis_sd: float = tuned(20.0, SIMULATION)
    """In degrees: the SD of an axis that an event's own fit leaves open."""

    axis_sds: float = tuned(3.0, SIMULATION | TWEEKS)
    """So many of each one's SDs."""


STORM = StormFit()
GROUPING = Grouping()
