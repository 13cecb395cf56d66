"""The chunks of a WAV file that tell when it began."""

import contextlib
import datetime
import re

from tweekmc.sound.recording import from_unix
from tweekmc.text.moments import moment_of
from tweekmc.text.numbers import number_of

CHUNKS = (b"inf1", b"LIST", b"bext")
BEXT_STAMP, BEXT_SAMPLES = slice(320, 338), slice(338, 346)
"""Where a broadcast WAV has its date and time, and the count of samples since midnight."""

Notes = dict[bytes, bytes]


def spectrum_lab(notes: Notes) -> dict[str, float]:
    """Its calibrated rate `sr` and its Unix time `ut`, where it gives them."""
    pairs = re.findall(r"\b(sr|ut)=(\d+(?:[.,]\d*)?(?:[eE][-+]?\d+)?)", notes.get(b"inf1", b"").decode("latin-1"))
    return {key: number_of(value) for key, value in pairs}


def _created(notes: Notes) -> datetime.datetime | None:
    """From `ICRD`. A date alone is no start."""
    _, _, entry = notes.get(b"LIST", b"").partition(b"ICRD")
    with contextlib.suppress(ValueError):
        return moment_of(entry[4:][: int.from_bytes(entry[:4], "little")].strip(b"\0 ").decode("latin-1"))
    return None


def _broadcast(notes: Notes, rate: float) -> datetime.datetime | None:
    """From `bext`. Its count of samples is finer than its time, but editors use it for their own time lines."""
    body = notes.get(b"bext", b"")
    try:
        stamp = datetime.datetime.strptime(re.sub(r"\D", "", body[BEXT_STAMP].decode("latin-1")), "%Y%m%d%H%M%S")
    except ValueError:
        return None
    whole = stamp.replace(tzinfo=datetime.UTC).timestamp()
    counted = whole - whole % 86400 + int.from_bytes(body[BEXT_SAMPLES], "little") / (rate or 1)
    return from_unix(counted if abs(counted - whole) < 2 else whole)


def start_in(notes: Notes, rate: float) -> tuple[datetime.datetime | None, str]:
    """The start, and the chunk that gave it."""
    starts = {
        "inf1": from_unix(spectrum_lab(notes).get("ut", 0)),
        "ICRD": _created(notes),
        "bext": _broadcast(notes, rate),
    }
    return next(((start, name) for name, start in starts.items() if start), (None, ""))
