"""`NAME=VALUE` on the command line."""

import warnings
from collections.abc import Iterable
from typing import Any

from tweekmc.errors import InputError


def parse_settings(pairs: Iterable[str]) -> dict[str, Any]:
    """The pairs as a table. What looks like a number is one."""
    table: dict[str, Any] = {}
    for pair in pairs:
        name, sign, text = pair.partition("=")
        if not sign:
            raise InputError(f"Write {pair!r} as NAME=VALUE, such as distance_km=1200.")
        name = name.strip().lower().replace("-", "_")
        if name in table:
            warnings.warn(f"{name} is given twice. The last, {text!r:.40}, is used.", stacklevel=1)
        try:
            table[name] = int(text) if text.strip().lstrip("-").isdecimal() else float(text)
        except ValueError:
            table[name] = text
    return table
