"""In a study `full-wave` is told what any station knows, unless its options say otherwise."""

import numpy as np
import pytest

import tweekmc
from tweekmc.estimators.table import BUILT_IN, BuiltIn
from tweekmc.execution.devices import ONE_GUIDE
from tweekmc.report.findings.paragraphs import findings
from tweekmc.report.view import View
from tweekmc.simulation.realisations import realisations_of
from tweekmc.store.zarr_store import Store
from tweekmc.study import informing
from tweekmc.study.definition import plan_of

SOUTH = {"model": "full-wave", "field_ut": 42, "dip_deg": -40}


@pytest.mark.parametrize(
    ("options", "parameters", "expected"),
    [
        ({}, SOUTH, {(42, -40, "flat", "magnetic")}),
        ({"dip_deg": 60, "geometry": "spherical"}, SOUTH, {(42, 60, "spherical", "magnetic")}),
        (
            {},
            SOUTH | {"component": ["electric", "along"]},
            {(42, -40, "flat", kind) for kind in ("electric", "magnetic")},
        ),
        ({}, SOUTH | {"dip_deg": {"choice": [10, 20]}}, {(42, dip, "flat", "magnetic") for dip in (10, 20)}),
        ({}, SOUTH | {"dip_deg": {"uniform": [30, 50]}}, {(42, 40, "flat", "magnetic")}),
        ({}, SOUTH | {"model": ["paper", "full-wave"]}, {(50, 60, "flat", "magnetic"), (42, -40, "flat", "magnetic")}),
    ],
)
def test_what_it_is_told_is_what_its_tables_are_built_for(options, parameters, expected):
    def known(estimator):
        settings = estimator.settings
        return settings.field_ut, settings.dip_deg, settings.geometry, settings.component

    plan = plan_of(tweekmc.Study(estimators=[{"name": "full-wave", **options}], parameters=parameters))
    batch = realisations_of(plan, [plan.cell(place) for place in np.ndindex(plan.shape)], range(20))
    assert {known(estimators[0]) for _, estimators in informing.groups(plan, batch)} == expected
    assert set(map(known, informing.variants(plan.estimators[0], plan))) == expected


def test_a_southern_station_gets_its_own_field_and_a_wrong_one_is_named(tmp_path, client):
    estimators = [{"name": "full-wave", **ONE_GUIDE}, {"name": "full-wave", "label": "b", "field_ut": 50, **ONE_GUIDE}]
    parameters = SOUTH | {"field_ut": 30, "h_prime_km": 89, "sample_rate_hz": 16000, "noise_ratio": 0.02}
    study = tweekmc.Study(realisations=2, estimators=estimators, parameters=parameters)
    right, wrong = abs(tweekmc.run(study, tmp_path, client)["bias"].sel(quantity="h_prime_km"))
    assert right < 0.2 < 0.4 < wrong
    truth = findings(View(Store(tmp_path)))[0][0]
    assert "model. The estimator b assumed geomagnetic field 50 µT (truly 30 µT). In a recording" in truth


def test_an_estimator_is_told_what_it_asks_for_and_a_preparation_asks_for_nothing(tmp_path, client, monkeypatch):
    prepared, solver = [], BUILT_IN["regression"].solver
    monkeypatch.setitem(BUILT_IN, "plain", BuiltIn(solver, 1, prepare=prepared.append))
    monkeypatch.setitem(BUILT_IN, "asking", BuiltIn(solver, 1, prepare=prepared.append, must_be_told=("geometry",)))
    study = tweekmc.Study(realisations=1, estimators=["plain", "asking"], parameters={"geometry": "spherical"})
    flat, spherical = tweekmc.run(study, tmp_path, client)["bias"].sel(quantity="distance_km")
    assert [options.geometry for options in prepared] == ["flat", "spherical"] and spherical < flat - 5
    with pytest.raises(tweekmc.InputError, match="no use for dip_deg"):
        tweekmc.Study(estimators=[{"name": "plain", "dip_deg": 50}])
