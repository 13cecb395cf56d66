"""Files as recordists really have them. Each must give all its sound, and warn only if some is missing."""

import io
import re
import struct
import warnings

import numpy as np
import pandas as pd
import pytest
import scipy.io
import soundfile
from scipy import signal

from recordings.files import DISTANCES, ONSETS, RATE, read, two_tweeks, vt_bytes, with_tweeks
from tweekmc import InputError, find_tweeks

SAMPLES = two_tweeks()
PCM, TIME = SAMPLES.astype("<i2").tobytes(), np.arange(RATE) / RATE


def chunk(name, body, size=None):
    return name + struct.pack("<I", len(body) if size is None else size) + body


def wave(chunks, rate=RATE, channels=1, size=None):
    layout = struct.pack("<HHIIHH", 1, channels, rate, 2 * rate * channels, 2 * channels, 16)
    return chunk(b"RIFF", b"WAVE" + chunk(b"fmt ", layout) + chunks, size)


def encoded(form, subtype=None, samples=SAMPLES):
    soundfile.write(stream := io.BytesIO(), samples, RATE, subtype, format=form)
    return stream.getvalue()


def patched(raw, mark, offset, new):
    at = raw.index(mark) + offset
    return raw[:at] + new + raw[at + len(new) :]


def matlab(variables, **options):
    scipy.io.savemat(stream := io.BytesIO(), variables, **options)
    return stream.getvalue()


def npy(samples):
    np.save(stream := io.BytesIO(), samples)
    return stream.getvalue()


def quietly(tmp_path, raw, **options):
    (tmp_path / "a").write_bytes(raw)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return read(tmp_path / "a", **options)


def assert_whole(rate, samples):
    assert rate == RATE
    np.testing.assert_allclose(samples / np.abs(samples).max(), SAMPLES / np.abs(SAMPLES).max(), atol=1e-6)


WHOLE = {
    "size zero": wave(chunk(b"data", PCM, 0), size=36),
    "size stale": wave(chunk(b"data", PCM, 8000), size=8036),
    "size odd and stale": wave(chunk(b"data", PCM, 8001), size=8037),
    **{f"streamed {size:x}": wave(chunk(b"data", PCM, size), size=size) for size in (2**31, 2**31 - 1, 0x7FFFF000)},
    "a note after": wave(chunk(b"data", PCM) + chunk(b"LIST", b"INFOISFT\4\0\0\0abc\0")),
    "two chunks": wave(chunk(b"data", PCM[:9000]) + chunk(b"data", PCM[9000:])),
    "two files joined": wave(chunk(b"data", PCM[:9000])) + wave(chunk(b"data", PCM[9000:])),
    **{form: encoded(form, "PCM_16") for form in ("RF64", "W64", "AIFF", "CAF", "AU", "WAVEX")},
    "RF64 stale": patched(encoded("RF64", "PCM_16"), b"ds64", 16, struct.pack("<Q", 8000)),
    "W64 stale": patched(encoded("W64", "PCM_16"), b"data", 16, struct.pack("<Q", 8024)),
    "AIFF stale": patched(encoded("AIFF", "PCM_16"), b"SSND", 4, struct.pack(">I", 8008)),
    "AU stale": patched(encoded("AU", "PCM_16"), b".snd", 8, struct.pack(">I", 8000)),
    "FLAC unknown": patched(encoded("FLAC"), b"fLaC", 22, bytes(4)),
    "FLAC stale": patched(encoded("FLAC"), b"fLaC", 22, struct.pack(">I", 8000)),
    "FLAC joined": encoded("FLAC", samples=SAMPLES[:9000]) + encoded("FLAC", samples=SAMPLES[9000:]),
    "FLAC tagged": encoded("FLAC") + b"TAG" + bytes(125),
    "MAT 5": matlab({"data": SAMPLES[:, None], "Fs": float(RATE)}),
    "MAT 7": matlab({"note": "a", "signal": SAMPLES / 9, "fs": RATE}, do_compression=True),
    "MAT with a time": matlab({"t": TIME, "x": SAMPLES}),
    "AWESOME of 2004": patched(matlab({"data": SAMPLES[:, None], "Fs": float(RATE)}, format="4"), b"data", -20, b"\n"),
    "indexed": pd.DataFrame({"time": TIME, "v": SAMPLES}).to_csv().encode(),
    "indexed in ms": pd.DataFrame({"v": SAMPLES, "t [ms]": 1e3 * TIME}).to_csv(sep=";", decimal=",").encode(),
    "titled": ("Sample Rate: 32000 Hz.\n" + "\n".join(map(str, SAMPLES))).encode(),
    **{
        title: f"{title}\n{pd.Series(SAMPLES).to_csv(index=False, header=False)}".encode()
        for title in ("VLF, 32 kHz, site 12", "# 32000 samples/s", "# dt = 3.125e-5 s", "Sample interval (us): 31.25")
    },
    "MAT with a step": matlab({"A": SAMPLES, "Tinterval": 1 / RATE}),
    "pandas' durations": pd.DataFrame({"t": pd.to_timedelta(TIME, "s"), "v": SAMPLES}).to_csv().encode(),
    "minutes and seconds": "".join(
        f"{(3599.5 + t) // 60 % 60:02.0f}:{(59.5 + t) % 60:09.6f},{v}\n" for t, v in zip(TIME, SAMPLES, strict=True)
    ).encode(),
    "titled and counted": ("# fs = 32 kHz\n" + pd.Series(SAMPLES).to_csv()).encode(),
}


@pytest.mark.parametrize("name", WHOLE)
def test_all_the_sound_is_read_without_a_warning(tmp_path, name):
    assert_whole(*quietly(tmp_path, WHOLE[name]))


def test_an_array_that_grew_beyond_its_header(tmp_path):
    assert_whole(*quietly(tmp_path, npy(SAMPLES[:900]) + PCM[1800:], sample_rate=RATE))


@pytest.mark.parametrize("form", ["OGG", "MP3"])
def test_lossy_streams_that_were_joined_are_all_read(tmp_path, form):
    assert 2 * RATE <= len(quietly(tmp_path, 2 * encoded(form, samples=SAMPLES / 32768))[1]) < 2.2 * RATE


@pytest.mark.parametrize("size", [0, 2048, 2**32 - 1])
@pytest.mark.parametrize("subtype", ["IMA_ADPCM", "MS_ADPCM"])
def test_a_compressed_wav_is_read_whatever_size_it_declares(tmp_path, subtype, size):
    raw = encoded("WAV", subtype)
    wrong = patched(patched(raw, b"data", 4, struct.pack("<I", size)), b"RIFF", 4, struct.pack("<I", size))
    whole = quietly(tmp_path, raw + chunk(b"LIST", b"INFO" + bytes(5000)))[1]
    assert RATE <= len(whole) < 1.1 * RATE
    np.testing.assert_array_equal(quietly(tmp_path, wrong)[1], whole)


def test_compressed_samples_that_read_as_a_name_are_not_taken_for_a_chunk(tmp_path):
    raw = patched(encoded("WAV", "IMA_ADPCM"), b"data", 8 + 2100, b"abcdefgh")
    stale = patched(raw, b"data", 4, struct.pack("<I", 2100))
    np.testing.assert_array_equal(quietly(tmp_path, stale)[1], quietly(tmp_path, raw)[1])


@pytest.mark.parametrize(("padding", "cut"), [(700, 0), (0, 1001), (0, 1502)])
def test_an_mp3_may_begin_with_padding_or_within_a_frame(tmp_path, padding, cut):
    (tmp_path / "a.mp3").write_bytes(bytes(padding) + encoded("MP3", samples=np.tile(SAMPLES, 2) / 32768)[cut:])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        found = find_tweeks(tmp_path / "a.mp3")
    np.testing.assert_allclose(np.diff(found["onset_s"][-3:]), [0.6, 0.4], atol=1e-3)


@pytest.mark.parametrize("form", ["RF64", "W64", "AIFF", "CAF", "AU", "FLAC", "MP3", "WAV"])
def test_a_cut_file_warns(tmp_path, form):
    raw = encoded(form, {"MP3": None, "WAV": "IMA_ADPCM"}.get(form, "PCM_16"), SAMPLES / 32768)
    (tmp_path / "a").write_bytes(raw[: int(0.6 * len(raw))])
    with pytest.warns(UserWarning, match="truncated"):
        assert 0.45 * RATE < len(read(tmp_path / "a")[1]) < 0.7 * RATE


@pytest.mark.parametrize("damage", ["overwritten", "lost"])
@pytest.mark.parametrize("form", ["FLAC", "vt"])
def test_reading_goes_on_after_damage_and_times_stay_right(tmp_path, form, damage):
    samples = np.tile(SAMPLES, 3)
    raw = vt_bytes(samples) if form == "vt" else encoded(form, samples=samples)
    at = 8 * (48 + 8192) - 50 if form == "vt" else len(raw) // 3
    (tmp_path / "a").write_bytes(raw[:at] + b"\x55" * 300 * (damage == "overwritten") + raw[at + 300 :])
    with pytest.warns(UserWarning, match="damaged"):
        onsets = find_tweeks(tmp_path / "a")["onset_s"]
    np.testing.assert_allclose(onsets[[0, 1, -3, -2, -1]], [0.3, 0.7, 1.7, 2.3, 2.7], atol=2e-4)


def test_a_calibration_that_changes_is_followed(tmp_path):
    later = with_tweeks(np.random.default_rng(1).normal(0, 150, RATE), ONSETS, DISTANCES, 2000, rate=1.01 * RATE)
    (tmp_path / "a").write_bytes(vt_bytes(SAMPLES) + vt_bytes(later, calibration=1.01, start=1_600_000_001))
    found = find_tweeks(tmp_path / "a")
    np.testing.assert_allclose(found["onset_s"], [0.3, 0.7, 1.3, 1.7], atol=2e-4)
    np.testing.assert_allclose(found["mode1_height_km"][2:], found["mode1_height_km"][:2], atol=0.25)


@pytest.mark.parametrize("title", ["Low-pass 32 kHz", "NAA 24 kHz", "32 kHz, 48 kHz", "dt = 20"])
def test_a_title_that_may_mean_something_else_gives_no_rate(tmp_path, title):
    with pytest.raises(InputError, match="does not say its sampling rate"):
        quietly(tmp_path, "\n".join([title, *map(str, SAMPLES)]).encode())


def test_samples_in_one_row_are_refused_with_advice(tmp_path):
    with pytest.raises(InputError, match="as a column"):
        quietly(tmp_path, ",".join(map(str, SAMPLES)).encode(), sample_rate=RATE)


@pytest.mark.parametrize(
    ("form", "separator"),
    [
        *((f"%Y-%m-%d{time}", ",") for time in (" %H:%M:%S.%f", "T%H:%M:%S.%fZ", "_%H:%M:%S.%f", " %I:%M:%S.%f %p")),
        ("%Y-%m-%d %I:%M:%S.%f %p", " "),
        *((unit, ",") for unit in ("ms", "us", "ns")),
    ],
)
def test_time_stamps_give_the_rate_and_the_start_even_over_midnight(tmp_path, form, separator):
    stamps = pd.Timestamp("2024-02-29 23:59:59.5") + pd.to_timedelta(TIME, "s")
    times = stamps.strftime(form) if "%" in form else (stamps - pd.Timestamp(0)) / pd.Timedelta(1, form)
    pd.DataFrame({"time": times, "v": SAMPLES}).to_csv(tmp_path / "a.csv", sep=separator, index=separator == ",")
    found = find_tweeks(tmp_path / "a.csv")
    np.testing.assert_allclose(found["onset_s"], ONSETS, atol=2e-4)
    assert str(found["time_utc"].to_numpy()[1]).startswith("2024-03-01T00:00:00.200")


def test_awesomes_two_channels_take_turns(tmp_path):
    pair = np.c_[0 * SAMPLES, SAMPLES].reshape(-1, 1)
    raw = matlab({"channel_sampling_freq": np.full((2, 1), float(RATE)), "data": pair}, format="4")
    assert_whole(*quietly(tmp_path, raw, channel=2))


@pytest.mark.parametrize("tuning", [0, 5000])
def test_a_kiwisdr_file_needs_its_tuning(tmp_path, tuning):
    baseband = signal.resample_poly(signal.hilbert(SAMPLES) * np.exp(-2j * np.pi * tuning * TIME), 3, 8)
    frames, chunks = np.c_[baseband.real, baseband.imag].astype("<i2").tobytes(), b""
    for first in range(0, len(frames), 2048):
        gps = 1e5 + first / 48_000
        chunks += chunk(b"kiwi", struct.pack("<BBII", 0, 0, int(gps), int(gps % 1 * 1e9)))
        chunks += chunk(b"data", frames[first : first + 2048])
    (tmp_path / "a.wav").write_bytes(wave(chunks, 12_000, 2))
    with pytest.raises(InputError, match="--tuning-hz"):
        find_tweeks(tmp_path / "a.wav")
    found = find_tweeks(tmp_path / "a.wav", tuning_hz=tuning)
    np.testing.assert_allclose(found["onset_s"], ONSETS, atol=3e-4)
    np.testing.assert_allclose(found["distance_km"], DISTANCES, rtol=0.05)


@pytest.mark.parametrize(
    ("raw", "words"),
    [
        (b"\0\0\0\x20ftypM4A " + bytes(99), "M4A(?s:.*)ffmpeg -i '.*my night.wav'"),
        (b"\x1f\x8b" + bytes(99), "gzip -dc"),
    ],
)
def test_a_format_that_is_not_read_is_named_with_its_conversion(tmp_path, raw, words):
    (tmp_path / "my night.wav").write_bytes(raw)
    with pytest.raises(InputError, match=words):
        find_tweeks(tmp_path / "my night.wav")


@pytest.mark.parametrize("dither", [0, 1])
def test_a_silent_channel_is_pointed_out(tmp_path, dither):
    quiet = np.random.default_rng(0).integers(-dither, dither + 1, RATE).astype(np.int16)
    soundfile.write(tmp_path / "a.wav", np.c_[quiet, SAMPLES], RATE)
    with pytest.warns(UserWarning, match=re.escape("silent in channel 1. It has 2: choose another with --channel")):
        assert find_tweeks(tmp_path / "a.wav").sizes["event"] == 0


def test_the_time_in_an_array_is_not_taken_for_the_signal(tmp_path):
    np.save(tmp_path / "a.npy", np.c_[TIME, SAMPLES])
    with pytest.raises(InputError, match=r"time.*--channel"):
        find_tweeks(tmp_path / "a.npy", sample_rate_hz=RATE)


def ogg_pages(raw):
    while raw:
        size = 27 + raw[26] + sum(raw[27 : 27 + raw[26]])
        yield raw[:size]
        raw = raw[size:]


@pytest.mark.parametrize("place", [0, 1])
def test_an_ogg_may_have_another_stream_woven_in(tmp_path, place):
    """vlfrx-tools puts its time stamps so. Here the other stream is a shorter sound that is marked as no codec's."""
    plain = encoded("OGG")
    pages, others = list(ogg_pages(plain)), list(ogg_pages(encoded("OGG", samples=SAMPLES[:9000])))
    others = [page[:14] + b"time" + page[18:].replace(b"vorbis", b"stamps") for page in others]
    for number, page in enumerate(others):
        pages.insert(2 * number + place, page)
    np.testing.assert_array_equal(quietly(tmp_path, b"".join(pages) + plain)[1], quietly(tmp_path, plain + plain)[1])
