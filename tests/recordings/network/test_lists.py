"""Every network's layout, and lists as people save them."""

import datetime
import gzip

import numpy as np
import pytest
from geographiclib.geodesic import Geodesic
from hypothesis import given
from hypothesis import strategies as st

from tweekmc import InputError
from tweekmc.physics.earth.geodesic import distances_to
from tweekmc.recordings.network.lists import read_list, strokes_near

TIME = datetime.datetime(2025, 3, 4, 3, 0, 1, 204518, datetime.UTC).timestamp()
SIG = '"sig":[{"sta":1,"time":5,"lat":50.0,"lon":9.0},{"sta":2,"time":7,"lat":51.0,"lon":8.0}]'
LISTS = {
    "WWLLN A": "2025/03/04,03:00:01.204518, 12.3456, -71.0420, 11.0, 9",
    "WWLLN AE": "2025/3/4,03:00:01.204518,  12.3456, -071.0420, 11.0, 9, 412.00, 95.20, 5",
    "GLD360": "2025-03-04 03:00:01.204518  12.3456  -71.0420   -23.5 kA",
    "NLDN": "03/04/25 03:00:01.204518300 12.3456 -71.042 -23.5 kA 0 0.4 0.2 1.8 75 0.8 4 G",
    "UALF": "0 2025 3 4 3 0 1 204518300 12.3456 -71.0420 -23" + " 0" * 14,
    "UALF 2": "\t".join(f"2 7 2025 3 4 3 0 1 204518300 12.3456 -71.0420 0 0 -23{' 0' * 16}".split()),
    "ENTLN": "type,timestamp,latitude,longitude,peakcurrent\n0,2025-03-04T03:00:01.204518300,12.3456,-71.042,-23500",
    "Blitzortung": f'{{{SIG},"time":1741057201204518300,"lat":12.3456,"lon":-71.042,"alt":0}}',
    "longitude first": '"ID","Lon (°E)","Lat (°N)","Time (UTC)"\n"7","-71.042","12.3456","2025-03-04 03:00:01.204518Z"',
    "German": "sep=;\nDatum;Uhrzeit;Breite;Länge\n04.03.2025;03:00:01,204518;12,3456;-71,042",
    "a zone": ",time,lat,lng\n0,2025-03-03 22:00:01.204518-05:00,12.3456,-71.042",
    "Unix milliseconds": "# From 2025\nunix_time_ms\tstroke_lat\tlon\n1741057201204.518\t12.3456\t-71.042",
    "a calendar": "year,month,day,hour,min,sec,nanosec,lat,lon,lat_err\n2025,3,4,3,0,1,204518300,12.3456,-71.042,0.1",
    "spaces": "# time lat lon\n2025-03-04 03:00:01.204518 12.3456N 71.042W",
    "two clocks": "time_local,time_utc,lat,lon\n2025-03-04 09:00:01.2,04-Mar-2025 3:00:01.204518 AM,12.3456,288.958",
}


@pytest.mark.parametrize(("encoding", "ending"), [("utf-8", "\n"), ("utf-16", "\r\n"), ("utf-8-sig", "\r")])
@pytest.mark.parametrize("name", LISTS)
def test_every_layout_gives_the_same_stroke(tmp_path, name, encoding, ending):
    (tmp_path / "a").write_text(f"{LISTS[name]}\n" * 2, encoding, newline=ending)
    rows = read_list(tmp_path / "a")
    rows[:, 2] %= 360
    np.testing.assert_allclose(rows, [[TIME, 12.3456, 288.958]] * 2, rtol=0, atol=1e-6)


def test_unpadded_nanoseconds_count_nanoseconds(tmp_path):
    (tmp_path / "a").write_text(LISTS["UALF 2"].replace("204518300", "51000"))
    assert read_list(tmp_path / "a")[0, 0] == pytest.approx(int(TIME) + 51e-6, abs=1e-6, rel=0)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,lat,lon\n03/04/2025 03:00:01.2,12,-71", "day or its month first"),
        ("Time (local),lat,lon\n2025-03-04 03:00:01.2,12,-71", "not of UTC"),
        ("time,lat,lon (°W)\n2025-03-04 03:00:01.2,12,71", "north and east"),
        ("time,lat,lon\n2025-03-04 03:00:01,2,12,3,-71,0", "more cells"),
        ("time,lat,lon\n03:00:01.204518,12,-71", "no rows with a time"),
        ("t,x,y\n2025-03-04 03:00:01.2,12,-71", "headings are not understood"),
        ("time,lat,latitude,lon\n2025-03-04 03:00:01.2,12,13,-71", "2 columns"),
        ("time,lat,lon\n" + "2025-03-04 03:00:01.2,12,-71\n" * 30, "rounded to 0.1 s"),
        (LISTS["GLD360"] + "\n2025-03-04 03:00:01.2 95 10" * 3, "3 of its rows.* line 2"),
        (gzip.compress(b"a", mtime=0), "Unpack it"),
        ("", "no rows"),
    ],
)
def test_a_list_that_could_be_misread_is_refused(tmp_path, text, message):
    (tmp_path / "a").write_bytes(text if isinstance(text, bytes) else text.encode())
    with pytest.raises(InputError, match=message):
        strokes_near((10, -70), tmp_path / "a")


def test_twins_count_once_and_a_cut_row_is_named(tmp_path):
    times = ("02.000000", "01.204518", "01.204538", "01.204518")
    rows = [LISTS["WWLLN A"].replace("01.204518", time) for time in times]
    (tmp_path / "a").write_text("\n".join([*rows, "2025/03/04,03:00:03.1,-12.0, 109.0", "2025/03/04,03:0"]))
    with pytest.warns(UserWarning, match="1 of its rows.* line 6"):
        strokes = strokes_near((10, -70), [tmp_path / "a"] * 2)
    travel = Geodesic.WGS84.Inverse(10, -70, 12.3456, -71.042)["s12"] / 299_792_458
    np.testing.assert_allclose(strokes.arrival - travel, [TIME, int(TIME) + 1], rtol=0, atol=1e-6)


@given(st.floats(-90, 90), st.floats(-180, 180), st.floats(0, 360), st.floats(1e3, 1e7))
def test_the_quick_distance_is_the_geodesics(latitude, longitude, bearing, metres):
    end = Geodesic.WGS84.Direct(latitude, longitude, bearing, metres)
    assert distances_to((latitude, longitude), np.array(end["lat2"]), np.array(end["lon2"])) == pytest.approx(
        metres, abs=20
    )


def test_a_broken_first_row_is_not_taken_for_a_title(tmp_path):
    heading, row = LISTS["ENTLN"].splitlines()
    (tmp_path / "a").write_text("\n".join(["Exported 2025-03-05 12:00", heading, row.replace("12.3456", "n/a"), row]))
    with pytest.warns(UserWarning, match="line 3"):
        assert len(read_list(tmp_path / "a")) == 1


def test_a_quoted_name_between_spaces_is_one_cell(tmp_path):
    (tmp_path / "a").write_text('place time lat lon\n"San José" "2025-03-04 03:00:01.204518" 12.3456 -71.042 # checked')
    np.testing.assert_allclose(read_list(tmp_path / "a"), [[TIME, 12.3456, -71.042]], rtol=0, atol=1e-6)
