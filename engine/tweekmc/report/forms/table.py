"""A table, and its forms: CSV and Markdown. Users' text stays text in each."""

import csv
import io
import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

MISSING = "–"


class Table(NamedTuple):
    """Cells of text. The first `labels` columns name a row, and the rest are figures.

    In a table that is `grouped`, a page shows the first column as headings between the rows, to save width.
    """

    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    labels: int
    grouped: bool = False
    # For a journal: headings over so many columns each, whose words those repeat.
    spans: Sequence[tuple[str, int]] = ()


def _decimals(value: float, error: float) -> int | None:
    """Those that a usable standard error justifies. One that begins with 1 keeps two digits, and others one."""
    if math.isfinite(value) and math.isfinite(error) and error > 1e-6 * abs(value):
        return -math.floor(math.log10(error / 1.95))
    return None


def justified(value: float, error: float, show_error: bool = False) -> str:
    """`value` with the digits that its standard error justifies, and that error in its last digits."""
    if not math.isfinite(value):
        return MISSING
    if (decimals := _decimals(value, error)) is None:
        return f"{value:.3g}".replace("-", "−")
    text = f"{round(value, decimals) + 0.0:.{max(decimals, 0)}f}".replace("-", "−")
    return f"{text}({round(error, decimals) * 10 ** max(decimals, 0):.0f})" if show_error else text


def plus_minus(value: float, error: float) -> str:
    """The same for a sentence, such as "0.62 ± 0.02"."""
    text, decimals = justified(value, error), _decimals(value, error)
    return text if decimals is None else f"{text} ± {round(error, decimals):.{max(decimals, 0)}f}"


def percent(part: float) -> str:
    """A part in per cent. Only none and all read as 0 and 100."""
    if not math.isfinite(part):
        return MISSING
    if 0 < part < 0.0005:
        return "<0.1"
    return ">99.9" if 0.9995 <= part < 1 else f"{100 * part:.1f}".removesuffix(".0")


def one_line(text: str) -> str:
    """`text` with spaces for its line breaks and control characters."""
    return "".join(" " if unicodedata.category(sign) in ("Cc", "Cs", "Zl", "Zp") else sign for sign in text)


def no_formula(text: str) -> str:
    """`text`, with a leading apostrophe if a spreadsheet would take it for a formula."""
    return f"'{text}" if text.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r", "\n")) else text


def to_csv(rows: Iterable[Sequence[Any]]) -> str:
    """Rows of values."""

    def cell(value: Any) -> Any:
        if isinstance(value, str):
            return no_formula(value)
        if isinstance(value, float):
            return f"{value:.10g}" if math.isfinite(value) else ""
        return str(value).lower() if isinstance(value, bool) else value

    def line(row: Sequence[Any]) -> str:
        text = io.StringIO()
        csv.writer(text).writerow(map(cell, row))  # Only with its own line end does it quote both \r and \n.
        return text.getvalue().removesuffix("\r\n") + "\n"

    return "".join(map(line, rows))


def markdown_text(text: str) -> str:
    """`text` with no markup."""
    marked = re.sub(r"([\\`*_\[\]|#~$])", r"\\\1", one_line(text))
    return marked.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def to_markdown(table: Table) -> str:
    """The caption, then a pipe table."""
    rule = ["---" if index < table.labels else "---:" for index in range(len(table.header))]
    lines = [map(markdown_text, table.header), rule, *(map(markdown_text, row) for row in table.rows)]
    return markdown_text(table.caption) + "\n\n" + "".join(f"| {' | '.join(cells)} |\n" for cells in lines)
