"""The command that finds and inverts the tweeks in recordings."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from tweekmc.cli.settings import parse_settings

if TYPE_CHECKING:
    from tweekmc.recordings.search import Search


@click.command()
@click.argument(
    "files",
    nargs=-1,
    required=True,
    metavar="FILE...",
    type=click.Path(readable=False, allow_dash=True, path_type=Path),
)
@click.option(
    "--estimator",
    metavar="NAME",
    help="regression, curve-fit, matched, waveform, full-wave, storm or module:function.  "
    "[default: full-wave with a station, and otherwise matched]",
)
@click.option(
    "--station",
    metavar="LAT,LON",
    help="Where it was recorded, in degrees north and east. It gives the geomagnetic field, which a true h′ needs.",
)
@click.option(
    "--loops",
    metavar="DEG,DEG",
    help="The true bearings of two loops' planes, on this channel and the next. Add 180 to reverse one. "
    "With a station, each stroke then gets a position.",
)
@click.option(
    "--strokes",
    multiple=True,
    type=click.Path(readable=False, path_type=Path),
    metavar="FILE",
    help="A lightning network's list, or a folder of them, to measure the errors against. Repeat it for several.",
)
@click.option("--start", metavar="TIME", help="When the first file began, such as 2026-03-14T22:00:00Z.")
@click.option(
    "--option",
    "options",
    multiple=True,
    metavar="NAME=VALUE",
    help="An estimator's option, such as geometry=spherical.",
)
@click.option(
    "--format",
    "form",
    type=click.Choice(["table", "csv", "json"], case_sensitive=False),
    default="table",
    show_default=True,
)
@click.option(
    "--plot",
    type=click.Path(file_okay=False, path_type=Path),
    metavar="DIR",
    help="Draw each event's spectrogram and fit here, with the night's overview, map and tables.",
)
@click.option("--channel", type=int, default=1, show_default=True, metavar="N", help="Counted from 1.")
@click.option(
    "--sample-rate-hz",
    type=float,
    metavar="N",
    help="For files that do not say it. It replaces a file's own.",
)
@click.option(
    "--gyrofrequency-hz",
    type=float,
    metavar="N",
    help="Of electrons, about 0.7e6 to 1.6e6. Adds the electron density.",
)
@click.option("--tuning-hz", type=float, metavar="N", help="For a recording of I and Q, such as a KiwiSDR's.")
@click.option(
    "--workers",
    type=click.IntRange(1, 1024),
    default=1,
    show_default=True,
    metavar="N",
    help="How many files to search at once, each on a core.",
)
def invert(
    files: tuple[Path, ...],
    estimator: str | None,
    options: tuple[str, ...],
    form: str,
    plot: Path | None,
    workers: int,
    strokes: tuple[Path, ...],
    **flags: Any,
) -> int:
    """Find and invert the tweeks in recordings.

    It reads WAV, FLAC, Ogg, MP3, vlfrx-tools .vt, MATLAB and AWESOME .mat, KiwiSDR, .npy and columns of text. A FILE
    may be a folder. It may also be a pipe, or - for the standard input, and its events are then printed as they come.
    """
    from tweekmc.answers.night.checks import mark_loop_faults
    from tweekmc.answers.night.reduction import columns_for, reduce, spool_for
    from tweekmc.cli.night import Job, Night
    from tweekmc.recordings.network.lists import strokes_near
    from tweekmc.report import events
    from tweekmc.report.forms.terminal import paragraph
    from tweekmc.report.night import save_summary, start_note, summary_text
    from tweekmc.sound.source import is_pipe
    from tweekmc.tuning.events import BALANCE

    night = Night(files, Job(estimator, parse_settings(options), flags, plot, {}))
    listed = strokes_near(night.search.station, strokes) if strokes else None
    columns = columns_for(night.search, listed)
    live = events.Live(columns, form) if any(map(is_pipe, files)) and not listed else None
    with spool_for(night.search, listed, night.parts) as spool:
        try:
            for event in night.events(workers, spool):
                if live and night.search.loops:  # It can be judged only with those before it.
                    mark_loop_faults(night.found[-BALANCE.judged_together :])
                if live:
                    click.echo(live.line(event.row), nl=False)
        finally:  # Even after an interrupt, what was found is printed.
            try:
                reduced = reduce(night.found, night.search, listed, night.seconds)
            finally:
                if night.found or not night.failed or form != "table":
                    rows = [event.row for event in night.found]
                    click.echo(live.ending() if live else events.written(rows, columns, form), nl=False)
            click.echo(summary_text(reduced), nl=False, err=form != "table")
            if plot and night.found:
                save_summary(reduced, plot)
    for note in filter(None, (start_note(reduced), _note_on_model(night.search)) if night.found else ()):
        click.echo(paragraph(note), err=True)
    return 2 if night.failed else 0


def _note_on_model(search: "Search") -> str:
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
