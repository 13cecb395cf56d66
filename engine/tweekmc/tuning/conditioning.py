"""From a raw record to one that is ready to fit. `estimators/steps/` uses these for every estimator."""

from dataclasses import dataclass

from tweekmc.tuning import PHYSICS, SIMULATION, TWEEKS, tuned


@dataclass(frozen=True)
class Whitening:
    """The band that is used, and the spectrum of a record's noise."""

    low_edge: tuple[float, float] = tuned((600.0, 1400.0), PHYSICS)
    """In hertz. The band fades in between these. It is open below the lowest cutoff, and a sharp edge would ring like a
    harmonic."""

    high_edge: float = tuned(0.04, SIMULATION)
    """The band fades out over this part of its top frequency, for the same reason."""

    block_width: float = tuned(800.0, SIMULATION)
    """In hertz. The noise is taken as level within such a block. A narrower one has too few bins for a median, and a
    wider one misses the noise's colour."""

    noise_floor: float = tuned(3e-6, SIMULATION)
    """The least noise that is assumed, over the mean power. Without it, rounding errors weight a noise-free record."""

    colour_floor: float = tuned(5e-3, SIMULATION)
    """Colour below this part of the mean power is ignored. In a quiet record it is the tweek's own tail."""

    censor: float = tuned(5.0, SIMULATION)
    """Bins with this many times the noise's power are signal. Left in, they would raise the level."""

    white_scatter: float = tuned(0.65, SIMULATION)
    """In white noise, the logarithms of the blocks' levels have a smaller SD than this. One pooled level is then used,
    which is far more precise."""

    colour_range: float = tuned(0.25, SIMULATION | TWEEKS)
    """As that SD rises by this much more, the blocks' own levels take over."""

    line_level: float = tuned(10.0, SIMULATION | TWEEKS)
    """A steady line with this many times the noise's power is notched. Otherwise it passes for a harmonic."""

    line_change: float = tuned(0.3, SIMULATION | TWEEKS)
    """A line is steady if it changes by less than this part of its power. A tweek's tail changes by more."""


@dataclass(frozen=True)
class Blanking:
    """Finding a record's own pulse, and turning other strokes down."""

    pulse_length: float = tuned(1e-3, SIMULATION | TWEEKS)
    """In seconds. The leading edge is sought this far before the peak. Any further, and it may be another stroke's."""

    block: float = tuned(0.8e-3, PHYSICS)
    """In seconds: about the length of a near sferic. Strokes are blanked in whole blocks."""

    neighbours: int = tuned(5, SIMULATION | TWEEKS)
    """A block is compared with the median of this many on each side, which one stroke cannot raise."""

    wide_stride: int = tuned(3, SIMULATION | TWEEKS)
    """Well after the pulse the neighbours lie this many blocks apart. A far stroke would otherwise fill them all."""

    level: float = tuned(5.0, SIMULATION)
    """A block with this many times its neighbours' power holds another stroke. Noise alone reaches about 3."""

    own_pulse: tuple[float, float] = tuned((-2e-3, 4e-3), SIMULATION | TWEEKS)
    """Seconds from the onset in which nothing is blanked, since the tweek's own pulse lies there."""

    split: tuple[float, float] = tuned((3500.0, 5500.0), SIMULATION | TWEEKS)
    """In hertz. Most of a sferic lies above, so the two sides are blanked separately, which spares mode 1."""

    overlap: float = tuned(0.15, SIMULATION | TWEEKS)
    """A record is flagged as overlapped when other strokes held this part of its energy."""


@dataclass(frozen=True)
class Receiver:
    """The axis of the pulse on two loops, and the signs of saturation."""

    axis_sharpness: int = tuned(3, SIMULATION)
    """In the axis, each instant counts as this power of its strength, so that the pulse outweighs the tail and the
    noise."""

    rms_span: float = tuned(0.55e-3, SIMULATION | TWEEKS)
    """In seconds. A record's fullness is its greatest RMS over this time, which is a few pulses long, divided by its
    peak."""

    fine_rate: float = tuned(80000.0, PHYSICS)
    """In hertz. At a lower rate the peak may fall between samples."""

    low_edge: tuple[float, float] = tuned((150.0, 600.0), SIMULATION | TWEEKS)
    """In hertz. What lies lower is left out of the fullness. It is mostly hum, which is as steady as a limit."""

    near_limit: float = tuned(0.6, SIMULATION)
    """A sample above this part of the peak may have been limited. A filter's overshoot puts the peak above the limit
    itself, by up to a half."""

    suspect_fullness: float = tuned(0.46, SIMULATION | TWEEKS)
    """Nine in ten saturated records are fuller than this, and one in fifteen of the others."""

    saturated_fullness: float = tuned(0.5, SIMULATION | TWEEKS)
    """Over this fullness, nearly all are."""

    cut_impulses: int = tuned(48, SIMULATION)
    """So many impulses stand for what saturation has cut off. They cover 3.4 ms near the limit."""

    blocked_span: float = tuned(1e-3, TWEEKS)
    """A receiver is blocked if its mean over these seconds is near its limit."""


WHITENING = Whitening()
BLANKING = Blanking()
RECEIVER = Receiver()
