"""Studies of a real station: its paths, its nights, the search for events and its map."""

import datetime

import numpy as np
import ppigrf
import pytest
import soundfile
from geographiclib.geodesic import Geodesic
from pyfiri.firi import firi2018

import tweekmc
from estimators.full_wave.test_estimator import NARROW
from simulation.test_full_wave import DENSITY, table
from tweekmc import InputError, Study
from tweekmc.report.figures.station import position_errors
from tweekmc.simulation.models.full_wave.guides import guides_of
from tweekmc.simulation.realisations import realisations_of
from tweekmc.study.plan import make_plan

HOME = (50.1, -3.5)
QUICK = {"sample_rate_hz": 20000, "h_prime_km": 85, "noise_ratio": 0.03}


def paths_of(station, count=1, **parameters):
    return guides_of(realisations_of(make_plan(0, parameters, station=station), [{}], range(count)))[0]


def test_a_path_has_igrfs_field_and_the_azimuth_of_travel_at_both_ends():
    (path,) = paths_of(HOME, bearing_deg=250, distance_km=3000)
    stroke = Geodesic.WGS84.Direct(*HOME, 250, 3e6)
    line = Geodesic.WGS84.Inverse(stroke["lat2"], stroke["lon2"], *HOME)
    for guide, end in ((path.guides[0], "1"), (path.guides[-1], "2")):
        parts = ppigrf.igrf(line[f"lon{end}"], line[f"lat{end}"], 90, datetime.datetime(2025, 1, 1))
        east, north, up = np.ravel(parts)
        assert 1e9 * guide.field == pytest.approx(np.linalg.norm([east, north, up]), rel=1e-4)
        assert guide.dip == pytest.approx(np.arctan(-up / np.hypot(east, north)), abs=1e-4)
        assert guide.azimuth == pytest.approx(np.radians(line[f"azi{end}"]) - np.arctan2(east, north), abs=1e-3)


def test_a_southern_night_is_firis_of_half_a_year_on():
    (path,) = paths_of((-45, 170), ionosphere="firi", day_of_year=15 + 182.5, f107=200)
    expected = firi2018().asDataArray().sel(doy=15, chi=130, lat=45, f10_7=200, alt=[80, 85, 95])
    np.testing.assert_allclose(path.guides[-1].profile.density(np.array([80e3, 85e3, 95e3])), expected, rtol=1e-6)
    assert 84e3 < path.h_prime < 85.5e3


def test_the_ionosphere_undulates_with_its_rms_and_its_correlation():
    paths = paths_of(HOME, 400, distance_km=1000, undulation_km=1.5, beta_per_km=0.6)
    # The air stays where it is, so h′ rises by (β − 0.15)/β of the lift.
    lifts = np.array([[path.guides[end].profile.h_prime - 88e3 for end in (0, -1)] for path in paths]) / 0.75
    assert lifts.std() == pytest.approx(1500, rel=0.08) and np.corrcoef(lifts.T)[0, 1] == pytest.approx(0.37, abs=0.1)
    means = [np.average([guide.profile.h_prime for guide in path.guides], weights=[1, 4, 1]) for path in paths]
    np.testing.assert_allclose([path.h_prime for path in paths], means, atol=60)


@pytest.mark.parametrize(
    ("keys", "parameters", "message"),
    [
        ({}, {"bearing_deg": 10}, "bearing_deg needs a station"),
        ({}, {"model": "full-wave", "undulation_km": 1}, "undulation_km needs a station"),
        ({"station": HOME}, {"dip_deg": 60}, "dip_deg is decided by the station"),
        ({"station": HOME}, {"model": "paper"}, 'implies model = "full-wave"'),
        ({"station": HOME}, {"geometry": ["flat", "spherical"]}, 'implies geometry = "spherical"'),
        ({"station": HOME}, {"f107": 100}, 'f107 needs ionosphere = "firi"'),
        ({"station": HOME}, {"ionosphere": "firi", "h_prime_km": 85}, "FIRI gives the whole ionosphere"),
        ({"station": (69, 19)}, {"ionosphere": "firi"}, "FIRI covers latitudes up to 60°"),
        ({"station": HOME}, {"undulation_km": 2.5}, "from 80.5 to 95.5 km"),
        (
            {"station": (25, 80)},
            {"bearing_deg": {"uniform": [160, 200]}, "distance_km": 3000},
            "dip is under 5°.* 1\\d\\d\\d km",
        ),
        ({"station": "nowhere"}, {}, "latitude and longitude"),
    ],
)
def test_what_a_station_decides_or_cannot_have_is_refused(keys, parameters, message):
    with pytest.raises(InputError, match=message):
        Study(**keys, parameters=parameters)


@pytest.mark.long
def test_a_stations_study_solves_each_path_once_maps_its_errors_and_replays(tmp_path, client, monkeypatch):
    from tweekmc.simulation.models.full_wave import solved as guides

    solved, along = [], guides.terms_along
    monkeypatch.setattr(guides, "terms_along", lambda paths, *rest: solved.append(paths) or along(paths, *rest))
    parameters = QUICK | {"bearing_deg": [60, 130], "component": "loops", "current_ka": [-20, 20]}
    study = Study(
        station="50°06'N 3°30'W", realisations=10, estimators=[{"name": "full-wave", **NARROW}], parameters=parameters
    )
    summary = tweekmc.run(study, tmp_path, client)
    assert len(solved) == 2
    assert (summary["rmse"].sel(quantity=["distance_km", "h_prime_km", "bearing_deg"]) < [15, 0.4, 2]).all()
    record = tweekmc.replay(tmp_path, 0, bearing_deg=60, current_ka=20)["record"]
    np.testing.assert_array_equal(
        record, tweekmc.synthesise(0, station=HOME, **parameters | {"bearing_deg": 60, "current_ka": 20})
    )
    labels = [axes.get_xlabel() for axes in tweekmc.figures(tmp_path)["station-map"].axes]
    assert {"Found, %", "Position error, km"} <= set(labels)


def test_an_error_in_position_is_the_distance_between_the_two_places():
    true, found = (Geodesic.WGS84.Direct(*HOME, *place) for place in ((70, 3e6), (73, 3.1e6)))
    expected = Geodesic.WGS84.Inverse(true["lat2"], true["lon2"], found["lat2"], found["lon2"])["s12"] / 1e3
    assert position_errors(3000.0, 100.0, 3.0) == pytest.approx(expected, rel=0.005)


@pytest.mark.long
def test_each_scenario_may_have_a_profile_with_a_true_h_prime(tmp_path, client):
    for name, factor in (("quiet", 1), ("dense", np.e)):
        (tmp_path / f"{name}.csv").write_text(table(density=factor * DENSITY))
    text = 'realisations = 2\n[parameters]\nmodel = "full-wave"\nsample_rate_hz = 16000\n[scenarios]\nplain = {}\n'
    (tmp_path / "s.toml").write_text(text + 'quiet = { profile = "quiet.csv" }\ndense = { Profile = "dense.csv" }')
    tweekmc.run(tmp_path / "s.toml", tmp_path / "out", client)
    (tmp_path / "dense.csv").unlink()
    truth = tweekmc.open_results(tmp_path / "out")["samples"]["truth"][:, 0]
    # The ceiling of 3000 per cm³ lowers the density at h′ by 1.4%.
    np.testing.assert_allclose(truth[:, 1:3], [[88, 0.6], [85, np.nan], [85 - 1 / 0.6, np.nan]], atol=0.04)
    assert truth[0, 3] > truth[1, 3] > truth[2, 3] and len(tweekmc.to_dataframe(tmp_path / "out")) == 6
    assert "the profile of 59 heights" in tweekmc.write_report(tmp_path / "out").read_text(encoding="utf-8")


def always(records, rate):
    return {"distance_km": np.ones(len(records))}


@pytest.mark.parametrize(
    ("ratios", "count"), [([0.03, 0.1], 10), pytest.param([0.03, 0.045, 0.055, 0.065], 300, marks=pytest.mark.slow)]
)
def test_with_search_a_cells_rate_is_that_of_invert_on_a_recording(ratios, count, tmp_path, client):
    night = {"model": "full-wave", "geometry": "spherical", "sample_rate_hz": 24000, "h_prime_km": 85}
    night |= {"distance_km": 2000, "azimuth_deg": 0}
    clean = tweekmc.synthesise(**night).to_numpy()
    keys = {"realisations": count, "estimators": [always], "parameters": night | {"noise_ratio": ratios}}
    rates = tweekmc.run(Study(search=True, **keys), tmp_path / "a", client)["detection_rate"][0, :, 0]
    found = []
    for ratio in ratios:
        sound = ratio * clean[48:528].std() * np.random.default_rng(0).standard_normal((count, 7200))
        sound[:, 3000 : 3000 + len(clean)] += clean
        soundfile.write(tmp_path / "r.wav", 0.5 * sound.ravel() / abs(sound).max(), 24000, "FLOAT")
        found.append(tweekmc.find_tweeks(tmp_path / "r.wav").sizes["event"] / count)
    print(rates.values, found)
    np.testing.assert_allclose(rates, found, atol=0.1)
    assert rates[0] > 0.9 and "missed" in set(tweekmc.to_dataframe(tmp_path / "a")["status"])
