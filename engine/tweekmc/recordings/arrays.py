"""Arrays in files: Stanford AWESOME's MAT v4, and NumPy's `.npy`. Both are read in pieces."""

import datetime
import math
import struct
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tweekmc.errors import InputError
from tweekmc.recordings.recording import Recording, channel_index, raw_pieces

MAT_TYPES = ("f8", "f4", "i4", "i2", "u2", "u1")
MOST_VARIABLES = 1000
MOST_CHANNELS = 1024
START = tuple(f"start_{part}" for part in ("year", "month", "day", "hour", "minute", "second"))


class _Matrix(NamedTuple):
    offset: int
    dtype: np.dtype
    shape: tuple[int, ...]
    first: float


def _mat_variables(path: Path) -> dict[str, _Matrix]:
    """Where each variable lies. SciPy would load the whole recording, and fails on a truncated one."""
    found: dict[str, _Matrix] = {}
    size = path.stat().st_size
    with path.open("rb") as file:
        for _ in range(MOST_VARIABLES):
            if len(raw := file.read(20)) < 20:
                break
            order = "<" if 0 <= struct.unpack("<i", raw[:4])[0] < 1000 else ">"
            code, rows, columns, imaginary, length = struct.unpack(f"{order}5i", raw)
            if (
                not (
                    0 <= code < 2000
                    and code // 10 % 100 < len(MAT_TYPES)
                    and min(rows, columns) >= 0
                    and 0 < length <= 256
                )
                or imaginary
            ):
                break
            name, dtype = (
                file.read(length).rstrip(b"\0").decode("latin-1"),
                np.dtype(order + MAT_TYPES[code // 10 % 100]),
            )
            offset, value = file.tell(), file.read(dtype.itemsize)
            first = (
                np.frombuffer(value, dtype)[0].item() if len(value) == dtype.itemsize and rows * columns else math.nan
            )
            found[name.lower()] = _Matrix(offset, dtype, (rows, columns), first)
            file.seek(min(offset + rows * columns * dtype.itemsize, size))
    return found


def _matrix_recording(path: Path, matrix: _Matrix, by_columns: bool, channel: int) -> Recording:
    """Time is the longer axis."""
    outer, inner = matrix.shape[::-1] if by_columns else matrix.shape
    channels, frames = min(outer, inner), max(outer, inner)
    if not 0 < channels <= MOST_CHANNELS:
        raise InputError(f"It holds an array of shape {matrix.shape}, which is empty or has too many channels.")
    column = channel_index(channel, channels)
    skip, stride = (column, channels) if outer >= inner else (column * frames, 1)
    return Recording(
        None,
        frames,
        raw_pieces(path, matrix.offset + skip * matrix.dtype.itemsize, matrix.dtype, frames, stride),
    )


def open_awesome(path: Path, channel: int, magic: bytes) -> Recording:
    """Open a broadband AWESOME file."""
    if magic.startswith(b"MATLAB"):
        raise InputError("It is a MAT file of version 5 or later, and AWESOME files are version 4. Save it with -v4.")
    variables = _mat_variables(path)
    if "data" not in variables:
        raise InputError("It is corrupt or no AWESOME file: it has no real variable called data.")
    if "is_broadband" in variables and variables["is_broadband"].first == 0:
        raise InputError("It is a narrowband AWESOME file. Tweeks need a broadband one.")
    try:
        year, month, day, hour, minute = (int(variables[name].first) for name in START[:-1])
        start = datetime.datetime(year, month, day, hour, minute, tzinfo=datetime.UTC)
        start += datetime.timedelta(seconds=variables[START[-1]].first)
    except (KeyError, ValueError, OverflowError):
        start = None
    rate = variables["fs"].first if "fs" in variables else None
    return _matrix_recording(path, variables["data"], True, channel)._replace(sample_rate=rate, start=start)


def open_npy(path: Path, channel: int) -> Recording:
    """Open an array of one or two dimensions."""
    formats = np.lib.format
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            major, _ = formats.read_magic(file)
            if major > 1 and int.from_bytes(file.peek(4)[:4], "little") > 1 << 16:
                raise ValueError("the header is too long")
            shape, by_columns, dtype = (formats.read_array_header_1_0 if major == 1 else formats.read_array_header_2_0)(
                file
            )
        except Exception as error:  # The header is Python source, and its parser raises all sorts.
            raise InputError(f"It is corrupt: its .npy header cannot be read ({error!s:.80}).") from None
        offset = file.tell()
    if dtype.kind not in "fiu" or len(shape) not in (1, 2):
        raise InputError(f"It must hold real numbers in one or two dimensions, not {dtype} of shape {shape}.")
    return _matrix_recording(path, _Matrix(offset, dtype, (*shape, 1)[:2], math.nan), by_columns, channel)
