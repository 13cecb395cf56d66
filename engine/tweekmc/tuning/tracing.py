"""Tracing the harmonics, and the fits to their points. `estimators/steps/` uses these for every estimator."""

from dataclasses import dataclass

from tweekmc.tuning import PHYSICS, SIMULATION, TWEEKS, tuned


@dataclass(frozen=True)
class Tracing:
    """The warped axis u, the blind start, and the points of each harmonic."""

    warped_rate: float = tuned(10700.0, PHYSICS)
    """The sampling of u, in hertz. Any slower, and the fifth harmonic would alias."""

    longest_span: float = tuned(0.1, SIMULATION)
    """The most seconds of u that are used. A longer tail costs time and holds next to nothing."""

    oversampling: int = tuned(5, SIMULATION)
    """Of the signal that is resampled. With less, linear interpolation would damp the higher harmonics."""

    tail_start: float = tuned(0.6e-3, SIMULATION)
    """Harmonics are sought only this many seconds after the onset. The pulse itself would swamp them."""

    search_rate: float = tuned(6800.0, PHYSICS)
    """The sampling of u in the blind start, in hertz. It holds three harmonics."""

    search_points: int = tuned(256, SIMULATION)
    """The samples of u in the blind start."""

    search_modes: int = tuned(3, SIMULATION)
    """The harmonics that it adds up. More would only cost time."""

    distance_step: float = tuned(4.6, SIMULATION)
    """Between its trial distances, in the cube root of metres. That is 160 km at 1200 km. On a coarser grid a tone
    falls between trials."""

    height_step: float = tuned(500.0, SIMULATION)
    """Between its trial values of h′, in metres."""

    search_zetas: int = tuned(4, SIMULATION)
    """How many values of ζ it tries."""

    peak_tolerance: float = tuned(0.02, SIMULATION)
    """How far a harmonic may lie from where the others put it, as a part of its cutoff. With more, noise is picked."""

    gap: tuple[float, float] = tuned((600.0, 1050.0), PHYSICS)
    """How far from a tone, in hertz, the gap to the next one lies."""

    breadth: float = tuned(3.0, SIMULATION)
    """A tone's power counts up to this many times its contrast with the gaps. A near stroke's tones are so broad that
    they partly fill those."""

    least_contrast: float = tuned(10.0, SIMULATION)
    """A harmonic that stands less far above the gaps is no evidence. Five peaks of noise would add up to a tweek."""

    frames: int = tuned(11, SIMULATION)
    """Of the dynamic spectrum. Shorter frames would let the neighbouring harmonics leak in, and longer ones give too
    few points."""

    hops_per_frame: int = tuned(4, SIMULATION)
    """So many frames overlap at each time."""

    first_delay: float = tuned(0.15e-3, SIMULATION)
    """The first frame opens once τ has reached these seconds. Earlier, it would hold the pulse."""

    first_warped: float = tuned(1.1e-3, SIMULATION)
    """And once u has reached these."""

    least_span: float = tuned(6e-3, SIMULATION)
    """The frames cover these seconds of u, plus the next times ρ/c. Beyond that they would hold only noise."""

    span_per_travel: float = tuned(4.0, SIMULATION)
    """See `least_span`."""

    usual_loudness: float = tuned(100.0, SIMULATION)
    """They cover more if the record has over this many times the noise's power."""

    least_phase_error: float = tuned(0.1, SIMULATION | TWEEKS)
    """Of the step between two frames, in radians. Without it a far stroke rests on a few loud points."""

    ray_error: float = tuned(0.7, SIMULATION)
    """Eq. 10 is a ray law, whose phase is wrong by this many radians, divided by the cycles since the onset. Without
    this allowance the intervals of the distance are too narrow."""

    largest_step: float = tuned(0.25, SIMULATION)
    """Of the distance, in one pass. The frames were cut for the old distance, and say nothing about a distant one."""

    largest_cutoff_step: float = tuned(0.03, SIMULATION)
    """Of a cutoff, in one pass. A larger one comes from a phase that has slipped by a whole turn."""

    curve_fit_passes: int = tuned(4, SIMULATION)
    """The steps of `curve-fit`. A faint harmonic's own distance may lie several from the common one."""


@dataclass(frozen=True)
class Onset:
    """Refining the onset, by compressing mode 1 into a pulse."""

    edge_frequency: float = tuned(0.73, SIMULATION)
    """Once mode 1 has parted from mode 0, it carries the leading edge, at this part of the band's top frequency. The
    edge then lags the onset."""

    longest_lag: float = tuned(0.6e-3, SIMULATION | TWEEKS)
    """In seconds: the most that it lags. Without the lag, a far pulse's second hump passes for the onset."""

    edge_sd: float = tuned(40e-6, SIMULATION)
    """How far the onset may be from where the edge puts it, in seconds. Without this prior the compressed pulse of
    another mode could be taken."""

    edge_sd_per_travel: float = tuned(0.025, SIMULATION)
    """That SD grows by this part of ρ/c."""

    shift_step: float = tuned(35e-6, SIMULATION)
    """In seconds, between the onsets that are tried."""

    shifts: tuple[int, int] = tuned((-30, 10), SIMULATION)
    """They run over these steps from the edge."""

    band: tuple[float, float] = tuned((2200.0, 11000.0), SIMULATION)
    """In hertz. Nearer the cutoff the phase depends too much on a distance that is still rough."""

    resolved: tuple[float, float] = tuned((3e-3, 5e-3), PHYSICS)
    """The travel times, in seconds, between which mode 1 parts from mode 0. Nearer, the edge is the better guide."""

    near_sd: float = tuned(25e-6, SIMULATION)
    """Of a near stroke's edge, in seconds: about how much receivers differ in their delay across the band."""


@dataclass(frozen=True)
class Faint:
    """The harmonics that are sought after the fit."""

    tolerance: float = tuned(0.004, SIMULATION)
    """How far one may lie from where the stronger ones put it, as a part of its cutoff. That is 0.35 km of height."""

    least_snr: float = tuned(6.0, PHYSICS)
    """Noise passes this in one place with the chance exp(−6), and within that tolerance about 1% of the time."""

    leeway_db: float = tuned(4.5, SIMULATION)
    """A faint one may also lie at most so far below `min_mode_snr_db`."""

    gap_part: float = tuned(0.7, SIMULATION)
    """Of the gaps' power. Their mean in noise alone is seldom so far above 1 that this part of it counts."""


@dataclass(frozen=True)
class Quality:
    """When a fit is poor, and how far its uncertainty is then widened."""

    poor_scatter: float = tuned(16.0, SIMULATION | TWEEKS)
    """A fit to the points is poor when they scatter with this many times the variance that noise explains."""

    levelled: float = tuned(2.0, PHYSICS)
    """A harmonic is within 12% of its cutoff once u is this many times ρ/c. The points from there on are called
    late."""

    last_part: float = tuned(0.7, SIMULATION)
    """In a record too short for that, the points beyond this part of the last one's u are."""

    late_weight: float = tuned(120.0, SIMULATION)
    """The late points of a tweek that rings weigh at least this. In the paper's model they weigh far more."""

    late_per_loudness: float = tuned(1.5, SIMULATION)
    """In a faint record they need weigh only this many times its loudness beyond `barely_loud`."""

    barely_loud: float = tuned(3.0, SIMULATION)
    """A loudness is a record's power over that of its noise."""

    faint_tail_sd: float = tuned(0.15, SIMULATION)
    """Where the late points weigh less than they should, the fit is poor, and its distance has an SD of at least this
    part."""

    no_tail: float = tuned(0.25, SIMULATION)
    """Where they have under this part of that weight, there is no answer."""

    chance_level: float = tuned(1.3, SIMULATION)
    """A residual may have this many times the noise's power merely because that power is an estimate."""

    misfit_freedom: int = tuned(30, TWEEKS)
    """What a residual has beyond chance is misfit, which lies in about this many directions. Counted as white noise, it
    would leave the uncertainties of real tweeks far too small."""

    poor_level: float = tuned(1.6, SIMULATION)
    """A fit that leaves this many times the noise's power is poor. Chance does not reach it."""

    harmless_part: float = tuned(3e-3, SIMULATION)
    """Unless it leaves under this part of the signal's energy. Otherwise every fit to a record with next to no noise
    would be poor."""

    zeta_sd: float = tuned(1000.0, PHYSICS)
    """In metres: how far a night's ζ may be from its default. Without this prior, two faint modes give a wild ζ."""


TRACING = Tracing()
ONSET = Onset()
FAINT = Faint()
QUALITY = Quality()
