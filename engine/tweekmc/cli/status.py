"""`tweekmc status` and `tweekmc export`."""

import datetime
import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from tweekmc.store.zarr_store import Store

PATH = click.Path(path_type=Path)
RECENT_BLOCKS = 200


def _rate(store: "Store") -> float | None:
    """Realisations a second, from when the latest run wrote its last blocks."""
    if not (store.as_written and store.attributes.get("runs")):
        return None
    began = datetime.datetime.fromisoformat(store.attributes["runs"][-1]["started"]).timestamp()
    files = {block: store.path / store.variables["status"].file(block) for block in store.done}
    written = sorted((file.stat().st_mtime, int(store.done[block].min(axis=0).sum())) for block, file in files.items())
    own = [pair for pair in written if pair[0] >= began]
    # The later half, since the first may have been copied, or have waited for workers.
    recent = own[-min(max(len(own) // 2, 8), RECENT_BLOCKS) :]
    seconds = recent[-1][0] - recent[0][0] if recent else 0
    return sum(count for _, count in recent[1:]) / seconds if seconds > 0 else None


def _facts(store: "Store") -> dict[str, Any]:
    from tweekmc.store.folder import STALE_FILE
    from tweekmc.store.lock import in_use

    (stored, total), rate = store.progress(), _rate(store)
    state = "complete" if store.complete else "partial"
    seconds_left = (total - stored) / rate if rate else None
    return {
        "title": store.study.title,
        "state": "running" if in_use(store.home) else state,
        "complete": store.complete,
        "stored": stored,
        "total": total,
        "rate_per_s": rate,
        "seconds_left": 0 if stored >= total else seconds_left,
        "axes": {name: len(values) for name, values in store.plan.axes.items()},
        "drawn": list(store.plan.draws),
        "estimators": [estimator.label for estimator in store.plan.estimators],
        "backend": store.attributes.get("backend"),
        "failed": list(store.attributes.get("failures", ())),
        "outdated": store.outdated,
        "report_out_of_date": (store.home / STALE_FILE).exists(),
    }


@click.command()
@click.argument("folder", metavar="DIR", type=PATH)
@click.option("--json", "as_json", is_flag=True, help="For scripts.")
def status(folder: Path, as_json: bool) -> int:
    """Say how far the study in DIR has got."""
    from tweekmc.report.forms.terminal import paragraph
    from tweekmc.store.zarr_store import Store

    store = Store(folder)
    facts = _facts(store)
    if as_json:
        click.echo(json.dumps(facts, indent=2))
        return 0
    stored, total, rate, left = (facts[key] for key in ("stored", "total", "rate_per_s", "seconds_left"))
    lines = {
        "Study": facts["title"],
        "Axes": " × ".join(f"{name} ({length})" for name, length in facts["axes"].items()),
        "Drawn": ", ".join(facts["drawn"]),
        "Estimators": ", ".join(facts["estimators"]),
        "Realisations": f"{stored:,} of {total:,} stored ({100 * stored // total}%), "
        f"{'up to ' if store.study.precision else ''}{store.study.realisations:,} a cell",
        "Rate": rate and f"{rate:,.{0 if rate >= 10 else 2}f} realisations a second",
        "Time left": left
        and f"{'at least' if store.study.precision else 'about'} {datetime.timedelta(seconds=round(left))}",
        "Backend": facts["backend"],
        "State": facts["state"] + ("; run it again to finish" if facts["state"] == "partial" else ""),
        "Failed on some records": ", ".join(facts["failed"]),
        "Versions": facts["outdated"],
        "Report": ("out of date; `tweekmc report` writes it again" if facts["report_out_of_date"] else ""),
    }
    click.echo("\n".join(paragraph(f"{name}: {text}") for name, text in lines.items() if text))
    return 0


@click.command()
@click.argument("folder", metavar="DIR", type=PATH)
@click.argument("file", type=PATH)
def export(folder: Path, file: Path) -> int:
    """Write the samples in DIR to a .csv, .nc or .mat FILE.

    It has a row for each realisation and estimator, and carries the study and the versions.
    """
    from tweekmc.report.forms.export import export as write

    click.echo(f"Wrote {write(folder, file):,} rows to {file}.", err=True)
    return 0
