"""A table, and its forms: CSV, Markdown, LaTeX and aligned text. Users' text stays text in each."""

import csv
import io
import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

MISSING = "–"
LATEX_SIGNS = {
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "<": r"\textless{}",
    ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}", "*": "{*}", '"': r"\textquotedbl{}",
    "β": r"$\beta$", "′": r"$'$", "µ": r"$\mu$", "±": r"$\pm$", "−": r"$-$", "–": "--",
}  # fmt: skip


class Table(NamedTuple):
    """Cells of text. The first `labels` columns name a row, and the rest are figures."""

    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    labels: int


def justified(value: float, error: float, show_error: bool = False) -> str:
    """`value` with the digits that its standard error justifies, and that error in its last digits."""
    if not math.isfinite(value):
        return MISSING
    if not (math.isfinite(error) and error > 1e-6 * abs(value)):
        return f"{value:.3g}".replace("-", "−")
    # An error that begins with 1 keeps two digits, and any other one digit.
    decimals = -math.floor(math.log10(error / 1.95))
    text = f"{round(value, decimals) + 0.0:.{max(decimals, 0)}f}".replace("-", "−")
    return f"{text}({round(error, decimals) * 10 ** max(decimals, 0):.0f})" if show_error else text


def percent(part: float) -> str:
    """A part in per cent. Only none and all read as 0 and 100."""
    if not math.isfinite(part):
        return MISSING
    return "<0.1" if 0 < part < 0.0005 else ">99.9" if 0.9995 <= part < 1 else f"{100 * part:.1f}".removesuffix(".0")


def one_line(text: str) -> str:
    """`text` with spaces for its line breaks and control characters."""
    return "".join(" " if unicodedata.category(sign) in ("Cc", "Cs", "Zl", "Zp") else sign for sign in text)


def to_csv(rows: Iterable[Sequence[Any]]) -> str:
    """Rows of values. Text that a spreadsheet would take for a formula gets a leading apostrophe."""

    def cell(value: Any) -> Any:
        if isinstance(value, str):
            return f"'{value}" if value.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r", "\n")) else value
        if isinstance(value, float):
            return f"{value:.10g}" if math.isfinite(value) else ""
        return str(value).lower() if isinstance(value, bool) else value

    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([cell(value) for value in row] for row in rows)
    return text.getvalue()


def to_markdown(table: Table) -> str:
    """The caption, then a pipe table."""

    def escaped(text: str) -> str:
        marked = re.sub(r"([\\`*_\[\]|#~$])", r"\\\1", one_line(text))
        return marked.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")

    rule = ["---" if at < table.labels else "---:" for at in range(len(table.header))]
    lines = [map(escaped, table.header), rule, *(map(escaped, row) for row in table.rows)]
    return escaped(table.caption) + "\n\n" + "".join(f"| {' | '.join(cells)} |\n" for cells in lines)


def _latex(text: str) -> str:
    def sign(one: str) -> str:
        if one in LATEX_SIGNS:
            return LATEX_SIGNS[one]
        if one in "%&_#${}":
            return f"\\{one}"
        known = ord(one) < 0x17F or "\u0400" <= one <= "\u045f" or one in "Ґґ—‘’“”…№"
        return one if known else f"{{[}}U+{ord(one):04X}{{]}}"

    escaped = "".join(map(sign, one_line(text)))
    return re.sub("[\u0400-\u04ff]+", r"{\\fontencoding{T2A}\\selectfont \g<0>}", escaped)


def to_latex(table: Table) -> str:
    """A document that compiles as it is, around a booktabs table to paste into a paper."""
    lines = [" & ".join(map(_latex, row)) + r" \\" for row in (table.header, *table.rows)]
    columns = "l" * table.labels + "r" * (len(table.header) - table.labels)
    width = sum(max(len(row[at]) for row in (table.header, *table.rows)) + 3 for at in range(len(table.header)))
    body = [
        rf"\begin{{longtable}}{{{columns}}}",
        rf"\caption{{{_latex(table.caption)}}} \\",
        r"\toprule",
        lines[0],
        r"\midrule",
        r"\endfirsthead",
    ]
    body += [r"\toprule", lines[0], r"\midrule", r"\endhead", *lines[1:], r"\bottomrule", r"\end{longtable}"]
    encodings = "T2A,T1" if any("T2A" in text for text in body) else "T1"
    opening = [
        r"\documentclass{article}",
        rf"\usepackage[{encodings}]{{fontenc}}",
        r"\usepackage{booktabs,longtable}",
    ]
    opening += [rf"\usepackage[paperwidth={max(210, 2 * width + 30)}mm,paperheight=297mm,margin=15mm]{{geometry}}"]
    opening += [r"\setlength{\LTcapwidth}{170mm}", r"\begin{document}"]
    return "\n".join([*opening, *body, r"\end{document}", ""])


def to_text(table: Table) -> str:
    """Aligned columns for a terminal."""
    rows = [[one_line(cell) for cell in row] for row in (table.header, *table.rows)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join(
            cell.ljust(width) if at < table.labels else cell.rjust(width)
            for at, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in rows
    )
