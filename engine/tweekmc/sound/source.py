"""The bytes of a recording, from a file or a pipe."""

import io
import stat
import sys
import tempfile
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import BinaryIO

from tweekmc.errors import InputError
from tweekmc.notices import notify

STANDARD_INPUT = "-"
READ_BYTES = 1 << 16
"""Readers take about this much at once, whatever a header claims. A pipe fills it in under a second."""


def is_pipe(path: Path) -> bool:
    """Whether it can be read only once, from start to end."""
    try:
        return str(path) == STANDARD_INPUT or (path.exists() and not (path.is_file() or path.is_dir()))
    except OSError:
        return False


class Bytes:
    """A stream in which one can look ahead."""

    def __init__(self, file: BinaryIO | io.RawIOBase) -> None:
        self._file, self._held = file, b""

    def peek(self, count: int) -> bytes:
        """The next bytes, which stay unread. There are fewer only at the end."""
        while len(self._held) < count and (more := self._file.read(count - len(self._held))):
            self._held += more
        return self._held[:count]

    def read(self, count: int) -> bytes:
        """The next bytes."""
        data = self.peek(count)
        self._held = self._held[count:]
        return data

    def skip(self, count: int) -> None:
        """Pass over some bytes."""
        while count > 0 and (data := self.read(min(count, READ_BYTES))):
            count -= len(data)


class Source(Bytes):
    """An open recording. `resources` closes it, and whatever else its reader opens."""

    def __init__(self, path: Path, resources: ExitStack) -> None:
        piped = str(path) == STANDARD_INPUT
        if piped and (sys.stdin is None or sys.stdin.isatty()):
            raise InputError("It stands for the standard input, and nothing is piped in. Name a file instead.")
        super().__init__(sys.stdin.buffer if piped else resources.enter_context(path.open("rb")))
        self.path, self.resources = path, resources
        self.size = None if piped or not stat.S_ISREG(path.stat().st_mode) else path.stat().st_size
        self._said: set[str] = set()

    @property
    def left(self) -> int | None:
        """How many bytes are still to come, unless it is a pipe."""
        return None if self.size is None else self.size - self._file.tell() + len(self._held)

    def whole(self, largest: float = float("inf")) -> Path:
        """A file to seek in. A pipe is copied to one first, until it ends or has passed `largest` bytes."""
        if self.size is not None:
            return self.path
        copy = Path(self.resources.enter_context(tempfile.TemporaryDirectory(prefix="tweekmc-"))) / "piped"
        with copy.open("wb") as file:
            while file.tell() <= largest and (data := self.read(READ_BYTES)):
                file.write(data)
        return copy

    def opener(self, path: Path, offset: int) -> Callable[[], Bytes]:
        """A way to read the `whole` file from this place, as often as needed."""

        def opened() -> Bytes:
            file = self.resources.enter_context(path.open("rb"))
            file.seek(offset)
            return Bytes(file)

        return opened

    def warn(self, words: str) -> None:
        """Tell the user something about this recording, once."""
        if words not in self._said:
            self._said.add(words)
            notify(f"{self.path} {words}")

    def warn_damaged(self) -> None:
        """Say that some of its sound is missing."""
        self.warn("is truncated or damaged. Only its readable part is used.")
