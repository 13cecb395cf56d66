"""Sudden changes of h′, in invented events and in made nights. `-s` prints the figures."""

import re

import numpy as np
import pandas as pd
import pytest

import tweekmc
from estimators.full_wave.test_estimator import NARROW
from recordings.made_nights import START, equally_loud, with_noise, written
from test_manual import RECIPES
from tweekmc.answers.night.ionosphere import interval_of, mean_of, weighed
from tweekmc.answers.night.nights import NIGHT, PLACE
from tweekmc.recordings.changes.finding import changes_in
from tweekmc.recordings.changes.observed import OwnFit
from tweekmc.recordings.table import SECONDS
from tweekmc.simulation.night.scene import scene_of
from tweekmc.simulation.night.strokes import arrivals_of

STORMS = np.array([(1200, 80), (2100, 150), (2900, 250)])


def invented(seed, count=150, storm=None):
    """An hour of three storms, whose paths differ in h′ by kilometres. The errors are Student's, of 0.2 km."""
    generator = np.random.default_rng(seed)
    storm = generator.integers(3, size=count) if storm is None else storm
    h_prime = np.array([85, 83.5, 86.2])[storm] + 0.2 * generator.standard_t(4, count)
    distance, bearing = STORMS[storm].T + generator.normal(size=(2, count)) * [[20], [1]]
    unknown = np.full(count, np.nan)
    return np.linspace(0, 3600, count), OwnFit(h_prime, np.full(count, 0.25), distance, bearing, unknown)


@pytest.mark.long
@pytest.mark.parametrize(("size", "events"), [(-1, 20), (-3, 6), (2, 40)])
def test_a_change_is_found_with_its_edges_and_an_honest_size(size, events):
    errors = []
    for seed in range(8):
        seconds, fits = invented(seed)
        fits.h_prime_km[60 : 60 + events] += size
        fits.h_prime_km[:] += 1.5 * seconds / 3600
        (change,) = changes_in(seconds, fits)
        assert (change.start_s, change.end_s) == pytest.approx(seconds[[60, 60 + events]] - 12, abs=50)
        assert np.isnan(change.storm_km) and not change.lasts
        errors.append((change.size_km - size) / change.size_sd_km)
    assert 0.4 < np.sqrt(np.mean(np.square(errors))) < 1.6


QUIET = {
    "drift": lambda part, generator: 1.5 * part,
    "arch": lambda part, generator: 3 * np.sin(np.pi * part),
    "dusk": lambda part, generator: -6 * np.exp(-4 * part),
    "wrong valleys": lambda part, generator: -2.0 * (generator.uniform(size=len(part)) < 0.12),
}


@pytest.mark.parametrize("kind", QUIET)
def test_a_trend_or_scattered_outliers_are_no_change(kind):
    for seed in range(4):
        seconds, fits = invented(seed)
        fits.h_prime_km[:] += QUIET[kind](seconds / 3600, np.random.default_rng([seed, 1]))
        assert changes_in(seconds, fits) == []


def test_storms_that_take_turns_are_no_change_even_where_one_antenna_has_only_their_azimuths():
    seconds, fits = invented(0, storm=np.repeat([0, 1, 0, 2, 1], 30))
    assert changes_in(seconds, fits) == []
    azimuth = np.where(fits.distance_km < 1500, 90.0, 270.0)
    one_loop = fits._replace(distance_km=np.full(150, 2000.0), bearing_deg=fits.azimuth_deg, azimuth_deg=azimuth)
    assert changes_in(seconds[:90], OwnFit(*(column[:90] for column in one_loop))) == []


def test_the_strokes_of_one_flash_are_no_change():
    seconds, fits = invented(0, storm=np.zeros(150, int))
    fits.h_prime_km[60:66] -= 3
    assert len(changes_in(seconds, fits)) == 1
    seconds[60:66] = seconds[60] + 0.06 * np.arange(6)
    assert changes_in(seconds, fits) == []


def test_a_step_lasts_a_slow_recovery_is_one_change_and_a_path_may_change_alone():
    seconds, fits = invented(1, 300)
    (step,) = changes_in(seconds, fits._replace(h_prime_km=fits.h_prime_km - 2 * (seconds > 1000)))
    assert step.lasts and (step.start_s, step.end_s) == pytest.approx((1000, 3600), abs=15)
    assert step.size_km == pytest.approx(-2, abs=0.2)
    recovery = -4 * (seconds > 1500) * np.exp(-(seconds - 1500) / 200)
    (drop,) = changes_in(seconds, fits._replace(h_prime_km=fits.h_prime_km + recovery))
    assert drop.start_s == pytest.approx(1500, abs=15) and drop.size_km == pytest.approx(-4, abs=0.5)
    assert drop.end_s == pytest.approx(1500 + 200 * np.log(4 / 0.5), abs=100)
    on_one_path = 3 * ((np.abs(seconds - 2000) < 250) & (fits.distance_km > 2500))
    (own,) = changes_in(seconds, fits._replace(h_prime_km=fits.h_prime_km - on_one_path))
    assert (own.storm_km, own.storm_deg, own.size_km) == pytest.approx((2900, 250, -3), rel=0.07)


@pytest.mark.parametrize("count", [0, 1, 7])
def test_too_few_or_unknown_events_give_no_change(count):
    assert changes_in(*invented(0, count)) == []
    assert changes_in(np.arange(50.0), OwnFit(*np.full((5, 50), np.nan))) == []


def mean_with(values, sds=0.25):
    events = pd.DataFrame({"h": values, "h_sigma": sds, "h_shared_sigma": 0.0, NIGHT: 0, PLACE: 1})
    return mean_of(weighed(events.assign(**{SECONDS: events.index}), "h")).value


@pytest.mark.parametrize("run", [slice(20, 40), slice(30, 35), slice(0, 6), slice(54, 60)])
def test_a_mean_counts_a_run_in_full_even_if_its_events_are_less_sure(run):
    values, sds = np.random.default_rng(0).normal(85, 0.1, 60), np.full(60, 0.25)
    values[run], sds[run] = values[run] - 3, 0.4
    assert mean_with(values, sds) == pytest.approx(values.mean(), abs=0.05)


def test_lone_outliers_cannot_drag_a_mean():
    values = np.random.default_rng(0).normal(85, 0.1, 60)
    values[[0, 13, 31, 59]] -= 9
    assert mean_with(values) == pytest.approx(85, abs=0.05)


@pytest.mark.parametrize("given", [600, "600", "10min", "10 MIN", "600s", "10 minutes", pd.Timedelta(minutes=10)])
def test_an_interval_is_read_as_people_write_it(given):
    assert interval_of(given) == 600 == 4 * interval_of("2.5m") == interval_of(".5h") / 3


@pytest.mark.parametrize("given", ["0", "ten", "10ms", "1,5h", "10:00", -5, np.nan, True])
def test_what_is_no_interval_is_refused(given):
    with pytest.raises(tweekmc.InputError, match="interval"):
        interval_of(given)


NATURAL = {
    "decay_us": {"log_uniform": [30, 150]},
    "horizontal_km": {"log_uniform": [1, 12]},
    "horizontal_deg": {"uniform": [0, 360]},
    "horizontal_delay_us": {"uniform": [-100, 300]},
    "second_ratio": {"uniform": [-0.8, 0.8]},
    "second_delay_us": {"uniform": [200, 1000]},
}
STATIONS = [(50.1, -3.5), (-45.9, 170.5), (40, -105)]


def three_storms(seed, noise, seconds=90):
    """A scene of about 1.5 strokes a second. Every other has one loop, and every other pair has the real `noise`."""
    uniform, loops = np.random.default_rng(seed).uniform, seed % 2 == 0
    storms = [
        {"distance_km": km, "bearing_deg": uniform(0, 360), "storm_extent_km": 0.015 * km, "strokes_per_minute": 30}
        | ({} if loops else {"loop_deg": uniform(-40, 40)})
        for km in uniform(700, 3000, 3)
    ]
    parameters = NATURAL | {"component": "loops" if loops else "magnetic", "record_ms": 80}
    parameters |= {"h_prime_km": round(uniform(83, 87), 1), "beta_per_km": uniform(0.45, 0.75)}
    table = {"station": STATIONS[seed % 3], "seed": seed, "duration_s": seconds, "least_gap_s": 0.25}
    table = equally_loud(table | {"parameters": parameters, "storms": storms})
    return with_noise(table, noise if seed % 4 > 1 else None, 0.06)


def with_drops(table, drops, onsets):
    """Each of the `drops` has its first of the `onsets`, how many it holds, and its size. This gives their edges."""
    usual = table["parameters"]["h_prime_km"]
    edges = [[onsets[row - 1 : row + 1].mean() for row in (first, first + count)] for first, count, _ in drops]
    course = [[0, usual]]
    for (start, end), (*_, size) in zip(edges, drops, strict=True):
        course += [[start, usual], [start, usual + size], [end, usual + size], [end, usual]]
    table["parameters"]["h_prime_km"] = course
    return START.timestamp() + np.array(edges)


def searched(table, folder, *estimator, **options):
    written(table, folder)
    loops = (0, 90) if table["parameters"].get("component") == "loops" else None
    return tweekmc.find_tweeks(folder, *estimator, station=table["station"], loops=loops, **options)


def changes_of(found):
    names = ("start_s", "end_s", "h_prime_km", "h_prime_km_sigma")
    return np.transpose([found.attrs[f"change_{name}"] for name in names])


def straddling(found, edges):
    """The storms that have events on both sides of any of these times."""
    events = found.to_dataframe().query("storm >= 0")
    sides = np.searchsorted(np.sort(edges, axis=None), (events["time_utc"] - pd.Timestamp(0)).dt.total_seconds())
    return (pd.Series(sides).groupby(events["storm"].to_numpy()).nunique() > 1).sum()


@pytest.mark.long
@pytest.mark.parametrize("file_s", [40, 5])
def test_no_storm_straddles_a_change_even_where_one_file_has_too_few_events_to_show_it(tmp_path, file_s):
    storm = {"distance_km": 1400, "bearing_deg": 90, "strokes_per_minute": 60, "storm_extent_km": 15}
    table = {"station": STATIONS[0], "duration_s": 40, "file_s": file_s, "least_gap_s": 0.3, "storms": [storm]}
    table["parameters"] = {"component": "magnetic", "h_prime_km": 85, "noise_ratio": 0.1, "record_ms": 80}
    edges = with_drops(table, [(13, 12, -0.8)], arrivals_of(scene_of(table, tmp_path)).onset_s)
    found = searched(table, tmp_path, "storm", interval_s=10, **NARROW)
    ((start, end, size, sd),) = changes_of(found)
    assert (start, end) == pytest.approx(edges[0], abs=0.01) and size == pytest.approx(-0.8, abs=3 * sd)
    assert (found["storm"] >= 0).mean() > 0.7 and straddling(found, edges) == 0
    assert found.attrs["interval_start_s"] == [START.timestamp() + 10 * number for number in range(4)]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(("estimator", "seeds"), [("full-wave", range(100, 130)), ("storm", range(130, 140))])
def test_drops_in_made_nights_are_found(tmp_path, recordings, estimator, seeds):
    """One is of 1 km and holds 20 of the events of the same night without it, and one of 3 km holds 6."""
    rows = []
    for seed in seeds:
        table = three_storms(seed, recordings / "no-tweeks-32khz.wav")
        onsets = searched(table, tmp_path)["onset_s"].to_numpy()
        drops = [(len(onsets) // 6, 20, -1), (3 * len(onsets) // 4, 6, -3)]
        edges = with_drops(table, drops, onsets)
        found = searched(table, tmp_path, estimator)
        changes, times = changes_of(found), found["time_utc"].to_numpy().astype(float) / 1e9
        straddles = straddling(found, changes[:, :2]) if estimator == "storm" else 0
        for (start, end), (*_, size) in zip(edges, drops, strict=True):
            own = changes[(changes[:, 0] < end) & (changes[:, 1] > start) & (changes[:, 2] < 0)]
            error, sd = (own[0, 2] - size, own[0, 3]) if len(own) else (np.nan, np.nan)
            events = ((times > start) & (times < end)).sum()
            rows.append((seed, size, events, len(own) > 0, error, sd, len(changes) > 2, straddles))
        print(np.array(rows[-2:], float).round(2).tolist(), flush=True)
    table = pd.DataFrame(rows, columns=["seed", "size", "events", "found", "error", "sd", "further", "straddles"])
    table["covered"] = (table["error"].abs() < 1.96 * table["sd"]).astype(float).where(table["found"])
    print(table.groupby("size").mean(), table.groupby("size")["error"].std(), sep="\n")
    assert (table.groupby("size")["found"].mean() >= 0.9).all() and table["covered"].mean() >= 0.88
    assert not table["straddles"].any()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_quiet_made_nights_give_no_change(tmp_path, recordings):
    """One storm ends and one begins, each path has its own h′, and that drifts by 1.5 km."""
    alarms = []
    for seed in range(200, 240):
        table, generator = three_storms(seed, recordings / "no-tweeks-32khz.wav", 120), np.random.default_rng([seed, 2])
        usual, drift = table["parameters"].pop("h_prime_km"), generator.choice([-1.5, 1.5])
        for storm, own in zip(table["storms"], usual + generator.normal(0, 0.5, 3), strict=True):
            storm["h_prime_km"] = [[0, own], [120, own + drift]]
        table["storms"][0]["end_s"], table["storms"][1]["start_s"] = generator.uniform(30, 90, 2)
        found = searched(table, tmp_path)
        alarms.append(len(changes_of(found)) > 0)
        print(seed, found.sizes["event"], changes_of(found).round(2), flush=True)
    assert np.mean(alarms) <= 0.05


@pytest.mark.slow
def test_made_nights_agree_with_the_recipe_for_how_many_tweeks_show_a_drop(tmp_path, monkeypatch):
    """Each night has its two drops, and the smaller one again with a third of the tweeks."""
    monkeypatch.chdir(tmp_path)
    exec(re.search(r"```python\n(.*?)```", RECIPES["How many tweeks show a drop of 1 km?"], re.S)[1], recipe := {})
    tweeks, found, scatters = recipe["tweeks"], [], []
    drops = [(20, tweeks[1], -1), (60, tweeks[0.7], -0.7), (115, tweeks[0.7] // 3, -0.7)]
    for seed in range(20):
        table = {"station": recipe["study"].station, "seed": seed, "duration_s": 100, "least_gap_s": 0.25}
        table |= {"parameters": dict(recipe["parameters"]), "storms": [{"strokes_per_minute": 100}]}
        edges = with_drops(table, drops, arrivals_of(scene_of(table, tmp_path)).onset_s)
        night = searched(table, tmp_path / "night")
        changes, times = changes_of(night), night["time_utc"].to_numpy().astype(float) / 1e9
        found.append([((changes[:, 0] < end) & (changes[:, 1] > start)).any() for start, end in edges])
        quiet = night["h_prime_km"][np.searchsorted(edges.ravel(), times) % 2 == 0]
        scatters.append(1.48 * abs(quiet - quiet.median()).median().item())
    *enough, too_few = np.mean(found, axis=0)
    print(drops, enough, too_few, recipe["scatter"], np.mean(scatters))
    assert np.mean(scatters) == pytest.approx(recipe["scatter"], rel=0.25) and too_few < 0.9 <= min(enough)
