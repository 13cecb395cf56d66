"""When a recording began, and files that are parts of one."""

import datetime
import struct

import numpy as np
import pytest
import soundfile

from recordings.files import RATE, two_tweeks, with_tweeks, write
from tweekmc import InputError, find_tweeks
from tweekmc.sound.readers import open_recording
from tweekmc.text.moments import moment_in_name, moment_of

START = datetime.datetime(2026, 3, 14, 22, 5, tzinfo=datetime.UTC)


@pytest.mark.parametrize(
    "name",
    [
        *(
            "20260314T220500Z.wav",
            "vlf_2026-03-14_22-05-00.flac",
            "ch1-20260314-220500-test.wav",
            "2026-073-220500.wav",
        ),
        *("20260314220500.mp3", "2026-03-14 22.05.00.wav", "2026-03-14_22h05.wav", "20260314_2205UT_48000.wav"),
        *("20260314T230500+0100.wav", "20260314T170500-0500.wav", "2026_03_14_22_05_00_000.mat"),
        *("2026-03-14T17:05:00-05:00.wav", "2026-03-14_17-05-00_UTC-5.wav", "2026-03-14_23-05-00_UTC+1.wav"),
        *("GMT+0530_20260315_033500.wav", "20260314_230500_+01.wav", "20260314T220500Z-01.wav"),
        *("20260314T220500-0001.wav", "20260314_220500-01.wav", "20260314_220500_UTC_02.wav"),
    ],
)
def test_a_name_gives_its_moment(name):
    assert moment_in_name(name)[0] == START


@pytest.mark.parametrize(
    "name",
    [
        *(
            "260314_220500.wav",
            "03-04-2026_22-05-00.wav",
            "20260314_0005.wav",
            "2026-03-14.wav",
            "20261314T220500Z.wav",
        ),
        *("20260314_220500_CET.wav", "local_20260314_220500.wav", "2026-03-14 10.05.00 PM.wav", "1773525900.wav"),
        *(
            "2026-03-14_17-05-00-0500.wav",
            "20260314T170500-05.wav",
            "20260314_220500_WIB.wav",
            "EST_20260314_170500.wav",
        ),
        "20260314T220500Z-20260314T221000Z.wav",
    ],
)
def test_an_ambiguous_name_gives_none(name):
    assert moment_in_name(name)[0] is None


@pytest.mark.parametrize(
    "given",
    [
        *(
            "2026-03-14T22:05:00Z",
            "2026-03-14 22:05",
            "2026/03/14 23:05:00 +01:00",
            "14.03.2026 22:05:00 UTC",
            1773525900,
        ),
        *(
            "14 Mar 2026 22:05",
            "Sat, March 14th, 2026 10:05:00 p.m.",
            "2026-03-14 17:05 UTC-5",
            "20260314T170500-05",
        ),
        *("20260314T220500Z", START, START.replace(tzinfo=None), np.datetime64("2026-03-14T22:05:00.000000000")),
    ],
)
def test_a_start_is_read_as_people_write_one(given):
    assert moment_of(given) == START


@pytest.mark.parametrize(
    "given", ["2026-03-14", "22:05", "03/04/2026 22:05", "2026-03-14 22:05 CET", "now", 5, 46095.92]
)
def test_what_is_no_start_is_refused(given):
    with pytest.raises(InputError, match="2026-03-14"):
        moment_of(given)


def chunk(name, body):
    return struct.pack("<4sI", name, len(body)) + body + bytes(len(body) % 2)


BEXT = chunk(b"bext", bytes(320) + b"2026-03-1422:05:00" + struct.pack("<Q", 79500 * RATE + 8000) + bytes(256))


@pytest.mark.parametrize(
    ("name", "added", "late", "source"),
    [
        ("a.wav", chunk(b"LIST", b"INFO" + chunk(b"ICRD", b"1773525900550000\0")), 0.55, "ICRD"),
        ("a.wav", BEXT, 0.25, "bext"),
        ("20260314T220501Z.wav", BEXT, 0.25, "bext"),
        ("20260314T210500Z.wav", BEXT, -3600, "name"),
        ("20260314_220502.wav", chunk(b"LIST", b"INFO" + chunk(b"ICRD", b"2026-03-14\0")), 2, "name"),
    ],
    ids=range(5),
)
@pytest.mark.parametrize("place", [12, None])
def test_a_wav_files_chunks_give_its_start(tmp_path, name, added, late, source, place):
    raw = write(tmp_path / "a.wav", two_tweeks()).read_bytes()
    (tmp_path / name).write_bytes(raw[:place] + added + raw[place or len(raw) :])
    recording = open_recording(tmp_path / name)
    assert ((recording.start - START).total_seconds(), recording.start_from) == (pytest.approx(late, abs=1e-6), source)


ONSETS = np.array([0.5, 0.998, 1.3, 1.5, 2.28, 2.6, 3.4])
SOUND = with_tweeks(np.random.default_rng(0).normal(0, 0.002, 4 * RATE), ONSETS, [1800] * 7, 0.05)
CUTS = (0, 1, 2.29, 2.5)


def split(folder, names):
    for name, samples in zip(names, np.split(SOUND, [round(cut * RATE) for cut in CUTS[1:]]), strict=True):
        soundfile.write(folder / f"{name}.wav", samples, RATE)


def seconds_of(found):
    return (found["time_utc"].to_numpy() - np.datetime64("2026-03-14T22:05")) / np.timedelta64(1, "s")


@pytest.mark.parametrize(
    ("names", "start"), [([f"20260314T2205{cut:06.3f}Z" for cut in CUTS], None), ("abcd", "2026-03-14 22:05")]
)
def test_files_that_follow_on_give_the_events_of_one(tmp_path, names, start):
    split(tmp_path, names)
    found = find_tweeks(tmp_path, start=start)
    np.testing.assert_allclose(seconds_of(found), ONSETS, atol=2e-4)
    np.testing.assert_allclose(found["onset_s"], ONSETS - np.repeat(CUTS, [2, 3, 0, 2]), atol=2e-4)
    np.testing.assert_allclose(found["distance_km"], 1800, rtol=0.01)
    assert [name.item().endswith(f"{names[1]}.wav") for name in found["file"][1:3]] == [False, True]


def test_after_a_gap_a_file_has_its_own_time_and_the_command_says_whence(tmp_path, cli):
    split(tmp_path, [f"20260314_2205{second:02}" for second in (0, 1, 2, 30)])
    np.testing.assert_allclose(seconds_of(find_tweeks(tmp_path)), [*ONSETS[:5], 30.1, 30.9], atol=2e-4)
    assert "from the file's name" in cli("invert", ".").err


@pytest.mark.parametrize("start", [None, "2026-03-14 22:05"])
def test_numbered_pieces_that_keep_one_stamp_follow_on(tmp_path, start):
    split(tmp_path, [f"vlf_20260314T220500Z{number}" for number in ("", "_001", "_002", "_010")])
    with pytest.warns(UserWarning, match="3 numbered files.* follow on"):
        np.testing.assert_allclose(seconds_of(find_tweeks(tmp_path, start=start)), ONSETS, atol=2e-4)


def test_files_that_overlap_in_time_are_pointed_out(tmp_path):
    for name in ("ch1_20260314T220500Z", "ch2_20260314T220500Z"):
        soundfile.write(tmp_path / f"{name}.wav", SOUND[:RATE], RATE)
    with pytest.warns(UserWarning, match="ch2.* before .*ch1.* has ended"):
        np.testing.assert_allclose(seconds_of(find_tweeks(tmp_path)), [0.5, 0.5], atol=2e-4)


def test_a_name_without_a_number_comes_first(tmp_path, cli):
    split(tmp_path, ["rec", "rec-01", "REC-2", "rec-10"])
    np.testing.assert_allclose(seconds_of(find_tweeks(tmp_path, start=START)), ONSETS, atol=2e-4)
    with pytest.warns(UserWarning, match="rec.wav is taken to follow rec-01.wav"):
        cli("invert", "rec-01.wav", "rec.wav", "--start", "2026-03-14 22:05")
