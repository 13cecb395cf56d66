"""How every figure looks: one journal column wide, in colours that the colour-blind can tell apart."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure

COLUMN_INCHES = 3.45
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
"""Okabe and Ito's palette."""

MARKERS = "osD^vP<>X"
SETTINGS: dict[Any, Any] = {
    "font.size": 7.5,
    "axes.titlesize": 7.5,
    "figure.titlesize": 7.5,
    "legend.fontsize": 7,
    "legend.frameon": False,
    "legend.columnspacing": 1.2,
    "lines.linewidth": 1.0,
    "lines.markersize": 3,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "pdf.fonttype": 42,
    "text.usetex": False,
    "savefig.dpi": 200,
}


class Shown(Figure):
    """A figure that a notebook shows, whether or not pyplot has been imported."""

    def _repr_png_(self) -> bytes:
        with styled():
            self.savefig(picture := io.BytesIO(), format="png", dpi=150)
        return picture.getvalue()


@contextmanager
def styled() -> Iterator[None]:
    """Our settings, without touching the user's own."""
    with matplotlib.rc_context(SETTINGS):
        yield


def panels(
    rows: int, columns: int = 1, height: float = 1.25, width: float = COLUMN_INCHES, **options: Any
) -> tuple[Figure, Any]:
    """A figure and its flat array of axes, each `height` inches high."""
    figure = Shown(figsize=(width, rows * height + 0.8), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **options).ravel()


def line(index: int) -> dict[str, Any]:
    """The colour and marker of a series."""
    return {"color": COLOURS[index % len(COLOURS)], "marker": MARKERS[index % len(MARKERS)]}


def plain(text: str) -> str:
    """A user's text, which Matplotlib must take neither for mathematics nor for a hidden label."""
    return ("\u200a" if text.startswith("_") else "") + text.replace("$", r"\$")


def legend(figure: Figure) -> None:
    """One legend under the figure, with each label of any panel once."""
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    if entries:
        columns = max(1, min(len(entries), int(15 * figure.get_figwidth()) // (max(map(len, entries)) + 7)))
        figure.set_figheight(figure.get_figheight() + 0.14 * (-(-len(entries) // columns) - 1))
        figure.legend(list(entries.values()), list(entries), loc="outside lower center", ncols=columns)


def save(figure: Figure, path: Path) -> None:
    """Write a PNG or a PDF that does not change from run to run."""
    with styled():
        figure.savefig(path, metadata={"CreationDate": None} if path.suffix == ".pdf" else {"Software": None})
