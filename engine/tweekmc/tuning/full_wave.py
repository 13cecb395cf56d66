"""The estimator `full-wave`."""

import math
from dataclasses import dataclass

from tweekmc.tuning import PHYSICS, RECORDINGS, SIMULATION, TWEEKS, tuned


@dataclass(frozen=True)
class FullWaveFit:
    """The symbols are those of `estimators.full_wave`. The table's grid is in `table/station.py`."""

    # The band, and the onset

    band: tuple[float, float] = tuned((1100.0, 8000.0), SIMULATION | TWEEKS)
    """In hertz: the frequencies that are fitted. Higher up the table would need many more modes, and a real guide's
    unevenness would matter more."""

    fades: tuple[float, float] = tuned((400.0, 800.0), SIMULATION)
    """In hertz: the widths over which that band fades in and out."""

    lowest_pulse: float = tuned(3500.0, SIMULATION)
    """In hertz. A band that ends lower holds no pulse, so the search starts from a wrong onset, and the fit is poor."""

    edge_part: float = tuned(0.15, SIMULATION)
    """A stroke begins where its envelope reaches this part of the peak. The peak itself may be a second pulse, or a
    later ray of a level current."""

    edge_span: float = tuned(4e-3, SIMULATION)
    """That edge is sought up to these seconds before the peak."""

    onset_lag: float = tuned(30e-6, SIMULATION)
    """The middle of the receiver's response comes these seconds after the edge."""

    # What is known beforehand

    dip_sd: float = tuned(math.radians(4), PHYSICS)
    """In radians: how far the path's mean dip may be from the one given."""

    azimuth_sd: float = tuned(math.radians(5), PHYSICS)
    """Likewise for its azimuth, if that is given or two loops show it."""

    dip_reach: float = tuned(math.radians(25), SIMULATION)
    """In radians. So far from the station's dip the table's slopes still serve."""

    bulge_sd: float = tuned(0.5, PHYSICS)
    """FIRI's nights depart from Wait's profile by about this much in ln N, where they begin to flatten."""

    ceiling_sd: float = tuned(1.0, PHYSICS)
    """Of the inverse ceiling. It allows ceilings from 1,000 per cm³ up, within two SDs."""

    ground_sd: float = tuned(12.0, PHYSICS)
    """Of 1/sqrt(σ). It allows ground down to 0.002 S/m, within two SDs."""

    delay_sd: float = tuned(0.15, SIMULATION | TWEEKS)
    """In ms. The current that makes the tail need not be the one that makes the edge."""

    any_azimuth_sd: float = tuned(0.8, SIMULATION)
    """Of the azimuth's sine and cosine. This and the next two only keep a fit from drifting where the record says
    nothing."""

    loop_sd: float = tuned(0.7, SIMULATION)
    """Of the loop's angle to the path, in radians."""

    vague_sd: float = tuned(3.0, SIMULATION)
    """Of ln R and ln H."""

    direction_freedom: float = tuned(2.0, SIMULATION)
    """The degrees of freedom of Student's distribution, by which the azimuth is tied to two loops."""

    pulse_axis_sd: float = tuned(0.3, SIMULATION)
    """In radians. Before the fit only the pulse shows the axis, and that of a level current may point anywhere."""

    sine_sd: float = tuned(0.25, SIMULATION)
    """How well one antenna knows the azimuth's sine."""

    cosine_sd: float = tuned(1.0, SIMULATION)
    """And its cosine."""

    located_sd: float = tuned(5e-3, PHYSICS)
    """Of a distance that a lightning network gives, as a part of it."""

    # The stroke

    level_height: float = tuned(6.0, PHYSICS)
    """In km: that of a usual level channel. Another height mostly changes its gain."""

    gain_intervals: int = tuned(2, SIMULATION | TWEEKS)
    """Of the splines of the smooth gains."""

    echo_spacing: float = tuned(135e-6, PHYSICS)
    """In seconds. The upright moment's echoes lie as close as the band can tell apart."""

    echoes: tuple[int, int] = tuned((2, 9), SIMULATION | TWEEKS)
    """The range of those spacings at which they lie. The splines cover the shorter ones."""

    usual_decay: float = tuned(40e-6, PHYSICS)
    """In seconds. An echo has the spectrum of such a current."""

    gain_ridge: float = tuned(50e-6, SIMULATION)
    """The least α, over the mean of A Aᴴ. Without it the gain is undefined where there is no signal."""

    first_term_size: float = tuned(0.1, SIMULATION)
    """Each further term of a gain is first expected to bring this part of the record's weighted energy."""

    echo_doubt: float = tuned(8.0, SIMULATION | TWEEKS)
    """a. With much less, echoes take up the model's own error, and let a real tweek settle half a cycle away."""

    # The weights

    first_model_error: float = tuned(0.2, SIMULATION)
    """τ in the first round. With less, the first pulse would draw every start into the nearest valley."""

    left_out_error: float = tuned(1.5, SIMULATION)
    """The least σ by which the saturated samples are left out of the explained energy."""

    least_model_error: float = tuned(0.06, SIMULATION)
    """The least that τ may be. The table itself is no better."""

    model_errors: int = tuned(7, TWEEKS)
    """τ takes so many values, each √2 times the last. Real tweeks reach the greatest. Beyond it, the weights would
    follow the noise."""

    saturation_errors: tuple[float, ...] = tuned((0, 0.5, 1.5, 5), SIMULATION | TWEEKS)
    """The values that σ may take."""

    shown_error: float = tuned(0.5, SIMULATION)
    """The part of the model's error that the residual shows. The unknowns take up the rest."""

    residual_freedom: float = tuned(3.0, SIMULATION | TWEEKS)
    """Half the degrees of freedom of Student's distribution, by which the residual is judged."""

    saturation_evidence: float = tuned(4.0, SIMULATION)
    """A record counts as saturated only if that raises its log-likelihood by this much."""

    cut_size: float = tuned(3.0, SIMULATION)
    """The SD of each impulse that stands for what saturation has cut off, over the record's peak."""

    cut_error: float = tuned(2.0, SIMULATION | TWEEKS)
    """Beside them, σ is at least this many times τ. With less, real strokes' uncertainties are too small."""

    spill: float = tuned(0.02, PHYSICS)
    """The band spreads an error in one sample over its neighbours: this part of its power, over their distance
    squared."""

    # The starts

    search_span: float = tuned(0.03, SIMULATION)
    """The search uses a record for these seconds after its onset."""

    search_margin: float = tuned(2e-3, SIMULATION)
    """And for these before its leading edge."""

    height_step: float = tuned(4e-3, SIMULATION)
    """Between its trial heights, in ln H. On a coarser grid the true valley is often missed."""

    distance_step: float = tuned(2.6, SIMULATION)
    """Between its trial distances, in the cube root of metres. That is 90 km at 1200 km."""

    edge_lag: float = tuned(0.8e-3, SIMULATION)
    """In ms for each unit of R. On a sphere a far stroke has no ground wave, so its edge comes after its onset."""

    dictionary_rank: int = tuned(32, SIMULATION)
    """So many waveforms stand for all tweeks in one band. With fewer, more valleys are missed."""

    faintest_tail: float = tuned(0.05, SIMULATION)
    """In choosing them, a tail counts as much as the pulse, down to this part of it."""

    search_model_error: float = tuned(0.55, SIMULATION)
    """τ in the search. With less, the faint tails of low or eastward guides count for too little."""

    search_ridge: float = tuned(0.06, SIMULATION)
    """This part of G's diagonal is added to it, since the moments' waveforms can be nearly alike."""

    upright_share: float = tuned(0.25, SIMULATION)
    """The upright stroke's weight in a score. Without it, a faint tweek is too easily explained by any trial."""

    valley_height: float = tuned(0.012, SIMULATION)
    """Trials in one direction would descend to the same fit if they differ by less than this in ln H."""

    valley_distance: float = tuned(0.05, SIMULATION)
    """And by less than this in ln R."""

    valley_widening: float = tuned(0.25, SIMULATION)
    """Each further start keeps others away by this part more."""

    direction_discount: float = tuned(0.96, SIMULATION)
    """Each start multiplies the other scores in its direction by this. A westward guide can mimic any other at a
    slightly longer distance, and would otherwise take all the starts."""

    crowding_cost: float = tuned(6.0, SIMULATION)
    """Each start takes this much off the scores near it. For a tweek with little tail all scores are alike, and the
    best lie along one false ridge."""

    crowding_width: float = tuned(0.25, SIMULATION)
    """How near, in ln R."""

    # The descent

    starts: tuple[int, ...] = tuned((8, 4, 2), SIMULATION)
    """How many are followed in each round. Only the last round frees all unknowns."""

    steps: tuple[int, ...] = tuned((1, 3, 3), SIMULATION)
    """The most in each round."""

    behind_factor: float = tuned(1.4, SIMULATION)
    """A start rests while its expected cost exceeds the best one's by this factor, plus `behind_margin`."""

    behind_margin: float = tuned(10.0, SIMULATION)
    """See `behind_factor`."""

    settled: float = tuned(0.5, SIMULATION)
    """A fit has settled once its next step would lower the cost by less than this."""

    realised: float = tuned(0.35, SIMULATION)
    """The part of a predicted decrease that a long step usually brings."""

    retreat: float = tuned(0.3, SIMULATION)
    """A step that raised the cost is tried again at this part of its length."""

    undershot: float = tuned(1.3, SIMULATION)
    """A step that brought this many times its predicted decrease was too short."""

    bolder: float = tuned(2.5, SIMULATION)
    """The next one is then longer by this factor."""

    kept_node: float = tuned(0.65, SIMULATION)
    """A trial keeps its node of the table up to this many spacings away. At one half, it could hop back and forth for
    ever."""

    # The answer

    widest_error: float = tuned(0.1, SIMULATION)
    """Of the distance. With a greater SD, very different answers fit about equally well. Harmonics that ring on rule
    those out, and twice as much is then allowed."""

    clear_evidence: float = tuned(10.0, SIMULATION)
    """With under so many times the least evidence, a stroke's own structure can pass for a faint tail."""

    poor_error: float = tuned(0.05, SIMULATION)
    """A fit is poor if its distance's SD is more than this part of it."""

    poor_explained: float = tuned(0.6, SIMULATION | TWEEKS)
    """Or if it clearly explains less than this part of the energy above the noise."""

    unsettled: float = tuned(2.0, SIMULATION)
    """The costs of starts that have not settled are only forecasts, so their differences count this many times less."""

    doubtful_chance: float = tuned(0.1, SIMULATION)
    """If the opposite direction is likelier than this, the bearing's SD says so."""

    tail_delay: float = tuned(1.5e-3, SIMULATION)
    """A mode is seen by its tail, from these seconds after the onset."""

    tail_width: float = tuned(0.5, SIMULATION)
    """And up to this part of f_1 above its cutoff."""

    ledge_sd: float = tuned(0.35, SIMULATION)
    """Of ln N at h′ itself, which lies below where tweeks reflect. A thin ledge there hardly shows in a record."""

    field_sd: float = tuned(0.05, PHYSICS)
    """Of the field's strength along the path. The guide depends on N/B, so λ times the field lowers h′ by ζ ln λ."""

    # Judging a candidate of the search for events

    judged_error: float = tuned(0.1, SIMULATION | RECORDINGS)
    """It is a tweek if its distance's SD is under this part, and the next three hold too."""

    judged_explained: float = tuned(0.6, SIMULATION | RECORDINGS)
    """The fit explains this part of the energy above the noise."""

    judged_explained_if_poor: float = tuned(0.9, SIMULATION | RECORDINGS)
    """Or this part, if it is poor."""

    lowest_night: float = tuned(78.0, PHYSICS)
    """In km. h′ lies at least one SD above this. A daytime sferic fits too, but lower."""


FIT = FullWaveFit()
