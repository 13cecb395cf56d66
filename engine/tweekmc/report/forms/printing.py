"""Fitting a table to an A4 page, and writing it in LaTeX. Users' text stays text."""

import itertools
import re
from typing import NamedTuple

from tweekmc.report.forms.table import Table, one_line

LATEX_SIGNS = {
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "<": r"\textless{}",
    ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}", "*": "{*}", '"': r"\textquotedbl{}",
    "β": r"$\beta$", "′": r"$'$", "µ": r"$\mu$", "±": r"$\pm$", "−": r"$-$", "–": "--",
}  # fmt: skip

MARGIN_MM, POINTS_PER_MM = 15, 2.845
DIGIT_POINTS = {9: 4.63, 8: 4.25, 7: 3.99, 6: 3.67}
"""The width of a digit in LaTeX's usual font, by its size. All widths here are counted in digits."""

GAP = 1.7
WIDEST_COLUMN = 22
"""A wider column of text is wrapped."""


class Sheet(NamedTuple):
    """A table as a page shows it. Each group of rows has a heading, which may be empty."""

    caption: str
    header: list[str]
    groups: list[tuple[str, list[list[str]]]]
    is_text: list[bool]  # For each column: whether it is set to the left and may be wrapped.
    widths: list[float]

    @property
    def width(self) -> float:
        """With the gaps between the columns."""
        return sum(self.widths) + GAP * len(self.widths)

    @property
    def is_landscape(self) -> bool:
        """Whether it would need a font under 7 points on an upright page."""
        return self.width * DIGIT_POINTS[7] > (210 - 2 * MARGIN_MM) * POINTS_PER_MM

    @property
    def line_mm(self) -> int:
        """The width between its page's margins."""
        return (297 if self.is_landscape else 210) - 2 * MARGIN_MM


def _width(text: str) -> float:
    """A little more than `text` takes."""

    def of(sign: str) -> float:
        if sign in "il.,:;'′ ()fjtr-":
            return 0.8
        if sign.isascii() and (sign.isdigit() or (sign.islower() and sign not in "mw")):
            return 1.0 if sign.isdigit() else 1.06
        if "U+" in _latex(sign):
            return 11
        return 2.1 if sign in "MWmw%…—№ЖШЩЮ" else 1.6

    return sum(map(of, text))


def sheet_of(table: Table) -> Sheet:
    """Headings are wrapped to the width of their cells, or of their longest word."""
    skip = int(table.grouped)
    header, rows = list(table.header[skip:]), [list(row[skip:]) for row in table.rows]
    headings = [row[0] * skip for row in table.rows]
    runs = itertools.groupby(zip(headings, rows, strict=True), lambda pair: pair[0])
    widths, is_text = [], []
    for index, heading in enumerate(header):
        cells = {row[index] for row in rows}
        widest = max(map(_width, [*cells, *heading.split()]), default=1)
        widths.append(min(widest, WIDEST_COLUMN))
        is_text.append(index + skip < table.labels or any(re.search(r"[^\W\d]{2}", cell) for cell in cells))
    return Sheet(table.caption, header, [(name, [row for _, row in run]) for name, run in runs], is_text, widths)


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


def _cell(text: str, width: float) -> str:
    """A word too long for its column may be broken anywhere."""
    words = one_line(text).split(" ")
    return " ".join(r"\hspace{0pt}".join(map(_latex, word)) if _width(word) > width else _latex(word) for word in words)


def to_latex(table: Table, name: str = "table") -> str:
    """An A4 document that compiles as it is, around a booktabs table to paste into a paper. Its label is tab:`name`."""
    sheet = sheet_of(table)
    body = _floating(table, sheet, name) if table.spans else _long(sheet, name)
    landscape = sheet.is_landscape and not table.spans
    encodings = "T2A,T1" if any("T2A" in text for text in body) else "T1"
    paper = "a4paper,landscape" if landscape else "a4paper"
    opening = [
        r"\documentclass{article}",
        rf"\usepackage[{encodings}]{{fontenc}}",
        r"\usepackage{array,booktabs,longtable}",
        rf"\usepackage[{paper},margin={MARGIN_MM}mm,includefoot]{{geometry}}",
        r"\setlength{\LTcapwidth}{170mm} \emergencystretch=5em",
        r"\begin{document}",
    ]
    return "\n".join([*opening, *body, r"\end{document}", ""])


def _group_heading(heading: str, columns: int) -> list[str]:
    return [rf"\multicolumn{{{columns}}}{{l}}{{\rule{{0pt}}{{3ex}}\itshape {_latex(heading)}}} \\*"] if heading else []


def _floating(table: Table, sheet: Sheet, name: str) -> list[str]:
    """A short table across both columns of a journal's page."""
    ends = list(itertools.accumulate(count for _, count in table.spans))
    above = [words for words, count in table.spans for _ in range(count)]
    below = [heading.removeprefix(words).strip() for words, heading in zip(above, sheet.header, strict=True)]
    lines = [
        r"\begin{table*}",
        rf"\caption{{{_cell(sheet.caption, 60)}}} \label{{tab:{name}}}",
        r"\centering \footnotesize \setlength{\tabcolsep}{3.5pt}",
        rf"\begin{{tabular}}{{{'r' * len(below)}}}",
        r"\toprule",
        " & ".join(rf"\multicolumn{{{count}}}{{c}}{{{_latex(words)}}}" for words, count in table.spans) + r" \\",
        " ".join(
            rf"\cmidrule(lr){{{end - count + 1}-{end}}}"
            for (words, count), end in zip(table.spans, ends, strict=True)
            if words
        ),
        " & ".join(map(_latex, below)) + r" \\",
        r"\midrule",
    ]
    for heading, rows in sheet.groups:
        lines += [*_group_heading(heading, len(below)), *(" & ".join(map(_latex, row)) + r" \\" for row in rows)]
    return [*lines, r"\bottomrule", r"\end{tabular}", r"\end{table*}"]


def _long(sheet: Sheet, name: str) -> list[str]:
    """A table that may run over many pages."""
    room = sheet.line_mm * POINTS_PER_MM / sheet.width
    size = next((size for size, digit in DIGIT_POINTS.items() if digit <= room), min(DIGIT_POINTS))
    digit = min(DIGIT_POINTS[size], room)
    widths = [width * digit / DIGIT_POINTS[size] for width in sheet.widths]

    def line(cells: list[str]) -> str:
        return " & ".join(map(_cell, cells, widths)) + r" \\"

    columns = "".join(
        rf">{{\ragged{'right' if is_text else 'left'}\arraybackslash}}p{{{width * digit:.1f}pt}}"
        for is_text, width in zip(sheet.is_text, sheet.widths, strict=True)
    )
    head = [r"\toprule", line(sheet.header), r"\midrule"]
    body = [
        rf"\fontsize{{{size}}}{{{size + 2}}}\selectfont \setlength{{\tabcolsep}}{{{0.48 * GAP * digit:.1f}pt}}",
        rf"\begin{{longtable}}{{{columns}}}",
        rf"\caption{{{_cell(sheet.caption, 60)}}} \label{{tab:{name}}} \\",
        *(*head, r"\endfirsthead", *head, r"\endhead"),
    ]
    for heading, rows in sheet.groups:
        body += [*_group_heading(heading, len(widths)), *map(line, rows)]
    return [*body, r"\bottomrule", r"\end{longtable}"]
