"""Every network's layout, and lists as people save them."""

import datetime
import gzip
import json

import h5py
import numpy as np
import pytest
from geographiclib.geodesic import Geodesic
from hypothesis import given, settings
from hypothesis import strategies as st

from tweekmc import InputError
from tweekmc.physics.earth.geodesic import distances_to
from tweekmc.recordings.network.lists import read_list, strokes_near

TIME = datetime.datetime(2025, 3, 4, 3, 0, 1, 204518, datetime.UTC).timestamp()
SIG = '"sig":[{"sta":1,"time":5,"lat":50.0,"lon":9.0},{"sta":2,"time":7,"lat":51.0,"lon":8.0}]'
STROKE = '{"timeStamp":"2025-03-04T03:00:01.204518","longitude":-71.042,"latitude":12.3456}'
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
    "Blitzortung's text": "2025-03-04 03:00:01.204518000 pos;12.3456;-71.042;0 str;0.00 dev;4100 sta;3;9;11,12,13",
    "ENTLN's archive": "ID,Lightning_Time,Lightning_Time_String,Latitude,Longitude,Stroke_Solution,Offsets,Confidence\n"
    '1,3/4/2025 3:00:01 AM,2025-03-04T03:00:01.204518000,12.3456,-71.042,"{"v":"4","ns":9}",,100',
    "a flash's portions": f'{{"timeStamp":"2025-03-04T03:00:01","lat":12,"lon":-71,"portions":[{STROKE}]}}',
    "a sensor within": f'{STROKE[:-1]},"sensor":{{"time":5,"lat":50.0,"lon":9.0}}}}',
    "a place within": '{"time":"2025-03-04T03:00:01.204518Z","location":{"latitude":12.3456,"longitude":-71.042}}',
    "GeoJSON": '{"features":[\n{"geometry":{"coordinates":[-71.042,12.3456]},\n'
    '"properties":{"time":1741057201.204518}}]}',
    "exponents": "2025/03/04,03:00:01.204518,1.23456e+01,-7.1042E+01",
    "a date in words": "Tue, 4 March 2025 03:00:01.204518 12.3456 -71.042",
    "a longitude that shows": "04.03.2025 03:00:01.204518 UTC|288.958|12.3456|-23.5",
    "two clocks": "time_local,time_utc,lat,lon\n2025-03-04 09:00:01.2,04-Mar-2025 3:00:01.204518 AM,12.3456,288.958",
}


@pytest.mark.parametrize(("encoding", "ending"), [("utf-8", "\n"), ("utf-16", "\r\n"), ("utf-8-sig", "\r")])
@pytest.mark.parametrize("name", LISTS)
def test_every_layout_gives_the_same_stroke(tmp_path, name, encoding, ending):
    (tmp_path / "a").write_text(f"{LISTS[name]}\n" * 2, encoding, newline=ending)
    rows = read_list(tmp_path / "a")
    rows[:, 2] %= 360
    np.testing.assert_allclose(rows, [[TIME, 12.3456, 288.958]] * 2, rtol=0, atol=1e-6)


@given(st.floats(-90, 90), st.floats(-180, 180), st.integers(1, 250), st.sampled_from([*",;|"]), st.integers(0, 99))
def test_spaces_that_pad_some_cells_do_not_part_them(tmp_path, latitude, longitude, count, separator, seed):
    around = np.random.default_rng(seed).uniform(-30, 30, (count, 2))
    places = np.c_[(latitude + around[:, 0]).clip(-90, 90), (longitude + 2 * around[:, 1] + 180) % 360 - 180].round(4)
    rows = (f"2025/03/04,03:00:01.204518,{north:8.4f},{east:9.4f}, 11.0, 9\n" for north, east in places)
    (tmp_path / "a").write_text("".join(rows).replace(",", separator))
    np.testing.assert_allclose(read_list(tmp_path / "a"), np.c_[np.full(count, TIME), places], rtol=0, atol=1e-6)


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
        (LISTS["GLD360"] + "\n2025-03-04 03:00:01.2 95 400" * 3, "3 of its rows.* line 2"),
        ("time,tz,lat,lon\n2025-03-04 03:00:01.2,CEST,12,-71", "column 'tz' may change"),
        ("time,lat,lon,where\n2025-03-04 03:00:01.2,12,-71,Europe/Paris", "column 'where' may change"),
        ("time,lat,lat_min,lon,lon_min\n2025-03-04 03:00:01.2,12,20.7,71,2.5", "column 'lat_min' may change"),
        ("time,lat,min,lon\n2025-03-04 03:00:01.2,12,20.7,71", "column 'min' may change"),
        ("time,offset_ms,lat,lon\n2025-03-04 03:00:01.2,17,12,-71", "column 'offset_ms' may change"),
        ("time,ms,lat,lon\n2025-03-04 03:00:01.204,731,12,-71", "column 'ms' does not fit"),
        ("time (WIB),lat,lon\n2025-03-04 03:00:01.2,12,-71", "not of UTC"),
        ("# All times are local time\ntime,lat,lon\n2025-03-04 03:00:01.2,12,-71", "title .* not of UTC"),
        ("time,lat,lon\n45720.125013941,12.3,-71.2", "spreadsheet's count of days"),
        ("2025-03-04 03:00:01.2 -05 12.3456 -71.042", "'-05' after its time is no latitude"),
        (f'{STROKE[:-1]},"others":[{STROKE}]}}', "'others' holds times or places"),
        ("time,lat,lon\n2025-03-04 03:00:01.2,12,7\ntime,lon,lat\n2025-03-04 03:00:02.2,7,12", "Line 3 has other"),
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


def test_seconds_may_lack_their_zero_as_fortran_writes_them(tmp_path):
    (tmp_path / "a").write_text(
        "2025  3  4  3  0   .204518   12.3456  -71.0420\n2025  3  4  3  0  1.204518 12.3456 -71.042"
    )
    np.testing.assert_allclose(read_list(tmp_path / "a")[:, 0], [TIME - 1, TIME], rtol=0, atol=1e-6)


def test_a_satellites_files_give_the_brightest_group_of_each_pulse(tmp_path):
    """They are packed as NOAA's guide to the product describes."""
    for name, second in (("a.nc", 0), ("b.nc", 20)):
        with h5py.File(tmp_path / name, "w") as file:
            packed = np.rint((np.array([1.2, 1.202, 1.204, 1.26, 1.203, 17.5]) + 5) / 3.8e-4).astype("u2").view("i2")
            file["group_time_offset"] = packed
            about = {
                "units": np.bytes_(f"seconds since 2025-03-04 03:00:{second:02}.000"),
                "_Unsigned": np.bytes_("true"),
            }
            file["group_time_offset"].attrs.update(
                about, scale_factor=np.float32([3.8e-4]), add_offset=np.float32([-5])
            )
            file["group_lat"], file["group_lon"] = [12, 12.1, 12, 12, 20, 12], [-71.0] * 6
            file["group_energy"], file["group_parent_flash_id"] = [2, 9, 3, 1, 1, 1], [7, 7, 7, 7, 8, 9]
    rows = read_list(tmp_path / "a.nc")
    np.testing.assert_allclose(
        rows[:, :2] - [int(TIME) - 1, 0], [[1.202, 12.1], [1.26, 12], [1.203, 20], [17.5, 12]], atol=3e-4
    )
    assert len(strokes_near((10, -70), tmp_path).arrival) == 8


MOMENTS = [
    datetime.datetime(2026, 3, 14, 11, 59, 58, 81_000) + n * datetime.timedelta(seconds=7, microseconds=140_037)
    for n in range(9)
]
PLACES = [(12.3456 - 4.1 * n, -71.042 + 17.3 * n) for n in range(9)]
HOURS = datetime.timedelta(hours=1)
TIMES = {
    "ISO": lambda t: {"time": f"{t.isoformat()}Z"},
    "ISO with a zone": lambda t: {"Timestamp": f"{(t - 5 * HOURS).isoformat()}-05:00"},
    "Unix": lambda t: {"epoch": f"{t.replace(tzinfo=datetime.UTC).timestamp():.6f}"},
    "two cells": lambda t: {"DATE": f"{t:%Y/%m/%d}", "TIME": f"{t:%H:%M:%S.%f}"},
    "in words": lambda t: {"date": f"{t:%d %b %Y}", "time (UTC)": f"{t:%H:%M:%S.%f}"},
    "American": lambda t: {"date": f"{t:%B %d %Y}", "time": f"{t:%I:%M:%S.%f}", "ampm": f"{t:%p}"},
    "a column of zones": lambda t: {"time": f"{t + 5.5 * HOURS:%Y-%m-%dT%H:%M:%S.%f}", "utc_offset": "+05:30"},
    "a column of hours": lambda t: {"time": f"{t - 3 * HOURS:%Y-%m-%dT%H:%M:%S.%f}", "TimeZone": "-3"},
    "a named zone": lambda t: {"time": f"{t + HOURS:%Y-%m-%dT%H:%M:%S.%f}", "zone": "CET"},
    "whole seconds": lambda t: {"time": f"{t:%Y-%m-%dT%H:%M:%S}", "nanos": str(1000 * t.microsecond)},
    "further digits": lambda t: {"time": t.isoformat(timespec="milliseconds"), "usec": str(t.microsecond % 1000)},
    "repeated digits": lambda t: {"time": t.isoformat(timespec="milliseconds"), "micros": str(t.microsecond)},
    "two fractions": lambda t: {
        "time": f"{t:%Y-%m-%dT%H:%M:%S}",
        "ms": str(t.microsecond // 1000),
        "us": str(t.microsecond % 1000),
    },
    "an unnamed fraction": lambda t: {"time": f"{t:%Y-%m-%dT%H:%M:%S}", "subsec": str(t.microsecond)},
    "a calendar": lambda t: dict(
        zip(("Year", "Month", "Day", "Hour", "Min", "Sec"), f"{t:%Y %m %d %H %M %S.%f}".split(), strict=True)
    ),
}
ANGLES = {
    "plain": lambda north, east: {"lat": f"{north:.4f}", "lon": f"{east:.4f}"},
    "to 360": lambda north, east: {"Latitude": f"{north:.4f}", "Longitude": f"{east % 360:.4f}"},
    "letters": lambda north, east: {
        "LAT": f"{abs(north):.4f}{'NS'[north < 0]}",
        "LNG": f"{abs(east):.4f}{'EW'[east < 0]}",
    },
    "columns of letters": lambda north, east: {
        "lat": f"{abs(north):.4f}",
        "NS": "NS"[north < 0],
        "lon": f"{abs(east):.4f}",
        "EW": "EW"[east < 0],
    },
    "west": lambda north, east: {"lat": f"{north:.4f}", "lon(W)": f"{-east:.4f}"},
}
REFUSED = {"a named zone": "'zone'", "an unnamed fraction": "'subsec'", "west": r"'lon\(W\)'"}


@settings(max_examples=400)
@given(st.sampled_from(list(TIMES)), st.sampled_from(list(ANGLES)), st.sampled_from([*",;\t| ", "JSON"]), st.randoms())
def test_one_list_in_any_layout_gives_the_same_strokes_or_names_the_column(tmp_path, time, angles, separator, random):
    rows = [
        TIMES[time](moment) | ANGLES[angles](*place) | {"kA": "-21.5", "type": "0"}
        for moment, place in zip(MOMENTS, PLACES, strict=True)
    ]
    names = random.sample(list(rows[0]), len(rows[0]))
    if separator == "JSON":
        text = json.dumps([{name: row[name] for name in names} for row in rows], indent=random.choice([None, 2]))
    else:
        comma = separator in ";\t" and random.random() < 0.5
        lines = [names, *([row[name].replace(".", ",") if comma else row[name] for name in names] for row in rows)]
        text = "\n".join(separator.join(line) for line in lines)
    (tmp_path / "a").write_text(
        text, random.choice(["utf-8", "utf-8-sig", "utf-16"]), newline=random.choice(["\n", "\r\n"])
    )
    if causes := [REFUSED[name] for name in (time, angles) if name in REFUSED]:
        with pytest.raises(InputError, match="|".join(causes)):
            read_list(tmp_path / "a")
        return
    found = read_list(tmp_path / "a")
    found[:, 2] = (found[:, 2] + 180) % 360 - 180
    expected = np.c_[[moment.replace(tzinfo=datetime.UTC).timestamp() for moment in MOMENTS], PLACES]
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-6)
