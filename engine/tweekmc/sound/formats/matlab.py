"""MATLAB's files of versions 4 to 7, among them Stanford AWESOME's.

SciPy would load the whole recording, and fails on a truncated one. So the variables are located here.
"""

import datetime
import io
import itertools
import math
import re
import struct
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from tweekmc.errors import InputError
from tweekmc.sound.formats.matrix import StoredArray, matrix_recording
from tweekmc.sound.recording import Channels, Recording
from tweekmc.sound.source import READ_BYTES, Bytes, Source
from tweekmc.text.clock import rate_of_step

TYPES_4 = ("f8", "f4", "i4", "i2", "u2", "u1")
TYPES_5 = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
ARRAY, COMPRESSED, NUMERIC_CLASSES, COMPLEX_FLAG = 14, 15, range(6, 16), 0x800
MOST_VARIABLES = 250
START = tuple(f"start_{part}" for part in ("year", "month", "day", "hour", "minute", "second"))
RATE_NAMES = r"f_?s(amp\w*)?|sr(ate)?|rate|sampl\w*(rate|freq\w*)(_hz)?|channel_sampling_freq"
STEP_NAMES = r"dt|tinterval|sampl\w*(interval|period)"
FEWEST_SAMPLES = 120
"""A variable with fewer is no recording."""

Variables = Iterator[tuple[str, StoredArray]]


def _header_4(raw: bytes) -> tuple[str, np.dtype, tuple[int, int], int, int] | None:
    """A variable's name, type, columns and rows, its parts (2 if it is complex), and the header's bytes."""
    order = "<" if 0 <= int.from_bytes(raw[:4], "little") < 1000 else ">"
    code, rows, columns, imaginary, length = struct.unpack(f"{order}5i", raw[:20].ljust(20, b"\0"))
    kind = code // 10 % 100
    name = re.fullmatch(rb"([A-Za-z]\w*)\0*", raw[20 : 20 + max(length, 0)])
    if not (0 <= code < 2000 and kind < len(TYPES_4) and min(rows, columns) >= 0 and imaginary in (0, 1) and name):
        return None
    return name[1].decode(), np.dtype(order + TYPES_4[kind]), (columns, rows), 1 + imaginary, 20 + length


def is_matlab(start: bytes) -> bool:
    """Whether a file begins as one of these does."""
    return (start.startswith(b"MATLAB") and start[126:128] in (b"IM", b"MI")) or _header_4(start) is not None


def _variables_4(source: Source, path: Path) -> Variables:
    size, place = path.stat().st_size, 0
    with path.open("rb") as file:

        def at(offset: int) -> bytes:
            file.seek(min(offset, size))
            return file.read(4096)

        while header := _header_4(at(place)):
            name, dtype, shape, parts, length = header
            start, count = place + length, parts * math.prod(shape)
            short_end = start + 2 * count
            if name == "data" and dtype.str[1:] == "f4":  # Some AWESOME files of 2004 give that type to int16.
                fits = count and (short_end == size or _header_4(at(short_end)))
                dtype = np.dtype(f"{dtype.str[0]}i2") if fits or _are_no_floats(at(start), dtype) else dtype
            place = start + count * dtype.itemsize
            if parts == 1:
                yield (
                    name,
                    StoredArray(source.opener(path, start), dtype, shape, place < size and not _header_4(at(place))),
                )


def _are_no_floats(raw: bytes, dtype: np.dtype) -> bool:
    """Pairs of small integers, read as floats, are mostly tiny or not numbers."""
    sizes = np.abs(np.frombuffer(raw, dtype, len(raw) // 4))
    return bool(np.count_nonzero((sizes > 0) & (sizes < 1e-30)) > 0.05 * len(sizes))


class _Inflated(io.RawIOBase):
    """What a zlib stream holds, up to any damage."""

    def __init__(self, packed: Bytes) -> None:
        self._packed, self._zlib = packed, zlib.decompressobj()

    def readinto(self, buffer: Any) -> int:
        data = b""
        try:
            while not (data or self._zlib.eof):
                packed = self._zlib.unconsumed_tail or self._packed.read(READ_BYTES)
                data = self._zlib.decompress(packed, len(buffer))
                if not packed:
                    break
        except zlib.error:
            pass  # The reader then finds that values are missing.
        buffer[: len(data)] = data
        return len(data)


def _array_5(opened: Callable[[], Bytes], skipped: int, compressed: bool) -> Bytes:
    stream = Bytes(_Inflated(opened())) if compressed else opened()
    stream.skip(skipped + 8 * compressed)
    return stream


def _variables_5(source: Source, path: Path) -> Variables:
    """Each element has a type and a size. An array's hold its flags, its shape, its name and its values."""
    with path.open("rb") as file:
        order = "<" if file.read(128).endswith(b"IM") else ">"
        while len(tag := file.read(8)) == 8:
            (kind, size), start = struct.unpack(f"{order}II", tag), file.tell()
            opened = partial(_array_5, source.opener(path, start), compressed=kind == COMPRESSED)
            head, fields, place = opened(0).read(512).ljust(1024, b"\0"), [], 0
            for _ in range(4):
                code, length = struct.unpack_from(f"{order}II", head, min(place, 512))
                small = code >> 16  # Up to four bytes share eight with their type and size.
                begins = place + (4 if small else 8)
                fields.append((code & 0xFFFF, begins, head[begins : begins + (small or length)]))
                place += 8 if small else 8 + length + -length % 8
            flags, dimensions, name = (data for _, _, data in fields[:3])
            about = int.from_bytes(flags[:4], "little" if order == "<" else "big")
            code, begins, _ = fields[3]
            real = about & 0xFF in NUMERIC_CLASSES and not about & COMPLEX_FLAG and code in TYPES_5
            if kind in (ARRAY, COMPRESSED) and real and len(dimensions) == 8:
                rows, columns = struct.unpack(f"{order}II", dimensions)
                dtype = np.dtype(order + TYPES_5[code])
                yield name.decode("latin-1"), StoredArray(partial(opened, begins), dtype, (columns, rows))
            file.seek(start + size)


def _first(matrix: StoredArray | None) -> float:
    return float(values[0]) if matrix and len(values := matrix.first(1)) else math.nan


def _start(variables: dict[str, StoredArray]) -> datetime.datetime | None:
    try:
        year, month, day, hour, minute = (int(_first(variables.get(name))) for name in START[:-1])
        start = datetime.datetime(year, month, day, hour, minute, tzinfo=datetime.UTC)
        return start + datetime.timedelta(seconds=_first(variables.get(START[-1])))
    except (ValueError, OverflowError):
        return None


def _step(matrix: StoredArray) -> float:
    """The step of a variable that is a time axis, and otherwise 0."""
    with np.errstate(all="ignore"):
        steps = np.diff(matrix.first(FEWEST_SAMPLES).astype(float))
        return float(steps.mean()) if min(matrix.shape) == 1 and len(steps) and (steps > 0).all() else 0


def open_matlab(source: Source, channel: Channels) -> Recording:
    """Open a MAT file. The signal is the variable `data`, or else the only long one that is not the time."""
    listed = _variables_5 if source.peek(6) == b"MATLAB" else _variables_4
    variables = {
        name.lower(): variable for name, variable in itertools.islice(listed(source, source.whole()), MOST_VARIABLES)
    }
    steps = {
        name: _step(variable) for name, variable in variables.items() if math.prod(variable.shape) >= FEWEST_SAMPLES
    }
    signals = ["data"] if "data" in variables else [name for name, step in steps.items() if not step]
    if len(signals) != 1:
        found = (
            f"several long variables: {', '.join(signals):.200}"
            if signals
            else "no long real array outside a struct, cell or table, or is corrupt"
        )
        raise InputError(f"It has {found}. Save the signal alone: data = …; save('new.mat', 'data', 'Fs', '-v7')")
    if _first(variables.get("is_broadband")) == 0:
        raise InputError("It is a narrowband AWESOME file. Tweeks need a broadband one.")
    matrix = variables[signals[0]]
    if "channel_sampling_freq" in variables and min(matrix.shape) <= 1:
        matrix = matrix._replace(shape=(math.prod(matrix.shape) // 2, 2))  # AWESOME's two channels take turns.
    rates = [_first(variable) for name, variable in variables.items() if re.fullmatch(RATE_NAMES, name)]
    named_steps = [_first(variable) for name, variable in variables.items() if re.fullmatch(STEP_NAMES, name)]
    rates += filter(None, map(rate_of_step, (*steps.values(), *named_steps)))
    return matrix_recording(source, matrix, channel)._replace(
        sample_rate=next(iter(rates), None), start=_start(variables)
    )
