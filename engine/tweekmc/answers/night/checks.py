"""What a night's events say against its loops, its clock and its list of strokes. Each check gives warnings."""

import datetime
import math
from collections.abc import Iterator

import numpy as np
import pandas as pd

from tweekmc.answers.night.network import MATCHED, Timing
from tweekmc.estimators.result import Status
from tweekmc.physics.constants import KILOMETRE
from tweekmc.physics.earth import geodesic
from tweekmc.quantities import BEARING
from tweekmc.recordings.loops import faults
from tweekmc.recordings.loops.planes import mirror_warning
from tweekmc.recordings.network.clock import WIDEST
from tweekmc.recordings.network.lists import Strokes
from tweekmc.recordings.rows import OF_BALANCE, OF_PLACE, with_sigmas
from tweekmc.recordings.search import Search
from tweekmc.text.moments import unix_seconds
from tweekmc.tuning.events import BALANCE
from tweekmc.tuning.network import MATCHING

LOOP_FAULT = "loop_fault"
NO_START = "its start, to be matched with a list of strokes. Give that in UTC with --start, or with start= in Python."


def _dip(events: pd.DataFrame) -> float:
    """In degrees."""
    dip = events["dip_deg"].iloc[0] if len(events) else None
    return BALANCE.unknown_dip if dip is None else dip


def _balances(events: pd.DataFrame) -> list[faults.Balance]:
    return [faults.Balance(*values) for values in events[list(OF_BALANCE)].to_numpy().tolist()]


def mark_loop_faults(events: pd.DataFrame) -> None:
    """Give each event of two loops its `LOOP_FAULT`. A faulty one loses its bearing and its place, and is not ok."""
    events[LOOP_FAULT] = pd.Series(faults.faults_of(_balances(events), _dip(events)), events.index, object)
    faulty = events[LOOP_FAULT].notna()
    events.loc[faulty, [name for name in (*with_sigmas(BEARING), *OF_PLACE) if name in events]] = math.nan
    demoted = faulty & (events["status"] == Status.OK.label)
    events.loc[demoted, "status"], events.loc[demoted, "poor_fit"] = Status.POOR_FIT.label, True


def compare_loops(events: pd.DataFrame) -> faults.LoopsCompared | None:
    """What these events say of the two channels."""
    return faults.compared(_balances(events), _dip(events)) if len(events) and OF_BALANCE[0] in events else None


def _fault_in_words(fault: str, found: faults.LoopsCompared, first: int) -> str:
    """For loops on the channel `first` and the next."""
    gain, delay = found.gain_db, found.delay
    weaker = first + 1 if gain.value < 0 else first
    if fault == faults.DEAD:
        return (
            f"Channel {weaker} is dead, or over {BALANCE.dead_db:g} dB weaker than the other. Check that loop, or "
            "invert the other alone"
        )
    if fault == faults.COPIED:
        return (
            f"Channels {first} and {first + 1} carry the same signal, as if one were a copy of the other. "
            "If the recording is mono, leave out --loops"
        )
    if fault == faults.WEAK:
        return (
            f"Channel {weaker} is weaker than the other by {abs(gain.value):.1f} ± {gain.sd:.1f} dB, to judge by the "
            f"tails. Multiply it by {10 ** (abs(gain.value) / 20):.2g}, or calibrate the loops"
        )
    return (
        f"Channel {first + 1 if delay.value > 0 else first} comes {1e6 * abs(delay.value):.0f} ± {1e6 * delay.sd:.0f} "
        "µs later than the other, to judge by the pulses. Shift it back by as much"
    )


def loop_warnings(events: pd.DataFrame, search: Search) -> Iterator[str]:
    """For the events of two loops, once their faults are marked."""
    assert search.loops
    for fault in events[LOOP_FAULT].dropna().unique():
        own = events.loc[events[LOOP_FAULT] == fault, ["file", "onset_s", "dip_deg", *OF_BALANCE]]
        gross = own[[abs(balance.gain_db) > BALANCE.dead_db for balance in _balances(own)]]
        found = compare_loops(gross if fault == faults.DEAD else own)
        assert found
        yield (
            f"{_fault_in_words(fault, found, search.channel)}. So {len(own):,} of the {len(events):,} events have no "
            f"bearing, from {own['onset_s'].iloc[0]:.1f} s in {own['file'].iloc[0]} on."
        )
    rotations = events.loc[events[LOOP_FAULT].isna(), "tail_rotation"].tolist()
    if rotations and (search.station or "dip_deg" in search.options):
        yield from filter(None, [mirror_warning(search.loops, rotations, _dip(events))])


def _in_utc(time: float) -> str:
    return datetime.datetime.fromtimestamp(time, datetime.UTC).strftime("%Y-%m-%d %H:%M:%S")


def _swapping_advice(strokes: Strokes) -> str:
    if not strokes.guessed:
        return ""
    return (
        f" {strokes.guessed[0]} has no headings, and its latitude was taken to come before its longitude. "
        'If they are swapped, add a first line of headings such as "time", "lon" and "lat".'
    )


def _gross_disagreement(matched: pd.DataFrame, strokes: Strokes, station: geodesic.Position) -> Iterator[str]:
    """The times of one storm match even if its place is wrong, since the clock's offset takes that up."""
    ours, theirs, latitude, longitude = (
        matched.dropna(subset="distance_km")[name].to_numpy(float)
        for name in ("distance_km", "stroke_distance_km", "stroke_latitude_deg", "stroke_longitude_deg")
    )
    if not len(ours):
        return
    swapped = geodesic.distances_to(station, longitude.clip(-90, 90), latitude) / KILOMETRE
    gap, gap_if_swapped = (np.median(np.abs(np.log(ours / np.maximum(own, 1)))) for own in (theirs, swapped))
    swapping_helps = gap > MATCHING.usual_disagreement and gap_if_swapped < gap / 2
    if gap > MATCHING.gross_disagreement or (strokes.guessed and swapping_helps):
        hint = " They would agree if the list's latitudes and longitudes were swapped." if swapping_helps else ""
        yield (
            f"Our distances disagree grossly with the list's: the medians are {np.median(ours):,.0f} and "
            f"{np.median(theirs):,.0f} km.{hint} Check the station, and the list's latitudes and longitudes."
            + _swapping_advice(strokes)
        )


def list_warnings(events: pd.DataFrame, strokes: Strokes, timing: Timing | None, search: Search) -> Iterator[str]:
    """For events that have been matched with the `strokes`."""
    assert search.station
    times = [unix_seconds(stamp) for stamp in events["time_utc"].dropna()]
    if len(times) < len(events):
        yield f"{len(events) - len(times):,} events lie in a file that does not say {NO_START}"
    if times and not timing:
        yield (
            f"Nothing in the list matches the {len(times):,} events better than chance. It runs from "
            f"{_in_utc(strokes.span[0])} to {_in_utc(strokes.span[1])} UTC, and they begin at {_in_utc(min(times))}. "
            f"The clock was sought within {WIDEST.offset:g} s and {1e6 * WIDEST.drift:g} ppm. Check the date, the zone "
            f"and the station, or give a longer recording.{_swapping_advice(strokes)}"
        )
    if not timing:
        return
    yield from _gross_disagreement(
        events.filter(regex="_km$|_deg$")[events["stroke_match"] == MATCHED], strokes, search.station
    )
    for time, size in timing.steps:
        cause = "a leap second" if math.isclose(abs(size), 1, abs_tol=2e-3) else "samples that were lost or repeated"
        yield (
            f"The recording's clock jumps by {1e3 * size:+.1f} ms before {_in_utc(time)}, perhaps for {cause}. "
            "The matching allows for that, but the events' own times do not."
        )
    for first, last, count in timing.unlisted_runs:
        yield (
            f"The list has none of the {count} events from {_in_utc(first)} to {_in_utc(last)}, although it has most "
            "others. It may have a gap, or the recording's clock may have jumped."
        )
