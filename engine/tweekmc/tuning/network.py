"""Matching events with a lightning network's strokes. No real list was at hand for these."""

from dataclasses import dataclass

from tweekmc.tuning import PHYSICS, SIMULATION, tuned


@dataclass(frozen=True)
class Matching:
    """The recording's clock, and each event's stroke."""

    agreement: float = tuned(0.25e-3, SIMULATION)
    """In seconds: the width within which most onsets agree with a network's times."""

    chance: float = tuned(1e-3, SIMULATION)
    """The greatest probability that a list of unrelated strokes gives a clock anywhere in a night."""

    density_span: float = tuned(0.25, SIMULATION)
    """In seconds. The votes that chance gives are judged by the fullest such span of offsets, as storms come in
    bursts."""

    widest_offset: float = tuned(30.0, PHYSICS)
    """In seconds: how wrong the clock may be."""

    widest_drift: float = tuned(120e-6, PHYSICS)
    """And its rate. A sound card's crystal is within 100 ppm."""

    wander_offset: float = tuned(1e-3, SIMULATION)
    """In seconds: how far a block's clock is first sought from that of its neighbour. It may also have drifted
    since."""

    wander_drift: float = tuned(5e-6, SIMULATION)
    """Likewise for its rate."""

    blocks: tuple[tuple[int, bool], ...] = tuned(((60, True), (60, False), (240, True)), SIMULATION)
    """The events in a block, and whether its times count from one stamp. Each kind is tried on what those before have
    left: the second for short files, and the third for a network that lists few of our strokes."""

    longest_block: float = tuned(3600.0, PHYSICS)
    """In seconds. A sound card's drift changes with the temperature."""

    reach: float = tuned(1.5e-3, SIMULATION)
    """Strokes within these seconds of an event are weighed."""

    least_scatter: float = tuned(8e-6, SIMULATION)
    """Of the onsets about the clock, in seconds."""

    passes: int = tuned(25, SIMULATION)
    """Of expectation and maximisation."""

    slowness_sd: float = tuned(50e-9, SIMULATION)
    """In seconds for each km. A far pulse has no ground wave, so its edge comes a little after the speed of light."""

    blunt_lag: float = tuned(80e-6, SIMULATION)
    """The seconds by which the onset of an event with a blunt edge is expected to be late."""

    blunt_scatter: float = tuned(40e-6, SIMULATION)
    """The further scatter of such events, in seconds."""

    timed_by_onset: float = tuned(0.5, SIMULATION)
    """The share of such events whose fitted onset tells their time. The fit of others has taken a wrong pulse."""

    blunt_share: float = tuned(0.15, SIMULATION)
    """Their expected share of all events."""

    blunt_events: int = tuned(10, SIMULATION)
    """Those expectations weigh as much as so many events."""

    sure: float = tuned(0.8, SIMULATION)
    """An event is matched if one stroke has this probability."""

    possible: float = tuned(0.5, SIMULATION)
    """It is doubtful if all strokes together have this."""

    unlikely_run: float = tuned(0.02, SIMULATION)
    """Where a run of unlisted events is less likely than this, a new clock is sought for it."""

    telling_run: float = tuned(1e-5, SIMULATION)
    """If none is found, and the run is less likely than this, the user is told."""

    least_step: float = tuned(1e-3, SIMULATION)
    """In seconds. The clock has jumped if it changes by this much more than any drift can explain."""

    usual_disagreement: float = tuned(0.12, SIMULATION)
    """In the logarithm of the distance: the most that our median error usually is, by any estimator."""

    gross_disagreement: float = tuned(0.3, SIMULATION)
    """Beyond this, the list or the station must be wrong."""

    twin_seconds: float = tuned(0.1e-3, PHYSICS)
    """Rows within these seconds of each other are one stroke, which the network has located twice."""

    twin_metres: float = tuned(50000.0, PHYSICS)
    """If their ranges are within these metres too."""


MATCHING = Matching()
