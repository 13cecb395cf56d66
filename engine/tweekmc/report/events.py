"""The events of recordings as a table, CSV, JSON and plots."""

import json
import math
import textwrap
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from tweekmc.errors import RunError
from tweekmc.quantities import QUANTITIES
from tweekmc.recordings.events import Sighting
from tweekmc.recordings.rows import FLAGS, IN_PART, Row
from tweekmc.recordings.table import placed
from tweekmc.report.forms.table import MISSING, Table, justified, one_line, to_csv
from tweekmc.report.forms.terminal import paragraph, to_text

EventRows = list[Row]

HEADINGS = {"distance_km": "Distance, km", "h_prime_km": "h′, km", "mode1_height_km": "h1, km"}
FURTHER_HEADINGS = {"beta_per_km": "β, 1/km", "mode2_height_km": "h2, km", "mode1_cutoff_hz": "fc1, Hz"}
FURTHER_HEADINGS |= {"electron_density_per_cm3": "N, 1/cm³", "azimuth_deg": "Azimuth, °", "bearing_deg": "Bearing, °"}
FURTHER_HEADINGS |= {"latitude_deg": "North, °", "longitude_deg": "East, °"}
"""Those that go into a table's second part if need be, and not into a pipe's."""

LIVE_WIDTHS = {"Onset, s": 9, "UTC": 11, "Distance, km": 12, "h′, km": 8, "h1, km": 9, "SNR, dB": 7, "Flags": 28}
UNSEEN = "*"
NO_TWEEKS = "No tweeks found.\n"


def _measured(row: Row, name: str) -> str:
    if row.get(name) is None:
        return MISSING
    twin = row.get(f"twin_{name}")
    text = justified(row[name], row[f"{name}_sigma"] or math.nan, show_error=True)
    if row.get(name.replace("_height_km", "_seen").replace("_cutoff_hz", "_seen")) is False:
        return text + UNSEEN
    return text if twin is None else f"{text} or {twin:.0f}"


def _cells(row: Row) -> dict[str, str]:
    """An event's cells in a table, by heading."""
    flags = [flag for flag in FLAGS if row[flag]]
    if row["status"] not in ("ok", *FLAGS):
        flags.append(row["status"])
    left_out = "azimuth_deg" if "bearing_deg" in row else ""
    return {
        "File": Path(row["file"]).name,
        "Onset, s": f"{row['onset_s']:.4f}",
        **{heading: _measured(row, name) for name, heading in HEADINGS.items()},
        "SNR, dB": MISSING if row["snr_db"] is None else f"{row['snr_db']:.0f}",
        "Flags": ",".join(flags) or MISSING,
        "UTC": (row["time_utc"] or MISSING)[:24].replace("T", " "),
        **{heading: _measured(row, name) for name, heading in FURTHER_HEADINGS.items() if name != left_out},
        "Network, km": f"{row['stroke_distance_km']:.0f}" if row.get("stroke_distance_km") else MISSING,
    }


def _notes(headings: list[str], any_unseen: bool) -> str:
    notes = "Brackets give one SD in the last digits. --format csv gives every field.\n"
    if any_unseen:
        notes += f"{UNSEEN} This mode was not seen. Its height follows from the fitted ionosphere.\n"
    if FURTHER_HEADINGS["azimuth_deg"] in headings:
        notes += "Azimuths are directions of travel, from magnetic north.\n"
        notes += "One antenna cannot tell the two values apart.\n"
    return notes


def _as_table(rows: EventRows) -> str:
    if not rows:
        return NO_TWEEKS
    cells = [_cells(row) for row in rows]
    shown = [heading for heading in cells[0] if any(event[heading] != MISSING for event in cells)]
    files = {event["File"] for event in cells}
    shown = shown[len(files) == 1 :]
    table = Table("", shown, [[event[heading] for heading in shown] for event in cells], 1 + (len(files) > 1))
    title = f"{paragraph(min(files))}\n" if len(files) == 1 else ""
    unseen = any(text.endswith(UNSEEN) for row in table.rows for text in row[table.labels :])
    return f"{title}{to_text(table)}\n{_notes(shown, unseen)}"


def written(rows: Iterable[Row], columns: tuple[str, ...], form: str) -> Iterator[str]:
    """The events as a "table", "csv" or "json", a piece at a time."""
    if form == "table":
        yield _as_table(list(rows))
    elif form == "csv":
        yield to_csv([columns])
        yield from (to_csv([list(row.values())]) for row in rows)
    else:
        before = "["
        for row in rows:
            yield f"{before}\n{textwrap.indent(json.dumps(row, indent=2), '  ')}"
            before = ","
        yield "[]\n" if before == "[" else "\n]\n"


class Live:
    """Events as text, one at a time. CSV and JSON read as from `written`. A table's first event sets its columns."""

    def __init__(self, columns: tuple[str, ...], form: str) -> None:
        self._columns, self._form = columns, form
        self._widths: dict[str, int] = {}
        self._any_unseen = False

    def line(self, row: Row) -> str:
        """The text for one more event. It ends with a line break, so that it is shown at once."""
        is_first, cells = not self._widths, _cells(row)
        if is_first:
            # Where the time of day is known, it takes the place of mode 1's height.
            left_out = "h1, km" if row["time_utc"] else "UTC"
            self._widths = {heading: width for heading, width in LIVE_WIDTHS.items() if heading != left_out}
        self._any_unseen |= any(cells[heading].endswith(UNSEEN) for heading in self._widths)
        cells["UTC"] = cells["UTC"][11:22]
        if self._form == "csv":
            return to_csv([self._columns] * is_first + [[row[name] for name in self._columns]])
        if self._form == "json":
            return f"{'[' if is_first else ','}{json.dumps(row)}\n"
        lines = [{heading: heading for heading in cells}] * is_first + [cells]
        return "".join(
            " ".join(one_line(line[key]).rjust(0 if key == "Flags" else width) for key, width in self._widths.items())
            + "\n"
            for line in lines
        )

    def ending(self) -> str:
        """What follows the last event."""
        if not self._widths:
            return "".join(written([], self._columns, self._form))
        return {"csv": "", "json": "]\n"}.get(self._form, _notes(list(self._widths), self._any_unseen))


def save_plot(sighting: Sighting, folder: Path, names: Mapping[str, str]) -> None:
    """Draw an event into a PNG named for its onset, and for what `names` has for its file."""
    from tweekmc.report.figures.records import record_figure  # Matplotlib is slow to import.

    row = sighting.numbers | placed(sighting.part, sighting.numbers[IN_PART])
    name = names[row["file"]]
    fit = {f"distance {_measured(row, 'distance_km')} km": np.array([row[quantity] for quantity in QUANTITIES], float)}
    heading = ", ".join([f"{name} at {row['onset_s']:.4f} s", *(flag.replace("_", " ") for flag in FLAGS if row[flag])])
    path = folder / f"{name[-100:]}-{row['onset_s']:09.4f}s.png"
    save_figure(lambda: record_figure(sighting.record, sighting.sample_rate, sighting.onset, fit, heading), path)


def save_figure(draw: Callable[[], Any], path: Path) -> None:
    """Draw a figure, and write it."""
    from tweekmc.report.figures import style

    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")
            style.save(draw(), path)
    except OSError as error:
        raise RunError(f"Cannot write a plot in {path.parent}: {error.strerror}.") from None
