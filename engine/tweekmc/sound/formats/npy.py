"""NumPy's `.npy`."""

import math
import warnings

import numpy as np

from tweekmc.errors import InputError
from tweekmc.sound.formats.matrix import StoredArray, matrix_recording
from tweekmc.sound.recording import Channels, Recording
from tweekmc.sound.source import Source

MAGIC = b"\x93NUMPY"


def open_npy(source: Source, channel: Channels) -> Recording:
    """Open an array of one or two dimensions. A recorder that appends to it may have left its shape too small."""
    formats, path = np.lib.format, source.whole()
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
    if dtype.kind == "c" and len(shape) == 1 and channel is None:
        dtype = np.dtype(f"{dtype.byteorder}f{dtype.itemsize // 2}")
        shape = *shape, 2
        by_columns = False
    if dtype.kind not in "fiu" or len(shape) not in (1, 2) or min(shape) < 0:
        advice = " For I and Q, give --tuning-hz." if dtype.kind == "c" else ""
        raise InputError(f"It must hold real numbers in one or two dimensions, not {dtype} of shape {shape}.{advice}")
    end = min(offset + math.prod(shape) * dtype.itemsize, path.stat().st_size)
    if (following := source.opener(path, end)().read(len(MAGIC))) == MAGIC:
        source.warn("holds several arrays. Only the first is used.")
    rows, columns = (*shape, 1)[:2]
    layout = (columns, rows) if by_columns else (rows, columns)
    matrix = StoredArray(source.opener(path, offset), dtype, layout, open_ended=following not in (b"", MAGIC))
    return matrix_recording(source, matrix, channel)
