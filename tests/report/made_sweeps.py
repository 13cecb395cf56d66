"""Studies whose true effects are known: the error is a normal number, times a factor for each axis."""

import numpy as np

import tweekmc


def scaled_noise(parameters, sample_rate_hz, samples):
    """Its first sample carries the error's SD to the estimator, and the rest is a tone that sets the noise."""
    records = np.sin(np.arange(samples)) * np.ones((len(parameters["distance_km"]), 1))
    factors = [values for name, values in parameters.items() if name.startswith("factor")]
    records[:, 0] = np.prod(factors, axis=0)
    return records


def reads_the_noise(records, sample_rate_hz, size=1, part=1, most=1e9):
    """It answers for this `part` of the records, if their factor is at `most` this."""
    normal = records[:, [3, 6]] - np.sin([3, 6])
    error = size * records[:, 0] * normal[:, 0] / (1e-3 * 0.5**0.5)
    answers = (np.argsort(np.argsort(normal[:, 1])) < part * len(records)) & (records[:, 0] < most)
    return {"distance_km": np.where(answers, 1200 + error, np.nan)}


def run_made(folder, client, factors, realisations=200, estimators=(reads_the_noise,), **keys):
    parameters = {"sample_rate_hz": 6000, "record_ms": 22, "noise_ratio": 1e-3}
    study = tweekmc.Study(
        realisations=realisations,
        estimators=list(estimators),
        simulator=scaled_noise,
        parameters=parameters,
        simulator_parameters=factors,
        **keys,
    )
    return tweekmc.run(study, folder, client)
