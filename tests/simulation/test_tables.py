"""Profiles and responses, as models, instruments and pandas write them. One reader serves both."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tweekmc import InputError
from tweekmc.simulation.profile import load_profile
from tweekmc.simulation.response import load_response

KM = np.arange(60, 111, 2.0)
DENSITY = 1 / (1 / (1.43e7 * np.exp(-0.15 * 85 + 0.45 * (KM - 85))) + 1 / 3000)
HERTZ = np.geomspace(100, 30000, 12)
GAIN, PHASE = 3 + np.log(HERTZ), 40 - 9 * np.log(HERTZ)

HEIGHTS = {"height": KM, "Alt (km)": KM, "z [m]": 1e3 * KM, "altitude_m": 1e3 * KM}
DENSITIES = {"density": DENSITY, "Ne/cm-3": DENSITY, "Ne (m^-3)": 1e6 * DENSITY, "electron_density_m3": 1e6 * DENSITY}
BESIDE = {"electron_collision_frequency": 1e5 + KM, "Ne/NmF2": DENSITY / 1e5, "Te (K)": 200 + KM, "ion_density": KM}
FREQUENCIES = {"frequency": HERTZ, "Freq(kHz)": HERTZ / 1e3, "f_hz": HERTZ, "Frequency (rad/s)": 2 * np.pi * HERTZ}
GAINS = {"gain": GAIN, "Level(dB)": 20 * np.log10(GAIN), "Magnitude (V/V)": GAIN}
PHASES = {"phase": PHASE, "Phase (deg)": PHASE, "phase_rad": np.radians(PHASE)}


def saved(folder, columns, separator=",", between=None, mark="", index=False, decimal="."):
    rows = pd.DataFrame(columns).to_csv(sep=separator, index=index, header=False, decimal=decimal, na_rep="NaN")
    heading = (between or separator).join([""] * index + list(columns))
    (folder / "t.txt").write_text(f"{mark}{heading}\n{rows}", encoding="utf-8")
    return folder / "t.txt"


@st.composite
def layouts(draw, *roles, beside=()):
    chosen = [draw(st.sampled_from(list(role.items()))) for role in roles]
    chosen += (
        draw(st.lists(st.sampled_from(list(beside)), unique_by=lambda pair: pair[0], max_size=2)) if beside else []
    )
    separator = draw(st.sampled_from(",;\t |"))
    style = {"separator": separator, "mark": draw(st.sampled_from(["", "# ", "* ", "%", "// "]))}
    style["decimal"] = draw(st.sampled_from(".,")) if separator in ";\t" else "."
    style["between"] = draw(st.sampled_from([separator, ","]))
    style["index"] = draw(st.booleans())
    return dict(draw(st.permutations(chosen))), style


@given(layouts(HEIGHTS, DENSITIES, beside=BESIDE.items()))
def test_a_profile_is_the_same_in_any_order_unit_and_layout(tmp_path, layout):
    found = load_profile(saved(tmp_path, layout[0], **layout[1]))
    np.testing.assert_allclose(list(found.values()), [KM, DENSITY])


@given(layouts(FREQUENCIES, GAINS, PHASES))
def test_a_response_is_the_same_in_any_order_unit_and_layout(tmp_path, layout):
    found = load_response(saved(tmp_path, layout[0], **layout[1]))
    np.testing.assert_allclose(list(found.values()), [HERTZ, GAIN, PHASE])


@pytest.mark.parametrize("padding", ["NaN", "", "#N/A"])
def test_padding_at_the_ends_is_dropped_and_a_hole_is_named(tmp_path, padding):
    frame = pd.DataFrame({"alt": KM, "ne": np.where((KM < 80) | (KM > 106), np.nan, DENSITY)})
    frame.to_csv(tmp_path / "p.csv", na_rep=padding)
    assert load_profile(tmp_path / "p.csv")["height_km"] == list(range(80, 107, 2))
    frame.where(frame != DENSITY[15]).to_csv(tmp_path / "p.csv", na_rep=padding)
    with pytest.raises(InputError, match="90, nan lacks"):
        load_profile(tmp_path / "p.csv")


def test_the_headings_that_pandas_makes_up_are_no_row(tmp_path):
    for index in (False, True):
        pd.DataFrame(np.c_[HERTZ, GAIN]).to_csv(tmp_path / "r.csv", index=index)
        np.testing.assert_allclose(list(load_response(tmp_path / "r.csv").values()), [HERTZ, GAIN])


@pytest.mark.parametrize(
    ("title", "values"),
    [
        ("# gain in dB\n", (HERTZ, 20 * np.log10(GAIN))),
        ("Frequencies are in kHz\nMeasured in May\n", (HERTZ / 1e3, GAIN)),
        ("Sweep from 100 Hz to 30 kHz, with a preamplifier of 40 dB\n", (HERTZ, GAIN)),
    ],
)
def test_a_unit_in_the_titles_counts_unless_it_is_a_numbers(tmp_path, title, values):
    found = load_response(saved(tmp_path, dict(zip(("frequency", "gain"), values, strict=True)), mark=title))
    np.testing.assert_allclose(list(found.values()), [HERTZ, GAIN])


@pytest.mark.parametrize(
    ("heading", "words"),
    [
        ("Plasma frequency (Hz)", "no column of the density"),
        ("Temperature", "headed 'temperature'"),
        ("Ne (10^3 cm-3)", "not understood"),
        ("density (1/ft3)", "not understood"),
        ("lg Ne", "logarithms"),
    ],
)
def test_a_column_is_never_guessed_against_its_heading(tmp_path, heading, words):
    with pytest.raises(InputError, match=words):
        load_profile(saved(tmp_path, {"height": KM, heading: DENSITY}))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("f;gain\n100;1\n500;2\n1.000;3\n20.000;4", "point in '1.000' may mark"),
        ("f;gain\n100;0,5\n1.500;2,5\n2.500;3,5", "point in '1.500' may mark"),
        ("f,attenuation (dB)\n100,1\n2000,2", "no column of the gain"),
        ("f,gain,phase lag\n100,1,5\n2000,2,7", "not understood"),
        ("100 Hz 1\n2 kHz 2\n20 kHz 3", "units or factors"),
        ("f,gain\n100,1\n#DIV/0!,1\n900,1\n2000,2", "Line 3"),
        ("f,gain,phase\n100,1,(5)\n2000,2,(7)", "phase has cells such as"),
        ("f,gain\n1OO,1\n500,1\n900,1\n2000,2", "Line 2"),
    ],
)
def test_what_could_be_misread_is_refused(tmp_path, text, words):
    (tmp_path / "r.csv").write_text(text)
    with pytest.raises(InputError, match=words):
        load_response(tmp_path / "r.csv")


@pytest.mark.parametrize("heading", ["Gain (dB re 1 V/T)", "gain_dB_re_1V", "Level [dB re. 1 mV/pT]"])
def test_a_reference_level_is_no_real_part(tmp_path, heading):
    (tmp_path / "a").write_text(f"Frequency (Hz),{heading}\n100,-20\n2000,0\n9000,20\n")
    np.testing.assert_allclose(load_response(tmp_path / "a")["gain"], [0.1, 1, 10])


@pytest.mark.parametrize("row", ["{} km,{} cm-3", "{}km {}/cc", "{} km;{}"])
def test_units_in_the_cells_are_named(tmp_path, row):
    (tmp_path / "a").write_text("\n".join(row.format(*pair) for pair in ((70, 1), (80, 90), (90, 900), (100, 3000))))
    with pytest.raises(InputError, match=r"cells have units, such as '90 ?km'"):
        load_profile(tmp_path / "a")
