"""`search = true`: whether the search for events finds each record, as `tweekmc invert` would in a recording."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from tweekmc.backend.arrays import Namespace, to_host
from tweekmc.estimators.choice import Estimator
from tweekmc.estimators.options import Options
from tweekmc.physics.constants import MILLISECOND
from tweekmc.recordings.detection.tweeks import USUAL_TOP, Tweek, detect
from tweekmc.recordings.detection.windows import windows
from tweekmc.recordings.inversion import inverted
from tweekmc.simulation.background import Background
from tweekmc.simulation.models.interface import Clean
from tweekmc.simulation.realisations import Realisations, setup_of
from tweekmc.simulation.records import add_noise
from tweekmc.sound.recording import Piece, Recording
from tweekmc.tuning.events import CUTTING

SEARCH_VERSION = 1
"""It must rise with every change to which events are found. Stores never pool two versions."""

BEFORE, BEFORE_WITH_TONES, AFTER = 0.2, 1.0, 0.1
"""Seconds of the same noise around a record. The search needs more to follow hum, and to notch steady tones."""

SAME_STROKE = 3e-3
"""An event is the record's own if it begins within these seconds of the onset."""


def found_by_search(
    xp: Namespace, batch: Realisations, clean: Clean, background: Background | None, estimators: Sequence[Estimator]
) -> np.ndarray:
    """(estimator, realisation), on the host, where the search always runs. An estimator may judge candidates too."""
    candidates = any(estimator.judges_candidates for estimator in estimators)
    tweeks = dict(_own_tweeks(xp, batch, clean, background, candidates))
    found = np.zeros((len(estimators), len(batch.number)), bool)
    for row, tweek in tweeks.items():
        mixing = np.eye(len(tweek.sound))
        found[:, row] = [
            tweek.proven or (estimator.judges_candidates and bool(inverted([tweek], estimator, mixing)))
            for estimator in estimators
        ]
    return found


def _own_tweeks(
    xp: Namespace, batch: Realisations, clean: Clean, background: Background | None, candidates: bool
) -> Iterator[tuple[int, Tweek]]:
    """The realisations in whose surroundings a tweek is cut out at the right time, each with that tweek."""
    rate, mains = setup_of(batch).sample_rate, batch.values["mains_hz"][0]
    options = replace(Options(), max_onset_ms=CUTTING.latest_onset / MILLISECOND)
    for row in range(len(batch.number)):
        own = batch.take(slice(row, row + 1))
        tones = own.values["hum_ratio"][0] + own.values["background_ratio"][0] > 0
        # After whole cycles of the mains, the record has the very hum that the estimators were given.
        before = round(round((BEFORE_WITH_TONES if tones else BEFORE) * mains) / mains * rate)
        sound = add_noise(
            xp, own, clean._replace(which=clean.which[row : row + 1]), background, (before, round(AFTER * rate))
        )
        frames = np.atleast_2d(to_host(sound)[0]).T
        length, channels = frames.shape
        recording = Recording(rate, length, channels, iter([Piece(frames)]), chosen=(1, 2)[:channels])
        onset = before / rate + own.values["onset_ms"][0] * MILLISECOND
        for tweeks, _ in detect(windows(recording, lambda _: None), USUAL_TOP, options, candidates):
            yield from ((row, tweek) for tweek in tweeks if abs(tweek.time + CUTTING.lead - onset) < SAME_STROKE)
