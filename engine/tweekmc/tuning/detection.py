"""The search for tweeks in a recording, in `recordings/detection/`."""

from dataclasses import dataclass

from tweekmc.tuning import PHYSICS, RECORDINGS, SIMULATION, tuned


@dataclass(frozen=True)
class Cleaning:
    """Limiting a window's band, and removing steady tones."""

    low_edge: tuple[float, float] = tuned((350.0, 600.0), PHYSICS)
    """The band fades in between these frequencies, in hertz. Estimators use nothing lower."""

    high_edge: float = tuned(200.0, SIMULATION)
    """It fades out over this many hertz above its top."""

    end_taper: float = tuned(1e-3, SIMULATION)
    """The seconds over which a window's ends fade. A strong tone outside the band would otherwise click there."""

    block: float = tuned(100.0, SIMULATION | RECORDINGS)
    """The spectrum's level is taken in blocks of this many hertz."""

    line_levels: tuple[float, float] = tuned((8.0, 20.0), SIMULATION | RECORDINGS)
    """A bin fades out between these multiples of the highest in the blocks beside it. Against their mean, the comb of
    evenly repeated tweeks would pass for lines."""

    shortest_notched: float = tuned(1.0, SIMULATION)
    """In fewer seconds than this, a tone is too like a tweek's tail."""

    empty_level: float = tuned(30e-6, SIMULATION | RECORDINGS)
    """A recording that was resampled or compressed may have under this part of its usual level above some frequency."""

    usable_part: float = tuned(0.86, SIMULATION | RECORDINGS)
    """Its filter then spoils all but this part of the band below."""


@dataclass(frozen=True)
class Hum:
    """Following the mains, whose phase is φ and whose harmonics have the amplitudes a_n."""

    drift_step: float = tuned(0.005, PHYSICS)
    """In hertz, between the frequencies that are tried within 1 Hz of the nominal one. It suits the highest harmonics
    of the comb."""

    comb_band: tuple[float, float] = tuned((600.0, 4600.0), SIMULATION | RECORDINGS)
    """In hertz: where the comb is sought."""

    frame: float = tuned(0.5, SIMULATION)
    """In seconds. In a longer frame the drift would smear the higher harmonics."""

    hop: float = tuned(0.25, SIMULATION)
    """In seconds, between frames."""

    padding: int = tuned(2, SIMULATION)
    """A frame's transform is this many times its length."""

    fastest_drift: int = tuned(6, PHYSICS)
    """The most steps from one frame to the next, which is 0.12 Hz in a second."""

    least_comb: float = tuned(1.0, SIMULATION | RECORDINGS)
    """There is hum if its track scores this many SDs of a frame's scores above the others, besides what chance
    gives."""

    amplitude_seconds: float = tuned(0.3, SIMULATION | RECORDINGS)
    """The SD of the running mean of each a_n."""

    timing_seconds: float = tuned(0.06, SIMULATION | RECORDINGS)
    """That of the corrections to φ. It can be shorter, since all harmonics inform those."""

    passes: int = tuned(3, SIMULATION)
    """Of those corrections."""

    recut_level: float = tuned(8.0, SIMULATION)
    """Hum this many times stronger than the rest is cut into cycles again, along the corrected φ. A rough φ leaves 5%
    of it."""

    most_cuts: int = tuned(3, SIMULATION)
    """The most times that it is cut."""


@dataclass(frozen=True)
class Triggers:
    """The cheap first look: pulses that are followed by some ringing."""

    lowest_part: float = tuned(0.3, SIMULATION | RECORDINGS)
    """Pulses are sought from this part of the band's top, which is above most chorus and hiss."""

    highest_frequency: float = tuned(9800.0, SIMULATION | RECORDINGS)
    """And up to these hertz."""

    pulse_level: float = tuned(5.0, SIMULATION | RECORDINGS)
    """A pulse's envelope is this many times the median envelope."""

    pulse_length: float = tuned(1.5e-3, SIMULATION | RECORDINGS)
    """Of two peaks closer than this many seconds only the higher is a pulse. Its edge lies no longer before it."""

    rise: float = tuned(2.0, SIMULATION | RECORDINGS)
    """A pulse is this many times as high as anything in the `quiet` time before that. Chorus and whistlers swell more
    slowly, and the beats in a tweek's tail are lower than its pulse."""

    quiet: float = tuned(2e-3, SIMULATION | RECORDINGS)
    """In seconds."""

    lull: float = tuned(0.7e-3, SIMULATION | RECORDINGS)
    """A pulse soon after another counts too, if the envelope between them is low for these seconds."""

    lull_level: float = tuned(0.2, SIMULATION | RECORDINGS)
    """How low, as a part of that pulse."""

    prominence: float = tuned(3.0, SIMULATION | RECORDINGS)
    """A pulse is also this many times the median envelope in each of its `flanks`. A burst is not."""

    flanks: tuple[float, float] = tuned((5e-3, 0.015), SIMULATION | RECORDINGS)
    """They lie between these seconds before it, and after it."""

    edge_level: float = tuned(0.35, SIMULATION | RECORDINGS)
    """The part of its height at which a pulse begins. A far or clipped one has two humps, and either may be the
    higher."""

    frame: float = tuned(6e-3, SIMULATION | RECORDINGS)
    """In seconds: of the dynamic spectrum in which tails are sought."""

    hop: float = tuned(2e-3, SIMULATION | RECORDINGS)
    """In seconds, between its frames."""

    tail_bands: tuple[tuple[float, float], tuple[float, float]] = tuned(((1450.0, 2700.0), (3000.0, 4400.0)), PHYSICS)
    """Where modes 1 and 2 ring, in hertz."""

    tail_frames: tuple[int, int] = tuned((4, 12), SIMULATION | RECORDINGS)
    """The tail is sought over each of these numbers of frames: near strokes ring briefly, far ones long."""

    tail_level: float = tuned(12.0, SIMULATION | RECORDINGS)
    """The tail's peak in a frame has this many times the usual power at its frequency, on geometric average."""

    faint_tail_level: float = tuned(5.0, SIMULATION)
    """An eastward tweek has next to no tail. This level makes it a candidate, if its pulse is loud."""

    loud_pulse: float = tuned(10.0, SIMULATION)
    """Such a pulse is this many times as high as the least that counts."""

    shortest_context: float = tuned(0.25, SIMULATION)
    """Fewer seconds than this do not show what is usual, so every pulse in them is passed on."""


@dataclass(frozen=True)
class Screening:
    """Telling a tweek from a pulse that merely lies before or within some other sound. The harmonics are traced, and
    each of their points has a weight."""

    least_contrast: float = tuned(40.0, SIMULATION | RECORDINGS)
    """Of the harmonics together, over the gaps between them."""

    widest_error: float = tuned(0.08, SIMULATION | RECORDINGS)
    """The greatest SD of the distance, as a part of it. A steady tone after a pulse fits a near stroke, but only
    vaguely."""

    fair_error: float = tuned(0.05, SIMULATION | RECORDINGS)
    """A fit with a smaller SD than this needs only the `fair_newness`."""

    sharp_error: float = tuned(0.035, SIMULATION | RECORDINGS)
    """A pulse soon after a higher one needs a smaller SD than this."""

    own_weight: float = tuned(30.0, SIMULATION | RECORDINGS)
    """Unless its first point is this heavy. That then belongs to its own pulse, whatever came before."""

    unbroken_points: int = tuned(3, SIMULATION | RECORDINGS)
    """The harmonics must be seen in each of so many first points. A tail that is another stroke's has no chirp that
    leads to it."""

    least_weight: float = tuned(7.0, SIMULATION | RECORDINGS)
    """A point is seen if it has this weight."""

    total_weight: float = tuned(65.0, SIMULATION | RECORDINGS)
    """And all points together must have this."""

    long_points: int = tuned(8, SIMULATION | RECORDINGS)
    """A fit that is very far, or far and low, must be seen in so many. Its first few points suit any falling tone, or a
    daytime sferic."""

    very_far: float = tuned(6000.0, SIMULATION | RECORDINGS)
    """In km."""

    far: float = tuned(2000.0, SIMULATION | RECORDINGS)
    """In km."""

    low: float = tuned(84.0, SIMULATION | RECORDINGS)
    """A mode's height, in km. A low fit must also ring with a tail that is new, since a daytime sferic's chirp may run
    into a tone of chorus."""

    height_margin: float = tuned(3.0, SIMULATION | RECORDINGS)
    """How many km a mode's height may lie outside the searched h′. One at least lies above its lower end."""

    frame: float = tuned(4e-3, SIMULATION | RECORDINGS)
    """In seconds. The power at the harmonics' frequencies is compared in such frames, before the pulse and after it."""

    earlier_frames: int = tuned(5, SIMULATION | RECORDINGS)
    """So many lie before the record."""

    newness: float = tuned(5.0, SIMULATION | RECORDINGS)
    """The harmonics must have this many times the power that their frequencies had before the pulse. Otherwise they
    belong to a whistler, to chorus, or to the tail of an earlier stroke."""

    fair_newness: float = tuned(1.8, SIMULATION | RECORDINGS)
    """This does for a fit with a `fair_error`."""

    ridge: float = tuned(2.0, SIMULATION | RECORDINGS)
    """The frames must hold this many times more power on the harmonics than midway between them. In sferics that follow
    one another, power lies everywhere, and only its sum may look like harmonics."""

    sure_contrast: float = tuned(80.0, SIMULATION | RECORDINGS)
    """Harmonics with this contrast are spared that test."""

    growth: float = tuned(4.0, SIMULATION | RECORDINGS)
    """No late frame of a tail has this many times the power of the early ones. Chorus or a whistler that joins in
    may."""

    candidate_contrast: float = tuned(100.0, SIMULATION)
    """Harmonics this clear may be a tweek whose tail is too short for the paper's model to tell."""

    candidate_newness: float = tuned(10.0, SIMULATION)
    """If their first points are also this new."""


CLEANING = Cleaning()
HUM = Hum()
TRIGGERS = Triggers()
SCREENING = Screening()
