"""The command that finds and inverts the tweeks in recordings."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from tweekmc.cli.running import PROFILES, cluster_options, resources_from, stop_as_on_ctrl_c
from tweekmc.cli.settings import parse_settings
from tweekmc.errors import InputError

if TYPE_CHECKING:
    from tweekmc.execution.night.runner import NightRequest

SEARCH_FLAGS = ("channel", "sample_rate_hz", "gyrofrequency_hz", "station", "tuning_hz", "loops", "start")


@click.command(epilog=PROFILES)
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
@click.option("--no-event-plots", is_flag=True, help="With --plot, draw only the night's own figures.")
@click.option("--interval", metavar="TIME", help="Of the means through the night, such as 10min.  [default: to suit]")
@click.option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    metavar="DIR",
    help="Store the events here as they are found, with the night's figures and tables. The same command then "
    "resumes, and searches only new files.",
)
@click.option("--overwrite", is_flag=True, help="Delete the events in --out first.")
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
    metavar="N",
    help="Local workers, each on a core, or a profile's jobs.  [default: one a core with --out, and otherwise 1]",
)
@cluster_options
def invert(files: tuple[Path, ...], form: str, plot: Path | None, **flags: Any) -> int:
    """Find and invert the tweeks in recordings.

    It reads WAV, FLAC, Ogg, MP3, vlfrx-tools .vt, MATLAB and AWESOME .mat, KiwiSDR, .npy and columns of text. A FILE
    may be a folder. It may also be a pipe, or - for the standard input, and its events are then printed as they come.
    """
    from tweekmc.cli.night import NightPrinter, drawer_for
    from tweekmc.execution.night.runner import Listeners, NightRun

    printer = NightPrinter(form, plot)
    request = _request(files, flags, printer.bad_file)
    listeners = Listeners(printer.bad_file, printer.live_for(request))
    if plot and not flags["no_event_plots"]:
        listeners = listeners._replace(drawer=drawer_for(request.paths, plot), plotted_in=str(plot.resolve()))
    run, night = NightRun(request, listeners), None
    stop_as_on_ctrl_c()
    try:
        night = run.run()
    finally:  # Even after an interrupt, what was found is printed, unless a store has it.
        if night or (run.has_begun and not request.out):
            printer.finish(night or run.reduced(), request.out)
    printer.add_notes(night)
    return 2 if printer.failed else 0


def _request(files: tuple[Path, ...], flags: dict[str, Any], bad_file: Callable[[str], None]) -> "NightRequest":
    from tweekmc.answers.night.ionosphere import interval_of
    from tweekmc.execution.night.runner import NightRequest
    from tweekmc.recordings.network.lists import strokes_near
    from tweekmc.recordings.search import plan_search
    from tweekmc.sound.readers import recordings_in
    from tweekmc.store.folder import local_path

    own = {name: flags[name] for name in SEARCH_FLAGS}
    search = plan_search(flags["estimator"], parse_settings(flags["options"]), **own)
    interval, out = interval_of(flags["interval"]), flags["out"] and local_path(flags["out"])
    if flags["overwrite"] and not out:
        raise InputError("--overwrite deletes the events in a folder, so it needs --out DIR.")
    on_dask = flags["scheduler"] or flags["cluster"] or (flags["workers"] > 1 if flags["workers"] else out)
    resources = resources_from(flags, uses_gpus=False) if on_dask else None
    paths: list[Path] = []
    seen: set[object] = set()
    for path in files:
        try:
            paths += recordings_in(path, seen)
        except InputError as error:
            bad_file(str(error))
    strokes = strokes_near(search.station, flags["strokes"]) if flags["strokes"] else None
    return NightRequest(str(files[0]), paths, search, strokes, interval, out, flags["overwrite"], resources)
