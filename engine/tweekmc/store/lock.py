"""One run at a time in a results folder, with or without `flock`, which some Lustre and NFS mounts lack.

A run leaves a claim, a file that names its process, and touches it every few seconds. It goes ahead only if it then
sees no living claim but its own. Where the system can lock a file, that is held too.
"""

import contextlib
import hashlib
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from pathlib import Path

import psutil

from tweekmc.errors import InputError
from tweekmc.flock import flocked

LOCK = ".lock"
BEAT_SECONDS = 2.0
SILENT_SECONDS = 40.0
"""A claim from another machine is dead once it has not been touched for this long."""

ATTEMPTS = 4


def _machine() -> str:
    """A name for where process numbers mean the same. Containers may share a host's name and not its processes."""
    processes = Path("/proc/self/ns/pid")
    name = socket.gethostname() + (str(processes.readlink()) if processes.is_symlink() else "")
    return hashlib.sha256(name.encode()).hexdigest()[:12]


def _started(pid: int) -> str:
    """What tells a living process from an earlier one with its number, or nothing if there is none."""
    try:
        process = psutil.Process(pid)
        return "" if process.status() == psutil.STATUS_ZOMBIE else f"{process.create_time():.0f}"
    except psutil.Error:
        return ""


def _lives(claim: Path, patient: bool) -> bool:
    """Whether a claim's run goes on. If its process cannot tell and we are `patient`, its file is watched."""
    machine, pid, started = [*claim.name.split("-"), "", "", ""][1:4]
    local = machine == _machine() and pid.isdecimal() and started.isdecimal()
    if local and (not (now := _started(int(pid))) or abs(int(now) - int(started)) <= 2):
        return bool(now)
    # Another start means that the number has passed on, or that the clock was set. Only the claim itself can tell.
    try:
        touched, deadline = claim.stat().st_mtime, time.monotonic() + SILENT_SECONDS
        if not patient:
            return time.time() - touched < SILENT_SECONDS
        while time.monotonic() < deadline:  # The machines' clocks need not agree, so only a change counts.
            claim.read_bytes()  # Opening it makes NFS ask the server.
            if claim.stat().st_mtime != touched:
                return True
            time.sleep(BEAT_SECONDS / 4)
    except FileNotFoundError:
        pass
    return False


@contextlib.contextmanager
def _claimed(folder: Path) -> Iterator[bool]:
    """Hold a claim. The value is false if another run has one."""
    pid = psutil.Process().pid
    own = folder / f"{LOCK}-{_machine()}-{pid}-{_started(pid)}-{uuid.uuid4().hex}"
    ended = threading.Event()

    def beat() -> None:
        while not ended.wait(BEAT_SECONDS):
            with contextlib.suppress(OSError):
                own.touch()

    heart = threading.Thread(target=beat, daemon=True)
    own.touch()
    heart.start()
    try:
        others = [claim for claim in folder.glob(f"{LOCK}-*") if claim != own]
        free = not any(_lives(claim, patient=True) for claim in others)
        if free:
            for claim in others:
                claim.unlink(missing_ok=True)
        yield free
    finally:
        ended.set()
        heart.join()
        own.unlink(missing_ok=True)


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Make the folder, and hold it for one run. A run that was killed does not keep it."""
    for _ in range(ATTEMPTS):
        with contextlib.ExitStack() as stack:
            try:
                folder.mkdir(parents=True, exist_ok=True)
                free = stack.enter_context(flocked(folder / LOCK)) and stack.enter_context(_claimed(folder))
            except OSError as error:
                raise InputError(f"Cannot write in {folder}: {error.strerror}. Choose another folder.") from None
            if free:
                yield
                return
        time.sleep(uuid.uuid4().int % 400 / 1000)  # Two runs that began together each saw the other, and must part.
    raise InputError(f"{folder} is in use by another run. Wait for it, or choose another folder.")


def in_use(folder: Path) -> bool:
    """Whether a run holds the folder now."""
    return any(_lives(claim, patient=False) for claim in folder.glob(f"{LOCK}-*"))
