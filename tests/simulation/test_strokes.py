"""Second pulses, loops and a receiver that saturates, against what plain records give."""

import numpy as np
import pytest
import soundfile
from scipy import signal

import tweekmc
from tweekmc import InputError, Study
from tweekmc.simulation.realisations import realisations_of
from tweekmc.simulation.records import bound, synthesise_clean
from tweekmc.study.plan import make_plan

NIGHT = {"model": "full-wave", "sample_rate_hz": 16000, "geometry": "spherical", "lowpass_hz": 5000}


def record(**parameters):
    return tweekmc.synthesise(1, **parameters).to_numpy()


def assert_close(found, expected, part=2e-3):
    assert np.linalg.norm(found - expected) < part * np.linalg.norm(expected)


@pytest.mark.parametrize("night", [{}, NIGHT | {"horizontal_km": 6, "horizontal_deg": 40}])
def test_a_second_pulse_is_the_whole_stroke_again(night):
    found = record(second_ratio=-0.7, second_delay_us=430, **night)
    assert_close(found, record(**night) - 0.7 * record(onset_ms=2.43, **night))


def test_a_level_channel_may_start_later():
    level, later = ({"horizontal_km": 6, "channel_km": 0.01, "onset_ms": onset} for onset in (2, 2.3))
    expected = record(**NIGHT, **later) - record(**NIGHT, **later | {"horizontal_km": 0})
    assert_close(record(horizontal_delay_us=300, **NIGHT, **level) - record(channel_km=0.01, **NIGHT), expected)


def test_a_loop_gives_the_field_in_its_plane():
    across, along = (record(component=name, azimuth_deg=250, **NIGHT) for name in ("magnetic", "along"))

    def loop(degrees):
        return across * np.cos(np.radians(degrees)) - along * np.sin(np.radians(degrees))

    assert_close(record(loop_deg=30, azimuth_deg=250, **NIGHT), loop(30))
    both = tweekmc.synthesise(component="loops", azimuth_deg=250, **NIGHT)
    assert both.dims == ("channel", "time")
    assert_close(both, [loop(70), loop(70 - 90)])  # The stroke bears 70°.


def test_each_of_two_loops_has_noise_of_its_own_scaled_to_the_field_across_the_path():
    noise = record(component="loops", azimuth_deg=180, noise_ratio=0.3) - record(component="loops", azimuth_deg=180)
    np.testing.assert_allclose(noise.std(axis=1), 0.3 * record()[200:2200].std(), rtol=0.04)
    assert abs(np.corrcoef(noise)[0, 1]) < 0.05


def test_a_saturating_receiver_limits_the_signal_and_then_filters_it():
    unfiltered = record(lowpass_hz=100e3, filter_order=2, sample_rate_hz=500e3, rise_us=20)
    lowpass = signal.butter(2, 6000, fs=500e3, output="sos")
    level = abs(signal.sosfilt(lowpass, unfiltered)).max() / 5
    found = record(saturation_ratio=5, lowpass_hz=6000, filter_order=2, sample_rate_hz=500e3, rise_us=20)
    # The plain record has been through a filter of 100 kHz, which delays it by a sample.
    assert_close(found[:-1], signal.sosfilt(lowpass, unfiltered.clip(-level, level))[1:], 0.03)
    np.testing.assert_array_equal(record(saturation_ratio=1, lowpass_hz=6000), record(lowpass_hz=6000))


def bound_of(**parameters):
    batch = realisations_of(make_plan(0, NIGHT | {"noise_ratio": 0.1} | parameters), [{}], range(1))
    return bound(np, batch, synthesise_clean(np, batch))[0]


def test_the_bound_of_two_loops_is_that_of_finite_differences():
    centre = NIGHT | {"distance_km": 1200, "h_prime_km": 85, "beta_per_km": 0.6, "component": "loops"}
    clean, columns = record(**centre), []
    for name, step in (("distance_km", 0.5), ("h_prime_km", 0.02), ("beta_per_km", 0.002)):
        more, less = (record(**centre | {name: centre[name] + sign * step}) for sign in (1, -1))
        columns.append((more - less) / (2 * step))
    columns.append(np.radians([-clean[1], clean[0]]))
    spectrum = np.fft.rfft(clean, 4 * clean.shape[1])
    x = np.linspace(-1, 1, spectrum.shape[1])
    columns += [np.fft.irfft(part * x**n * spectrum)[:, : clean.shape[1]] for n in range(5) for part in (1, 1j)]
    jacobian = np.reshape(columns, (len(columns), -1)) / (0.1 * clean[1, 32:352].std())
    expected = np.sqrt(np.diag(np.linalg.inv(jacobian @ jacobian.T))[:4])
    np.testing.assert_allclose(bound_of(**centre)[[0, 1, 2, -1]], expected, rtol=0.05)


def test_an_unknown_second_pulse_raises_the_bound_and_a_saturated_record_has_none():
    assert 1 < bound_of(second_ratio=1e-3, horizontal_km=1e-3)[0] / bound_of()[0] < 3
    assert np.isnan(bound_of(saturation_ratio=3)).all()


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"horizontal_km": [0, 3]}, 'horizontal_km needs model = "full-wave"'),
        ({"loop_deg": 20, "component": "electric"}, "loop_deg turns a single loop"),
    ],
)
def test_what_cannot_be_simulated_is_refused(parameters, message):
    with pytest.raises(InputError, match=message):
        Study(parameters=parameters)


def test_synth_writes_two_loops_as_two_channels(cli, tmp_path):
    cli("synth", "t.wav", "--component", "loops", "--azimuth-deg", 200)
    samples = soundfile.read(tmp_path / "t.wav")[0]
    assert_close(samples[:, 1], np.tan(np.radians(20)) * samples[:, 0])


@pytest.mark.parametrize(("ratio", "clipped"), [(0, "false"), (10, "true")])
def test_saturation_is_flagged_though_the_filter_hides_the_flat_top(ratio, clipped, cli):
    flags = ["--model=full-wave", "--geometry=spherical", "--sample-rate-hz=32000", "--noise-ratio=0.02", "--seed=1"]
    cli("synth", "t.wav", *flags, "--distance-km=2000", "--lowpass-hz=9000", f"--saturation-ratio={ratio}")
    heading, row = (line.split(",") for line in cli("invert", "t.wav", "--format", "csv").out.splitlines())
    assert row[heading.index("clipped")] == clipped
