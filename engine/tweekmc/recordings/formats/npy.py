"""NumPy's `.npy`."""

import warnings
from pathlib import Path

import numpy as np

from tweekmc.errors import InputError
from tweekmc.recordings.formats.matrix import Matrix, matrix_recording
from tweekmc.recordings.recording import Recording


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
    return matrix_recording(path, Matrix(offset, dtype, (*shape, 1)[:2]), by_columns, channel)
