import contextlib
import struct
import tracemalloc
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from recordings.files import DISTANCES, ONSETS, RATE, read, two_tweeks, vt_bytes, write
from tweekmc import InputError, find_tweeks

SAMPLES = two_tweeks()
LOSSLESS = [
    "PCM_16.wav",
    "PCM_24.wav",
    "PCM_32.wav",
    "FLOAT.wav",
    "DOUBLE.wav",
    "a.flac",
    "a.vt",
    "a.mat",
    "a.npy",
    "a.csv",
]


def events(path, **options):
    return find_tweeks(path, sample_rate_hz=RATE if path.suffix == ".npy" else None, **options)


@pytest.mark.parametrize("name", LOSSLESS[1:])
def test_every_lossless_format_gives_the_same_events(tmp_path, name):
    found, expected = (events(write(tmp_path / one, SAMPLES)) for one in (name, LOSSLESS[0]))
    np.testing.assert_allclose(expected["onset_s"], ONSETS, atol=2e-4)
    np.testing.assert_allclose(expected["distance_km"], DISTANCES, rtol=0.02)
    for column in ("onset_s", "distance_km", "mode1_height_km"):
        np.testing.assert_allclose(found[column], expected[column], rtol=1e-4)


@pytest.mark.parametrize("name", ["PCM_U8.wav", "a.ogg"])
def test_lossy_formats_give_nearly_the_same(tmp_path, name):
    np.testing.assert_allclose(events(write(tmp_path / name, SAMPLES))["distance_km"], DISTANCES, rtol=0.04)


def test_spectrum_labs_rate_and_time_and_a_piped_size(tmp_path):
    raw = write(tmp_path / "a.wav", SAMPLES).read_bytes()
    note, data = b"sr=32001.25 ut=1600000000.5 \0", raw.index(b"data")
    chunk = b"inf1" + struct.pack("<I", len(note)) + note + b"\0" * (len(note) % 2)
    (tmp_path / "a.wav").write_bytes(
        b"RIFF\xff\xff\xff\xff" + raw[8:data] + chunk + b"data\xff\xff\xff\xff" + raw[data + 8 :]
    )
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert read(tmp_path / "a.wav")[0] == 32001.25
    assert str(events(tmp_path / "a.wav")["time_utc"].to_numpy()[0]).startswith("2020-09-13T12:26:40.800")


def test_awesomes_start_time(tmp_path):
    assert str(events(write(tmp_path / "a.mat", SAMPLES))["time_utc"].to_numpy()[1]).startswith(
        "2009-03-04T05:06:07.700"
    )


@pytest.mark.parametrize("code", [0, 2, 8, 7])
def test_vt_types_channels_calibration_and_breaks(tmp_path, code):
    (tmp_path / "a.vt").write_bytes(vt_bytes(np.c_[0 * SAMPLES, SAMPLES], code, calibration=1.001, gap_before=4))
    found = events(tmp_path / "a.vt", channel=2)
    np.testing.assert_allclose(found["onset_s"], np.array(ONSETS) / 1.001 + [0, 10], atol=2e-4)
    assert np.isnat(found["time_utc"]).all() == bool(code & 1)


@pytest.mark.parametrize("arrange", [np.array, np.transpose, np.asfortranarray, lambda values: values.T.copy()])
def test_npy_in_any_layout(tmp_path, arrange):
    np.save(tmp_path / "a.npy", arrange(np.c_[0 * SAMPLES, SAMPLES].astype(">f4")))
    np.testing.assert_array_equal(read(tmp_path / "a.npy", channel=2, sample_rate=RATE)[1], SAMPLES)


ROWS = [(at / RATE, value / 1000) for at, value in enumerate(SAMPLES[:900])]
CLEAN = "".join(f"{time:.8f},{value}\n" for time, value in ROWS)
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.mark.parametrize(
    "raw",
    [
        CLEAN.encode("utf-8-sig"),
        "".join(f"{value},{time:.8f}\n" for time, value in ROWS).encode(),
        CLEAN.replace(",", "\t").encode("utf-16"),
        CLEAN.replace("\n", "\r").encode(),
        CLEAN.replace(",", ", ").encode(),
        CLEAN.replace("-", "−").encode(),
        ("Запись\nВремя, с;Сигнал\n" + EUROPEAN).encode("cp1251"),
        EUROPEAN.replace(";", "  ").encode(),
        EUROPEAN.replace("\n", "\r\n;\r\n\r\n").encode(),
        ("Model,DS1054\nSample rate,32000\n\nTIME,CH1,\n" + CLEAN.replace("\n", ",\n")).encode(),
        "".join(f'"{time:.8f}","{value}"\n'.replace(".", ",") for time, value in ROWS).encode(),
        ("Time,Channel A\n(ms),(V)\n" + "".join(f"{1e3 * time - 5:.5f},{value}\n" for time, value in ROWS)).encode(),
        ("t [µs] signal\n" + "".join(f"{1e6 * time:.0f} {value}\n" for time, value in ROWS)).encode("cp1252"),
        "".join(f"{'Length,900' if not time else ','},,{time:.6e},{value},\n" for time, value in ROWS).encode(),
    ],
    ids=range(14),
)
def test_text_as_people_save_it(tmp_path, raw):
    (tmp_path / "a.txt").write_bytes(raw)
    rate, samples = read(tmp_path / "a.txt")
    assert rate == RATE
    np.testing.assert_allclose(samples, SAMPLES[:900] / 1000, rtol=1e-6)


def test_a_lone_column_with_decimal_commas_takes_its_rate_from_the_flag(tmp_path):
    (tmp_path / "a.csv").write_text("".join(f"{value}\n".replace(".", ",") for _, value in ROWS))
    np.testing.assert_allclose(read(tmp_path / "a.csv", sample_rate=RATE)[1], SAMPLES[:900] / 1000, rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "raw", "words"),
    [
        ("a.wav", b"", "empty"),
        ("a.wav", b"RIFF" + bytes(99), "corrupt"),
        ("a.vt", bytes(99), "corrupt"),
        ("a.mat", bytes(99), "corrupt"),
        ("a.mat", b"MATLAB 7.3 MAT-file" + bytes(200), r"7\.3(?s:.*)'-v7'"),
        ("a.txt", b"Dear diary\n", "no columns of numbers"),
        ("a.txt", b"0.5\n0.1\n" * 500, "--sample-rate-hz"),
        ("a.txt", b"12,5\n7,31\n" * 500, "one number or two"),
        ("a.txt", "".join(f"{10 * time},{value}\n" for time, value in ROWS).encode(), "3200 Hz is too low for mode 1"),
        ("a.txt", CLEAN.replace("0.02000000,", "0.02000000,x").encode(), "Line 641"),
        ("a.txt", "\n".join(CLEAN.split()[:500] + CLEAN.split()[520:]).encode(), "uneven.*sample 501"),
        ("a.txt", CLEAN.replace("\n", " V\n").encode(), "only column of plain numbers is the time"),
        ("a.txt", "\n".join(CLEAN.split()[:50]).encode(), "too short"),
    ],
    ids=range(13),
)
@pytest.mark.filterwarnings("ignore:.*damaged")
def test_a_file_that_cannot_be_used_says_why(tmp_path, name, raw, words):
    (tmp_path / name).write_bytes(raw)
    with pytest.raises(InputError, match=words):
        find_tweeks(tmp_path / name)


@pytest.mark.parametrize("name", ["a.wav", "a.flac", "a.ogg", "a.vt", "a.mat", "a.npy"])
def test_a_truncated_file_gives_its_readable_part_with_a_warning(tmp_path, name):
    raw = write(tmp_path / name, SAMPLES).read_bytes()
    (tmp_path / name).write_bytes(raw[: int((0.75 if name == "a.ogg" else 0.6) * len(raw))])
    with pytest.warns(UserWarning, match="truncated"):
        assert events(tmp_path / name)["onset_s"][0] == pytest.approx(ONSETS[0], abs=2e-4)


def test_a_text_file_cut_at_any_byte_is_read_or_refused(tmp_path):
    raw = write(tmp_path / "a.csv", SAMPLES[:5]).read_bytes()
    for length in range(len(raw)):
        (tmp_path / "a.csv").write_bytes(raw[:length])
        with warnings.catch_warnings(), contextlib.suppress(InputError):
            warnings.simplefilter("ignore", UserWarning)
            assert len(read(tmp_path / "a.csv")[1]) <= 5


@pytest.mark.parametrize("name", ["a.wav", "a.vt", "a.mat", "a.npy", "a.csv"])
@settings(max_examples=150)
@given(
    edits=st.lists(
        st.tuples(st.integers(0, 420), st.binary(max_size=4) | st.sampled_from([b"\xff\xff\xff\x7f", b'"', b";"])),
        max_size=4,
    ),
    length=st.none() | st.integers(0, 600),
)
def test_a_damaged_file_never_crashes_a_parser_or_takes_much_memory(tmp_path, name, edits, length):
    raw = bytearray(write(tmp_path / name, SAMPLES[:60]).read_bytes())
    for place, new in edits:
        raw[place % len(raw) : place % len(raw) + len(new)] = new
    (tmp_path / name).write_bytes(raw[:length])
    tracemalloc.start()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            assert len(read(tmp_path / name, sample_rate=RATE if name == "a.npy" else None)[1]) <= 4 * len(raw)
    except InputError:
        pass
    finally:
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak < 80e6
