"""Sounds of the night that are no tweeks, and flashes that are. All have noise of unit SD."""

import functools

import numpy as np
from scipy import signal

import tweekmc

RATE = 32000


def _scattered(generator, seconds, per_second, make):
    samples = generator.normal(0, 1, int((seconds + 4) * RATE))
    for start in generator.integers(seconds * RATE, size=round(seconds * per_second)):
        sound = make()
        samples[start : start + len(sound)] += sound
    return samples[: int(seconds * RATE)]


def _tone(frequency):
    return np.sin(2 * np.pi * np.cumsum(frequency) / RATE)


def chorus(generator, seconds):
    """Bursts of hiss, and rising and falling tones, some of which begin within 2 ms."""
    uniform = generator.uniform

    def element():
        time = np.arange(int(uniform(0.08, 0.4) * RATE)) / RATE
        attack = 10 ** uniform(-2.7, -1)
        envelope = np.sin(np.pi / 2 * np.minimum(np.minimum(time / attack, 3 - 3 * time / time[-1]), 1)) ** 2
        low = uniform(1200, 3200)
        if generator.random() < 0.5:
            band = signal.butter(4, [low, low + uniform(300, 1500)], "band", fs=RATE, output="sos")
            sound = signal.sosfilt(band, generator.normal(size=len(time)))
        else:
            sound = _tone(low + uniform(-2500, 8000) * time)
        return 10 ** uniform(0.3, 2) * envelope * sound / sound.std()

    return _scattered(generator, seconds, 2, element)


def whistlers(generator, seconds):
    """Eckersley's law, t = D / sqrt(f), from 9 kHz to 1 kHz: by one path or several, and from 0.08 to 2 s long."""

    def whistler():
        dispersion, sound = 10 ** generator.uniform(0.6, 1.95), np.zeros(4 * RATE)
        for own in dispersion * generator.uniform(0.95, 1.05, generator.choice([1, 1, 3, 12])):
            places = np.arange(int(own / 9000**0.5 * RATE), int(own / 1000**0.5 * RATE))
            sound[places] += _tone((own * RATE / places) ** 2) * signal.windows.tukey(len(places), 0.1)
        return 10 ** generator.uniform(0.5, 2.2) * sound / np.abs(sound).max()

    return _scattered(generator, seconds, 0.7, whistler)


@functools.cache
def _daytime(distance_km):
    day = {"h_prime_km": 70, "beta_per_km": 0.3, "sample_rate_hz": RATE}
    sferic = tweekmc.synthesise(distance_km=distance_km, **day).to_numpy()
    return sferic / np.abs(sferic).max()


def sferics(generator, seconds, per_second=10):
    """Under the daytime ionosphere, from 1000 to 6000 km."""

    def sferic():
        return (
            _daytime(int(generator.integers(10, 60)) * 100)
            * generator.choice([-1, 1])
            * 10 ** generator.uniform(1, 2.7)
        )

    return _scattered(generator, seconds, per_second, sferic)


def flashes(generator, count, guide, gaps):
    """Flashes of two to five strokes, 24 to 38 dB above the noise and `gaps` seconds apart, and their onsets."""
    samples, onsets = generator.normal(0, 1, 2 * count * RATE), []
    for flash in range(count):
        distance, time = generator.uniform(600, 3500), 2 * flash + 0.1
        tweek = tweekmc.synthesise(distance_km=distance, sample_rate_hz=RATE, record_ms=200, **guide).to_numpy()
        for _ in range(generator.integers(2, 6)):
            start = round((time - 2e-3) * RATE)
            samples[start : start + len(tweek)] += tweek / tweek[64:704].std() * 10 ** generator.uniform(1.2, 1.9)
            onsets.append(start / RATE + 2e-3)
            time += generator.uniform(*gaps)
    return samples, np.array(onsets)


def sferic_trains(generator, seconds):
    """Daytime sferics in rows of three to eight, 0.5 to 20 ms apart."""

    def train():
        sound, start = np.zeros(6000), 0
        for _ in range(generator.integers(3, 9)):
            size = generator.choice([-1, 1]) * 10 ** generator.uniform(-0.6, 0)
            sound[start : start + 550] += size * _daytime(int(generator.integers(10, 60)) * 100)[50:600]
            start += int(32 * 10 ** generator.uniform(-0.3, 1.3))
        return sound * 10 ** generator.uniform(1.3, 2.7)

    return _scattered(generator, seconds, 5, train)


def dawn(generator, seconds):
    """Chorus as dense as a real one, whose elements swell and waver, with sferics landing among them."""
    uniform = generator.uniform

    def element():
        time = np.arange(int(uniform(0.1, 0.5) * RATE)) / RATE
        frequency = uniform(1300, 3000) + uniform(-500, 5000) * time + generator.normal(size=len(time)).cumsum()
        return 10 ** uniform(0.3, 1.6) * np.sin(np.pi * (time / time[-1]) ** uniform(0.3, 1)) ** 2 * _tone(frequency)

    return _scattered(generator, seconds, 8, element) + sferics(generator, seconds)
