"""A night at a station: positions, the mean ionosphere, and errors against a list. `-s` prints the figures."""

import csv
import json
import re

import numpy as np
import pandas as pd
import pytest
import scipy.stats
import soundfile
from geographiclib.geodesic import Geodesic

import tweekmc
from estimators.full_wave.test_estimator import NARROW
from nights import ledge_profile
from recordings.made_nights import DRIFT, OFFSET, RATE, START, listed, made_night, save_list
from tweekmc.answers.night.ionosphere import PROFILE, mean_of, weighed
from tweekmc.answers.night.nights import NIGHT, PLACE
from tweekmc.estimators.choice import choose
from tweekmc.recordings.inversion import Cut, invert_cuts
from tweekmc.recordings.loops.faults import balance_of
from tweekmc.recordings.loops.planes import loops_of
from tweekmc.recordings.table import SECONDS

HOME = (50.1, -3.5)
OPTIONS = [f"--option={name}={value}" for name, value in NARROW.items()]


@pytest.fixture(scope="module")
def night(tmp_path_factory):
    """Its loops lie at 20° and 110°."""
    folder = tmp_path_factory.mktemp("night")
    samples, strokes = made_night(1, HOME, [(60, 1100), (130, 1700)], 8, 3, kinds=["upright", "bent"], h_prime_km=85)
    planes = np.radians([20, 110])
    soundfile.write(folder / "20260314T220000Z.wav", samples @ [np.cos(planes), np.sin(planes)] / 2, RATE, "FLOAT")
    table, kept = listed(0, HOME, strokes, others=20)
    return folder / "20260314T220000Z.wav", save_list(folder / "list.loc", table), strokes, kept


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_night_gives_positions_matches_errors_and_its_ionosphere(night):
    path, strokes_file, strokes, kept = night
    found = tweekmc.find_tweeks(path, station=HOME, loops=(20, 110), strokes=strokes_file, **NARROW)
    events = found.to_dataframe()
    np.testing.assert_allclose(events["onset_s"], strokes["onset_s"], atol=3e-4)
    for name, truth in (("latitude_deg", "lat"), ("longitude_deg", "lon"), ("bearing_deg", "bearing_deg")):
        assert 0.1 < np.median(abs(events[name] - strokes[truth]) / events[f"{name}_sigma"]) < 1.3
    matched = events[events["stroke_match"] == "matched"]
    assert list(matched.index) == list(kept.index)
    np.testing.assert_allclose(matched["stroke_distance_km"], kept["distance_km"], atol=0.02)
    np.testing.assert_allclose(matched["stroke_h_prime_km"], 85, atol=0.5)
    about = found.attrs
    assert about["clock_offset_s"] == pytest.approx(OFFSET, abs=3e-4) and about["clock_drift_ppm"] == pytest.approx(
        1e6 * DRIFT, abs=8
    )
    errors = matched["distance_km"] - kept["distance_km"]
    assert (about["distance_km_bias"], about["distance_km_rmse"]) == pytest.approx(
        (errors.mean(), np.sqrt((errors**2).mean())), abs=0.02
    )
    ours, theirs = matched[["latitude_deg", "longitude_deg"]].to_numpy(), kept[["lat", "lon"]].to_numpy()
    gaps = [Geodesic.WGS84.Inverse(*places)["s12"] / 1e3 for places in np.c_[ours, theirs]]
    assert about["position_km_median_abs_error"] == pytest.approx(np.median(gaps), abs=0.02) and np.median(gaps) < 20
    assert abs(about["mean_h_prime_km"] - 85) < 0.3 < about["mean_h_prime_km_sigma"] < 1
    assert (about["tweekmc_version"], about["dip_deg"]) == (tweekmc.__version__, 65)


@pytest.mark.long
@pytest.mark.filterwarnings("error:The tweeks")
def test_the_command_names_an_offset_of_the_loops_and_writes_its_tables(night, cli, tmp_path):
    flags = ["--station", "50.1,-3.5", "--loops", "27,117", "--strokes", night[1], "--plot", "out", "--format", "csv"]
    said = cli("invert", night[0], *flags, "--no-event-plots", *OPTIONS)
    first = float(" ".join(said.err.split()).split("type --loops ")[1].split(",")[0])
    assert first == pytest.approx(20, abs=1)
    assert max(len(line) for line in said.err.splitlines() if not line.startswith("Building the table")) <= 80
    rows = list(csv.DictReader(said.out.splitlines()))
    assert (rows[0]["estimator"], rows[0]["station_latitude_deg"], rows[0]["start_from"]) == (
        "full-wave",
        "50.1",
        "name",
    )
    assert pd.read_csv(tmp_path / "out/network.csv", index_col=0).loc["bearing_deg", "bias"] == pytest.approx(7, abs=1)
    names = ("overview.png", "map.png", "histograms.png", "ionosphere.tex")
    assert all((tmp_path / "out" / name).stat().st_size for name in names)


@pytest.mark.parametrize(("loops", "advice"), [((110, 20), "20,110"), ((20, 290), "20,110")])
def test_swapped_or_reversed_loops_are_named_with_what_to_type(night, loops, advice):
    with pytest.warns(UserWarning, match=f"wrong way.*--loops {advice}"):
        tweekmc.find_tweeks(night[0], "matched", station=HOME, loops=loops)


def changed(night, folder, change):
    samples, _ = soundfile.read(night[0])
    soundfile.write(folder / night[0].name, change(samples), RATE, "FLOAT")
    return folder / night[0].name


NOISE = np.random.default_rng(0).normal(size=8 * RATE) * 1e-3
FAULTS = {
    "dead": (lambda x: np.c_[x[:, 0], NOISE], "Channel 2 is dead"),
    "copied": (lambda x: np.c_[x[:, 0], NOISE / 10 - x[:, 0]], "carry the same signal"),
    "weak": (lambda x: x * [0.3, 1], r"Channel 1 is weaker than the other by (9|10|11)\.\d ± \d\.\d dB"),
    "delayed": (lambda x: np.c_[x[:, 0], np.roll(x[:, 1], 1)], r"Channel 2 comes (29|3[0-3]) ± \d µs later"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_faulty_channel_is_named_and_gives_no_bearing(night, tmp_path, fault):
    change, words = FAULTS[fault]
    with pytest.warns(UserWarning, match=words):
        found = tweekmc.find_tweeks(changed(night, tmp_path, change), station=HOME, loops=(20, 110), **NARROW)
    assert found.sizes["event"] > 8 and (found["loop_fault"] == fault).all() and not (found["status"] == "ok").any()
    assert found["bearing_deg"].isnull().all() and found["latitude_deg"].isnull().all()


def test_a_loop_that_dies_in_the_night_spoils_only_what_follows(night, tmp_path):
    path = changed(night, tmp_path, lambda x: np.c_[x[:, 0], np.r_[x[: 7 * RATE, 1], NOISE[:RATE]]])
    with pytest.warns(UserWarning, match="Channel 2 is dead.* from 7"):
        found = tweekmc.find_tweeks(path, "matched", station=HOME, loops=(20, 110))
    assert ((found["loop_fault"] == "dead") == (found["onset_s"] > 7)).all()
    assert abs(found.attrs["loops_delay_us"]) < 4


@pytest.mark.parametrize("onset", [-1e-4, 0, 4e-3])
def test_the_loops_are_compared_wherever_a_fit_has_put_the_onset(onset):
    record = tweekmc.synthesise(0, model="full-wave", component="loops", sample_rate_hz=RATE, azimuth_deg=225)
    assert abs(balance_of(record.to_numpy(), RATE, onset, 1200).gain_db) < 4


def test_a_burst_of_noise_on_one_loop_is_not_the_death_of_the_other(night, tmp_path):
    def with_burst(samples):
        first = round((night[2]["onset_s"][4] + 0.025) * RATE)
        samples[first : first + 320, 0] += 0.3 * np.hanning(320) * np.sin(2 * np.pi * 2500 * np.arange(320) / RATE)
        return samples

    found = tweekmc.find_tweeks(changed(night, tmp_path, with_burst), "matched", station=HOME, loops=(20, 110))
    assert found.sizes["event"] > 8 and (found["loop_fault"] == "").all()


def test_the_bearings_of_one_storm_are_no_reason_to_turn_the_loops(night, cli, tmp_path):
    kept = night[2][night[2]["bearing_deg"] == 60]
    flags = ["--station", "50.1,-3.5", "--loops", "24,114", "--strokes", save_list(tmp_path / "list", kept)]
    said = " ".join(cli("invert", night[0], *flags, *OPTIONS).out.split())
    assert "lie in one direction" in said and "type --loops" not in said
    assert float(re.search(r"bearings are off by ([\d.]+)\(1\d?\)", said)[1]) == pytest.approx(4, abs=1.5)


def test_a_guessed_order_of_the_angles_is_checked_against_our_distances(night, tmp_path):
    storm = night[2][night[2]["bearing_deg"] == 60].rename(columns={"lat": "lon", "lon": "lat"})
    with pytest.warns(UserWarning, match="would agree if .* swapped.* has no headings"):
        tweekmc.find_tweeks(night[0], "matched", station=HOME, strokes=save_list(tmp_path / "list", storm))


def test_a_jump_of_the_clock_is_named_and_is_no_drift(night, tmp_path):
    cut = round(RATE * (night[2]["onset_s"][12] - 0.01))
    path = changed(night, tmp_path, lambda x: np.delete(x, slice(cut - 640, cut), axis=0))
    with pytest.warns(UserWarning, match=r"clock jumps by -20\.0 ms"):
        found = tweekmc.find_tweeks(path, "matched", station=HOME, strokes=save_list(tmp_path / "list", night[2]))
    assert (found["stroke_match"] == "matched").mean() > 0.9 and abs(found.attrs["clock_drift_ppm"]) < 100


@pytest.mark.long
def test_a_located_strokes_height_follows_the_distance_that_is_given():
    """Far above its cutoff a harmonic fixes only the distance over the height squared. Its short tail resists that."""
    night = {"model": "full-wave", "geometry": "spherical", "h_prime_km": 84, "azimuth_deg": 90, "noise_ratio": 0.05}
    record = tweekmc.synthesise(1, distance_km=2500, sample_rate_hz=24000, **night).to_numpy()[None]
    cuts, given = [Cut(record, 24000, 9800, record)] * 2, np.array([2500, 2550])
    right, wrong = (
        found.answer.estimate for found in invert_cuts(cuts, choose({"name": "full-wave", **NARROW}), np.eye(1), given)
    )
    assert right[1] == pytest.approx(84, abs=0.4) and wrong[0] / right[0] > 1.012
    share = np.log(wrong[3] / right[3]) / np.log(np.sqrt(wrong[0] / right[0]))
    assert 0.25 < share < 1 and wrong[3] > right[3] + 0.2


@pytest.mark.long
def test_in_the_far_storm_the_tails_turn_as_in_the_south(recordings):
    found = tweekmc.find_tweeks(recordings / "far-storm-20khz-stereo.wav", loops=(0, 90))
    assert found["tail_rotation"].median() > 0.5 and (found["loop_fault"] == "").all()


def test_a_list_of_another_day_matches_none_and_says_so(night, cli):
    with pytest.warns(UserWarning, match="Nothing in the list matches"):
        flags = ["--station", "50.1,-3.5", "--estimator", "matched", "--start", "2026-03-15 22:00", "--format", "json"]
        rows = json.loads(cli("invert", night[0], "--strokes", night[1], *flags).out)
    assert {(row["stroke_match"], row["stroke_distance_km"]) for row in rows} == {("no_clock", None)}


def test_a_list_needs_a_station_and_a_start(night, cli, tmp_path):
    assert "Add --station" in cli("invert", night[0], "--strokes", night[1], code=2).err
    (tmp_path / "a.wav").symlink_to(night[0])
    assert "--start" in cli("invert", "a.wav", "--strokes", night[1], "--station", "50,0", code=2).err


@pytest.mark.parametrize("given", ["0,90", "0, 90", "0° 90°", "0,0;90,0", "(0, 90)", (0, 90), np.array([0.0, 90.0])])
def test_loops_are_read_as_people_write_them(given):
    assert loops_of(given) == (0, 90)


@pytest.mark.parametrize("given", ["0", "0,90,180", "0,180", "0,nan", "north,east", 90, True])
def test_what_are_no_loops_is_refused(given):
    with pytest.raises(tweekmc.InputError, match=r"[Ll]oops"):
        loops_of(given)


def test_what_events_or_storms_share_does_not_average_away():
    generator, storm = np.random.default_rng(0), np.arange(4000) % 8 + 1
    errors, sds = [], []
    for _ in range(100):
        values = generator.normal(0, 0.5, 4000) + generator.normal(0, 0.3, 9)[storm] + generator.normal(0, 0.1)
        events = pd.DataFrame({"h": values, "h_sigma": np.hypot(0.5, 0.1), "h_shared_sigma": 0.1, PLACE: storm})
        mean = mean_of(weighed(events.assign(**{NIGHT: 0, SECONDS: events.index}), "h"))
        errors, sds = [*errors, mean.value], [*sds, mean.sd]
    assert np.mean(sds) == pytest.approx(np.hypot(0.1, 0.3 / 8**0.5), rel=0.15) == np.std(errors)


@pytest.fixture(scope="module")
def noise(recordings):
    return recordings / "no-tweeks-32khz.wav"


def matched_night(folder, noise, seed, station, per_second):
    """The counts of one made night's events, and its figures."""
    uniform = np.random.default_rng(seed).uniform
    places = list(zip(uniform(0, 360, 8), uniform(600, 3200, 8), strict=True))
    samples, strokes = made_night(seed, station, places, round(300 / per_second), per_second, noise, ionosphere="firi")
    soundfile.write(folder / "a.wav", samples, RATE, "FLOAT")
    table, kept = listed(seed, station, strokes)
    found = tweekmc.find_tweeks(
        folder / "a.wav", station=station, loops=(0, 90), start=START, strokes=save_list(folder / "list", table)
    )
    gaps = found["onset_s"].to_numpy()[:, None] - kept["onset_s"].to_numpy()
    nearest = np.abs(gaps).argmin(axis=1)
    late = gaps[np.arange(len(gaps)), nearest]
    is_listed = np.abs(late) < 3e-3
    right = is_listed & (
        np.abs(found["stroke_distance_km"].to_numpy() - kept["distance_km"].to_numpy()[nearest]) < 0.05
    )
    # An unlisted event is matched by chance if some stroke arrives within the span in which the right ones do.
    span = np.ptp(np.quantile(late[right], [0.05, 0.95])) / 0.9
    return {
        "per second": per_second,
        "events": len(late),
        "listed": is_listed.sum(),
        "right": right.sum(),
        "wrong": ((found["stroke_match"].to_numpy() == "matched") & ~right).sum(),
        "by chance": (~is_listed).sum() * span * len(table) / np.ptp(table["time"]),
        "faulty": (found["loop_fault"] != "").sum().item(),
        "position": found.attrs["position_km_median_relative_error"],
    }


@pytest.mark.slow
def test_natural_strokes_in_real_noise_are_matched_and_placed(tmp_path, noise):
    nights = zip(range(1, 7), [HOME, (-45.9, 170.5), (40, -105)] * 2, [0.5, 1, 2, 2, 0.5, 1], strict=True)
    table = pd.DataFrame([matched_night(tmp_path, noise, *night) for night in nights])
    print(table, table.sum(), sep="\n")
    assert (table["right"] >= 0.95 * table["listed"]).all() and (table["position"] < 0.02).all()
    assert table["wrong"].sum() <= scipy.stats.poisson.ppf(0.99, table["by chance"].sum())
    assert table["faulty"].sum() < 0.02 * table["events"].sum()


@pytest.mark.slow
@pytest.mark.parametrize("first", [100, 150])
def test_the_error_bar_of_a_nights_mean_covers_its_truth(tmp_path, noise, first):
    """The nights take turns to be FIRI's, Wait's and one with a ledge."""
    rows = []
    for seed in range(first, first + 50):
        generator = np.random.default_rng(seed)
        uniform = generator.uniform
        firi = {"ionosphere": "firi", "day_of_year": uniform(1, 365), "f107": uniform(75, 200)}
        wait = {"h_prime_km": uniform(82, 88), "beta_per_km": uniform(0.45, 0.8)}
        night = [firi, wait, {"profile": ledge_profile(85, 0.6, generator)}][seed % 3]
        places = list(zip(uniform(0, 360, 2), uniform(600, 3200, 2), strict=True))
        samples, strokes = made_night(seed, HOME, places, 5, 3, noise, **night)
        soundfile.write(tmp_path / "a.wav", samples, RATE, "FLOAT")
        found = tweekmc.find_tweeks(tmp_path / "a.wav", station=HOME, loops=(0, 90))
        own = np.abs(found["onset_s"].to_numpy()[:, None] - strokes["onset_s"].to_numpy()).argmin(axis=1)
        for name in PROFILE if len(own) else ():
            error = found.attrs[f"mean_{name}"] - strokes[name][own].mean()
            rows.append(
                (name, seed % 3, error, found.attrs[f"mean_{name}_sigma"], found.attrs[f"mean_{name}_shared_sigma"])
            )
    table = pd.DataFrame(rows, columns=["name", "kind", "error", "sd", "shared"]).dropna()
    table = table.assign(size=table["error"].abs(), covered=table["error"].abs() < 1.96 * table["sd"])
    print(table.groupby(["name", "kind"]).mean(), table.groupby("name")["covered"].agg(["mean", "size"]), sep="\n")
    covered = table.groupby("name")["covered"].mean()
    assert covered["h_prime_km"] >= 0.88 and covered.min() > 0.8
