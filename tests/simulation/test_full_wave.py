"""The full-wave model as users meet it: its parameters, profiles, truth and bound."""

import numpy as np
import pytest
import soundfile

import tweekmc
from tweekmc import InputError, Study
from tweekmc.simulation.profile import load_profile
from tweekmc.simulation.realisations import realisations_of
from tweekmc.simulation.records import bound, synthesise_clean, truth
from tweekmc.study.plan import make_plan

QUICK = {"model": "full-wave", "sample_rate_hz": 16000, "geometry": "spherical"}
HEIGHT = np.arange(62, 121.0)
DENSITY = 1 / (1 / (1.43e7 * np.exp(-0.15 * 85 + 0.45 * (HEIGHT - 85))) + 1 / 3000)


def table(row="{:g},{:.6g}", heading="height_km,density_cm3\n", height=HEIGHT, density=DENSITY):
    return heading + "".join(row.format(*pair) + "\n" for pair in zip(height, density, strict=True))


@pytest.fixture
def profile(tmp_path):
    (tmp_path / "profile.csv").write_text(table())
    return tmp_path / "profile.csv"


def test_a_profile_of_waits_densities_gives_waits_record_and_heights(profile):
    tabulated, exponential = tweekmc.synthesise(profile=profile, **QUICK), tweekmc.synthesise(h_prime_km=85, **QUICK)
    assert np.linalg.norm(tabulated - exponential) < 2e-3 * np.linalg.norm(exponential)
    assert "h_prime_km" not in tabulated.attrs

    batch = realisations_of(make_plan(0, QUICK | {"noise_ratio": 0.1}, profile=load_profile(profile)), [{}], range(1))
    clean = synthesise_clean(np, batch)
    np.testing.assert_allclose(truth(np, batch, clean)[0, :6], [1200, 85.02, np.nan, 93.48, 91.96, 91.26], atol=0.02)
    assert np.isnan(bound(np, batch, clean)[0]).tolist() == [False, True, True] + [False] * 5


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (table(heading=""), "ascii"),
        (table().replace("\n", "\r\n"), "utf-16"),
        (table("{:g};{:.6g}", "Höhe (km);Dichte (1/cm³)\n").replace(".", ","), "cp1252"),
        (table("{:8.1f} {:14.5E}", "FIRI, night\n# z [km]  Ne [cm-3]\n"), "utf-8-sig"),
        (table('"{:g}"\t"{:.6g}"\t', height=HEIGHT[::-1], density=DENSITY[::-1]), "ascii"),
        (table("{1:.6g}, {0:g}", "Ne, ALTITUDE\n"), "ascii"),
        (table(heading="height,Ne\nm,m^-3\n", height=1e3 * HEIGHT, density=1e6 * DENSITY), "ascii"),
        (table("7,{:g},{:.6g},200 # ok", ",alt_km,ne_cm3,T\n").replace(",alt", "index,alt"), "ascii"),
        (table("{1:.6g},{0:g},checked", "density,height,remarks\n"), "ascii"),
        (table(heading="h,n\n55,-1\n60,0\n"), "ascii"),
    ],
)
def test_a_profile_is_read_as_people_save_one(text, encoding, tmp_path):
    (tmp_path / "p.txt").write_bytes(text.encode(encoding))
    found = load_profile(tmp_path / "p.txt")
    np.testing.assert_allclose([found["height_km"], found["per_cm3"]], [HEIGHT, DENSITY], rtol=1e-5)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "at least two numbers"),
        (table(density=1e6 * DENSITY), "Give electrons per cm³"),
        (table(height=1e3 * HEIGHT), "height in km"),
        (table().replace("\n70,", "\n70,x"), "Line 10"),
        (table().replace("\n70,", "\n71,"), "two densities at 71 km"),
        (table().replace("\n70,", "\n70,-"), "at 70 km is not above zero"),
        (table("{:g},{:g},1", ""), "3 columns"),
        (table(heading="z,log10 Ne\n", density=np.log10(DENSITY)), "logarithms"),
        (table("{:g}\t{:,.0f}", density=np.maximum(DENSITY, 1)), "decimals or thousands"),
        ("80,1\n" * 300_000, "over 1 MB"),
    ],
    ids=range(10),
)
def test_a_bad_profile_is_refused_with_the_cause(text, message, tmp_path):
    (tmp_path / "p.csv").write_text(text)
    with pytest.raises(InputError, match=f"p.csv: .*{message}"):
        tweekmc.synthesise(profile=tmp_path / "p.csv", **QUICK)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"azimuth_deg": 270}, 'azimuth_deg needs model = "full-wave"'),
        ({"dip_deg": {"uniform": [10, 20]}, "model": "paper"}, "dip_deg needs"),
        ({"component": "along", "model": ["paper", "full-wave"]}, "no field along the path"),
        ({"model": "full-wave", "distance_km": [100, 1000]}, "distance_km must be from 300"),
        ({"model": "full-wave", "h_prime_km": {"normal": [88, 3]}}, "h_prime_km must be from 72 to 95"),
        ({"model": "full-wave", "modes": 2}, "modes is for the paper's model"),
    ],
)
def test_what_a_model_cannot_honour_is_refused(parameters, message):
    with pytest.raises(InputError, match=message):
        Study(parameters=parameters)


def test_a_profile_needs_the_full_wave_model_and_replaces_waits(profile):
    with pytest.raises(InputError, match="profile needs"):
        Study(profile=profile)
    with pytest.raises(InputError, match="beta_per_km has no effect"):
        Study(profile=profile, parameters=QUICK | {"beta_per_km": 0.5})


def test_synth_writes_the_record_along_the_path(cli, profile, tmp_path):
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in QUICK.items()]
    assert "A/m" in cli("synth", "t.wav", *flags, "--component", "along", "--profile", profile).out
    expected = tweekmc.synthesise(profile=profile, component="along", **QUICK).to_numpy()
    np.testing.assert_allclose(soundfile.read(tmp_path / "t.wav")[0], 0.9 * expected / abs(expected).max(), atol=1e-6)


def test_the_bound_is_that_of_finite_differences_of_records():
    centre = {"distance_km": 1200, "h_prime_km": 85, "beta_per_km": 0.6, "lowpass_hz": 5000} | QUICK
    clean = tweekmc.synthesise(**centre).to_numpy()
    columns = []
    for name, step in (("distance_km", 0.5), ("h_prime_km", 0.02), ("beta_per_km", 0.002)):
        more, less = (tweekmc.synthesise(**centre | {name: centre[name] + sign * step}).to_numpy() for sign in (1, -1))
        columns.append((more - less) / (2 * step))
    spectrum = np.fft.rfft(clean, 4 * len(clean))
    x = np.linspace(-1, 1, len(spectrum))
    columns += [np.fft.irfft(part * x**degree * spectrum)[: len(clean)] for degree in range(5) for part in (1, 1j)]
    jacobian = np.array(columns, float) / (0.1 * clean[32:352].std())
    expected = np.sqrt(np.diag(np.linalg.inv(jacobian @ jacobian.T))[:3])

    batch = realisations_of(make_plan(0, centre | {"noise_ratio": 0.1}), [{}], range(1))
    np.testing.assert_allclose(bound(np, batch, synthesise_clean(np, batch))[0, :3], expected, rtol=0.05)
