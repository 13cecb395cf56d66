"""The times of a text file: a column of seconds or of time stamps, or a rate in its titles."""

import datetime
import re

import numpy as np

from tweekmc.errors import InputError
from tweekmc.text.numbers import number_in, number_of

TIME_UNITS = {"ms": 1e-3, "мс": 1e-3, "ns": 1e-9} | dict.fromkeys(("us", "µs", "μs", "\ufffds", "мкс"), 1e-6)
TIME_WORDS = {"milli": "ms", "msec": "ms", "micro": "us", "usec": "us", "nano": "ns"}
TIME_HEADINGS = re.compile(
    r"(unix|gps|utc|epoch|elapsed|date)?[ _]?(time(stamp)?|zeit|temps|время|t|date|year|month|day|hours?"
    r"|minutes?|seconds?|utc|index|idx)(\b|_)"
)
STAMP = re.compile(
    r"\s*(?:\d{1,4}[-/.]\w{1,3}[-/.]\d{1,4}[ T_]+|\d+ days?,? )?(?:(?P<hour>\d\d?):|(?=\d+:\d\d[.,]))"
    r"(?P<minute>\d\d?):(?P<second>\d\d(?:[.,]\d+)?) ?(?P<half>[AaPp][Mm])? ?(?:Z|UTC|[-+]\d\d:?\d\d)?\s*"
)
DATED_STAMP = re.compile(
    r"(\d{4})[-/.](\d\d)[-/.](\d\d)[\sT_,;\"]+"
    r"(\d\d?:\d\d:\d\d(?:\.\d+|,\d+(?=[;\t \"]))?(?: ?[AaPp][Mm])?) ?([-+]\d\d:?\d\d\b(?![.\d]))?"
)
HOUR = 3600
TITLED_RATE = re.compile(
    r"(?:sampl\w*[ _-]?(?:rate|freq)\w*|\b(?:fs|f_s|sr|rate(?:_k?hz)?|sampled at)\b|abtast\w+|дискретизации)"
    r"(?P<before>[^\d\n]{0,20})(?P<number>\d{1,3}(?:[, \xa0']\d{3})+(?![\d.,]| ?k)|\d+(?:[.,]\d*)?(?:e[-+]?\d+)?)"
    r"[\s,;\"]*(?P<after>k(?:hz|s)|кгц)?"
)
TITLED_STEP = re.compile(
    r"(?:sampl\w*[ _-]?(?:interval|period)|\b(?:dt|delta_?[tx]|time[ _]?step|x_?increment)\b)"
    r"(?P<before>[^\d\n]{0,12})(?P<number>\d+(?:[.,]\d*)?(?:e[-+]?\d+)?)(?P<after>[ ,;\t]*[^\W\d]*)"
)
BARE_RATE = re.compile(r"(?<![\d.,])(\d+(?:[.,]\d+)?) ?(k?)(hz|sps|s(?:a|amples)?(?:/| per )s(?:ec|econd)?)\b")
SOUND_CARD_RATES = (22050, 32000, 44100, 48000, 88200, 96000, 176400, 192000)
OTHER_FREQUENCIES = re.compile(r"band|pass|filter|cut|tun|cent|nyquist|span")


def seconds_in(stamp: str) -> float | None:
    """The time of day of a stamp such as 2024-03-01 23:59:59.5, 11:59:59.5 PM or 59:59.5."""
    if not (found := STAMP.fullmatch(stamp)):
        return None
    hour = int(found["hour"] or 0)
    if found["half"]:
        hour = hour % 12 + 12 * (found["half"].lower() == "pm")
    return HOUR * hour + 60 * int(found["minute"]) + number_of(found["second"])


def moment_in(line: str) -> datetime.datetime | None:
    """The moment of a row's stamp, if its date begins with the year. Without a zone it is taken as UTC."""
    if not (found := DATED_STAMP.search(line)):
        return None
    year, month, day, time, zone = found.groups("Z")
    try:
        midnight = datetime.datetime.fromisoformat(f"{year}-{month}-{day}T00:00{zone}")
        return (midnight + datetime.timedelta(seconds=seconds_in(time) or 0)).astimezone(datetime.UTC)
    except (ValueError, OverflowError):
        return None


def unwrapped(seconds: np.ndarray, stamp: str) -> np.ndarray:
    """The seconds of stamps like this one, running on where their clock starts again."""
    # Twelve hours, since a column of its own may hold the AM and PM.
    return np.unwrap(seconds, period=HOUR * (12 if stamp.count(":") > 1 else 1))


def titled_rate(titles: str) -> float | None:
    """The rate in hertz that lower-case titles such as "sample rate: 48 kHz" give."""
    if not (found := TITLED_RATE.search(titles)):
        return None
    if found["after"] or re.search("khz|кгц", found[0]):
        kilohertz = number_in(found["number"])
        return kilohertz and 1e3 * kilohertz
    return number_in(found["number"], thousands=",.")


def implied_rate(titles: str) -> float | None:
    """The rate in hertz of lower-case titles that do not name it: from "dt = 20 us", or from a lone "48 kHz"."""
    if found := TITLED_STEP.search(titles):
        step = number_of(found["number"]) * unit_of(f"{found['before']} {found['after']}")
        return rate_of_step(step)
    figures = {
        (round(number_of(number) * (1e3 if kilo else 1), 3), unit == "hz")
        for number, kilo, unit in BARE_RATE.findall(titles)
    }
    if len(figures) != 1:
        return None
    rate, in_hertz = figures.pop()  # In hertz it could also be a transmitter's frequency, or a filter's.
    return rate if not in_hertz or (rate in SOUND_CARD_RATES and not OTHER_FREQUENCIES.search(titles)) else None


def rate_of_step(seconds: float) -> float | None:
    """The rate for a time step, if it could be a recording's. A step is saved rounded, so the rate is too."""
    if not 1e-9 < seconds < 1e-3:
        return None
    return float(round(1 / seconds)) if abs(round(1 / seconds) * seconds - 1) < 1e-5 else 1 / seconds


def unit_of(heading: str) -> float:
    """The seconds in the unit that a lower-case heading names."""
    words = re.findall(r"(?:[^\W\d_]|\ufffd)+", heading) + [
        unit for word, unit in TIME_WORDS.items() if word in heading
    ]
    return next((TIME_UNITS[word] for word in words if word in TIME_UNITS), 1.0)


def rate_of(times: np.ndarray, unit: float, titled: float | None) -> float | None:
    """The rate of a time column in this unit. It is the `titled` one if that fits, or if the column merely counts."""
    index, elapsed = np.arange(len(times)) - (len(times) - 1) / 2, times - times[0]
    with np.errstate(all="ignore"):
        step, steps = index @ elapsed / (index @ index), np.diff(times)
        wander = np.abs(elapsed - elapsed.mean() - step * index).max()
        if step == 1 and unit == 1 and wander < 0.75:
            return titled
        # Times that are rounded to more than a sample repeat, and then rise by that much.
        rounding = steps[steps > 0].min(initial=np.inf) if (steps == 0).any() else 0
        if titled and np.abs(elapsed - np.arange(len(times)) / (titled * unit)).max() <= 1.01 * max(rounding, step):
            return titled
        if not (wander < 0.75 * max(step, rounding) and elapsed[-1] > 1000 * rounding):
            row = int(np.nan_to_num(np.abs(steps - step), nan=np.inf).argmax()) + 2
            raise InputError(
                f"Its times are uneven or too coarsely rounded, most of all at sample {row}. "
                "Mend them, or give --sample-rate-hz."
            )
        rate = float(1 / (step * unit))
    if titled and abs(rate / titled - 1) > 0.01:
        raise InputError(f"Its title says {titled:g} Hz, and its times {rate:g} Hz. Choose with --sample-rate-hz.")
    # The times are rounded. A whole rate that fits them as well is the true one.
    close = np.isfinite(rate) and abs(round(rate) / rate - 1) * len(times) * step <= 2 * wander + 1e-9 * step
    return float(round(rate)) if close else rate
