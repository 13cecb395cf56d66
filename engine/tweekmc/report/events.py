"""The events of recordings as a table, CSV, JSON and plots."""

import json
import math
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from tweekmc.errors import RunError
from tweekmc.estimators.result import QUANTITIES
from tweekmc.recordings.events import CUTOFFS, FLAGS, Event
from tweekmc.report.table import MISSING, Table, justified, to_csv, to_text

Rows = list[dict[str, Any]]

HEADINGS = {
    "distance_km": "Distance, km",
    "h_prime_km": "h′, km",
    "beta_per_km": "β, 1/km",
    "electron_density_per_cm3": "N, 1/cm³",
}
HEADINGS |= {"azimuth_deg": "Azimuth, °"}
HEADINGS |= {name: f"h{name[4]}, km" for name in QUANTITIES[3:]} | {name: f"fc{name[4]}, Hz" for name in CUTOFFS}


def _measured(row: dict[str, Any], name: str) -> str:
    if row.get(name) is None:
        return MISSING
    twin = row.get(f"twin_{name}")
    text = justified(row[name], row[f"{name}_sigma"] or math.nan, show_error=True)
    return text if twin is None else f"{text} or {twin:.0f}"


def _as_table(rows: Rows) -> str:
    if not rows:
        return "No tweeks found.\n"
    columns: dict[str, list[str]] = {
        "File": [Path(row["file"]).name for row in rows],
        "Onset, s": [f"{row['onset_s']:.4f}" for row in rows],
    }
    columns["UTC"] = [(row["time_utc"] or MISSING)[:24].replace("T", " ") for row in rows]
    columns |= {heading: [_measured(row, name) for row in rows] for name, heading in HEADINGS.items()}
    columns["SNR, dB"] = [MISSING if row["snr_db"] is None else f"{row['snr_db']:.0f}" for row in rows]
    columns["Flags"] = [
        ",".join([flag for flag in FLAGS if row[flag]] + [row["status"]] * (row["status"] not in ("ok", *FLAGS)))
        or MISSING
        for row in rows
    ]
    shown = {heading: cells for heading, cells in columns.items() if set(cells) != {MISSING}}
    table = Table("", list(shown), list(zip(*shown.values(), strict=True)), 1)
    notes = "Brackets give one SD in the last digits.\n"
    if HEADINGS["azimuth_deg"] in shown:
        notes += "Azimuths are of travel, from magnetic north. One antenna cannot tell a from 180° − a.\n"
    return f"{to_text(table)}\n{notes}"


def written(rows: Rows, columns: tuple[str, ...], form: str) -> str:
    """The events as a "table", "csv" or "json"."""
    if form == "csv":
        return to_csv([columns, *([row[name] for name in columns] for row in rows)])
    return json.dumps(rows, indent=2) + "\n" if form == "json" else _as_table(rows)


def save_plot(event: Event, folder: Path, name: str) -> None:
    """Draw an event into a PNG named for its file and its onset."""
    from tweekmc.report.figures import (
        records,  # Matplotlib is slow to import, and only plots need it.
        style,  # Matplotlib is slow to import, and only plots need it.
    )

    row = event.row
    fit = {f"distance {_measured(row, 'distance_km')} km": np.array([row[quantity] for quantity in QUANTITIES], float)}
    heading = ", ".join([f"{name} at {row['onset_s']:.4f} s", *(flag.replace("_", " ") for flag in FLAGS if row[flag])])
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")
            figure = records.record_figure(event.record, event.sample_rate, event.onset, fit, heading)
            style.save(figure, folder / f"{name[-100:]}-{row['onset_s']:09.4f}s.png")
    except OSError as error:
        raise RunError(f"Cannot write a plot in {folder}: {error.strerror}.") from None
