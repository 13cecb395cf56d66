"""The paper's computed figures that need no Monte Carlo samples: Figs. 1, 2, 4 and 5."""

import numpy as np
from matplotlib.figure import Figure

from tweekmc.estimators.invert import invert
from tweekmc.estimators.options import Options
from tweekmc.estimators.steps.analysis import Analysis
from tweekmc.parameters import PARAMETERS
from tweekmc.physics.constants import KILOMETRE, MILLISECOND
from tweekmc.physics.paper import rays
from tweekmc.physics.paper.ionosphere import Profile, cutoff_frequency, reflection_height
from tweekmc.physics.paper.waveguide import PaperWaveguide
from tweekmc.physics.synthesis import spectra_with_slopes
from tweekmc.quantities import HEIGHTS, MODES
from tweekmc.report.figures import style
from tweekmc.report.figures.records import add_colour_bar, draw_spectrogram
from tweekmc.simulation.realisations import realisations_of, setup_of
from tweekmc.simulation.records import synthesise_clean
from tweekmc.simulation.synthesise import synthesise
from tweekmc.study.plan import make_plan

RATE, H_PRIME, BETA = (float(PARAMETERS[name].default) for name in ("sample_rate_hz", "h_prime_km", "beta_per_km"))
PUBLISHED_FITS = {300: (290, 87.7, 0.65), 3000: (2972, 88.0, 0.60)}
"""The paper's noise-free distance, h′ and β, by true distance."""


def spectrum_and_waveform() -> Figure:
    """Fig. 1."""
    batch = realisations_of(make_plan(0, {}), [{}], range(1))
    clean = synthesise_clean(np, batch)
    scene = clean.details.scene
    frequency = np.arange(10.0, 16_000, 4)
    # Just below the real axis, where the mode sum is defined at the cutoffs too.
    below_axis = (frequency - 0.1j).astype(np.complex64)
    (spectra,) = spectra_with_slopes(below_axis, scene, setup_of(batch), PaperWaveguide())
    field = spectra[0, 0]
    figure, (top, bottom) = style.panels(2, height=1.5)
    top.plot(frequency / 1e3, 1e9 * np.abs(field), color=style.COLOURS[0], linewidth=0.6)
    top.set(xlabel="Frequency, kHz", ylabel="Spectrum, nA/(m Hz)", xlim=(0, 16), ylim=(0, None))
    time = np.arange(clean.records.shape[-1]) / RATE - scene.onset[0]
    bottom.plot(time / MILLISECOND, 1e6 * clean.records[0, 0], color=style.COLOURS[0], linewidth=0.6)
    bottom.set(xlabel="Time from the onset, ms", ylabel="Magnetic field, µA/m", xlim=(-1, 15))
    figure.align_ylabels()
    return figure


def dynamic_spectrum() -> Figure:
    """Fig. 2: the points that `regression` reads, on a plain spectrogram."""
    record = synthesise(seed=0).to_numpy()
    analysis = Analysis(record[None], RATE, Options())
    figure, (axes,) = style.panels(1, height=2.2)
    add_colour_bar(draw_spectrogram(axes, record, RATE, analysis.curves.onset.item(), noisy=False), axes)
    delay = analysis.points.delay[0, 0] / MILLISECOND
    frequency = analysis.points.frequency[0] / 1e3
    axes.plot(
        np.tile(delay, MODES),
        frequency.ravel(),
        "o",
        color=style.COLOURS[1],
        markersize=2.2,
        label="extracted branches",
    )
    style.legend(figure)
    return figure


def sphericity() -> Figure:
    """Fig. 4, with τ0 marked on each curve."""
    figure, (axes,) = style.panels(1, height=1.9)
    delay, height = np.linspace(0.4, 20, 500) * MILLISECOND, H_PRIME * KILOMETRE
    for index, distance in enumerate(np.arange(1, 6) * 1000 * KILOMETRE):
        shift = rays.sphericity_shift(delay, distance, height)
        start = rays.flat_earth_delay(distance, height)
        axes.plot(delay / MILLISECOND, shift, color=style.COLOURS[index], label=f"{distance / KILOMETRE:.0f} km")
        axes.plot(start / MILLISECOND, np.interp(start, delay, shift), **style.line(index))
    axes.axhline(10, color="0.5", linewidth=0.5, linestyle=":", label="10 Hz")
    axes.set(xlabel="Time from the onset, ms", ylabel="Spherical minus flat, Hz", xlim=(0, 20), ylim=(0, 50))
    style.legend(figure)
    return figure


def recovered_heights() -> Figure:
    """Fig. 5."""
    figure, panels = style.panels(2, height=1.7, sharex=True)
    frequency = np.linspace(1400, 9500, 100)
    for axes, (distance, theirs) in zip(panels, PUBLISHED_FITS.items(), strict=True):
        found = invert(synthesise(seed=0, distance_km=distance), RATE, "regression")["estimate"].to_numpy()[0]
        for (h_prime, beta), look, name in (
            ((H_PRIME, BETA), "k-", "true h1"),
            (found[1:3], "--", "fitted h1"),
        ):
            curve = reflection_height(frequency, Profile(h_prime * KILOMETRE, KILOMETRE / beta))
            axes.plot(frequency / 1e3, curve / KILOMETRE, look, label=name, linewidth=0.8)
        cutoffs = cutoff_frequency(np.arange(1, MODES + 1), found[HEIGHTS] * KILOMETRE)
        axes.plot(cutoffs / 1e3, found[HEIGHTS], "o", color=style.COLOURS[1], label="recovered")
        form = "{:.0f} km, h′ {:.1f} km, β {:.2f}".format
        axes.text(
            1,
            0.98,
            f"ours: {form(*found[:3])}\npaper: {form(*theirs)}",
            transform=axes.transAxes,
            ha="right",
            va="top",
            fontsize=7,
        )
        axes.set(title=f"{distance} km, no noise", ylabel="Height, km")
    panels[-1].set_xlabel("Frequency, kHz")
    style.legend(figure)
    return figure
