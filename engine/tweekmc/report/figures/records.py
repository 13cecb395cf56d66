"""Figures of one record: its waveform, and its dynamic spectrum with the fitted harmonics."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from numpy.lib.stride_tricks import sliding_window_view

from tweekmc.estimators.options import Options
from tweekmc.estimators.steps.analysis import Analysis
from tweekmc.physics.constants import KILOMETRE, MILLISECOND
from tweekmc.physics.paper import rays
from tweekmc.physics.paper.ionosphere import cutoff_frequency
from tweekmc.quantities import HEIGHTS
from tweekmc.report.figures import style

FRAME = 4e-3
HIGHEST_FREQUENCY = 12e3
DYNAMIC_RANGE = 55.0
TRUTH_COLOUR = "#E6B800"


def draw_spectrogram(axes: Any, record: np.ndarray, rate: float, onset: float, noisy: bool = True) -> Any:
    """The dynamic spectrum in grey, over milliseconds from the onset and kilohertz. A `noisy` floor is left blank."""
    length = round(FRAME * rate)
    hop = max(length // 16, 1)
    scaled = (record - record.mean()) / (np.abs(record).max() or 1)
    frames = sliding_window_view(np.pad(scaled, length // 2), length)[::hop] * np.hanning(length)
    bins = min(int(4 * FRAME * HIGHEST_FREQUENCY), 2 * length)
    level = 20 * np.log10(np.abs(np.fft.rfft(frames, 4 * length))[:, :bins].T + 1e-12)
    extent = (
        -onset / MILLISECOND,
        (len(frames) * hop / rate - onset) / MILLISECOND,
        0,
        bins * rate / (4 * length) / 1e3,
    )
    level -= level.max()
    floor = max(np.median(level), -DYNAMIC_RANGE) if noisy else -DYNAMIC_RANGE
    image = axes.imshow(
        level,
        origin="lower",
        aspect="auto",
        extent=extent,
        cmap="gray_r",
        vmin=floor,
        vmax=max(-8, floor + 1),
    )
    axes.set(xlabel="Time from the onset, ms", ylabel="Frequency, kHz", xlim=extent[:2], ylim=extent[2:])
    return image


def add_colour_bar(image: Any, beside: Any) -> None:
    """The scale of a dynamic spectrum."""
    image.figure.colorbar(image, ax=beside, label="Power over its peak, dB", extend="both", pad=0.02)


def draw_harmonics(axes: Any, estimate: np.ndarray, **look: Any) -> None:
    """Eq. 10 for each mode that a row of quantities has."""
    delay = np.geomspace(0.05, axes.get_xlim()[1], 200)
    steepness = rays.steepness(delay * MILLISECOND, estimate[0] * KILOMETRE)
    for mode, height in enumerate(estimate[HEIGHTS], 1):
        if np.isfinite(height + estimate[0]):
            axes.plot(delay, cutoff_frequency(mode, height * KILOMETRE) / steepness / 1e3, linewidth=0.8, **look)


def record_figure(
    record: np.ndarray,
    rate: float,
    onset: float,
    fits: Mapping[str, np.ndarray],
    heading: str,
    unit: str = "",
    colours: Sequence[str] = style.COLOURS[1:],
) -> Figure:
    """A record with each named row of quantities drawn over it. Two loops, (channel, time), are turned to the pulse."""
    if record.ndim == 2:
        record = np.abs(record).max() * Analysis(record[None], rate, Options()).turned[0][0]
        heading += ", across the path"
    with style.styled():
        figure, (wave, spectrum) = style.panels(2, height=1.7, width=5.5, sharex=True, height_ratios=[1, 3])
        wave.plot((np.arange(len(record)) / rate - onset) / MILLISECOND, record, color="black", linewidth=0.4)
        wave.set_ylabel(f"Field, {unit}" if unit else "Signal")
        add_colour_bar(draw_spectrogram(spectrum, record, rate, onset), spectrum)
        for index, (name, estimate) in enumerate(fits.items()):
            look = {"color": colours[index % len(colours)], "linestyle": (0, (3, 3 + index))}
            draw_harmonics(spectrum, estimate, **look)
            spectrum.plot([], [], label=style.plain(name), **look)
        figure.suptitle(style.plain(textwrap.fill(heading, 90)))
        figure.align_ylabels()
        style.legend(figure)
    return figure


def replay_figure(replayed: xr.Dataset, names: Sequence[str], heading: str) -> Figure:
    """A rebuilt realisation with its truth and the stored fit of each estimator. `names` set their colours."""
    record = replayed["record"]
    rate = record.attrs["sample_rate_hz"]
    analysis = Analysis(record.to_numpy()[None], rate, Options())
    onset = analysis.curves.onset.item() if analysis.found.item() else record.attrs["onset_ms"] * MILLISECOND
    rows = {"truth": replayed["truth"].to_numpy()} | dict(
        zip(replayed["estimator"].to_numpy(), replayed["estimate"].to_numpy(), strict=True)
    )
    fits = {
        f"{name}: {row[0]:.0f} km" if np.isfinite(row[0]) else f"{name}: no distance": row for name, row in rows.items()
    }
    colours = [TRUTH_COLOUR, *(look["color"] for look in style.estimator_looks(names))]
    return record_figure(record.to_numpy(), rate, onset, fits, heading, record.attrs["units"], colours)
