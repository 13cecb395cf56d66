"""Full-wave tweeks from random nights, strokes and receivers, as one station would record them."""

import numpy as np

import tweekmc
from tweekmc.backend.host import on_host
from tweekmc.simulation.realisations import realisations_of
from tweekmc.simulation.records import add_noise, synthesise_clean, truth
from tweekmc.study.plan import make_plan

RATE = 100e3


def ledge_profile(h_prime, beta, generator):
    """Wait's profile, with the density standing still for 3 to 6 km somewhere between 10 and 100 per cm³."""
    height = np.arange(55, 121.0)
    slope, width = beta - 0.15, generator.uniform(3, 6)
    foot = h_prime + np.log(10 ** generator.uniform(1, 2) / (1.43e7 * np.exp(-0.15 * h_prime))) / slope
    climbed = height - 0.9 * np.clip(height - foot, 0, width)
    density = 1 / (1 / (1.43e7 * np.exp(-0.15 * h_prime + slope * (climbed - h_prime))) + 1 / 3000)
    return {"height_km": height.tolist(), "per_cm3": density.tolist()}


def h_prime_of(profile):
    """Where Wait's conduction rate is 2.5e5 per second."""
    height = np.array(profile["height_km"])
    return np.interp(np.log(1.43e7), np.log(profile["per_cm3"]) + 0.15 * height, height)


def night(seed, field_ut, dip_deg, strokes, kind="wait", component="magnetic", noise=0.05):
    """Records of one random guide, and their truths. The true field is 5% and 3° away from the one given.

    `kind` is "wait", "ceiling", "ledge" (in the usual profile) or "any ledge" (in a random one).
    """
    generator = np.random.default_rng([seed, round(dip_deg + 90)])
    uniform, sign = generator.uniform, lambda: generator.choice([-1, 1])
    wait = {"h_prime_km": uniform(75, 92), "beta_per_km": uniform(0.3, 0.9)}
    wait = {"h_prime_km": 85, "beta_per_km": 0.6} if kind == "ledge" else wait
    guide = {"model": "full-wave", "geometry": "spherical", "azimuth_deg": uniform(0, 360)}
    guide |= {"field_ut": field_ut * (1 + 0.05 * sign()), "dip_deg": dip_deg + 3 * sign()}
    guide["ground_s_per_m"] = 10 ** uniform(-3, 0.6)
    if kind == "ceiling":
        guide["ceiling_per_cm3"] = 10 ** uniform(3, 4)
    ionosphere = {"profile": ledge_profile(*wait.values(), generator)} if "ledge" in kind else wait
    known = wait | {"h_prime_km": h_prime_of(ionosphere["profile"])} if "ledge" in kind else wait
    for _ in range(strokes):
        stroke = {"distance_km": uniform(500, 3500), "onset_ms": uniform(1, 8), "current_ka": 20 * sign()}
        stroke |= {
            "rise_us": uniform(1, 8),
            "decay_us": uniform(20, 100),
            "filter_order": generator.choice([2, 4, 6, 8]),
        }
        stroke |= {"highpass_hz": uniform(150, 800), "lowpass_hz": uniform(8000, 18_000)}
        loop = np.radians(uniform(-40, 40))
        shares = {"magnetic": np.cos(loop), "along": np.sin(loop)} if component == "magnetic" else {component: 1}
        clean = sum(
            share * tweekmc.synthesise(component=name, **guide, **ionosphere, **stroke).to_numpy()
            for name, share in shares.items()
        )
        sd = noise * clean[round(stroke["onset_ms"] * RATE / 1e3) :][:2000].std()
        yield (
            clean + sd * generator.standard_normal(len(clean)),
            known | guide | stroke | {"loop_deg": np.degrees(loop)},
        )


KINDS = ("upright", "bent", "branched", "in-cloud", "double", "saturated")


def stroke_of(kind, generator, staggered=False):
    """The parameters that make a stroke of one of the `KINDS`. A `staggered` level channel starts up to 0.3 ms late."""
    uniform = generator.uniform
    level = {"horizontal_deg": uniform(0, 360), "horizontal_height_km": uniform(4, 8)}
    level["horizontal_delay_us"] = uniform(0, 300) * staggered
    return {
        "upright": {},
        "bent": level | {"horizontal_km": 4},
        "branched": level | {"horizontal_km": 12},
        "in-cloud": level | {"horizontal_km": 8, "channel_km": 10 ** uniform(-2, 0)},
        "double": {"second_ratio": uniform(0.3, 1) * generator.choice([-1, 1]), "second_delay_us": uniform(200, 1000)},
        "saturated": {"saturation_ratio": 5 * 4 ** uniform()},
    }[kind]


def natural_night(seed, field_ut, dip_deg, distances=(500, 3500), noise=0.05, staggered=False):
    """A stroke of each kind in one random guide: its record on one loop, that on two, and its truth."""
    generator = np.random.default_rng([seed, round(dip_deg + 90), 1])
    uniform, sign = generator.uniform, lambda: generator.choice([-1, 1])
    guide = {"model": "full-wave", "geometry": "spherical", "azimuth_deg": uniform(0, 360), "noise_ratio": noise}
    guide |= {"h_prime_km": uniform(75, 92), "beta_per_km": uniform(0.3, 0.9), "ground_s_per_m": 10 ** uniform(-3, 0.6)}
    guide |= {"field_ut": field_ut * (1 + 0.05 * sign()), "dip_deg": dip_deg + 3 * sign()}
    for kind in KINDS:
        stroke = {"distance_km": uniform(*distances), "onset_ms": uniform(1, 8), "current_ka": 20 * sign()}
        stroke |= {
            "rise_us": uniform(1, 8),
            "decay_us": uniform(20, 100),
            "filter_order": generator.choice([2, 4, 6, 8]),
        }
        stroke |= {"highpass_hz": uniform(150, 800), "lowpass_hz": uniform(8000, 18_000)} | stroke_of(
            kind, generator, staggered
        )
        one = tweekmc.synthesise(seed, loop_deg=uniform(-40, 40), **guide, **stroke)
        two = tweekmc.synthesise(seed, component="loops", **guide, **stroke)
        yield one.to_numpy(), two.to_numpy(), guide | stroke | {"kind": kind}


def station_night(seed, station, noise=0.05):
    """A plain stroke on a random path under an undulating FIRI night: its record on two loops, and its truth."""
    uniform = np.random.default_rng([seed, round(station[0] + 90)]).uniform
    night = {
        "bearing_deg": uniform(0, 360),
        "distance_km": uniform(500, 3500),
        "undulation_km": 1,
        "ionosphere": "firi",
    }
    night |= {"day_of_year": uniform(1, 365), "f107": uniform(75, 200), "decay_us": uniform(20, 100)}
    night |= {"component": "loops", "noise_ratio": noise}
    batch = realisations_of(make_plan(seed, night, station=station), [{}], range(1))
    with on_host():
        clean = synthesise_clean(np, batch)
        return add_noise(np, batch, clean, None)[0], truth(np, batch, clean)[0]
