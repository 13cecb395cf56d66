"""Progress on standard error: a bar on a terminal, and an occasional line in a log."""

import datetime
import time
from typing import Self

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn

LOG_SECONDS = 15.0


class Meter:
    """Counts `unit`s towards `total`, and shows the rate and the time left, unless it is `quiet`."""

    def __init__(self, unit: str, total: float, completed: int = 0, quiet: bool = False) -> None:
        self.unit, self.total, self._quiet = unit, total, quiet
        self.completed: float = completed
        self._console = Console(stderr=True, force_jupyter=False, highlight=False, markup=False, soft_wrap=True)
        columns = BarColumn(), TextColumn("{task.description}", markup=False)
        self._bar = Progress(
            *columns,
            console=self._console,
            transient=True,
            disable=quiet or not self._console.is_terminal,
            redirect_stdout=False,
        )
        self._task = self._bar.add_task("", total=total, completed=completed)
        self._logged, self._reason = time.monotonic(), ""
        self._start: tuple[float, float] = self._logged, self.completed

    def __enter__(self) -> Self:
        if not self._bar.disable:
            self._bar.start()
        return self

    def __exit__(self, *problem: object) -> None:
        if not self._bar.disable:
            self._bar.stop()

    def say(self, text: str) -> None:
        """Print a line above the bar."""
        self._console.print(text)

    def expect(self, total: float, completed: float) -> None:
        """Set both counts anew. What that adds to `completed` took no time, so it is kept out of the rate."""
        self._start = self._start[0], self._start[1] + completed - self.completed
        self.total, self.completed = total, completed
        self._bar.update(self._task, total=total, completed=completed)

    def wait(self, reason: str) -> None:
        """Show why nothing is moving, or with an empty `reason` that it moves again."""
        if self._reason and self.completed == self._start[1]:
            self._start = time.monotonic(), self.completed  # Time in a queue is no guide to the rate.
        if reason and reason != self._reason and self._bar.disable:
            self.say(reason)
        self._reason = reason
        self.advance(0)

    def advance(self, amount: float) -> None:
        """Count more work as done."""
        self.completed += amount
        now = time.monotonic()
        rate = (self.completed - self._start[1]) / max(now - self._start[0], 1e-3)
        text = f"{self.completed:,.0f} of {self.total:,.0f} {self.unit}"
        if self._reason:
            text += f". {self._reason}"
        elif rate:
            left = datetime.timedelta(seconds=round(max(self.total - self.completed, 0) / rate))
            text += f", {rate:,.{0 if rate >= 10 else 2}f}/s, {left} left"
        self._bar.update(self._task, completed=self.completed, description=text)
        if self._bar.disable and not self._quiet and now > self._logged + LOG_SECONDS:
            self._logged = now
            self.say(text)
