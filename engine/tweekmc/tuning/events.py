"""From the tweeks of a recording to its events, and to their means."""

from dataclasses import dataclass

from tweekmc.tuning import PHYSICS, SIMULATION, TWEEKS, Origin, tuned


@dataclass(frozen=True)
class Cutting:
    """Cutting a record for each tweek."""

    lead: float = tuned(2e-3, SIMULATION)
    """A record begins this many seconds before its pulse's edge."""

    latest_onset: float = tuned(3e-3, SIMULATION)
    """An estimator seeks the onset no later than these seconds into it."""

    lengths: tuple[float, ...] = tuned((0.08, 0.064, 0.048, 0.038, 0.03, 0.024, 0.02), SIMULATION | TWEEKS)
    """In seconds. A record lasts the first of these that ends before the next tweek, and before the recording does."""

    rivals: float = tuned(0.015, SIMULATION | TWEEKS)
    """Of two tweeks closer than this many seconds only the better is reported, since they share their tails."""

    shadow: float = tuned(0.03, SIMULATION | TWEEKS)
    """For this many seconds after a pulse, its chirp may pass for that of a lower pulse."""

    spoiling_height: float = tuned(0.25, SIMULATION | TWEEKS)
    """A later tweek ends a record if it has this part of its height. So does any pulse, if the record has failed the
    screening."""

    rival_height: float = tuned(0.7, SIMULATION | TWEEKS)
    """Otherwise a mere pulse needs this part, since a far stroke's distance suffers from a short record."""

    shortest_cut: float = tuned(0.038, SIMULATION | TWEEKS)
    """Only another tweek, and no mere pulse, cuts a record shorter than these seconds. Short records are more easily
    misread."""

    clipped_samples: int = tuned(3, TWEEKS)
    """A record is clipped if so many of its samples equal the window's greatest, or its least."""

    own_pulse: float = tuned(0.012, SIMULATION | TWEEKS)
    """Or if its pulse, which lies in these first seconds, is as full as a saturated one, and the next two hold."""

    near_limit: float = tuned(0.7, SIMULATION | TWEEKS)
    """The pulse's swing has this part of the whole window's."""

    loud: float = tuned(10.0, SIMULATION | TWEEKS)
    """And it is this many times the record's median size. A pulse that the noise fills is as full as a saturated
    one."""

    dropout: float = tuned(1e-3, SIMULATION)
    """Zeros for these seconds count as a dropout."""

    soon: float = tuned(6e-3, SIMULATION)
    """A pulse within these seconds of a file's start, or of a dropout's end, may be the middle of an earlier tweek."""

    precursor: float = tuned(0.4e-3, SIMULATION)
    """A pulse may begin these seconds before its edge."""

    fainter: float = tuned(0.4, SIMULATION)
    """Such a doubted pulse counts if the sound before it has under this part of its RMS."""

    ray_gap: float = tuned(0.65e-3, PHYSICS)
    """Sound that lasts less than these seconds could be the lull between two rays."""

    negligible: float = tuned(0.02, SIMULATION)
    """It must then have under this part."""


@dataclass(frozen=True)
class Inversion:
    """Inverting each, so that the answer does not hang on how its record was cut."""

    recuts: tuple[tuple[float, bool], ...] = tuned(
        ((0.2e-3, False), (0.4e-3, True), (0.6e-3, False), (0.1e-3, True)), TWEEKS
    )
    """The further records of a doubtful tweek: how many seconds earlier each begins, and whether it is shorter."""

    clean_error: float = tuned(0.025, TWEEKS)
    """Of the distance. A fit that is less sure than this, or poor, is not clean."""

    steady_contrast: float = tuned(300.0, TWEEKS)
    """An unclipped tweek whose harmonics stand this far clear has one answer for any cut."""

    steady_km: float = tuned(4000.0, TWEEKS)
    """Unless it is farther than this."""

    far_km: float = tuned(3500.0, SIMULATION | TWEEKS)
    """Of a tweek that is nearer than this, a fit of the magnetised guide gets only a part, since more only costs
    time."""

    clear_record: float = tuned(0.038, SIMULATION | TWEEKS)
    """That part, in seconds."""

    faint_record: float = tuned(0.064, SIMULATION | TWEEKS)
    """A faint tweek needs these, to measure its noise."""


@dataclass(frozen=True)
class Rotation:
    """The sense in which a tail turns on two loops, which shows whether they were described rightly."""

    tail: tuple[float, float] = tuned((4e-3, 0.024), PHYSICS)
    """The seconds after the onset in which the first two modes ring."""

    band: tuple[float, float] = tuned((1400.0, 4400.0), PHYSICS)
    """And the hertz."""

    least_dip: float = tuned(15.0, SIMULATION)
    """In degrees. The sense is judged only at steeper dips."""

    least_scatter: float = tuned(0.2, SIMULATION)
    """The least SD that is assumed among the events' senses, which run from −1 to 1."""

    clear_sds: float = tuned(2.5, SIMULATION)
    """Their mean must lie so many standard errors from zero."""


@dataclass(frozen=True)
class LoopsBalance:
    """The gain and the delay between two loops' channels."""

    # The delay, from the pulse

    pulse_band: float = tuned(2000.0, SIMULATION)
    """In hertz. The pulse's band fades in from here to twice this. Lower waves are less linear."""

    fine_rate: float = tuned(500e3, PHYSICS)
    """In hertz. The pulse is resampled at this rate."""

    edge_part: float = tuned(0.3, SIMULATION)
    """Its edge is where it reaches this part of its peak."""

    front: tuple[float, float] = tuned((0.15e-3, 0.15e-3), SIMULATION)
    """Its front lasts from the first of these seconds before that edge to the second after it."""

    longest_delay: float = tuned(1.5e-3, SIMULATION)
    """In seconds: how far the other channel is searched for that front."""

    short_delay: float = tuned(35e-6, PHYSICS)
    """In seconds: a quarter of the pulse's cycle."""

    long_discount: float = tuned(0.95, SIMULATION)
    """The likeness at any longer delay is multiplied by this, since a pulse is much like itself half a cycle later."""

    least_share: float = tuned(0.1, SIMULATION)
    """Each channel must have this part of the other's energy in the front."""

    least_likeness: float = tuned(0.93, SIMULATION)
    """And their correlation must be as great as this."""

    delay_sd: float = tuned(4e-6, SIMULATION | Origin.FAR_STORM)
    """In seconds: the delay that the pulses of one path seem to have on sound loops."""

    least_delay: float = tuned(8e-6, SIMULATION)
    """In seconds. A shorter one is no fault."""

    # The gain, from the tail

    band: tuple[float, float] = tuned((1300.0, 8000.0), PHYSICS)
    """In hertz: where the harmonics ring."""

    tail_delay: float = tuned(7e-3, SIMULATION)
    """The tail is taken from these seconds after the onset."""

    travel_times: float = tuned(1.2, SIMULATION)
    """Or from so many times the stroke's travel time, if that is later. The waves then come in steeply."""

    longest_tail: float = tuned(0.03, SIMULATION)
    """And for these seconds at most."""

    least_contrast: float = tuned(50.0, SIMULATION)
    """A bin rings if it has so many times the power of the band's lower quartile. Noise alone hardly ever has."""

    harmonic_width: float = tuned(200.0, SIMULATION)
    """And if it lies within these hertz of the strongest."""

    gain_sd: float = tuned(1.3, SIMULATION | Origin.FAR_STORM)
    """In dB: how unequal the tails of one path seem on sound loops, at a magnetic pole. It grows as 1/sin(dip)."""

    least_db: float = tuned(3.0, SIMULATION)
    """A smaller difference is no fault."""

    dead_db: float = tuned(20.0, SIMULATION)
    """A channel that has so much less of the tails counts as dead."""

    loud_span: float = tuned(4e-3, SIMULATION)
    """A stroke is loud for these seconds."""

    rises: tuple[float, float] = tuned((2.0, 100.0), SIMULATION)
    """A channel is dead too if its power is then under the first of these times its noise, and the other's over the
    second."""

    copy_margin: float = tuned(0.03, SIMULATION)
    """Channels are copies if their sameness is within this of 1, at a magnetic pole."""

    # The verdict

    one_direction: float = tuned(15.0, SIMULATION)
    """In degrees. Axes within this of one another count as one direction."""

    unknown_dip: float = tuned(45.0, PHYSICS)
    """In degrees: the dip that is assumed without a station."""

    bearing_sd: float = tuned(1.0, SIMULATION)
    """In degrees: the error that the bearings of one direction share."""

    clear_sds: float = tuned(3.0, SIMULATION)
    """A gain or a delay is a fault if it is so many SDs."""

    fewest_events: int = tuned(3, SIMULATION)
    """And if so many events measure it."""

    agreeing_part: float = tuned(0.6, SIMULATION)
    """And if this part of them give it to within a half."""

    judged_together: int = tuned(16, SIMULATION)
    """So many consecutive events, if the night has them."""


@dataclass(frozen=True)
class Means:
    """A night's mean ionosphere, and the storms among its events."""

    huber: float = tuned(2.0, SIMULATION)
    """The mean is Huber's: an event's residual is capped at this many SDs, so a few outliers cannot drag it. None is
    left out."""

    neighbours: int = tuned(7, SIMULATION)
    """That residual is taken from the median of so many events in turn, so four that agree count in full."""

    least_own: float = tuned(0.2, SIMULATION)
    """Of an event's SD. At least this part is taken to be its own, and not shared with the others."""

    storm_radius: float = tuned(0.1, SIMULATION | TWEEKS)
    """Of the distance. That is 6° of bearing, and more than a storm's events scatter by."""

    storm_events: int = tuned(4, SIMULATION)
    """The fewest that make a storm."""


CUTTING = Cutting()
INVERSION = Inversion()
ROTATION = Rotation()
BALANCE = LoopsBalance()
MEANS = Means()
