"""The events of a night in one table. Each part gives only numbers, so that it can be stored and moved in time."""

import datetime
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tweekmc.estimators.result import Status
from tweekmc.recordings.parts import Part
from tweekmc.recordings.rows import FLAGS, IN_PART, PROVENANCE, Row, number_columns, stamp_of
from tweekmc.recordings.search import Search

PART, SECONDS, ELAPSED = "_part", "_seconds", "_elapsed_s"
"""An event's place among the parts, its time in the night, and its seconds from the stamp that this counts from."""

ROWS_AT_ONCE = 2000


class PartResult(NamedTuple):
    """What a task has found in one part: a row of `numbers` for each event."""

    columns: Sequence[str]
    numbers: np.ndarray
    seconds: float = 0.0  # Those that were searched.
    made_by: Row | None = None  # The `PROVENANCE`.
    notices: Sequence[str] = ()
    error: str = ""
    plotted_in: str = ""  # The folder in which its events were drawn, if any.


def as_numbers(rows: Sequence[Row], columns: Sequence[str]) -> np.ndarray:
    """(row, column), with NaN for what is unknown."""
    return np.array([[row.get(name) for name in columns] for row in rows], float).reshape(len(rows), len(columns))


def placed(part: Part, time: float) -> Row:
    """The fields that say where and when an event is, for its seconds from the start of its `part`."""
    holder, seconds = part.holder(time)
    onset = round(seconds, 6)
    moment = holder.start + datetime.timedelta(seconds=onset) if holder.start else None
    return {
        "file": str(holder.path),
        "onset_s": onset,
        "time_utc": moment and stamp_of(moment),
        "start_from": holder.start and holder.start_from,
        SECONDS: moment.timestamp() if moment else np.nan,
        ELAPSED: holder.elapsed + seconds,
    }


def events_table(found: Sequence[tuple[Part, PartResult]], search: Search) -> pd.DataFrame:
    """A row for each event. Its `SECONDS` are Unix times if all are dated, and otherwise the files lie end to end."""
    columns = number_columns(search)
    of_part = np.repeat(np.arange(len(found)), [len(result.numbers) for _, result in found]).astype(int)
    numbers, first = np.empty((len(of_part), len(columns))), 0
    for _, result in found:  # One at a time, since months of events are large.
        numbers[first : first + len(result.numbers)] = result.numbers[:, list(map(result.columns.index, columns))]
        first += len(result.numbers)
    events = pd.DataFrame(numbers, columns=columns, copy=False)
    fields: dict[str, list[Any]] = {
        name: [] for name in ("file", "onset_s", "time_utc", "start_from", SECONDS, ELAPSED)
    }
    for index, time in zip(of_part.tolist(), events[IN_PART].tolist(), strict=True):
        for name, value in placed(found[index][0], time).items():
            fields[name].append(value)
    fields |= {name: [(found[index][1].made_by or {}).get(name) for index in of_part] for name in PROVENANCE}
    labels = {status.value: status.label for status in Status}
    fields["status"] = [labels[code] for code in events.pop("status")]
    added = {
        name: pd.Series(values, dtype=float if name in ("onset_s", SECONDS, ELAPSED) else object)
        for name, values in fields.items()
    }
    events = pd.concat([events, pd.DataFrame(added | {PART: of_part})], axis=1)
    if not is_dated(events):
        events[SECONDS] = _starts_end_to_end(found)[of_part] + events[IN_PART]
    if search.estimator.fits_storms:
        events["storm"] = _through_the_night(events["storm"].to_numpy(int), of_part)
    return events.astype(dict.fromkeys(FLAGS, bool))


def is_dated(events: pd.DataFrame) -> bool:
    """Whether each has a time in UTC."""
    return bool(events["time_utc"].notna().all())


def _starts_end_to_end(found: Sequence[tuple[Part, PartResult]]) -> np.ndarray:
    """The second at which each part's file begins."""
    starts: list[float] = []
    end = 0.0
    for part, result in found:
        starts.append(starts[-1] if part.first_s and starts else end)
        end = starts[-1] + part.first_s + result.seconds
    return np.array(starts, float)


def _through_the_night(storm: np.ndarray, of_part: np.ndarray) -> np.ndarray:
    """Each part numbers its own storms from 0. The result numbers them in turn, and keeps −1."""
    grouped, numbers = storm >= 0, np.full(len(storm), -1)
    numbers[grouped] = np.unique(np.c_[of_part, storm][grouped], axis=0, return_inverse=True)[1].ravel()
    return numbers


def rows_of(events: pd.DataFrame, columns: Sequence[str]) -> Iterator[Row]:
    """Each event's fields as plain values. What is unknown is None."""
    for first in range(0, len(events), ROWS_AT_ONCE):
        some = events.iloc[first : first + ROWS_AT_ONCE]
        for values in zip(*(_plain(some[name]) for name in columns), strict=True):
            yield dict(zip(columns, values, strict=True))


def _plain(column: pd.Series) -> list[Any]:
    values = column.astype(bool) if str(column.name).endswith("_seen") else column
    return [value if known else None for value, known in zip(values.tolist(), column.notna().tolist(), strict=True)]
