import csv
import datetime

import numpy as np
import pytest

import tweekmc
from tweekmc.estimators.result import Estimates
from tweekmc.execution.devices import ONE_GUIDE
from tweekmc.physics.earth.geomagnetism import field_over
from tweekmc.quantities import QUANTITIES
from tweekmc.recordings import inversion
from tweekmc.text.position import position_of


@pytest.mark.parametrize(
    ("position", "field", "dip"),
    [((52.07, 12.68), 49.6, 67.7), ((-34.43, 19.23), 25.5, -64.5), ((-12.05, -75.33), 24.7, -0.7), ((90, 0), 56.8, 88)],
)
def test_the_field_is_that_of_observatories_less_4_per_cent_for_the_height(position, field, dip):
    """Niemegk, Hermanus, Huancayo and the pole, in about 2020."""
    found = field_over(position, datetime.datetime(2020, 6, 1))
    assert (found.field_ut, found.dip_deg) == pytest.approx((0.96 * field, dip), abs=1.3)


def test_a_date_beyond_the_reference_field_takes_its_last_year():
    assert field_over((50, 10), datetime.datetime(2077, 1, 1)) == field_over((50, 10), datetime.datetime(2030, 1, 1))


@pytest.mark.parametrize(
    "text",
    [
        *("-33.9,18.4", " −33.9 , +18.4 ", "33.9S 18.4E", "33.9° s; 18.4° e", (-33.9, 18.4), "33°54'S 18°24'E"),
        *("S33.9 E18.4", "33.9ºS, 18.4ºE", "-33,9;18,4", "-33,9 18,4", "-33,9, 18,4", "18.4E,33.9S", "(-33.9, 18.4)"),
        *("33°54′00.0″S 18°24′00″E", "S33 54.000 E018 24.000", "S 33° 54.0', E 18° 24.0'", "-33:54:00 18:24:00"),
        *("lat -33.9, lon 18.4", "geo:-33.9,18.4", "33.9S18.4E", ("33.9S", "18.4E"), "33.9 south, 18.4 east"),
    ],
)
def test_a_station_is_read_as_people_write_one(text):
    assert position_of(text) == (-33.9, 18.4)


@pytest.mark.parametrize(
    "text",
    ["50,1,10,2", "50 1 10", "50°61'N 3°W", "Berlin", "-33.9S,18E", "18E,33W", "120,50", (1, 2, 3), 5, ("a", "b")],
)
def test_what_is_no_station_is_refused(text):
    with pytest.raises(tweekmc.InputError, match="latitude"):
        position_of(text)


def test_with_a_station_invert_fits_the_magnetised_guide_and_without_one_says_so_once(cli, tmp_path):
    field = field_over((40, -105))
    night = ["--field-ut", field.field_ut, "--dip-deg", field.dip_deg, "--geometry", "spherical", "--seed", 1]
    cli("synth", "t.wav", "--model", "full-wave", *night, "--noise-ratio", 0.01, "--sample-rate-hz", 20000)
    options = [f"--option={name}={value}" for name, value in ONE_GUIDE.items() if name != "max_h_prime_km"]

    found = cli("invert", "t.wav", "--station", "40,-105", *options, "--format", "csv")
    (row,) = csv.DictReader(found.out.splitlines())
    assert [float(row[name]) for name in ("distance_km", "h_prime_km")] == pytest.approx([1200, 88], rel=0.005)
    assert float(row["azimuth_deg"]) == pytest.approx(270, abs=15) and row["electron_density_per_cm3"]
    assert "Note" not in found.err
    assert "Azimuth" in cli("invert", "t.wav", "--station", "40,-105", *options).out

    told = {name: value for name, value in ONE_GUIDE.items() if name != "max_h_prime_km"}
    events = tweekmc.find_tweeks(tmp_path / "t.wav", station=(40, -105), **told)
    assert events.attrs["estimator"] == "full-wave" and events["distance_km"].item() == float(row["distance_km"])

    found = cli("invert", "t.wav", "t.wav", "--format", "csv")
    assert found.err.count("those of the paper's model") == 1 and "--station" in found.err
    assert 4 < float(next(csv.DictReader(found.out.splitlines()))["h_prime_km"]) - 88 < 9


def test_answers_that_point_opposite_ways_keep_their_axis_when_they_are_pooled():
    def answer(bearing):
        return Estimates(np.r_[np.full(len(QUANTITIES), 90.0), bearing], np.ones(len(QUANTITIES) + 1), *[0] * 5)

    pooled = inversion._pooled([answer(bearing) for bearing in (359, 181, 3, 177, 0)])
    assert pooled.estimate[-1] == pytest.approx(0, abs=1e-9) and pooled.uncertainty[-1] > 60
