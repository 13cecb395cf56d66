"""What a night's events say together, in sentences and tables."""

import datetime
import math
import shutil
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from tweekmc.answers.night import network
from tweekmc.answers.night.nights import DAY
from tweekmc.answers.night.reduction import Period, Reduction
from tweekmc.errors import RunError
from tweekmc.quantities import BEARING
from tweekmc.recordings.changes.finding import Change
from tweekmc.report.events import save_figure
from tweekmc.report.forms.printing import to_latex
from tweekmc.report.forms.table import MISSING, Table, justified, percent, to_csv, to_markdown
from tweekmc.report.forms.terminal import paragraph, to_text
from tweekmc.store.folder import replace_report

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
MOST_ROWS = 150
"""Of a table in the terminal."""

MANIFEST = ".night-files"
"""It lists the files that were last written. A study's report in the same folder has its own."""

CLEAR_OFFSET = (3.0, 0.5)
"""The loops' offset is worth correcting if it is over so many standard errors, and so many degrees."""


def start_note(night: Reduction) -> str:
    """Where the times come from."""
    sources = [START_SOURCES[source] for source in night.events["start_from"].dropna().unique()]
    return f"Times count from {', or from '.join(sources)}." if sources else ""


def _time(night: Reduction, seconds: float, with_seconds: bool) -> str:
    """With the date, where there are several nights. Times that are not dated count from the start."""
    moment, rest = datetime.datetime.fromtimestamp(round(seconds), datetime.UTC), ":%M:%S" if with_seconds else ":%M"
    if not night.dated:
        return f"{round(seconds) // 3600:02}{moment:{rest}}"
    return f"{moment:{'%m-%d ' if night.nights or (night.interval_s or 0) > 3600 else ''}%H{rest}}"


def _means_row(label: str, period: Period) -> list[str]:
    return [label, f"{period.events:,}", *(justified(mean.value, mean.own_sd, True) for mean in period.means.values())]


def ionosphere_table(night: Reduction) -> Table:
    """The means over the night and through it."""
    means, whole = night.means.values(), "All nights" if night.nights else "Whole night"
    rows = [[whole, f"{len(night.events):,}", *(justified(mean.value, mean.sd, True) for mean in means)]]
    rows.append(["Shared SD", "", *(f"{mean.shared_sd:.2g}" for mean in means)])
    with_seconds = bool((night.interval_s or 0) % 60)
    rows += [_means_row(f"From {_time(night, own.start_s, with_seconds)}", own) for own in night.intervals]
    text = "The mean ionosphere along the paths. Brackets give one SD in the last digits. In the first row that "
    text += "includes the systematic error, which all events share."
    text += " The intervals leave it out." if night.intervals else ""
    if any("stroke" in name for name in night.means):
        text += " The located values come from a second fit, at the distance that the network gives."
    return Table(text, ["UTC" if night.dated else "Time", "Events", *(LABELS[name] for name in night.means)], rows, 1)


def nights_table(night: Reduction) -> Table:
    """The means of each of several nights."""
    dates = (datetime.datetime.fromtimestamp(own.start_s, datetime.UTC) for own in night.nights)
    rows = [_means_row(f"{date:%Y-%m-%d}", own) for date, own in zip(dates, night.nights, strict=True)]
    text = "Each night's mean ionosphere. Brackets give one SD in the last digits, without the error that all share."
    return Table(text, ["Evening of", "Events", *(LABELS[name] for name in night.means)], rows, 1)


def _paths_of(change: Change) -> str:
    if math.isnan(change.storm_km):
        return "all"
    return f"{change.storm_km:.0f} km" + ("" if math.isnan(change.storm_deg) else f", {change.storm_deg:.0f}°")


def changes_table(night: Reduction) -> Table:
    """The sudden changes of h′."""
    rows = [
        [
            _time(night, change.start_s, with_seconds=True),
            "the end" if change.lasts else _time(night, change.end_s, with_seconds=True),
            justified(change.size_km, change.size_sd_km, True),
            f"{change.events:,}",
            _paths_of(change),
        ]
        for change in night.changes
    ]
    text = "Sudden changes of h′, from the night's slow trend. Brackets give one SD in the last digits."
    return Table(text, ["From, UTC" if night.dated else "From", "To", "Change, km", "Events", "Storms"], rows, 2)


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
    text = "Our estimates minus the network's, for the matched events. This includes the network's own error. "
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
        yield f"Where the clock's offset could not be found: {counts['no_clock']:,}."
    yield f"The clock began {abs(timing.offset_s):.4f} s {'ahead of' if timing.offset_s > 0 else 'behind'} UTC,"
    yield f"and {'gains' if timing.drift_ppm > 0 else 'loses'} {abs(timing.drift_ppm):.1f} ppm."
    yield f"With that corrected, the arrival times scatter by {timing.scatter_us:.0f} µs."
    if night.search.loops and BEARING in night.errors:
        offset, error, directions = network.loops_offset(night.events)
        yield f"Our bearings are off by {justified(offset, error, True)}°."
        if directions == 1:
            yield "All strokes lie in one direction, so the cause may be their path rather than the loops."
        elif abs(offset) > max(CLEAR_OFFSET[0] * error, CLEAR_OFFSET[1]):
            yield "To correct that, type --loops {:.1f},{:.1f}.".format(
                *((plane - offset) % 360 for plane in night.search.loops)
            )


def tables_of(night: Reduction) -> dict[str, Table]:
    """Those that the night has, by the names of their files."""
    tables = {"network": network_table(night)} if night.errors else {}
    if night.means and len(night.events) >= FEWEST_EVENTS and (night.search.station or night.interval_is_given):
        tables["ionosphere"] = ionosphere_table(night)
    if night.means and night.nights:
        tables["nights"] = nights_table(night)
    return tables | ({"changes": changes_table(night)} if night.changes else {})


def _for_terminal(name: str, table: Table) -> str:
    text = f"{paragraph(table.caption)}\n{to_text(table._replace(rows=table.rows[:MOST_ROWS]))}"
    if len(table.rows) > MOST_ROWS:
        text += f"\n{len(table.rows) - MOST_ROWS:,} more rows are in {name}.csv, which --out or --plot writes."
    return text


def summary_text(night: Reduction) -> str:
    """For the terminal."""
    tables = tables_of(night)
    parts = [paragraph(" ".join(_network_sentences(night, night.timing)))] if night.timing else []
    parts += [_for_terminal(name, table) for name, table in tables.items()]
    if "ionosphere" in tables and night.intervals and not night.changes:
        parts.append("No sudden change of h′ was found.")
    return "".join(f"\n{part}\n" for part in parts)


def _for_programs(night: Reduction, name: str) -> list[Sequence[Any]]:
    if name == "network":
        tables = {quantity: errors.statistics() for quantity, errors in night.errors.items()}
        return [
            ["quantity", *tables["distance_km"]],
            *([quantity, *table.values()] for quantity, table in tables.items()),
        ]
    if name == "changes":
        headings = "start_s", "end_s", "h_prime_km", "h_prime_km_sigma", "events", "lasts", "storm_km", "storm_deg"
        # Ten digits would cut a Unix time to whole seconds.
        return [headings, *([f"{own.start_s:.3f}", f"{own.end_s:.3f}", *own[2:]] for own in night.changes)]
    periods = [(None, None, night.means), *((own.start_s, night.interval_s, own.means) for own in night.intervals)]
    if name == "nights":
        periods = [(own.start_s, DAY, own.means) for own in night.nights]
    rows: list[Sequence[Any]] = [["start_s", "length_s", "quantity", "mean", "sigma", "shared_sigma", "events"]]
    for start, length, means in periods:
        rows += [[start, length, own, mean.value, mean.sd, mean.shared_sd, mean.events] for own, mean in means.items()]
    return rows


def save_summary(night: Reduction, folders: Sequence[Path]) -> None:
    """Write the night's figures and tables into each folder. Those of an earlier search that no longer apply go."""
    from tweekmc.report.figures import night as figures  # Matplotlib is slow to import.

    drawn = {"overview.png": figures.overview}
    if "latitude_deg" in night.events and night.events["latitude_deg"].notna().any():
        drawn["map.png"] = figures.stroke_map
    if night.errors:
        drawn["histograms.png"] = figures.error_histograms
    if night.nights and "h_prime_km" in night.means:
        drawn["nights.png"] = figures.over_nights
    for name, draw in drawn.items():
        save_figure(partial(draw, night), folders[0] / name)
    texts = {}
    for name, table in tables_of(night).items():
        texts[f"{name}.csv"] = to_csv(_for_programs(night, name))
        texts |= {f"{name}.md": to_markdown(table), f"{name}.tex": to_latex(table, name)}
    for folder in folders:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            for name, text in texts.items():
                (folder / name).write_text(text, encoding="utf-8")
            for name in () if folder.samefile(folders[0]) else drawn:
                shutil.copyfile(folders[0] / name, folder / name)
            replace_report(folder, [*drawn, *texts], MANIFEST)
        except OSError as error:
            raise RunError(f"Cannot write a table in {folder}: {error.strerror}.") from None
