"""`search = true`: whether the search for events finds each record, as `tweekmc invert` would in a recording."""

from dataclasses import replace

import numpy as np

from tweekmc.backend.arrays import Namespace, to_host
from tweekmc.estimators.options import Options
from tweekmc.physics.constants import MILLISECOND
from tweekmc.recordings.detection.tweeks import LATEST_ONSET, LEAD, USUAL_TOP, detect
from tweekmc.recordings.detection.windows import windows
from tweekmc.recordings.recording import Piece, Recording
from tweekmc.simulation.background import Background
from tweekmc.simulation.realisations import Realisations
from tweekmc.simulation.records import Clean, add_noise, setup_of

SEARCH_VERSION = 1
"""It must rise with every change to which events are found. Stores never pool two versions."""

BEFORE, BEFORE_WITH_TONES, AFTER = 0.2, 1.0, 0.1
"""Seconds of the same noise around a record. The search needs more to follow hum, and to notch steady tones."""

SAME_STROKE = 3e-3
"""An event is the record's own if it begins within these seconds of the onset."""


def found_by_search(xp: Namespace, batch: Realisations, clean: Clean, background: Background | None) -> np.ndarray:
    """For each realisation, on the host. The search itself always runs on the CPU."""
    rate, mains, found = setup_of(batch).sample_rate, batch.values["mains_hz"][0], []
    options = replace(Options(), max_onset_ms=LATEST_ONSET / MILLISECOND)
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
        times = [
            tweek.time
            for tweeks, _ in detect(windows(recording, lambda _: None), USUAL_TOP, options)
            for tweek in tweeks
        ]
        onset = before / rate + own.values["onset_ms"][0] * MILLISECOND
        found.append(any(abs(time + LEAD - onset) < SAME_STROKE for time in times))
    return np.array(found)
