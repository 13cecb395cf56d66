"""A measured response of antenna and receiver."""

import numpy as np
import pytest
from scipy import signal

import tweekmc
from execution.test_runs import quick
from tweekmc import InputError, Study

HERTZ = np.arange(0, 50_001, 50.0)
ANTENNA = signal.butter(2, 4000, fs=100_000)
GAIN = signal.freqz(*ANTENNA, HERTZ, fs=100_000)[1]
ROWS = "100,0.1,-90\n2000,1,0\n20000,10,90\n"


def written(folder, *columns, heading=""):
    np.savetxt(folder / "antenna.csv", np.transpose(columns), delimiter=",", header=heading)
    return folder / "antenna.csv"


@pytest.mark.parametrize("columns", [(np.abs(GAIN), np.angle(GAIN, deg=True)), (np.abs(GAIN),)])
def test_the_record_is_what_that_filter_makes_of_it_and_without_phases_it_is_causal(tmp_path, columns):
    found = tweekmc.synthesise(response=written(tmp_path, HERTZ, *columns))
    expected = signal.lfilter(*ANTENNA, tweekmc.synthesise())
    assert np.linalg.norm(found - expected) < 0.01 * np.linalg.norm(expected)


def test_wrapped_phases_give_a_delay(tmp_path):
    delay = np.angle(np.exp(-2j * np.pi * HERTZ * 1e-3), deg=True)
    found, plain = tweekmc.synthesise(response=written(tmp_path, HERTZ, 2 + 0 * HERTZ, delay)), tweekmc.synthesise()
    np.testing.assert_allclose(found[100:], 2 * plain[:-100], atol=1e-4 * float(plain.max()))


@pytest.mark.parametrize(
    "text",
    [
        "Frequency (Hz),Gain,Phase (deg)\n" + ROWS,
        "f/kHz;Gain [dB];Phase\r\n0,1;-20;-90\r\n2;0;0\r\n20;20;90\r\n",
        "Loop 3, measured in May\nphase_deg\tgain_db\tfreq_hz\n90\t20\t20000\n0\t0\t2000\n-90\t-20\t100",
        "# Hz  dBV  rad\n100 -20 -1.5707963267948966\n2000 0 0\n20000 20 1.5707963267948966",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_the_file_is_read_as_people_save_it(tmp_path, text, encoding):
    (tmp_path / "a.csv").write_bytes(text.encode(encoding))
    found = Study(response=tmp_path / "a.csv").response
    np.testing.assert_allclose(list(found.values()), [[100, 2000, 20000], [0.1, 1, 10], [-90, 0, 90]])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("100,-20\n2000,0", "head their column 'dB'"),
        ("0.1,1\n20,2", "head their column 'kHz'"),
        ("f,re,im\n" + ROWS, "real and imaginary"),
        (ROWS + "2000,3,0", "two rows for 2000 Hz"),
        ("freq,gain 1,gain 2\n" + ROWS, "Keep one"),
    ],
)
def test_an_unclear_file_gets_a_message(tmp_path, text, words):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(InputError, match=words):
        Study(response=tmp_path / "a.csv")


def test_the_bound_follows_the_response_and_the_store_needs_no_file(tmp_path, client):
    """The noise is scaled to the received signal. So a gain changes nothing, and losing the upper modes costs."""

    def bound(name, gain):
        study = quick(1, {"noise_ratio": 0.2}, response=gain and written(tmp_path, [2500, 3000], gain))
        return tweekmc.run(study, tmp_path / name, client)["crlb"][0].to_numpy()

    plain = bound("plain", None)
    np.testing.assert_allclose(bound("louder", [5, 5]), plain, rtol=0.02)
    assert bound("muffled", [1, 0.01])[2] > 1.5 * plain[2]
    (tmp_path / "antenna.csv").unlink()
    assert tweekmc.replay(tmp_path / "louder", 0)["record"].std() > 4 * tweekmc.synthesise().std()


def test_there_is_no_bound_without_white_noise(tmp_path, client):
    summary = tweekmc.run(quick(2, {"hum_ratio": 0.3, "noise_ratio": [0, 0.2]}), tmp_path, client)
    assert summary["crlb"][0, 0].isnull().all() and (summary["crlb"][0, 1] > 0).all()
