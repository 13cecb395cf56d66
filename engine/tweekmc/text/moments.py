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
MONTH_WORD = (
    r"jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?|sep(?:t|tember)?|oct(?:ober)?"
    r"|nov(?:ember)?|dec(?:ember)?"
)
DATE_IN_WORDS = re.compile(
    r"\b(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +)?"
    rf"(?:(?P<day>\d\d?)(?:st|nd|rd|th|\.)?[ -](?P<month>{MONTH_WORD})\.?,?[ -](?P<year>\d{{4}})"
    rf"|(?P<month_first>{MONTH_WORD})\.? +(?P<day_second>\d\d?)(?:st|nd|rd|th)?,? (?P<year_third>\d{{4}})"
    rf"|(?P<year_first>\d{{4}}) (?P<month_second>{MONTH_WORD}) +(?P<day_third>\d\d?))(?![\d:])",
    re.IGNORECASE,
)
"""Such as "14 Mar 2026", "Sat, March 14th, 2026" or "2026 Mar 14"."""

SERIAL_DATE = r"[3-5]\d{4}(?:[.,]\d+)?(?![\d:])"
SERIAL_DATES = (
    "{} looks like a spreadsheet's count of days. Format that column as yyyy-mm-dd hh:mm:ss.000, or better use the "
    "file as it was before the spreadsheet."
)

ZONE = r"z|utc?|gmt|(?:utc|gmt)?[-+]\d\d?(?::?\d\d)?"
ZONE_NAMES = (
    r"[cew]et|[ce]est|mes?z|msk|[bijk]st|[acehmnp][sd]t|a[cekw][sd]t|nz[sd]t|sast|brs?t|art|clt|[cew]at|ict|wi[bt]|wita"
    r"|sgt|myt|hkt|p[hk]t|npt|fjt"
)
"""The usual ones. Many stand for several zones, so none is converted."""

MINUTE = re.compile(rf"(?P<date>{DATE})[ t_,]+(?P<hour>\d\d?):(?P<minute>\d\d?)")
SECOND = re.compile(r" ?(\d\d?(?:[.,]\d+)?|[.,]\d+)(.*)")
ENDING = re.compile(rf" ?(?P<half>[ap])?(?(half)\.?m\.?) ?(?P<zone>{ZONE})?")

NAMED = re.compile(
    r"(?<!\d)(?P<year>(?:19|20)\d\d)(?:(?P<mark>[-_.]?)(?P<month>\d\d)(?P=mark)(?P<day>\d\d)(?P<between>[-_. t]{0,3})"
    r"|[-_.](?P<ordinal>\d{3})[-_. t])(?P<hour>\d\d)(?P<colon>[-_.:h]?)(?P<minute>\d\d)"
    r"(?:(?:(?P=colon)|m)(?P<second>\d\d(?:[.,]\d{2,9}(?!\d))?)s?)?(?!\d)"
    r"(?:[-_ ]?(?P<zone>z|utc?|gmt)(?![a-z]))?"
)

HOURS = r"(?P<hours>1[0-4]|0?\d)(?:[-_.:]?(?P<minutes>00|30|45))?(?!\d|\.5)"
STATED_OFFSET = re.compile(rf"(?:utc?|gmt) ?(?P<sign>[-+]){HOURS}")
OFFSET = re.compile(rf"(?P<gap>[_ ]?)(?P<sign>[-+]){HOURS}")
"""In a file's name: a zone that is named as such anywhere, and what may be one just after the time."""

LOCAL = re.compile(rf"local|(?<![a-z])(?:lt|[a-z]{{1,2}}[sd]t|{ZONE_NAMES}|[ap]m)(?![a-z])|^[_ ]?\+\d|(?:utc|gmt)\+")
"""What follows a time that is not UTC, or not of 24 hours. Words that merely end so are let pass below."""

NO_ZONES = ("test", "east", "west", "last", "best", "rest", "fast", "post", "list", "dist")


def as_one_word(date: re.Match[str]) -> str:
    """A `DATE_IN_WORDS` as 2026-03-14."""
    day = date["day"] or date["day_second"] or date["day_third"]
    year = date["year"] or date["year_first"] or date["year_third"]
    month = date["month"] or date["month_first"] or date["month_second"]
    return f"{year}-{MONTHS.index(month[:3].lower()) + 1:02}-{int(day):02}"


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


@lru_cache(maxsize=256)
def zone_seconds(zone: str) -> float:
    """By how much a zone such as Z, +02:00, UTC-5 or 5.5 is ahead of UTC. Any other text raises a ValueError."""
    text = re.sub(r"^(?:z|utc?|gmt) ?", "", zone.strip().lower()) or "0"
    clock = re.fullmatch(r"([-+]?)(\d\d?):?(\d\d)(?::00)?", text) if re.search(r":|^[-+]\d{4}$", text) else None
    hours = float(f"{clock[1]}{int(clock[2]) + int(clock[3]) / 60}") if clock else number_of(text)
    if not (zone.strip() and -12 <= hours <= 14):
        raise ValueError(zone)
    return 3600 * hours


@lru_cache(maxsize=8192)
def _minute(beginning: str, ending: str, month_first: bool | None) -> float:
    """The Unix time of a stamp without its seconds. A list of millions has only a few thousand such."""
    found = MINUTE.fullmatch(DATE_IN_WORDS.sub(as_one_word, beginning).strip().lower())
    rest = ENDING.fullmatch(ending.rstrip().lower())
    if not (found and rest):
        raise ValueError(beginning)
    hour = int(found["hour"]) % 12 + 12 * (rest["half"] == "p") if rest["half"] else int(found["hour"])
    moment = _midnight(found["date"], month_first).replace(hour=hour, minute=int(found["minute"]))
    return moment.timestamp() - zone_seconds(rest["zone"] or "z")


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
        if re.fullmatch(SERIAL_DATE, text):
            raise InputError(
                f"The start {text} looks like a spreadsheet's count of days. Write it as 2026-03-14T22:00."
            )
        if (compact := NAMED.match(text.lower())) and re.fullmatch(r"(?:[-+][\d:]+)?", text[compact.end() :]):
            zone = text[compact.end() :] or "z"
            if moment := _named(compact, has_zone=zone != "z"):
                return moment - datetime.timedelta(seconds=zone_seconds(zone))
        with_seconds = re.sub(r"(?<=[ Tt_])\d\d?:\d\d(?![:\d])", r"\g<0>:00", text, count=1)
        return datetime.datetime.fromtimestamp(unix_seconds(with_seconds), datetime.UTC)
    except InputError:
        raise
    except (ValueError, OverflowError, OSError):
        raise InputError(
            f"Give the start as a date and a time, such as 2026-03-14T22:00:00Z, not {text!r:.60}."
        ) from None


def _named(found: re.Match[str], has_zone: bool) -> datetime.datetime | None:
    """The time as it is written, taken as UTC."""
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
    clear = found["second"] or found["colon"] in ("h", ":") or found["zone"] or has_zone
    return moment + datetime.timedelta(seconds=second % 1) if clear else None


def _zone_in_name(name: str, stamp: re.Match[str]) -> tuple[float, bool] | None:
    """The seconds by which the `stamp` is ahead of UTC, and whether the name says so, unless that is unclear."""
    lower = stamp.string
    before, after = name[: stamp.start()], lower[stamp.end() :]
    offset = STATED_OFFSET.search(lower) or (None if stamp["zone"] else OFFSET.match(after))
    if offset:
        seconds = zone_seconds(f"{offset['sign']}{offset['hours']}:{offset['minutes'] or '00'}")
        if offset.re is STATED_OFFSET or offset["sign"] == "+":
            return seconds, True
        # A minus may as well begin a file's number. As ISO 8601 writes a zone, it is one.
        if offset["minutes"] and (":" in offset[0] or offset["gap"] or stamp["between"] == "t"):
            return seconds, True
        if seconds and (offset["minutes"] or (len(offset["hours"]) == 2 and stamp["between"] == "t")):
            return None
    if stamp["zone"] and not re.match(r"\+\d", after):
        return 0, True
    named_before = any(word.isupper() for word in re.findall(rf"(?i)(?<![a-z])(?:{ZONE_NAMES}|lt)(?![a-z])", before))
    named_after = any(word not in NO_ZONES for word in LOCAL.findall(after))
    return None if named_before or named_after or "local" in lower else (0, False)


def moment_in_name(name: str) -> tuple[datetime.datetime | None, bool]:
    """The one moment in a file's name, if its year comes first and its zone is clear, and whether it has a zone."""
    name = name.replace("−", "-")
    found = []
    for stamp in NAMED.finditer(name.lower()):
        zone = _zone_in_name(name, stamp)
        if moment := _named(stamp, has_zone=bool(zone and zone[1])):
            found.append((moment - datetime.timedelta(seconds=zone[0]), zone[1]) if zone else (None, False))
    return found[0] if len(found) == 1 else (None, False)
