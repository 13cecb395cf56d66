"""Dates and times as people and programs write them. One without a zone is taken as UTC."""

import datetime
import re
from functools import lru_cache

from tweekmc.errors import InputError
from tweekmc.text.numbers import number_of

UNIX_TIMES = (6e8, 4e9)
"""Seconds from 1970 that fall in the years 1989 to 2096."""

MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
DATE = r"\d{1,4}[-/.](?:\d\d?|[a-z]{3})[-/.]\d{1,4}|\d{8}"
ZONE = r"z|utc?|gmt|(?:utc|gmt)?[-+]\d\d(?::?\d\d)?"
MINUTE = re.compile(rf"(?P<date>{DATE})[ t_,]+(?P<hour>\d\d?):(?P<minute>\d\d?)")
SECOND = re.compile(r"(\d\d?(?:[.,]\d+)?)(.*)")
ENDING = re.compile(rf" ?(?P<half>[ap]m)? ?(?P<zone>{ZONE})?")

NAMED = re.compile(
    r"(?<!\d)(?P<year>(?:19|20)\d\d)(?:(?P<mark>[-_.]?)(?P<month>\d\d)(?P=mark)(?P<day>\d\d)[-_. t]{0,3}"
    r"|[-_.](?P<ordinal>\d{3})[-_. t])(?P<hour>\d\d)(?P<colon>[-_.:h]?)(?P<minute>\d\d)"
    r"(?:(?:(?P=colon)|m)(?P<second>\d\d(?:[.,]\d{2,9}(?!\d))?)s?)?(?!\d)"
    r"(?:[-_ ]?(?P<zone>(?:z|utc?|gmt)(?![a-z+]))"
    r"|(?P<offset>(?:utc|gmt)?\+\d\d(?::?\d\d)?(?!\d)|(?<=t\d{6})-\d{4}(?!\d)))?"
)
LOCAL = re.compile(r"local|(?<![a-z])(?:lt|[a-z]{1,2}[sd]t|[cew]et|msk|[ap]m)(?![a-z])")
"""What follows a time that is not UTC, or not of 24 hours. Words that merely end so are let pass below."""

NO_ZONES = ("test", "east", "west", "last", "best", "rest", "fast", "post", "list", "dist")


def unix_unit(time: float) -> float | None:
    """The seconds in the unit of a time that is counted from 1970. Its size tells that."""
    for unit in (1, 1e-3, 1e-6, 1e-9):
        if UNIX_TIMES[0] < unit * time < UNIX_TIMES[1]:
            return unit
    return None


def is_month_first(date: str) -> bool | None:
    """Whether a date such as 03/14/25 shows that its month comes first, or its day. It may show neither."""
    first, second, _ = [*re.split(r"[-/.]", date), "", ""][:3]
    if len(first) > 2:
        return None
    if "." in date or not second.isdigit() or int(first) > 12:
        return False
    return True if int(second) > 12 else None


def _midnight(date: str, month_first: bool | None) -> datetime.datetime:
    parts = [date[:4], date[4:6], date[6:]] if date.isdigit() else re.split(r"[-/.]", date)
    year, month, day = (MONTHS.index(part) + 1 if part in MONTHS else int(part) for part in parts)
    if len(parts[0]) < 4:
        month_first = is_month_first(date) if month_first is None else month_first
        if month_first is None and year != month:
            raise InputError(f"The date {date} may have its day or its month first. Write dates as 2026-03-14.")
        year, month, day = (day, year, month) if month_first else (day, month, year)
    return datetime.datetime(year + (year < 100) * (2000 if year < 80 else 1900), month, day, tzinfo=datetime.UTC)


def _offset(zone: str | None) -> datetime.timedelta:
    """By how much a zone is ahead of UTC."""
    digits = re.sub(r"\D", "", zone or "").ljust(4, "0")
    return datetime.timedelta(hours=int(digits[:2]), minutes=int(digits[2:])) * (-1 if "-" in (zone or "") else 1)


@lru_cache(maxsize=8192)
def _minute(beginning: str, ending: str, month_first: bool | None) -> float:
    """The Unix time of a stamp without its seconds. A list of millions has only a few thousand such."""
    found = MINUTE.fullmatch(beginning.strip().lower())
    rest = ENDING.fullmatch(ending.rstrip().lower())
    if not (found and rest):
        raise ValueError(beginning)
    hour = int(found["hour"]) % 12 + 12 * (rest["half"] == "pm") if rest["half"] else int(found["hour"])
    moment = _midnight(found["date"], month_first).replace(hour=hour, minute=int(found["minute"]))
    return (moment - _offset(rest["zone"])).timestamp()


def unix_seconds(stamp: str, month_first: bool | None = None) -> float:
    """For a date with a time of day, or a Unix time in any unit. Anything else raises a ValueError."""
    if ":" not in stamp:
        number = number_of(stamp)
        if not (unit := unix_unit(number)):
            raise ValueError(stamp)
        return number * unit
    hour, minute, rest = stamp.split(":", 2)
    if not (found := SECOND.match(rest)) or (second := number_of(found[1])) >= 61:
        raise ValueError(stamp)
    return _minute(f"{hour}:{minute}", found[2], month_first) + second


def moment_of(given: object) -> datetime.datetime:
    """The start that a user gives, as text, a Unix time or a date of Python, NumPy or pandas."""
    text = str(given).strip()
    try:
        if isinstance(given, datetime.datetime):
            return (given if given.tzinfo else given.replace(tzinfo=datetime.UTC)).astimezone(datetime.UTC)
        if (compact := NAMED.fullmatch(text.lower())) and (moment := _named(compact)):
            return moment
        with_seconds = re.sub(r"(?<=[ Tt_])\d\d?:\d\d(?![:\d])", r"\g<0>:00", text, count=1)
        return datetime.datetime.fromtimestamp(unix_seconds(with_seconds), datetime.UTC)
    except InputError:
        raise
    except (ValueError, OverflowError, OSError):
        raise InputError(
            f"Give the start as a date and a time, such as 2026-03-14T22:00:00Z, not {text!r:.60}."
        ) from None


def _named(found: re.Match[str]) -> datetime.datetime | None:
    year, second = int(found["year"]), number_of(found["second"] or "0")
    try:
        if found["ordinal"]:
            day = datetime.datetime.strptime(f"{year} {found['ordinal']}", "%Y %j")
        else:
            day = datetime.datetime(year, int(found["month"]), int(found["day"]))
        moment = day.replace(
            hour=int(found["hour"]), minute=int(found["minute"]), second=int(second), tzinfo=datetime.UTC
        )
    except ValueError:
        return None
    # Four plain digits may as well be a file's number.
    clear = found["second"] or found["colon"] in ("h", ":") or found["zone"] or found["offset"]
    return moment + datetime.timedelta(seconds=second % 1) - _offset(found["offset"]) if clear else None


def moment_in_name(name: str) -> tuple[datetime.datetime | None, bool]:
    """The one moment in a file's name, if its year comes first, and whether it has a zone."""
    found = [(moment, stamp) for stamp in NAMED.finditer(name.lower()) if (moment := _named(stamp))]
    if len(found) != 1:
        return None, False
    moment, stamp = found[0]
    has_zone = bool(stamp["zone"] or stamp["offset"])
    local = any(word not in NO_ZONES for word in LOCAL.findall(name.lower()[stamp.end() :])) or "local" in name.lower()
    return None if local and not has_zone else moment, has_zone
