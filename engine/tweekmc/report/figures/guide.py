"""Figures for a study with the full-wave model: the errors by direction, and what the guide does to a tweek."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from tweekmc.backend.host import on_host
from tweekmc.parameters import COMPONENTS, FULL_WAVE, LOOPS, PAPER, Role, Value, names_with
from tweekmc.physics.constants import MILLISECOND
from tweekmc.physics.full_wave import modes
from tweekmc.physics.full_wave.plasma import Guide
from tweekmc.physics.full_wave.reflection.sections import attenuation
from tweekmc.report.figures import style
from tweekmc.report.figures.records import add_colour_bar, draw_spectrogram
from tweekmc.report.figures.sweeps import note_if_empty
from tweekmc.report.view import View, enough, setting
from tweekmc.simulation.models.full_wave.guides import guides_of
from tweekmc.simulation.realisations import realisations_of
from tweekmc.simulation.recipe import PROFILE, Recipe
from tweekmc.simulation.synthesise import one_record

DIRECTIONS = {"westward": 270.0, "eastward": 90.0}
MOST_DIPS = 3
DECIBELS_PER_MEGAMETRE = 20e6 / math.log(10)
"""For one neper per metre."""


def has_one_guide(view: View) -> bool:
    """Whether the study has full-wave records whose guide is the same all along the path."""
    return any(model.name == FULL_WAVE for model in view.plan.models) and not view.plan.station


def _shown_values(view: View) -> dict[str, Value]:
    """Every parameter of the detailed cell's first realisation, with nothing added to the tweek."""
    batch = realisations_of(view.plan, [view.plan.cell(tuple(view.place.values()))], range(1))
    quiet = dict.fromkeys(names_with(Role.NOISE | Role.RECEIVER), 0.0)
    return {name: column[0].item() for name, column in batch.values.items()} | quiet | {"model": FULL_WAVE}


def _shown_profile(view: View) -> Any:
    return view.plan.cell(tuple(view.place.values())).get(PROFILE, view.plan.profile)


def _heading(view: View, values: dict[str, Value], *names: str) -> str:
    shown = [name for name in names if name not in view.plan.unused()]
    text = ", ".join(setting(name, float(f"{values[name]:.4g}")) for name in shown)
    return f"At {text}"


def direction_figure(view: View) -> Figure:
    """The median errors of the distance and h′ against the azimuth, with a column for each dip."""
    free = [name for name in ("azimuth_deg", "dip_deg") if name in view.plan.axes]
    data = view.along(*free).sortby("azimuth_deg")
    errors = data["median_error"].where(enough(data))
    dips = view.plan.axes.get("dip_deg", ())
    shown = np.unique(np.linspace(0, len(dips) - 1, MOST_DIPS).round().astype(int)) if dips else [0]
    width = style.COLUMN_INCHES * (1 + 0.5 * (len(shown) - 1))
    figure, panels = style.panels(3, len(shown), width=width, sharex=True, sharey="row")
    rows = (("distance_km", "Distance"), ("h_prime_km", "h′"), ("mode1_height_km", "Mode 1 height"))
    for row, (quantity, name) in zip(panels.reshape(3, -1), rows, strict=True):
        row[0].set_ylabel(f"{name}\nmedian error, km")
        if note_if_empty(row[0], errors.sel(quantity=quantity)):
            continue
        for axes, place in zip(row, shown, strict=True):
            lines = errors.sel(quantity=quantity).isel({"dip_deg": place} if dips else {})
            for index, estimator in enumerate(view.estimators):
                axes.plot(data["azimuth_deg"], lines[index], label=style.plain(estimator), **view.looks[index])
            axes.axhline(0, color="0.6", linewidth=0.5, zorder=0)
    for top, bottom, shown_index in zip(panels, panels[-len(shown) :], shown, strict=False):
        top.set_title(setting("dip_deg", dips[shown_index]) if dips else "")
        bottom.set_xlabel("Azimuth of travel, deg (90 is eastward)")
        bottom.locator_params(axis="x", steps=[1, 3, 4.5, 9, 10], nbins=6)
    figure.suptitle(view.heading(free))
    figure.align_ylabels()
    style.legend(figure)
    return figure


def two_models_figure(view: View) -> Figure:
    """One stroke's dynamic spectrum in the paper's model, and in the full-wave model in two directions."""
    values = _shown_values(view)
    values |= {"component": COMPONENTS[0]} if values["component"] == LOOPS else {}
    component = COMPONENTS[values["component"] == "electric"]
    upright: dict[str, Value] = {"model": PAPER, "component": component, "horizontal_km": 0.0}
    recipes = {"The paper's model": Recipe(0, values | upright, {}, None)}
    for name, azimuth in DIRECTIONS.items():
        recipes[f"Full-wave, {name}"] = Recipe(0, values | {"azimuth_deg": azimuth}, {}, _shown_profile(view))
    figure, panels = style.panels(1, 3, height=1.7, width=2 * style.COLUMN_INCHES, sharey=True)
    for axes, (title, recipe) in zip(panels, recipes.items(), strict=True):
        record = one_record(recipe, {}, 0, None).to_numpy()
        rate, onset = float(values["sample_rate_hz"]), float(values["onset_ms"]) * MILLISECOND
        image = draw_spectrogram(axes, record, rate, onset, noisy=False)
        axes.set_title(title)
        axes.label_outer()
    add_colour_bar(image, panels)
    figure.suptitle(_heading(view, values, "distance_km", "h_prime_km", "beta_per_km", "field_ut", "dip_deg"))
    return figure


def _draw_attenuation(axes: Any, guide: Guide) -> Any:
    frequency = np.arange(500, 12_000, 12.0)[:, None]
    with on_host():
        found = modes.solve(guide, frequency[:, 0] + 0j)
    kept = found.sine != 0
    across, along = np.abs(found.across[kept]) ** 2, np.abs(found.along[kept]) ** 2
    return axes.scatter(
        np.broadcast_to(frequency / 1e3, kept.shape)[kept],
        DECIBELS_PER_MEGAMETRE * attenuation(frequency, found.sine)[kept],
        c=along / np.maximum(across + along, 1e-300),
        s=1,
        linewidths=0,
        cmap="plasma",
        norm=Normalize(0, 1.1),
        rasterized=True,
    )


def attenuation_figure(view: View) -> Figure:
    """Each mode's attenuation against frequency, in two directions."""
    values = _shown_values(view)
    guide = guides_of(realisations_of(Recipe(0, values, {}, _shown_profile(view)), [{}], range(1)))[0][0]
    assert isinstance(guide, Guide)
    figure, panels = style.panels(2, height=1.6, sharex=True, sharey=True)
    for axes, (name, azimuth) in zip(panels, DIRECTIONS.items(), strict=True):
        dots = _draw_attenuation(axes, replace(guide, azimuth=math.radians(azimuth)))
        axes.set(title=name.capitalize(), yscale="log", ylim=(0.1, 200), ylabel="Attenuation, dB/Mm")
        axes.yaxis.set_major_formatter("{x:g}")
    panels[-1].set_xlabel("Frequency, kHz")
    bar = figure.colorbar(dots, ax=panels, label="Share of the magnetic field's power along the path", aspect=30)
    bar.ax.set_ylim(0, 1)
    figure.suptitle(_heading(view, values, "h_prime_km", "beta_per_km", "dip_deg"))
    return figure
