"""Stanford AWESOME's MAT files, of version 4."""

import datetime
import math
import struct
from pathlib import Path

import numpy as np

from tweekmc.errors import InputError
from tweekmc.recordings.formats.matrix import Matrix, matrix_recording
from tweekmc.recordings.recording import Recording

MAT_TYPES = ("f8", "f4", "i4", "i2", "u2", "u1")
MOST_VARIABLES = 1000
START = tuple(f"start_{part}" for part in ("year", "month", "day", "hour", "minute", "second"))


def _mat_variables(path: Path) -> dict[str, Matrix]:
    """Where each variable lies. SciPy would load the whole recording, and fails on a truncated one."""
    found: dict[str, Matrix] = {}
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
            found[name.lower()] = Matrix(offset, dtype, (rows, columns), first)
            file.seek(min(offset + rows * columns * dtype.itemsize, size))
    return found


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
    return matrix_recording(path, variables["data"], True, channel)._replace(sample_rate=rate, start=start)
