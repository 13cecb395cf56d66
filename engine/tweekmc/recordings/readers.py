"""Opening a recording in whatever format it has. A file's first bytes count for more than its name."""

from pathlib import Path

from tweekmc.errors import InputError
from tweekmc.estimators.options import check_sample_rate
from tweekmc.recordings.formats import vlfrx
from tweekmc.recordings.formats.awesome import open_awesome
from tweekmc.recordings.formats.columns import open_columns
from tweekmc.recordings.formats.npy import open_npy
from tweekmc.recordings.recording import Recording

SOUND_MARKS = (b"RIFF", b"RIFX", b"RF64", b"riff", b"fLaC", b"OggS", b"FORM", b"caff", b".snd", b"ID3")
SOUND_SUFFIXES = (".wav", ".flac", ".ogg", ".mp3")


def open_recording(path: Path, channel: int = 1, sample_rate: float | None = None) -> Recording:
    """One channel of a recording, counted from 1. `sample_rate` replaces the file's own."""
    try:
        with path.open("rb") as file:
            magic = file.read(512)
        if not magic:
            raise InputError("It is empty.")
        if magic.startswith(vlfrx.MAGIC):
            recording = vlfrx.open_vlfrx(path, channel)
        elif magic.startswith(b"\x93NUMPY"):
            recording = open_npy(path, channel)
        elif magic.startswith(SOUND_MARKS) or path.suffix.lower() in SOUND_SUFFIXES:
            from tweekmc.recordings.formats.audio import open_audio  # Workers need not have libsndfile.

            recording = open_audio(path, channel, magic)
        elif path.suffix.lower() == ".mat":
            recording = open_awesome(path, channel, magic)
        elif path.suffix.lower() in (".vt", ".npy"):
            raise InputError(f"It is corrupt: it does not begin as a {path.suffix} file does.")
        else:
            recording = open_columns(path, channel, magic, sample_rate is not None)
    except OSError as error:
        raise InputError(f"It cannot be read: {error.strerror}.") from None
    if sample_rate is None and recording.sample_rate is None:
        raise InputError("It does not say its sampling rate. Give it with --sample-rate-hz.")
    return recording._replace(
        sample_rate=check_sample_rate(recording.sample_rate if sample_rate is None else sample_rate)
    )
