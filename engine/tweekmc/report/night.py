"""What a night's events say together, in sentences and tables."""

import datetime
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from tweekmc.answers.night import network
from tweekmc.answers.night.ionosphere import intervals_of
from tweekmc.answers.night.reduction import Reduction
from tweekmc.errors import RunError
from tweekmc.quantities import BEARING
from tweekmc.report.events import save_figure
from tweekmc.report.forms.printing import to_latex
from tweekmc.report.forms.table import MISSING, Table, justified, percent, to_csv, to_markdown
from tweekmc.report.forms.terminal import paragraph, to_text

LABELS = {"h_prime_km": "h′, km", "beta_per_km": "β, 1/km", "mode1_height_km": "h1, km"}
LABELS |= {f"stroke_{name}": f"Located {label}" for name, label in LABELS.items()}
LABELS |= {"distance_km": "Distance, km", BEARING: "Bearing, deg", network.POSITION: "Position, km"}

START_SOURCES = {
    "given": "the start that you gave",
    "header": "the start that the file holds",
    "inf1": "Spectrum Lab's start in the file",
    "ICRD": "the file's ICRD entry",
    "bext": "the file's bext chunk, which has no zone and is taken as UTC",
    "name": "the file's name, which is taken as UTC unless it has a zone",
    "previous file": "the end of the file before, for one that has no start of its own",
}
FEWEST_EVENTS = 3
CLEAR_OFFSET = (3.0, 0.5)
"""The loops' offset is worth correcting if it is over so many standard errors, and so many degrees."""


def start_note(night: Reduction) -> str:
    """Where the times come from."""
    sources = [START_SOURCES[source] for source in night.events["start_from"].dropna().unique()]
    return f"Times count from {', or from '.join(sources)}." if sources else ""


def _interval(night: Reduction, start: float, length: float) -> str:
    form = (("%m-%d " if length > 3600 else "") if night.dated else "") + "%H:%M" + (":%S" if length < 60 else "")
    return "From " + datetime.datetime.fromtimestamp(start, datetime.UTC).strftime(form)


def ionosphere_table(night: Reduction) -> Table:
    """The means over the night and through it."""
    length, intervals = intervals_of(night.events)
    means = night.means().values()
    rows = [["Whole night", f"{len(night.events):,}", *(justified(mean.value, mean.sd, True) for mean in means)]]
    rows.append(["Shared SD", "", *(f"{mean.shared_sd:.2g}" for mean in means)])
    for start, events in intervals.items():
        cells = (justified(mean.value, mean.own_sd, True) for mean in night.means(events).values())
        rows.append([_interval(night, start, length), f"{len(events):,}", *cells])
    text = (
        "The mean ionosphere along the paths. Brackets give one SD in the last digits. The whole night's includes the "
    )
    text += "error that all events share." + (" Those of the intervals leave it out." if intervals else "")
    if any("stroke" in name for name in night.profile):
        text += " Located values are fitted at the network's distance."
    return Table(text, ["UTC" if night.dated else "Time", "Events", *(LABELS[name] for name in night.profile)], rows, 1)


def network_table(night: Reduction) -> Table:
    """A study's statistics, with the network as the truth."""
    tables = [errors.statistics() for errors in night.errors.values()]
    sizes = {"Bias": "bias", "SD": "sd", "RMSE": "rmse", "Median": "median_abs_error", "90th": "p90_abs_error"}
    sizes |= {
        "Median, %": "median_relative_error",
        "90th, %": "p90_relative_error",
        "Stated / actual": "uncertainty_ratio",
    }
    rows = [["Estimates", *(f"{table['n_valid']:,.0f}" for table in tables)]]
    for label, name in sizes.items():
        factor = 100 if "%" in label else 1
        rows.append([label, *(justified(factor * own[name], factor * own[f"{name}_mcse"], True) for own in tables)])
    for label, name in {"Found, %": "detection_rate", "Outliers, %": "outlier_rate", "Coverage, %": "coverage"}.items():
        rows.append([label, *(percent(table[name]) for table in tables)])
    if network.POSITION in night.errors:
        for row in rows[1:3]:  # A length has no sign.
            row[-1] = MISSING
    text = "Our blind estimates less the network's, for the matched events. Its own errors are part of these. "
    return Table(
        text + "Brackets give the standard error in the last digits.",
        ["Error", *map(LABELS.__getitem__, night.errors)],
        rows,
        1,
    )


def _network_sentences(night: Reduction, timing: network.Timing) -> Iterator[str]:
    counts = night.events["stroke_match"].value_counts().to_dict()
    yield f"Of {len(night.events):,} events, {counts[network.MATCHED]:,} match a stroke by their time of arrival."
    yield f"Doubtful matches, which are left out: {counts.get('doubtful', 0):,}."
    yield f"Not in the list: {counts.get('unlisted', 0):,}."
    if "no_clock" in counts:
        yield f"Where no clock was found: {counts['no_clock']:,}."
    yield f"The clock began {abs(timing.offset_s):.4f} s {'ahead of' if timing.offset_s > 0 else 'behind'} UTC,"
    yield f"and {'gains' if timing.drift_ppm > 0 else 'loses'} {abs(timing.drift_ppm):.1f} ppm."
    yield f"The onsets scatter about it by {timing.scatter_us:.0f} µs."
    if night.search.loops and BEARING in night.errors:
        offset, error, directions = network.loops_offset(night.events)
        yield f"Our bearings are off by {justified(offset, error, True)}°."
        if directions == 1:
            yield "The strokes lie in one direction, so that may be their path's doing and not the loops'."
        elif abs(offset) > max(CLEAR_OFFSET[0] * error, CLEAR_OFFSET[1]):
            yield "To correct that, type --loops {:.1f},{:.1f}.".format(
                *((plane - offset) % 360 for plane in night.search.loops)
            )


def tables_of(night: Reduction) -> dict[str, Table]:
    """Those that the night has, by the names of their files."""
    tables = {"network": network_table(night)} if night.errors else {}
    enough = night.search.station and night.profile and len(night.events) >= FEWEST_EVENTS
    return tables | ({"ionosphere": ionosphere_table(night)} if enough else {})


def summary_text(night: Reduction) -> str:
    """For the terminal."""
    parts = [paragraph(" ".join(_network_sentences(night, night.timing)))] if night.timing else []
    parts += [f"{paragraph(table.caption)}\n{to_text(table)}" for table in tables_of(night).values()]
    return "".join(f"\n{part}\n" for part in parts)


def _for_programs(night: Reduction, name: str) -> list[list[Any]]:
    if name == "network":
        tables = {quantity: errors.statistics() for quantity, errors in night.errors.items()}
        return [
            ["quantity", *tables["distance_km"]],
            *([quantity, *table.values()] for quantity, table in tables.items()),
        ]
    length, intervals = intervals_of(night.events)
    rows: list[list[Any]] = [["start_s", "length_s", "quantity", "mean", "sigma", "shared_sigma", "events"]]
    for start, events in [(None, night.events), *intervals.items()]:
        for quantity, mean in night.means(events).items():
            rows.append(
                [start, None if start is None else length, quantity, mean.value, mean.sd, mean.shared_sd, mean.events]
            )
    return rows


def save_summary(night: Reduction, folder: Path) -> None:
    """Write the night's figures and tables."""
    from tweekmc.report.figures import night as figures  # Matplotlib is slow to import.

    save_figure(lambda: figures.overview(night), folder / "overview.png")
    if "latitude_deg" in night.events and night.events["latitude_deg"].notna().any():
        save_figure(lambda: figures.stroke_map(night), folder / "map.png")
    if night.errors:
        save_figure(lambda: figures.error_histograms(night), folder / "histograms.png")
    try:
        for name, table in tables_of(night).items():
            texts = {"csv": to_csv(_for_programs(night, name)), "md": to_markdown(table), "tex": to_latex(table, name)}
            for suffix, text in texts.items():
                (folder / f"{name}.{suffix}").write_text(text, encoding="utf-8")
    except OSError as error:
        raise RunError(f"Cannot write a table in {folder}: {error.strerror}.") from None
