"""From the tweeks of a recording to its events, and to their means."""

from dataclasses import dataclass

from tweekmc.tuning import PHYSICS, SIMULATION, TWEEKS, tuned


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
class Means:
    """A night's mean ionosphere, and the storms among its events."""

    huber: float = tuned(2.0, SIMULATION)
    """The mean is Huber's: an event's residual is capped at this many SDs, so a few outliers cannot drag it. None is
    left out."""

    least_own: float = tuned(0.2, SIMULATION)
    """Of an event's SD. At least this part is taken to be its own, and not shared with the others."""

    storm_radius: float = tuned(0.1, SIMULATION | TWEEKS)
    """Of the distance. That is 6° of bearing, and more than a storm's events scatter by."""

    storm_events: int = tuned(4, SIMULATION)
    """The fewest that make a storm."""


CUTTING = Cutting()
INVERSION = Inversion()
ROTATION = Rotation()
MEANS = Means()
