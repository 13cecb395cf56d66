"""The user's cache, for whatever is slow to make and can always be made again.

A file appears by a rename, and begins with a checksum of its name and its contents. So one that is damaged, misplaced
or half written is never read, and any number of processes may share the folder.
"""

import contextlib
import hashlib
import os
import sys
import uuid
from pathlib import Path


def cache_folder() -> Path:
    """Where this system keeps a user's caches, unless XDG_CACHE_HOME says otherwise."""
    usual = {"win32": os.environ.get("LOCALAPPDATA", "~/AppData/Local"), "darwin": "~/Library/Caches"}
    folder = os.environ.get("XDG_CACHE_HOME") or usual.get(sys.platform, "~/.cache")
    return Path(os.path.expanduser(folder), "tweekmc")  # noqa: PTH111 - Path.expanduser raises where there is no home.


def _checksum(path: Path, contents: bytes) -> bytes:
    return hashlib.sha256(f"{path.parent.name}/{path.name}".encode() + contents).digest()


def fetch(path: Path) -> bytes | None:
    """What `keep` was given for this path, if the file is there and sound."""
    try:
        stored, length = path.read_bytes(), hashlib.sha256().digest_size
    except OSError:
        return None
    return stored[length:] if stored[:length] == _checksum(path, stored[length:]) else None


def keep(path: Path, contents: bytes) -> None:
    """Write a file of the cache, or raise `OSError`."""
    draft = path.with_suffix(f".{uuid.uuid4().hex}.draft")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.write_bytes(_checksum(path, contents) + contents)
        draft.replace(path)
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
