"""The commands that write and read recordings."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from tweekmc.cli.settings import parse_settings
from tweekmc.errors import InputError
from tweekmc.parameters import PARAMETERS

if TYPE_CHECKING:
    from tweekmc.recordings.events import Search

PEAK = 0.9


def _parameter_flags(command: Callable[..., int]) -> Callable[..., int]:
    for one in reversed(PARAMETERS.values()):
        if one.name != "background_ratio":
            text = f"{one.label}: {one.allowed}.  [default: {one.default if one.choices else format(one.default, 'g')}]"
            kind, metavar = (str, "TEXT") if one.choices else (float, "N")
            command = click.option(f"--{one.name.replace('_', '-')}", type=kind, metavar=metavar, help=text)(command)
    return command


@click.command()
@click.argument("out", metavar="OUT.wav", type=click.Path(dir_okay=False, path_type=Path))
@click.option("--seed", type=int, metavar="N", help="Makes the noise repeatable.")
@click.option("--overwrite", is_flag=True, help="Replace the file if it exists.")
@click.option("--profile", metavar="FILE", help="Heights in km and electrons per cm³, for the full-wave model.")
@click.option("--response", metavar="FILE", help="A receiver's measured response: hertz, gain and perhaps degrees.")
@_parameter_flags
def synth(out: Path, seed: int | None, overwrite: bool, **parameters: Any) -> int:
    """Write one synthetic tweek as a WAV file.

    The samples are 32-bit floats, scaled to a peak of 0.9.
    """
    import soundfile

    from tweekmc.simulation.synthesise import synthesise

    tweek = synthesise(seed, **{name: value for name, value in parameters.items() if value is not None})
    rate, peak = tweek.attrs["sample_rate_hz"], float(abs(tweek).max()) or PEAK
    if not rate.is_integer():
        raise InputError(f"A WAV file needs a whole sample_rate_hz, not {rate}.")
    try:
        with out.open("wb" if overwrite else "xb") as file:
            soundfile.write(file, tweek.to_numpy() * (PEAK / peak), int(rate), "FLOAT", format="WAV")
    except OSError as error:
        fix = "Choose another name" + ", or add --overwrite" * isinstance(error, FileExistsError)
        raise InputError(f"Cannot write {out}: {error.strerror}. {fix}.") from None
    click.echo(
        f"Wrote {out}: full scale is {peak / PEAK:.4g} {tweek.attrs['units']}, and the seed {tweek.attrs['seed']}."
    )
    return 0


@click.command()
@click.argument("files", nargs=-1, required=True, metavar="FILE...", type=click.Path(readable=False, path_type=Path))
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
    help="Draw each event's spectrogram and fit here.",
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
def invert(
    files: tuple[Path, ...],
    estimator: str | None,
    options: tuple[str, ...],
    form: str,
    plot: Path | None,
    **flags: Any,
) -> int:
    """Find and invert the tweeks in recordings.

    It reads WAV, FLAC, Ogg, vlfrx-tools .vt, AWESOME .mat, .npy and columns of text.
    """
    from tweekmc.recordings.events import events_in, plan_search
    from tweekmc.report import events

    search = plan_search(
        estimator,
        flags["channel"],
        flags["sample_rate_hz"],
        flags["gyrofrequency_hz"],
        parse_settings(options),
        flags["station"],
    )
    rows, failed = [], False
    try:
        for index, path in enumerate(files):
            twin = sum(other.name == path.name for other in files) > 1
            try:
                for event in events_in(path, search):
                    rows.append(event.row)
                    if plot:
                        events.save_plot(event, plot, f"{index + 1}-" * twin + path.name)
            except InputError as error:
                click.echo(f"Error: {error}", err=True)
                failed = True
    finally:  # Even after an interrupt, what was found is printed.
        if rows or not failed or form != "table":
            click.echo(events.written(rows, search.columns, form), nl=False)
    if rows and (note := _note_on_model(search)):
        click.echo(note, err=True)
    return 2 if failed else 0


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
