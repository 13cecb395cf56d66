"""How every figure looks: one journal column wide, in colours that the colour-blind can tell apart."""

import io
import string
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.colors import to_hex, to_rgb
from matplotlib.figure import Figure

OUTSIDE: dict[str, Any] = {"facecolor": "white", "edgecolor": "0.55", "hatch": "//////", "linewidth": 0}
"""The look of a map's cells that lie outside the model."""

COLUMN_INCHES = 3.45
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
"""Okabe and Ito's palette."""

MARKERS = "osD^vP<>X"
DASHES = ("-", (0, (4, 1.5)), (0, (1, 1.2)), (0, (5, 1.2, 1, 1.2)))
ESTIMATOR_LOOKS = {
    "regression": (0, 0),
    "curve-fit": (5, 1),
    "matched": (2, 2),
    "waveform": (3, 3),
    "full-wave": (1, 4),
    "storm": (6, 5),
}
"""Each built-in estimator's colour and marker, in every study."""

OTHER_COLOURS = ("#E69F00", "#882255", "#777777", "#332288", "#999933", "#8C510A")
"""For users' own estimators."""

PUBLISHED = "paper"
REFERENCES = ("bound", PUBLISHED)
"""These come last in a legend."""

SETTINGS: dict[Any, Any] = {
    "font.size": 7.5,
    "axes.titlesize": 7.5,
    "axes.titlepad": 3,
    "axes.titley": 1,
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
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
    "savefig.dpi": 300,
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
    """A figure and its flat array of axes, each `height` inches high. Several get letters."""
    figure = Shown(figsize=(width, rows * height + 0.8), layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False, **options).ravel()
    for panel, letter in zip(axes, string.ascii_lowercase * (len(axes) > 1), strict=False):
        panel.set_title(f"({letter})", loc="left")
    return figure, axes


def line(index: int) -> dict[str, Any]:
    """The colour and marker of a series."""
    return {"color": COLOURS[index % len(COLOURS)], "marker": MARKERS[index % len(MARKERS)]}


def estimator_looks(names: Sequence[str]) -> list[dict[str, Any]]:
    """The line of each estimator. Its name alone sets its colour, so further settings of it differ in their dashes."""
    looks: list[dict[str, Any]] = []
    for name in names:
        own = zlib.crc32(name.encode(errors="replace"))
        place, marker = ESTIMATOR_LOOKS.get(name, (None, 5 + own % 4))
        colour = OTHER_COLOURS[own % len(OTHER_COLOURS)] if place is None else COLOURS[place]
        earlier = sum(look["color"] == colour for look in looks)
        looks.append(
            {
                "color": colour,
                "marker": MARKERS[(marker + earlier // 2) % len(MARKERS)],
                "markerfacecolor": "white" if earlier % 2 else colour,
                "markeredgewidth": 0.7,
                "linestyle": DASHES[earlier % len(DASHES)],
            }
        )
    return looks


def shades(colour: str, count: int) -> list[dict[str, Any]]:
    """Lines in one estimator's colour, from dark to light."""
    own = np.array(to_rgb(colour))
    steps = np.linspace(-0.4, 0.5, count)
    return [
        {"color": to_hex(own * (1 + step) if step < 0 else own + step * (1 - own)), "marker": marker}
        for step, marker in zip(steps, MARKERS, strict=False)
    ]


def plain(text: str) -> str:
    """A user's text, which Matplotlib must take neither for mathematics nor for a hidden label."""
    return ("\u200a" if text.startswith("_") else "") + text.replace("$", r"\$")


def legend(figure: Figure) -> None:
    """One legend under the figure, with each label of any panel once."""
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    entries |= {name: entries.pop(name) for name in REFERENCES if name in entries}
    if entries:
        columns = max(1, min(len(entries), int(15 * figure.get_figwidth()) // (max(map(len, entries)) + 7)))
        figure.set_figheight(figure.get_figheight() + 0.14 * (-(-len(entries) // columns) - 1))
        figure.legend(list(entries.values()), list(entries), loc="outside lower center", ncols=columns)


def save(figure: Figure, path: Path) -> None:
    """Write a PNG or a PDF that does not change from run to run. The layout is found once, as that is half the work."""
    with styled():
        if engine := figure.get_layout_engine():
            figure.set_dpi(SETTINGS["savefig.dpi"])
            engine.execute(figure)
            figure.set_layout_engine(None)  # With even an idle engine, Matplotlib would draw everything twice.
        figure.savefig(path, metadata={"CreationDate": None} if path.suffix == ".pdf" else {"Software": None})
