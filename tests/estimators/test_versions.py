"""Stores pool the results of one version, so any change to them needs a new version.

If a test here fails after a deliberate change, raise the version in `estimators/table.py` or `simulation/records.py`,
and record the new results with `python -m estimators.test_versions` in `tests`. That never changes a recorded version.
"""

import json
from pathlib import Path

import numpy as np
import pytest

import tweekmc
from estimators.full_wave.test_estimator import NARROW, RATE, tweek
from tweekmc.estimators.table import BUILT_IN
from tweekmc.simulation.records import MODEL_VERSIONS

RECORDED = Path(__file__).parents[1] / "fixtures" / "versions.json"
VERSIONS = {("estimator", name): one.version for name, one in BUILT_IN.items()}
VERSIONS |= {("model", name): version for name, version in MODEL_VERSIONS.items()}


def results(kind, name):
    model = name if name in MODEL_VERSIONS else "paper"
    scene = {"model": model, "h_prime_km": 86, "noise_ratio": 0.1, "sample_rate_hz": 32000}
    records = np.array([tweekmc.synthesise(1, distance_km=km, **scene) for km in (900, 2100)])
    if kind == "model":
        return 5 + records[:, 60:700:80] / records.std()
    if name == "full-wave":
        found = tweekmc.invert([tweek(distance_km=1500)], RATE, name, **NARROW)
    else:
        found = tweekmc.invert(records, 32000, name)
    return np.hstack([found["estimate"][:, :4], found["estimate"][:, :4] + 10 * found["uncertainty"][:, :4]])


@pytest.mark.parametrize(("kind", "name"), VERSIONS)
def test_a_version_gives_the_results_that_were_recorded_for_it(kind, name):
    expected = json.loads(RECORDED.read_text())[f"{kind} {name} {VERSIONS[kind, name]}"]
    np.testing.assert_allclose(
        results(kind, name).ravel(), np.array(expected, float), rtol=2e-3 if name == "full-wave" else 3e-4
    )


if __name__ == "__main__":
    old = json.loads(RECORDED.read_text()) if RECORDED.exists() else {}
    lines = []
    for (kind, name), version in VERSIONS.items():
        key = f"{kind} {name} {version}"
        values = old.get(key) or [float(f"{x:.7g}") if np.isfinite(x) else None for x in results(kind, name).ravel()]
        lines.append(f'"{key}": {json.dumps(values)}')
    RECORDED.write_text("{\n" + ",\n".join(lines) + "\n}\n")
