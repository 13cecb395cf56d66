"""The commands that write, run and read studies."""

import datetime
import gc
import shlex
from importlib import resources
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from tweekmc import bundle
from tweekmc.cli.running import PROFILES, cluster_options, resources_from, stop_as_on_ctrl_c
from tweekmc.cli.settings import parse_settings
from tweekmc.errors import InputError

if TYPE_CHECKING:
    from tweekmc.execution.forecast import Forecast
    from tweekmc.report.view import View
    from tweekmc.study.definition import Study

PATH = click.Path(path_type=Path)
BUNDLED = f"Bundled studies: {', '.join(bundle.names('studies'))}."


@click.command(epilog=f"{BUNDLED} {PROFILES}")
@click.argument("study", required=False)
@click.option("--out", type=PATH, help="The file to write.")
def init(study: str | None, out: Path | None) -> int:
    """Write a study file to start from.

    STUDY is the name of the new file (study.toml by default), or of a bundled study or cluster profile to copy.
    The name `scene` gives a scene for synth-night.
    """
    name = study or "study"
    own = resources.files("tweekmc.cli")
    source, command = own / "template.toml", "run {}"
    if name.lower() == "scene":
        source, command = own / "scene.toml", "synth-night {} night"
    elif name.lower() in bundle.names("studies"):
        source = bundle.folder("studies") / f"{name.lower()}.toml"
    elif name.lower() in bundle.names("cluster"):
        source, command = bundle.folder("cluster") / f"{name.lower()}.toml", "run STUDY --cluster {}"
    target = out or Path(name if name.lower().endswith(".toml") else f"{name}.toml")
    try:
        with target.open("xb") as file:
            file.write(source.read_bytes())
    except OSError as error:
        raise InputError(f"Cannot write {target}: {error.strerror}. Choose another name with --out.") from None
    click.echo(f"Wrote {target}. Edit it, then: tweekmc {command.format(shlex.quote(str(target)))}")
    return 0


MOST_LINES = 45
"""Of a study's tables and findings. With the lines around them, they fit a terminal of 50."""


def _show(view: "View", write: bool) -> None:
    from tweekmc.report import contents

    tables, words = contents.for_terminal(view, MOST_LINES)
    if tables:
        click.echo(tables)
    click.echo(f"\n{words}", err=True)
    if write:
        gc.freeze()  # Drawing sets off many collections, and each would go through all the libraries' objects.
        click.echo(f"Report: {contents.write(view)}", err=True)


def _show_forecast(size: "Forecast", study: "Study", folder: Path, workers: int) -> None:
    from tweekmc.report.forms.table import one_line

    time = datetime.timedelta(seconds=round(size.seconds / workers))
    kept = ", ".join(f"{count:,} of {one_line(label)}" for label, count in size.kept.items() if count)
    lines = {
        "Cells": f"{size.cells:,}",
        "Realisations": f"{size.realisations:,}, of which {size.missing:,} to compute",
        "Precision": study.precision
        and f"those counts are typical; the results decide, up to {study.realisations:,} a cell",
        "Results kept": kept or "none",
        size.pieces_name.capitalize(): size.pieces and f"{size.pieces:,} to solve",
        "Tasks": f"{size.tasks:,}",
        "Disk": f"up to {size.disk_bytes / 1e6:,.1f} MB in {folder}",
        "Time": f"about {time} on {workers} worker{'s' if workers > 1 else ''}, from a trial here on {size.backend}",
    }
    click.echo("\n".join([*(f"{name}: {text}" for name, text in lines.items() if text), *size.notices]))


@click.command(epilog=f"{BUNDLED} {PROFILES}")
@click.argument("given", nargs=-1, required=True, metavar="STUDY")
@click.option("--out", type=PATH, metavar="DIR", help="The results folder.  [default: results/STUDY]")
@click.option("--realisations", type=int, metavar="N", help="For each cell, in place of the study's own.")
@click.option(
    "--workers",
    type=click.IntRange(1),
    metavar="N",
    help="Local workers, or a profile's jobs.  [default: one a GPU or core]",
)
@click.option(
    "--backend",
    type=click.Choice(["auto", "cupy", "compiled", "numpy"], case_sensitive=False),
    default="auto",
    show_default=True,
)
@cluster_options
@click.option(
    "--reuse", multiple=True, type=PATH, metavar="DIR...", help="Keep the matching results of other runs too."
)
@click.option("--no-report", is_flag=True, help="Write the store only.")
@click.option("--dry-run", is_flag=True, help="Give the size and a measured estimate of the time, and stop.")
@click.option("--overwrite", is_flag=True, help="Delete the folder's stores and report first.")
def run(given: tuple[str, ...], out: Path | None, **flags: Any) -> int:
    """Run a study, or resume or extend one.

    STUDY is a TOML file or a bundled study. Results that exist are kept, and only the rest is computed.
    """
    from tweekmc.execution import runner
    from tweekmc.execution.forecast import forecast
    from tweekmc.execution.inventory import prepare
    from tweekmc.store.folder import local_path

    # A shell turns `--reuse parts/*` into one value for the option, and further arguments.
    study = next((name for name in given if name.lower().endswith(".toml") or not Path(name).exists()), given[0])
    parts = [Path(name) for name in given if name is not study]
    if parts and not flags["reuse"]:
        raise InputError(f"Give one study, not {len(given)}. To join the results of others, put --reuse before them.")
    resources = resources_from(flags, backend=flags["backend"])
    stop_as_on_ctrl_c()
    folder = local_path(out or Path("results") / Path(study).stem)
    reuse = list(map(local_path, [*flags["reuse"], *parts]))
    job = prepare(study, flags["realisations"])
    if flags["dry_run"]:
        size = forecast(job, folder, resources, flags["overwrite"], reuse)
        _show_forecast(size, job.study, folder, resources.local_workers if resources.local else 1)
        return 0
    store, summary = runner.execute(job, folder, resources, flags["overwrite"], reuse)
    click.echo(f"Store: {store.path}", err=True)

    from tweekmc.report.view import View

    _show(View(store, summary=summary), write=not flags["no_report"])
    return 0


@click.command()
@click.argument("folder", metavar="DIR", type=PATH)
@click.option(
    "--at",
    multiple=True,
    metavar="AXIS=VALUE",
    help="The cell for histograms, where figures also hold their other axes.",
)
def report(folder: Path, at: tuple[str, ...]) -> int:
    """Write the tables, figures and page for DIR."""
    from tweekmc.report.view import View
    from tweekmc.store.zarr_store import Store

    _show(View(Store(folder), parse_settings(at)), write=True)
    return 0


@click.command()
@click.argument("folder", metavar="DIR", type=PATH)
@click.argument("a")
@click.argument("b")
def compare(folder: Path, a: str, b: str) -> int:
    """Compare the estimators A and B in DIR, record by record."""
    from tweekmc.report.forms.terminal import paragraph, to_text
    from tweekmc.report.summaries import paired_table
    from tweekmc.report.view import View
    from tweekmc.store.zarr_store import Store

    view = View(Store(folder))
    table = paired_table(view, view.paired([view.plan.label_index(a)], view.plan.label_index(b)))
    click.echo(f"{paragraph(table.caption)}\n{to_text(table)}")
    return 0


@click.command()
@click.argument("folder", metavar="DIR", type=PATH)
@click.argument("cell", nargs=-1, metavar="[AXIS=VALUE]...")
@click.option("--realisation", type=int, metavar="N", help="Counted from 0.  [default: the largest error in distance]")
@click.option("--estimator", metavar="LABEL", help="Whose largest error to take.  [default: any]")
@click.option("--out", type=PATH, metavar="FILE", help="A .png or .pdf.  [default: DIR/replay.png]")
@click.option("--simulator", metavar="MODULE:FUNCTION", help="The study's simulator, which is never run unasked.")
def replay(
    folder: Path,
    cell: tuple[str, ...],
    realisation: int | None,
    estimator: str | None,
    out: Path | None,
    simulator: str | None,
) -> int:
    """Rebuild one realisation and draw its fit.

    \b
    tweekmc replay results/paper distance_km=3000 noise_ratio=0.4
    """
    from tweekmc.report.figures import records, style
    from tweekmc.report.forms.terminal import to_text
    from tweekmc.report.summaries import realisation_table
    from tweekmc.store import replay as replaying
    from tweekmc.store.zarr_store import Store
    from tweekmc.study.plan import describe_cell

    store, values = Store(folder), parse_settings(cell)
    target = out or store.home / "replay.png"
    if target.suffix.lower() not in (".png", ".pdf"):
        raise InputError(f"--out must end in .png or .pdf, not {target.name!r}.")
    number = replaying.worst_realisation(store, values, estimator) if realisation is None else realisation
    replayed = replaying.replay(folder, number, simulator=simulator, **values)
    heading = ", ".join(filter(None, (f"Realisation {number}", describe_cell(values))))
    click.echo(f"{heading}\n{to_text(realisation_table(replayed))}")
    if not out:
        store.home.mkdir(exist_ok=True)
    names = [estimator.name for estimator in store.plan.estimators]
    style.save(records.replay_figure(replayed, names, heading), target)
    click.echo(f"Figure: {target}", err=True)
    return 0
