"""The system's lock on a file, where the file system has one. Some Lustre and NFS mounts do not."""

import contextlib
import errno
import time
from collections.abc import Iterator
from pathlib import Path
from typing import IO

POLL_SECONDS = 0.05


def _take(file: IO[bytes]) -> bool:
    try:
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return error.errno not in (errno.EAGAIN, errno.EACCES)
    except (ImportError, NotImplementedError):
        pass
    return True


@contextlib.contextmanager
def flocked(path: Path, patience: float = 0) -> Iterator[bool]:
    """Hold the lock, if there can be one. The value is false if another process kept it for `patience` seconds."""
    deadline = time.monotonic() + patience
    with path.open("ab") as file:
        while not (free := _take(file)) and time.monotonic() < deadline:
            time.sleep(POLL_SECONDS)
        yield free
