"""The sound of one part: its own stretch of a file, with a little of what comes before and after."""

import itertools
import math
from collections.abc import Iterator
from contextlib import closing

from tweekmc.notices import no_notices
from tweekmc.recordings.detection.windows import MARGIN, WINDOW
from tweekmc.recordings.parts import READ_ON, Part
from tweekmc.recordings.search import Search
from tweekmc.sound.recording import Piece, Recording


def open_part(part: Part, search: Search) -> tuple[Part, Recording]:
    """The part with its start, and its sound."""
    recording = search.open(part.path)
    if not part.start:
        part = part._replace(start=recording.start, start_from=recording.start_from)
    pieces: Iterator[Piece] = itertools.chain(recording.pieces, _read_on(part, search))
    if part.first_s or math.isfinite(part.last_s):
        # With a whole window on each side, the search cuts the sound just as it would cut the whole file.
        first, last = part.first_s - WINDOW if part.first_s else -math.inf, part.last_s + WINDOW + MARGIN
        pieces = _between(pieces, recording.sample_rate, first, last)
    return part, recording._replace(pieces=pieces)


def _between(pieces: Iterator[Piece], rate: float, first: float, last: float) -> Iterator[Piece]:
    """Those from these seconds on, until the `last` are passed. The first says when it begins."""
    time, begun = 0.0, False
    for piece in pieces:
        rate, time = piece.sample_rate or rate, time if piece.time is None else piece.time
        if time >= last:
            return
        if begun:
            yield piece
        elif (skipped := round(max(first - time, 0) * rate)) < len(piece.samples):
            begun = True
            yield Piece(piece.samples[skipped:], time + skipped / rate, rate, after_break=True)
        time += len(piece.samples) / rate


def _read_on(part: Part, search: Search) -> Iterator[Piece]:
    pieces: list[Piece] = []
    for later in part.following:
        with no_notices(), closing(search.open(later.path)) as recording:
            for piece in recording.pieces:
                left = round(READ_ON * recording.sample_rate) - sum(len(own.samples) for own in pieces)
                if piece.after_break or left <= 0:
                    break
                pieces.append(Piece(piece.samples[:left]))
    yield from pieces
