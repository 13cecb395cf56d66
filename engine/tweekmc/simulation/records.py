"""From realisations to noisy records, with their truth and their bound."""

import math
from collections.abc import Callable
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from tweekmc.backend import random
from tweekmc.backend.arrays import Array, Namespace, single, take_rows, to_host
from tweekmc.backend.slicing import in_slices
from tweekmc.parameters import FULL_WAVE, LOOPS, PAPER, SIGNAL_WINDOW_MS, Role, names_with
from tweekmc.physics import noise
from tweekmc.physics.bound import cramer_rao
from tweekmc.physics.constants import KILOMETRE, MILLISECOND
from tweekmc.physics.full_wave.path import Path
from tweekmc.physics.full_wave.plasma import Guide, TabulatedProfile, true_h_prime
from tweekmc.physics.full_wave.waveguide import FullWaveguide
from tweekmc.physics.paper.ionosphere import Profile, effective_height
from tweekmc.physics.paper.waveguide import PaperWaveguide
from tweekmc.physics.receiver import filtered, limited
from tweekmc.physics.scene import Scene, Setup, Waveguide
from tweekmc.physics.synthesis import at_antenna, clean_records
from tweekmc.quantities import HEIGHTS, MODES, QUANTITIES
from tweekmc.simulation.background import Background, at_rate
from tweekmc.simulation.guides import SolvedGuides, with_solved
from tweekmc.simulation.paths import guides_of
from tweekmc.simulation.realisations import Realisations, distinct_rows

MODEL_VERSIONS = {PAPER: 2, FULL_WAVE: 4}
"""Each must rise with every change to the model's records, noise, truth or bound. Stores never pool two versions."""

BOUND_EVERY = 8
"""Where parameters are drawn, the bound is computed for one realisation in this many."""

WAIT_QUANTITIES = slice(1, 3)
"""h′ and β. A profile has no true β, and no bound on either."""


def setup_of(batch: Realisations) -> Setup:
    """The setup of realisations that share one."""
    shared = {name: batch.values[name][0].item() for name in names_with(Role.SHAPE)}
    effects = {name: bool(holds[0]) for name, holds in batch.effects().items()}
    effects["turned"] &= shared["component"] == "magnetic"
    return Setup(
        sample_rate=shared["sample_rate_hz"],
        samples=round(shared["sample_rate_hz"] * shared["record_ms"] * MILLISECOND),
        component=shared["component"],
        geometry=shared["geometry"],
        modes=shared["modes"],
        filter_order=shared["filter_order"],
        response=batch.recipe.response,
        **effects,
    )


def bearings(batch: Realisations) -> np.ndarray:
    """From the station to each stroke, in degrees from north."""
    return (batch.values["bearing_deg"] if batch.recipe.station else batch.values["azimuth_deg"] + 180) % 360


def _tabulated(guide: Guide | Path) -> bool:
    return isinstance((guide.middle if isinstance(guide, Path) else guide).profile, TabulatedProfile)


class Clean(NamedTuple):
    """A batch's distinct noise-free records, and which of them each realisation has."""

    records: Array  # (set, channel, sample). If the receiver saturates, they are yet to be low-passed.
    signal_sd: Array
    peak: Array | None  # Only if it saturates.
    which: np.ndarray
    scene: Scene | None  # A simulator's records have none.
    guides: list[Guide | Path]  # Only the full-wave model has any.
    guide: np.ndarray  # Each scene's, in rising order.
    truth: dict[str, np.ndarray]  # What a simulator says, by quantity.


def _by_guides(
    xp: Namespace,
    guides: list[Guide | Path],
    guide: np.ndarray,
    setup: Setup,
    compute: Callable[[SolvedGuides, slice, np.ndarray], Array],
) -> Array:
    """`compute` for all rows, whose `guide` rises. It gets solved guides, their rows, and each row's guide."""
    used, guide = np.unique(guide, return_inverse=True)

    def of_guides(solved: SolvedGuides, part: slice) -> Array:
        rows = slice(*np.searchsorted(guide, [part.start, part.stop]).tolist())
        return compute(solved, rows, guide[rows] - part.start)

    return xp.concatenate(with_solved(xp, [guides[row] for row in used], setup, of_guides))


def _scenes(xp: Namespace, values: dict[str, np.ndarray], loop_deg: np.ndarray) -> Scene:
    level, direction = values["horizontal_km"] / values["channel_km"], np.radians(values["horizontal_deg"])
    scenes = Scene(
        distance=values["distance_km"] * KILOMETRE,
        h_prime=values["h_prime_km"] * KILOMETRE,
        zeta=KILOMETRE / values["beta_per_km"],
        peak_moment=values["current_ka"] * 1e3 * values["channel_km"] * KILOMETRE,
        rise=values["rise_us"] * 1e-6,
        decay=values["decay_us"] * 1e-6,
        highpass=values["highpass_hz"],
        lowpass=values["lowpass_hz"],
        onset=values["onset_ms"] * MILLISECOND,
        forward=level * np.cos(direction),
        leftward=-level * np.sin(direction),
        level_height=values["horizontal_height_km"] * KILOMETRE,
        level_delay=values["horizontal_delay_us"] * 1e-6,
        conductivity=values["ground_s_per_m"],
        second_ratio=values["second_ratio"],
        second_delay=values["second_delay_us"] * 1e-6,
        loop_angle=np.radians(loop_deg),
    )
    return Scene(*single(xp, scenes))


def synthesise_clean(xp: Namespace, batch: Realisations) -> Clean:
    """The noise-free records of realisations that share a setup."""
    (guides, guide), setup = guides_of(batch), setup_of(batch)
    if batch.recipe.simulator:
        return _simulated(xp, batch, guide)
    loop_deg = bearings(batch) if setup.component == LOOPS else batch.values["loop_deg"]
    first, which = distinct_rows([guide, *(batch.values[name] for name in names_with(Role.SCENE)), loop_deg])
    scene, guide = (
        _scenes(xp, {name: batch.values[name][first] for name in names_with(Role.SCENE)}, loop_deg[first]),
        guide[first],
    )

    def of_scenes(scenes: Scene, waveguide: Waveguide) -> Array:
        fields = partial(clean_records, scenes, waveguide=waveguide)
        channels, reference = at_antenna(fields, scenes, setup, waveguide.magnetised)
        return xp.concatenate([channels, reference[:, None]], axis=1) if setup.component == LOOPS else channels

    def in_guides(solved: SolvedGuides, rows: slice, own: np.ndarray) -> Array:
        return of_scenes(take_rows(scene, rows), FullWaveguide(solved.terms(for_bound=False, level=setup.level), own))

    # The last channel is the one that sets the noise.
    records = _by_guides(xp, guides, guide, setup, in_guides) if guides else of_scenes(scene, PaperWaveguide())
    records = heard = filtered(records, setup.response, setup.sample_rate) if setup.response else records
    if setup.saturated:
        heard = limited(records, None, scene.lowpass, setup.filter_order, setup.sample_rate)
    own = np.s_[:, : 1 + (setup.component == LOOPS)]
    sd = noise.signal_sd(heard[:, -1], scene.onset, setup.sample_rate, SIGNAL_WINDOW_MS * MILLISECOND)
    return Clean(records[own], sd, _peak(heard[own], setup), which, scene, guides, guide, {})


def _peak(records: Array, setup: Setup) -> Array | None:
    return abs(records).max(axis=(1, 2)) if setup.saturated else None


def _simulated(xp: Namespace, batch: Realisations, guide: np.ndarray) -> Clean:
    """The records of the user's simulator. σ_s of two loops is that of their whole field."""
    assert batch.recipe.simulator
    setup, onset = setup_of(batch), single(xp, batch.values["onset_ms"] * MILLISECOND)
    given = {name: column for name, column in batch.values.items() if name not in batch.recipe.unused()}
    made, said = batch.recipe.simulator.records(given, setup.sample_rate, setup.samples)
    records = single(xp, made.reshape(len(made), -1, setup.samples))
    records = filtered(records, setup.response, setup.sample_rate) if setup.response else records
    window = SIGNAL_WINDOW_MS * MILLISECOND
    sd = reduce(
        xp.hypot, (noise.signal_sd(channel, onset, setup.sample_rate, window) for channel in records.swapaxes(0, 1))
    )
    return Clean(records, sd, _peak(records, setup), np.arange(len(guide)), None, [], guide, said)


def add_noise(
    xp: Namespace, batch: Realisations, clean: Clean, background: Background | None, margins: tuple[int, int] = (0, 0)
) -> Array:
    """The noisy records as the receiver gives them: (realisation, sample), or (realisation, channel, sample).

    `margins` are samples of the same noise before and after them.
    """
    values, setup, which = batch.values, setup_of(batch), xp.asarray(clean.which)
    ratios = single(xp, [values[name] for name in ("noise_ratio", "hum_ratio", "background_ratio")])
    white, humming, recorded = ratios * clean.signal_sd[which]
    # The length is in the key because it decides where a realisation's numbers begin.
    flat = clean.records.reshape(len(clean.records), -1)
    records = random.add_normals(flat, clean.which, white, batch.keys(f"noise {flat.shape[1]}"), batch.number)
    records = records.reshape(len(records), -1, setup.samples)
    if any(margins):
        silence = xp.zeros((1, records.shape[1] * sum(margins)), np.float32)
        around = random.add_normals(
            silence, 0 * clean.which, white, batch.keys(f"margins {silence.size}"), batch.number
        )
        around = around.reshape(*records.shape[:2], -1)
        records = xp.concatenate([around[..., : margins[0]], records, around[..., margins[0] :]], axis=2)
    for channel, stream in enumerate(("", " of channel 2")[: records.shape[1]]):
        if values["hum_ratio"].any():
            mains = values["mains_hz"][0].item()
            count = len(noise.hum_harmonics(mains, setup.sample_rate))
            phase = single(xp, 2 * math.pi * random.uniforms(batch.keys(f"hum {count}{stream}"), batch.number, count))
            records[:, channel] += humming[:, None] * noise.hum(phase, mains, setup.sample_rate, records.shape[2])
        if background is not None:
            sound = at_rate(xp, background, setup.sample_rate)
            place = random.uniforms(batch.keys(f"background{stream}"), batch.number, 1)[:, 0]
            first = xp.asarray((place * (len(sound) - setup.samples)).astype(np.int64))
            records[:, channel] += recorded[:, None] * noise.stretches(sound, first - margins[0], records.shape[2])
    if clean.peak is not None:
        ratio, lowpass = single(xp, [values["saturation_ratio"], values["lowpass_hz"]])
        records = limited(records, clean.peak[which] / ratio, lowpass, setup.filter_order, setup.sample_rate)
    return records if setup.component == LOOPS else records[:, 0]


def bound(xp: Namespace, batch: Realisations, clean: Clean) -> np.ndarray:
    """The Cramér–Rao bound for the white noise, (realisation, quantity), or NaN where it is not computed.

    There is none for a simulator, nor where the receiver saturates, nor where all the noise is hum or a background.
    """
    wanted = batch.number % (BOUND_EVERY if batch.recipe.draws else 1) == 0
    wanted &= (batch.values["noise_ratio"] > 0) | (batch.values["hum_ratio"] + batch.values["background_ratio"] == 0)
    table = np.full((len(wanted), len(batch.recipe.quantities)), np.nan, np.float32)
    scenes, which = np.unique(clean.which[wanted], return_inverse=True)
    if not len(scenes) or clean.scene is None or clean.peak is not None:
        return table
    chosen, setup = xp.asarray(scenes), setup_of(batch)
    scene, sd = take_rows(clean.scene, chosen), clean.signal_sd[chosen]

    def in_guides(solved: SolvedGuides, rows: slice, own: np.ndarray) -> Array:
        guides = FullWaveguide(solved.terms(for_bound=True, level=setup.level), own, solved.height_slopes)
        return cramer_rao(take_rows(scene, rows), setup, guides, sd[rows], MODES)

    if clean.guides:
        found = _by_guides(xp, clean.guides, clean.guide[scenes], setup, in_guides)
    else:
        found = cramer_rao(scene, setup, PaperWaveguide(), sd, MODES)
    ratio = (batch.values["noise_ratio"][wanted, None] / KILOMETRE).astype(np.float32)
    table[wanted, : found.shape[1]] = to_host(found).take(which, axis=0) * ratio
    table[:, len(QUANTITIES) :] *= math.degrees(KILOMETRE)  # A bearing is no length.
    table[:, 2] *= batch.values["beta_per_km"] ** 2
    if clean.guides:
        table[np.array(list(map(_tabulated, clean.guides)))[clean.guide[clean.which]], WAIT_QUANTITIES] = np.nan
    return table


def truth(batch: Realisations, xp: Namespace = np) -> np.ndarray:
    """What the estimators should find, (realisation, quantity), in public units. A simulator may say otherwise."""
    table = np.full((len(batch.number), len(batch.recipe.quantities)), np.nan)
    table[:, len(QUANTITIES) :] = np.where(batch.equal("component", LOOPS), bearings(batch), np.nan)[:, None]
    for column, name in enumerate(("distance_km", "h_prime_km", "beta_per_km")):
        table[:, column] = batch.values[name]
    if batch.recipe.simulator:
        return table
    first, which = distinct_rows([batch.values["h_prime_km"], batch.values["beta_per_km"]])

    def heights(rows: slice) -> np.ndarray:
        # Modes lie along the first axis, since NumPy is slow along a short last one.
        _, h_prime, beta = table[first[rows], :3].T
        return effective_height(np.arange(1, MODES + 1)[:, None], Profile(h_prime * KILOMETRE, KILOMETRE / beta)).T

    table[:, HEIGHTS] = (np.concatenate(in_slices(np, len(first), heights, cpu_rows=1500, row_bytes=1)) / KILOMETRE)[
        which
    ]
    for rows in batch.batches() if batch.equal("model", FULL_WAVE).any() else ():
        alike = batch.take(rows)
        guides, guide = guides_of(alike)
        if guides:
            solved = np.concatenate(with_solved(xp, guides, setup_of(alike), lambda some, _: some.heights))
            table[rows, HEIGHTS] = solved[guide].round(3) / KILOMETRE  # Backends agree to the millimetre.
            tabulated = np.array(list(map(_tabulated, guides)))[guide]
            own = np.array(
                [guide.h_prime if isinstance(guide, Path) else true_h_prime(guide.profile) for guide in guides]
            )
            varied = tabulated | (alike.values["undulation_km"] > 0)
            table[rows[varied], 1], table[rows[tabulated], 2] = own[guide[varied]] / KILOMETRE, np.nan
    return table
