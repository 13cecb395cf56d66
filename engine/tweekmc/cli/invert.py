"""The command that finds and inverts the tweeks in recordings."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from tweekmc.cli.settings import parse_settings

if TYPE_CHECKING:
    from tweekmc.recordings.events import Search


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
    help="regression, curve-fit, matched, waveform, full-wave or module:function.  "
    "[default: full-wave with a station, and otherwise matched]",
)
@click.option(
    "--station",
    metavar="LAT,LON",
    help="Where it was recorded, in degrees north and east. It gives the geomagnetic field, which a true h′ needs.",
)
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
    help="Draw each event's spectrogram and fit here, and an overview of them all.",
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
    **flags: Any,
) -> int:
    """Find and invert the tweeks in recordings.

    It reads WAV, FLAC, Ogg, MP3, vlfrx-tools .vt, MATLAB and AWESOME .mat, KiwiSDR, .npy and columns of text. A FILE
    may be a folder. It may also be a pipe, or - for the standard input, and its events are then printed as they come.
    """
    from tweekmc.cli.night import Job, Night
    from tweekmc.recordings.source import is_pipe
    from tweekmc.report import events
    from tweekmc.report.forms.terminal import paragraph

    night = Night(files, Job(estimator, parse_settings(options), flags, plot))
    columns = night.search.columns
    live = events.Live(columns, form) if any(map(is_pipe, files)) else None
    try:
        for row in night.rows(workers):
            if live:
                click.echo(live.line(row), nl=False)
    finally:  # Even after an interrupt, what was found is printed.
        if night.found or not night.failed or form != "table":
            click.echo(live.ending() if live else events.written(night.found, columns, form), nl=False)
        if plot and night.found:
            events.save_overview(night.found, night.seconds, plot)
    if night.found and (note := _note_on_model(night.search)):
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
        told = chosen.settings
        return f"Note: the field was taken as {told.field_ut:g} µT, dip {told.dip_deg:g}°. Add --station LAT,LON."
    return ""
