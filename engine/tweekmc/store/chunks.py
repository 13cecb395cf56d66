"""A block's samples as the bytes of Zarr chunks, and back.

Zarr's own reading and writing cost more than a GPU takes to compute a block. Workers therefore pack their results,
and the main process has only to write the files.
"""

from pathlib import Path

import numpy as np
from numcodecs import Zstd
from numcodecs.checksum32 import CRC32C
from zarr.codecs import Crc32cCodec, ZstdCodec

from tweekmc.study.blocks import Extent
from tweekmc.study.task import pending_value

LEVEL = -1
"""Of Zstandard. Estimates hardly compress, so a higher level saves a tenth of the disk and takes twice the time."""

CODECS = ZstdCodec(level=LEVEL), Crc32cCodec()
"""What `pack` does, in Zarr's terms."""

BY_QUANTITY = ("estimate", "uncertainty", "truth", "crlb")


def width(name: str, quantities: int) -> int:
    """How many values a variable has for one realisation and estimator."""
    return quantities if name in BY_QUANTITY else 1


def blank(kind: np.dtype | str, rows: tuple[int, ...], width: int = 1) -> np.ndarray:
    """Pending values over (estimator, cell, realisation, quantity), where `rows` has the first three lengths."""
    return np.full((*rows, width), pending_value(kind), kind)


def pack(values: np.ndarray, extent: Extent, width: int) -> bytes:
    """The chunk for a variable's `values`, which run over ([estimator,] cell, realisation[, quantity])."""
    values = values.reshape(-1, *extent.block, width)
    if extent.block != extent.chunk:
        padded = np.full((len(values), *extent.chunk, width), pending_value(values.dtype), values.dtype)
        padded[:, *map(slice, extent.block)] = values
        values = padded
    return bytes(CRC32C().encode(Zstd(LEVEL).encode(np.ascontiguousarray(values, values.dtype.newbyteorder("<")))))


def checked(data: bytes) -> bytes:
    """A chunk without its checksum. A damaged one raises ValueError."""
    try:
        return CRC32C().decode(data)
    except RuntimeError as error:
        raise ValueError(str(error)) from None


def unpack(data: bytes, kind: np.dtype | str, extent: Extent, width: int) -> np.ndarray:
    """A chunk's values over (estimator, cell, realisation, quantity). A dimension that it lacks has length one."""
    try:
        values = np.frombuffer(Zstd().decode(checked(data)), np.dtype(kind).newbyteorder("<"))
    except RuntimeError as error:
        raise ValueError(str(error)) from None
    values = values.reshape(-1, *extent.chunk, width)[:, *map(slice, extent.block)]
    return values.reshape(len(values), -1, extent.block[-1], width)


def write_whole(path: Path, data: bytes) -> None:
    """Write a file so that it is never seen in part."""
    draft = path.with_name(".draft")
    try:
        draft.write_bytes(data)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
