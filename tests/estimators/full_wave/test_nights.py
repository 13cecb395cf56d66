"""All five estimators on random magnetised nights. Run with -s, this prints the figures of docs/accuracy.md."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import tweekmc
from nights import RATE, natural_night, night, station_night
from tweeks import ON_THE_PAPERS_MODEL

pytestmark = pytest.mark.slow
STATIONS = ((38, 35), (47, 55), (55, 72))


@cache
def population(kind, guides, component="magnetic"):
    """For each station: its field and dip, the records, and the true distances and h′."""
    found = []
    for field, dip in STATIONS:
        pairs = [pair for seed in range(guides) for pair in night(1000 + seed, field, dip, 4, kind, component)]
        truths = np.array([[truth["distance_km"], truth["h_prime_km"]] for _, truth in pairs])
        found.append((field, dip, np.array([record for record, _ in pairs]), truths))
    return found


def figures_of(kind, guides, estimator="full-wave", component="magnetic"):
    rows = []
    for field, dip, records, truths in population(kind, guides, component):
        told = {"field_ut": field, "dip_deg": dip} if estimator == "full-wave" else {"geometry": "spherical"}
        found = tweekmc.invert(records, RATE, estimator, component=component, **told)
        errors = found["estimate"][:, :2].to_numpy() - truths
        rows.append(np.c_[errors[:, 0] / truths[:, 0], errors, found["uncertainty"][:, :2], found["status"] == "ok"])
    for label, table in (*zip(STATIONS, rows, strict=True), ("all", np.concatenate(rows))):
        share, distance, h_prime, distance_sd, h_prime_sd, _ = table[np.isfinite(table[:, 0])].T
        figures = {
            "found": len(share) / len(table),
            "ok": table[:, 5].mean(),
            "median": np.median(abs(share)),
            "within 3%": np.mean(abs(share) < 0.03),
            "within 5%": np.mean(abs(share) < 0.05),
            "h′ within 1 km": np.mean(abs(h_prime) < 1),
            "h′ median": np.nanmedian(h_prime),
            "distance covered": np.mean(abs(distance) < 1.96 * distance_sd),
            "h′ covered": np.mean(abs(h_prime) < 1.96 * h_prime_sd),
            "ok but wild": np.mean((abs(table[:, 0]) > 0.25) & (table[:, 5] == 1)),
        }
        print(kind, component, estimator, label, *(f"{name} {value:.4f};" for name, value in figures.items()))
    return figures


def test_full_wave_is_right_with_a_wrong_field_and_a_turned_loop():
    figures = figures_of("wait", 40)
    assert figures["median"] < 0.01
    assert min(figures[name] for name in ("found", "within 3%", "h′ within 1 km")) >= 0.9
    assert min(figures["distance covered"], figures["h′ covered"]) >= 0.88
    assert figures["ok but wild"] < 0.02


@pytest.mark.parametrize("estimator", ON_THE_PAPERS_MODEL)
def test_the_other_estimators_are_seldom_both_ok_and_wild(estimator):
    assert figures_of("wait", 40, estimator)["ok but wild"] < 0.02


@pytest.mark.parametrize("kind", ["ceiling", "ledge"])
def test_distances_survive_another_profile(kind):
    figures = figures_of(kind, 15)
    assert figures["within 5%"] >= 0.9 and figures["h′ covered"] >= 0.8


def test_an_electric_antenna_does_nearly_as_well():
    figures = figures_of("wait", 10, component="electric")
    assert figures["median"] < 0.01 and figures["within 5%"] > 0.85


def natural_figures(guides, **options):
    """For one loop and for two: the figures of plain upright strokes, and those of all other kinds together."""
    rows = [[], []]
    for field, dip in STATIONS:
        nights = (natural_night(2000 + seed, field, dip, **options) for seed in range(guides))
        *records, truths = zip(*(stroke for strokes in nights for stroke in strokes), strict=True)
        truth = pd.DataFrame(truths)
        for table, own in zip(rows, records, strict=True):
            found = tweekmc.invert(own, RATE, "full-wave", field_ut=field, dip_deg=dip)
            estimate, sd = (found[name].to_numpy().T for name in ("estimate", "uncertainty"))
            gap, turn = abs(estimate[0] - truth["distance_km"]), (estimate[-1] - truth["azimuth_deg"]) % 360 - 180
            columns = {"error": gap / truth["distance_km"], "in SDs": gap / sd[0], "turn": turn}
            table.append(truth[["kind"]].assign(status=found["status"], **columns))
    figures = {}
    for loops, table in enumerate(map(pd.concat, rows), 1):
        for kind, every in (*table.groupby("kind"), ("natural", table[table["kind"] != "upright"])):
            found = every.dropna()
            own = {"found": len(found) / len(every), "median": found["error"].median()}
            own |= {"p90": found["error"].quantile(0.9), "coverage": (found["in SDs"] < 1.96).mean()}
            own |= {"stated over actual": 0.6745 / found["in SDs"].median(), "ok": (every["status"] == "ok").mean()}
            own |= {f"{name} p90": found["error"][found["status"] == name].quantile(0.9) for name in ("ok", "poor_fit")}
            if loops == 2:
                axis = abs((found["turn"] + 90) % 180 - 90)
                own |= {"axis within 3°": (axis < 3).mean(), "axis median": axis.median()}
                own["right way"] = (abs(found["turn"]) < 90).mean()
            print(options, loops, kind, *(f"{name} {value:.4f};" for name, value in own.items()))
            figures[loops, kind] = own
    return figures


def test_on_natural_strokes_the_distances_are_close_and_their_uncertainties_honest():
    figures = natural_figures(50)
    one, two = figures[1, "natural"], figures[2, "natural"]
    assert one["median"] < 0.007 and two["median"] < 0.005 and two["right way"] > 0.85 and two["axis median"] < 1
    assert two["axis within 3°"] >= 0.85
    for own in (one, two):
        assert own["coverage"] > 0.86 and own["stated over actual"] < 2
        assert own["poor_fit p90"] > 3 * own["ok p90"]


@pytest.mark.parametrize("options", [{"distances": (3500, 6000)}, {"staggered": True}])
def test_far_and_staggered_strokes_are_still_roughly_right(options):
    assert natural_figures(15, **options)[2, "natural"]["median"] < 0.02


def test_on_undulating_firi_nights_the_distance_and_h_prime_are_close_and_honest():
    rows = {1: [], 2: []}
    for station in ((50.1, -3.5), (40, -105), (-45.9, 170.5)):
        records, truths = map(np.array, zip(*(station_night(1000 + seed, station) for seed in range(50)), strict=True))
        bearing = np.radians(truths[:, -1:])
        for loops, own in ((1, records[:, 0] * np.cos(bearing) + records[:, 1] * np.sin(bearing)), (2, records)):
            found = tweekmc.invert(own, RATE, "full-wave", station=station)
            errors = abs(found["estimate"][:, :2] - truths[:, :2])
            rows[loops].append(
                np.c_[100 * errors[:, 0] / truths[:, 0], errors[:, 1], errors / found["uncertainty"][:, :2]]
            )
    for loops, table in rows.items():
        found = pd.DataFrame(np.concatenate(table)).dropna().to_numpy()
        (median, p90), coverage = np.quantile(found[:, :2], [0.5, 0.9], axis=0), (found[:, 2:] < 1.96).mean(axis=0)
        print(loops, "loops: found", len(found) / 150, "median", median, "p90", p90, "coverage", coverage)
        assert (p90 < [1.5, 0.7]).all() and coverage.min() >= 0.88
