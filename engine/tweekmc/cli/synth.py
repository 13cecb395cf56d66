"""The commands that write synthetic recordings."""

import shlex
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from tweekmc.errors import InputError
from tweekmc.parameters import PARAMETERS

PEAK = 0.9
ONLY_FOR_STUDIES = ("background_ratio", "storm_strokes")


def _parameter_flags(command: Callable[..., int]) -> Callable[..., int]:
    for parameter in reversed(PARAMETERS.values()):
        if parameter.name not in ONLY_FOR_STUDIES:
            default = parameter.default if parameter.choices else format(parameter.default, "g")
            text = f"{parameter.label}: {parameter.allowed}.  [default: {default}]"
            flag = parameter.name.replace("_", "-")
            kind, metavar = (str, "TEXT") if parameter.choices else (float, "N")
            command = click.option(f"--{flag}", type=kind, metavar=metavar, help=text)(command)
    return command


@click.command()
@click.argument("out", metavar="OUT.wav", type=click.Path(dir_okay=False, path_type=Path))
@click.option("--seed", type=int, metavar="N", help="Makes the noise repeatable.")
@click.option("--overwrite", is_flag=True, help="Replace the file if it exists.")
@click.option("--profile", metavar="FILE", help="Heights in km and electrons per cm³, for the full-wave model.")
@click.option("--response", metavar="FILE", help="A receiver's measured response: hertz, gain and perhaps degrees.")
@click.option("--station", metavar="LAT,LON", help="Follow the real path to it from the stroke at --bearing-deg.")
@_parameter_flags
def synth(out: Path, seed: int | None, overwrite: bool, **parameters: Any) -> int:
    """Write one synthetic tweek as a WAV file.

    The samples are 32-bit floats, scaled to a peak of 0.9. Two loops give two channels.
    """
    import soundfile

    from tweekmc.simulation.synthesise import synthesise

    tweek = synthesise(seed, **{name: value for name, value in parameters.items() if value is not None})
    rate, peak = tweek.attrs["sample_rate_hz"], float(abs(tweek).max()) or PEAK
    if not rate.is_integer():
        raise InputError(f"A WAV file needs a whole sample_rate_hz, not {rate}.")
    try:
        with out.open("wb" if overwrite else "xb") as file:
            soundfile.write(file, tweek.to_numpy().T * (PEAK / peak), int(rate), "FLOAT", format="WAV")
    except OSError as error:
        fix = "Choose another name" + (", or add --overwrite" if isinstance(error, FileExistsError) else "")
        raise InputError(f"Cannot write {out}: {error.strerror}. {fix}.") from None
    click.echo(
        f"Wrote {out}: full scale is {peak / PEAK:.4g} {tweek.attrs['units']}, and the seed {tweek.attrs['seed']}."
    )
    return 0


@click.command("synth-night")
@click.argument("scene", metavar="SCENE.toml", type=click.Path(dir_okay=False, path_type=Path))
@click.argument("folder", metavar="DIR", type=click.Path(file_okay=False, path_type=Path))
@click.option("--overwrite", is_flag=True, help="Replace files of the same names.")
def synth_night(scene: Path, folder: Path, overwrite: bool) -> int:
    """Write a made night as WAV files, with a list of its true strokes.

    A scene has a station, its storms, the noise, and h′ against time. `tweekmc init scene` writes one to start from.
    """
    from tweekmc.simulation.night.files import write_night
    from tweekmc.simulation.night.scene import load_scene

    night = load_scene(scene)
    written = write_night(night, folder, overwrite)
    flags = ["--station", "{:g},{:g}".format(*night.station)]
    if night.storms[0].recipe.has_loops:
        flags += ["--loops", "0,90"]
    if night.value("component") == "electric":
        flags += ["--option", "component=electric"]
    command = shlex.join(["tweekmc", "invert", str(folder), *flags, "--strokes", str(written.stroke_list)])
    files = f"{len(written.recordings):,} file{'s' if len(written.recordings) > 1 else ''}"
    click.echo(f"Wrote {files} with {written.strokes:,} strokes in {folder}. To reduce them:\n{command}")
    return 0
