"""From realisations to noisy records, with their truth and their bound."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tweekmc.backend import random
from tweekmc.backend.arrays import Array, Namespace, single, take_rows, to_host
from tweekmc.backend.slicing import in_slices
from tweekmc.estimators.result import MODES
from tweekmc.parameters import FULL_WAVE, PAPER, SIGNAL_WINDOW_MS
from tweekmc.physics import noise
from tweekmc.physics.bound import cramer_rao
from tweekmc.physics.constants import KILOMETRE, MILLISECOND
from tweekmc.physics.full_wave.plasma import Guide
from tweekmc.physics.paper.ionosphere import Profile, effective_height
from tweekmc.physics.receiver import filtered
from tweekmc.physics.synthesis import Scene, Setup, clean_records
from tweekmc.simulation.background import Background, at_rate
from tweekmc.simulation.guides import SolvedGuides, guides_of, with_solved
from tweekmc.simulation.realisations import SHAPING, Realisations, distinct_rows

MODEL_VERSIONS = {PAPER: 2, FULL_WAVE: 3}
"""Each must rise with every change to the model's records, noise, truth or bound. Stores never pool two versions."""

BOUND_EVERY = 8
"""Where parameters are drawn, the bound is computed for one realisation in this many."""

SCENERY = (
    *("distance_km", "h_prime_km", "beta_per_km", "current_ka", "channel_km", "rise_us", "decay_us"),
    *("highpass_hz", "lowpass_hz", "onset_ms"),
)
"""The parameters that make up a `Scene`."""

WAIT_QUANTITIES = slice(1, 3)
"""h′ and β, which a profile does not have."""


def setup_of(batch: Realisations) -> Setup:
    """The setup of realisations that share one."""
    rate, length, component, geometry, modes, order, *_ = (batch.values[name][0].item() for name in SHAPING)
    return Setup(rate, round(rate * length * MILLISECOND), component, geometry, modes, order, batch.recipe.response)


class Clean(NamedTuple):
    """A batch's distinct noise-free records, and which of them each realisation has."""

    records: Array
    signal_sd: Array
    which: np.ndarray
    scene: Scene | None  # A simulator's records have none.
    guides: list[Guide]  # Only the full-wave model has any.
    guide: np.ndarray  # Each scene's, in rising order.
    truth: dict[str, np.ndarray]  # What a simulator says, by quantity.


def _by_guides(
    xp: Namespace,
    guides: list[Guide],
    guide: np.ndarray,
    setup: Setup,
    compute: Callable[[SolvedGuides, slice, np.ndarray], Array],
) -> Array:
    """`compute` for all rows, whose `guide` rises. It gets solved guides, their rows, and each row's guide."""
    used, guide = np.unique(guide, return_inverse=True)

    def of_guides(solved: SolvedGuides, part: slice) -> Array:
        rows = slice(*np.searchsorted(guide, [part.start, part.stop]).tolist())
        return compute(solved, rows, guide[rows] - part.start)

    return xp.concatenate(with_solved(xp, [guides[at] for at in used], setup, of_guides))


def synthesise_clean(xp: Namespace, batch: Realisations) -> Clean:
    """The noise-free records of realisations that share a setup."""
    guides, guide = guides_of(batch)
    if simulator := batch.recipe.simulator:
        setup, onset = setup_of(batch), single(xp, batch.values["onset_ms"] * MILLISECOND)
        given = {name: column for name, column in batch.values.items() if name not in batch.recipe.unused()}
        records, said = simulator.records(given, setup.sample_rate, setup.samples)
        return Clean(*_received(single(xp, records), onset, setup), np.arange(len(guide)), None, guides, guide, said)
    first, which = distinct_rows([guide, *(batch.values[name] for name in SCENERY)])
    values, setup, guide = {name: batch.values[name][first] for name in SCENERY}, setup_of(batch), guide[first]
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
    )
    scene = Scene(*single(xp, scenes))

    def in_guides(solved: SolvedGuides, rows: slice, own: np.ndarray) -> Array:
        return clean_records(take_rows(scene, rows), setup, solved.for_records, own)

    records = _by_guides(xp, guides, guide, setup, in_guides) if guides else clean_records(scene, setup)
    return Clean(*_received(records, scene.onset, setup), which, scene, guides, guide, {})


def _received(records: Array, onset: Array, setup: Setup) -> tuple[Array, Array]:
    """The records after any measured response, and their σ_s."""
    records = filtered(records, setup.response, setup.sample_rate) if setup.response else records
    return records, noise.signal_sd(records, onset, setup.sample_rate, SIGNAL_WINDOW_MS * MILLISECOND)


def add_noise(xp: Namespace, batch: Realisations, clean: Clean, background: Background | None) -> Array:
    """The noisy records, (realisation, sample)."""
    values, setup = batch.values, setup_of(batch)
    ratios = single(xp, [values[name] for name in ("noise_ratio", "hum_ratio", "background_ratio")])
    white, humming, recorded = ratios * clean.signal_sd[xp.asarray(clean.which)]
    # The length is in the key because it decides where a realisation's numbers begin.
    records = random.add_normals(clean.records, clean.which, white, batch.keys(f"noise {setup.samples}"), batch.number)
    if values["hum_ratio"].any():
        mains = values["mains_hz"][0].item()
        count = len(noise.hum_harmonics(mains, setup.sample_rate))
        phase = single(xp, 2 * math.pi * random.uniforms(batch.keys(f"hum {count}"), batch.number, count))
        records += humming[:, None] * noise.hum(phase, mains, setup.sample_rate, setup.samples)
    if background is not None:
        sound = at_rate(xp, background, setup.sample_rate)
        first = random.uniforms(batch.keys("background"), batch.number, 1)[:, 0] * (len(sound) - setup.samples)
        records += recorded[:, None] * noise.stretches(sound, xp.asarray(first.astype(np.int64)), setup.samples)
    return records


def bound(xp: Namespace, batch: Realisations, clean: Clean) -> np.ndarray:
    """The Cramér–Rao bound for the white noise, (realisation, quantity), or NaN where it is not computed.

    There is none for a simulator, nor where all the noise is hum or a background.
    """
    wanted = batch.number % (BOUND_EVERY if batch.recipe.draws else 1) == 0
    wanted &= (batch.values["noise_ratio"] > 0) | (batch.values["hum_ratio"] + batch.values["background_ratio"] == 0)
    table = np.full((len(wanted), 3 + MODES), np.nan, np.float32)
    scenes, which = np.unique(clean.which[wanted], return_inverse=True)
    if not len(scenes) or clean.scene is None:
        return table
    chosen, setup = xp.asarray(scenes), setup_of(batch)
    scene, sd = take_rows(clean.scene, chosen), clean.signal_sd[chosen]

    def in_guides(solved: SolvedGuides, rows: slice, own: np.ndarray) -> Array:
        return cramer_rao(take_rows(scene, rows), setup, sd[rows], MODES, solved.for_bound, own)

    if clean.guides:
        found = _by_guides(xp, clean.guides, clean.guide[scenes], setup, in_guides)
    else:
        found = cramer_rao(scene, setup, sd, MODES)
    ratio = (batch.values["noise_ratio"][wanted, None] / KILOMETRE).astype(np.float32)
    table[wanted] = to_host(found).take(which, axis=0) * ratio
    table[:, 2] *= batch.values["beta_per_km"] ** 2
    if batch.recipe.profile:
        table[:, WAIT_QUANTITIES] = np.nan
    return table


def truth(batch: Realisations, xp: Namespace = np) -> np.ndarray:
    """What the estimators should find, (realisation, quantity), in public units. A simulator may say otherwise."""
    table = np.full((len(batch.number), 3 + MODES), np.nan)
    for column, name in enumerate(("distance_km", "h_prime_km", "beta_per_km")):
        table[:, column] = batch.values[name]
    if batch.recipe.simulator:
        return table
    first, which = distinct_rows([batch.values["h_prime_km"], batch.values["beta_per_km"]])

    def heights(rows: slice) -> np.ndarray:
        # Modes lie along the first axis, since NumPy is slow along a short last one.
        _, h_prime, beta = table[first[rows], :3].T
        return effective_height(np.arange(1, MODES + 1)[:, None], Profile(h_prime * KILOMETRE, KILOMETRE / beta)).T

    table[:, 3:] = (np.concatenate(in_slices(np, len(first), heights, cpu_rows=1500, row_bytes=1)) / KILOMETRE)[which]
    for rows in batch.batches() if batch.equal("model", FULL_WAVE).any() else ():
        alike = batch.take(rows)
        guides, guide = guides_of(alike)
        if guides:
            solved = with_solved(xp, guides, setup_of(alike), lambda some, _: some.heights)
            table[rows, 3:] = np.concatenate(solved)[guide].round(3) / KILOMETRE  # Backends agree to the millimetre.
    if batch.recipe.profile:
        table[:, WAIT_QUANTITIES] = np.nan
    return table
