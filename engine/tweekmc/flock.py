"""The system's lock on a file, where the file system has one. Some Lustre and NFS mounts do not."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

import filelock


@contextlib.contextmanager
def flocked(path: Path, patience: float = 0) -> Iterator[bool]:
    """Hold the system's lock on a file, if it has one. The value is false if another kept it for `patience` seconds."""
    path.touch()
    with contextlib.ExitStack() as stack:
        free = True
        try:
            # The library's own fallback would outlive a run that is killed.
            stack.enter_context(filelock.FileLock(path, patience, fallback_to_soft=False, preserve_lock_file=True))
        except filelock.Timeout:
            free = False
        except (OSError, NotImplementedError, ValueError):
            pass
        yield free
