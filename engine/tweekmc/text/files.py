"""Text as editors and spreadsheets save it. Every file that users type is decoded here."""

import codecs
import re
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from tweekmc.errors import InputError

LARGEST_TOML = 1 << 20
LONGEST_LINE = 1 << 14
ODD_SPACES, MOST_MENDED = re.compile("[\xa0\u2000-\u200b\u202f\u3000\ufeff]"), 500


def detect_encoding(start: bytes) -> str:
    """The Unicode encoding that a file's first bytes show: by its mark, or by the zeros of UTF-16."""
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 > 4 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8-sig"


def filled_lines(path: Path, encoding: str) -> Iterator[tuple[int, str]]:
    """The numbered lines that hold more than separators. Numbers read the same in every legacy code page."""
    with path.open(encoding=encoding, errors="replace") as file:
        for number, line in enumerate(iter(lambda: file.readline(LONGEST_LINE), ""), 1):
            if line.strip(' \t\n,;|"\x1a\xa0'):
                yield number, line.rstrip("\n\x1a").replace("\0", "?").replace("−", "-")


def read_toml(path: Path) -> dict[str, Any]:
    """The tables in a TOML file."""
    try:
        with path.open("rb") as file:
            raw = file.read(LARGEST_TOML + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    if len(raw) > LARGEST_TOML:
        raise InputError(f"{path} is over 1 MB, the limit for a TOML file. Is it the right file?")
    try:
        text = raw.decode(detect_encoding(raw[:512]))
    except UnicodeDecodeError as error:
        line = raw[: error.start].count(b"\n") + 1
        raise InputError(f"{path} is not Unicode text (line {line}). Save it as UTF-8.") from None
    lines = text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a").split("\n")
    return _parsed([line.rstrip() for line in lines], path)


def _parsed(lines: list[str], path: Path) -> dict[str, Any]:
    """Word processors and web pages leave odd spaces. They count as plain ones, in each line that they would break."""
    mended: set[int] = set()
    while True:
        try:
            return tomllib.loads("\n".join(lines))
        except (ValueError, RecursionError) as error:
            found = re.search(r"at line (\d+)", str(error))
            number = int(found[1]) if found else len(lines)
            if ODD_SPACES.search(lines[number - 1]) and len(mended) < MOST_MENDED:
                lines[number - 1] = ODD_SPACES.sub(" ", lines[number - 1])
                mended.add(number)
                continue
            odd = (
                " That line has a no-break space, which may not stand in a number or a name."
                if number in mended
                else ""
            )
            raise InputError(
                f"{path} is not valid TOML: {error}.{odd} Text needs straight quotes, and numbers a decimal point."
            ) from None


def lower_keys(table: dict[Any, Any]) -> dict[str, Any]:
    """`table` with its keys in lower case. A key that then appears twice is an error."""
    lowered: dict[str, Any] = {}
    for key, value in table.items():
        if (name := str(key).strip().lower()) in lowered:
            raise InputError(f"{name} is given twice. Remove one.")
        lowered[name] = value
    return lowered
