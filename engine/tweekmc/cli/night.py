"""What `tweekmc invert` prints and draws."""

import contextlib
from collections import Counter, deque
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import click

from tweekmc.answers.night.checks import mark_loop_faults
from tweekmc.answers.night.reduction import Reduction, columns_for
from tweekmc.execution.night.runner import NightRequest
from tweekmc.recordings.events import Sighting
from tweekmc.recordings.parts import Part
from tweekmc.recordings.rows import number_columns, provenance
from tweekmc.recordings.search import Search
from tweekmc.recordings.table import PartResult, as_numbers, events_table, rows_of
from tweekmc.report import events
from tweekmc.report.forms.terminal import paragraph
from tweekmc.report.night import save_summary, start_note, summary_text
from tweekmc.sound.source import is_pipe
from tweekmc.tuning.events import BALANCE

MOST_LISTED = 50
"""Where a store has more events than this, they are not printed as a table."""


def drawer_for(paths: Sequence[Path], folder: Path) -> Callable[[Part], Callable[[Sighting], None]]:
    """For each part, what draws its events. Files of one name get their numbers too."""
    counts = Counter(path.name for path in paths)
    names = {
        path: (f"{number}-" if counts[path.name] > 1 else "") + ("stdin" if str(path) == "-" else path.name)
        for number, path in enumerate(paths, 1)
    }

    def drawer(part: Part) -> Callable[[Sighting], None]:
        own = {str(file.path): names.get(file.path, file.path.name) for file in (part, *part.following)}
        return partial(events.save_plot, folder=folder.absolute(), names=own)

    return drawer


class _LiveEvents:
    """It prints each event as it comes. Faults of the loops can then be judged only with those before it."""

    def __init__(self, search: Search, form: str) -> None:
        self._search, self._columns = search, columns_for(search, with_strokes=False)
        self._recent: deque[tuple[Part, PartResult]] = deque(maxlen=BALANCE.judged_together if search.loops else 1)
        self._earlier_storms = self._storms = 0
        self.text = events.Live(self._columns, form)

    def __call__(self, sighting: Sighting) -> None:
        search, part, columns = self._search, sighting.part, number_columns(self._search)
        if self._recent and self._recent[-1][0] is not part:  # Each part numbers its own storms from 0.
            self._earlier_storms = self._storms
        made_by = provenance(search, part.start)
        self._recent.append((part, PartResult(columns, as_numbers([sighting.numbers], columns), made_by=made_by)))
        table = events_table(self._recent, search)
        if search.loops:
            mark_loop_faults(table)
        row = next(rows_of(table.tail(1), self._columns))
        if row.get("storm", -1) >= 0:
            row["storm"] = self._earlier_storms + int(sighting.numbers["storm"])
            self._storms = max(self._storms, row["storm"] + 1)
        click.echo(self.text.line(row), nl=False)


class NightPrinter:
    """The events go to the standard output, in this `form`. It has `failed` once a file could not be read."""

    def __init__(self, form: str, plot: Path | None) -> None:
        self.failed, self._form, self._plot = False, form, plot
        self._live: _LiveEvents | None = None

    def bad_file(self, error: str) -> None:
        """Name it."""
        click.echo(f"Error: {error}", err=True)
        self.failed = True

    def live_for(self, request: NightRequest) -> Callable[[Sighting], None] | None:
        """What prints a pipe's events. Those that are to be matched with a list must wait."""
        if any(map(is_pipe, request.paths)) and not request.strokes:
            self._live = _LiveEvents(request.search, self._form)
        return self._live

    def finish(self, night: Reduction, out: Path | None) -> None:
        """Print the events and what they say together, and write the figures and tables."""
        count, form = len(night.events), self._form
        if self._live:
            click.echo(self._live.text.ending(), nl=False)
        elif out and form == "table" and count > MOST_LISTED:
            click.echo(f"Events: {count:,}. The same command with --format csv prints them all.")
        elif count or not self.failed or form != "table":
            for text in events.written(rows_of(night.events, night.columns), night.columns, form):
                click.echo(text, nl=False)
        with contextlib.suppress(OSError) if form != "table" else contextlib.nullcontext():  # A terminal may be gone.
            click.echo(summary_text(night), nl=False, err=form != "table")
        if count and (folders := [folder for folder in (out, self._plot) if folder]):
            save_summary(night, folders)
        if out:
            click.echo(f"The events{', figures and tables' if count else ''} are in {out}.", err=True)

    def add_notes(self, night: Reduction) -> None:
        """Say where the times come from, and what the estimator has assumed."""
        for note in filter(None, (start_note(night), _note_on_model(night.search)) if len(night.events) else ()):
            click.echo(paragraph(note), err=True)


def _note_on_model(search: Search) -> str:
    """What the user should know about the ionosphere that the estimator assumed."""
    chosen = search.estimator
    if chosen.built_in and not chosen.magnetised:
        return (
            "Note: h′ and β are those of the paper's model, which has no geomagnetic field. On a magnetised guide "
            "its h′ is typically 5 to 10 km too high, and distances are 5 to 10% off. "
            + ("Use --estimator full-wave." if search.station else "Add --station LAT,LON to fit such a guide.")
        )
    if chosen.magnetised and not search.station and not {"field_ut", "dip_deg"} <= search.options.keys():
        assumed = chosen.settings
        return f"Note: the field was taken as {assumed.field_ut:g} µT, dip {assumed.dip_deg:g}°. Add --station LAT,LON."
    return ""
