"""Formats that we know and do not read, and how to convert each."""

import re
import shlex
from pathlib import Path

from tweekmc.errors import InputError

FFMPEG = "ffmpeg -i {file} -c:a pcm_f32le converted.wav"
ADVICE = {
    rb"....ftyp": ("an M4A or MP4 file", FFMPEG),
    rb"\x1a\x45\xdf\xa3": ("a WebM or Matroska file", FFMPEG),
    rb"\x30\x26\xb2\x75": ("a WMA file", FFMPEG),
    rb"\xff[\xf0\xf1\xf8\xf9]": ("an AAC file", FFMPEG),
    rb"RIFF....AVI ": ("an AVI file", FFMPEG),
    rb"wvpk": ("a WavPack file", FFMPEG),
    rb"MAC \W": ("a Monkey's Audio file", FFMPEG),
    rb"#!AMR": ("an AMR file", FFMPEG),
    rb"MATLAB 7\.3": ("a MAT file of version 7.3", "load({file}); save('converted.mat', '-v7')    in MATLAB"),
    rb"\x89HDF|CDF[\x01\x02\x05]": (
        "an HDF5 or NetCDF file",
        "numpy.save('converted.npy', xarray.open_dataset({quoted})['data'])    in Python, with your variable's name",
    ),
    rb"TDSm": (
        "a LabVIEW TDMS file",
        "numpy.save('converted.npy', nptdms.TdmsFile({quoted}).groups()[0].channels()[0][:])    in Python",
    ),
    rb"PK\x03\x04.{26}(\[Content_Types|_rels|docProps|xl/|mimetype)|\xd0\xcf\x11\xe0": (
        "a workbook",
        "soffice --convert-to csv {file}",
    ),
    rb"PK\x03\x04": ("a zip or .npz archive", "unzip {file}"),
    rb"\x1f\x8b": ("compressed by gzip", "gzip -dc {file} | tweekmc invert -"),
    rb"BZh\d1AY": ("compressed by bzip2", "bzip2 -dc {file} | tweekmc invert -"),
    rb"\xfd7zXZ": ("compressed by xz", "xz -dc {file} | tweekmc invert -"),
    rb"\x28\xb5\x2f\xfd": ("compressed by zstd", "zstd -dc {file} | tweekmc invert -"),
    rb"7z\xbc\xaf": ("a 7-Zip archive", "7z x {file}"),
}
RAW = (
    "raw samples with no header",
    "ffmpeg -f s16le -ar 48000 -ac 1 -i {file} converted.wav    with its own type and rate",
)
RAW_SUFFIXES = (".raw", ".pcm")
UNKNOWN = (
    "It is corrupt, or in no format that tweekmc reads ({}). If another program plays it, convert it with:\n    "
    + FFMPEG.format(file="FILE")
)
"""The error for any other file, with a place for the cause."""


def foreign(path: Path, start: bytes) -> InputError | None:
    """The error for a file that begins so, if we know its format."""
    known = next((advice for mark, advice in ADVICE.items() if re.match(mark, start, re.S)), None)
    if not known and path.suffix.lower() in RAW_SUFFIXES and b"\0" in start:
        known = RAW
    if not known:
        return None
    name = f"./{path}" if str(path).startswith("-") and len(str(path)) > 1 else str(path)
    file = "'" + name.replace("'", "''") + "'" if "MATLAB" in known[1] else shlex.quote(name)
    command = known[1].format(file=file, quoted=repr(name))
    return InputError(f"It is {known[0]}, which tweekmc does not read. Convert it with:\n    {command}")
