"""Warnings about a recording that a task can collect, to send them home and to store them.

Python's own `catch_warnings` is shared by all threads, so the tasks of one worker would get each other's.
"""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_listener: ContextVar[Callable[[str], object] | None] = ContextVar("listener", default=None)


def notify(words: str) -> None:
    """Give a warning, or pass it to whoever listens in this thread."""
    if listener := _listener.get():
        listener(words)
    else:
        warnings.warn(words, stacklevel=2)


@contextmanager
def notices_to(listener: Callable[[str], object]) -> Iterator[None]:
    """Pass this thread's notices to the `listener`."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


@contextmanager
def no_notices() -> Iterator[None]:
    """Drop them, where they will be given at another reading."""
    with notices_to(lambda words: None):
        yield
