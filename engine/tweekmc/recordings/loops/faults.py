"""Whether the channels of two loops are sound: neither dead, nor copies of each other, nor unequal in gain or delay.

Two things hold for a tweek from any bearing. The front of its pulse is linear, so sound loops get it at the same
instant. Near the cutoff its tail is a circle, so they get that equally strongly, and out of phase. Neither holds
exactly, in a way that depends on the path. So the events of one direction are one piece of evidence, however many.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from tweekmc.backend.arrays import smooth_step
from tweekmc.physics.constants import KILOMETRE, LIGHT_SPEED
from tweekmc.tuning.events import BALANCE, ROTATION

DEAD, COPIED, WEAK, DELAYED = "dead", "copied", "weak", "delayed"

MOST_AXES = 5000
"""So many events are enough to tell how they share out among the directions."""

SILENT_DB = 100.0
"""This stands for the gain against a channel that has nothing of a stroke."""


class Balance(NamedTuple):
    """The second channel against the first, in one event. What it does not show is NaN."""

    delay: float  # s
    axis: float  # Of the pulse, in degrees from the first channel toward the second.
    gain_db: float
    sameness: float  # From 0 to 1: how nearly the tails are in phase, or opposite.


class Measured(NamedTuple):
    """One of those over several events."""

    value: float
    sd: float
    directions: int  # As many equally busy ones would tell as much.


class LoopsCompared(NamedTuple):
    """What several events say together."""

    gain_db: Measured
    delay: Measured
    fault: str | None


def balance_of(record: np.ndarray, rate: float, onset: float, distance_km: float) -> Balance:
    """For the cleaned `record`, (channel, time), as the channels gave it. The distance may be rough."""
    record = record.astype(float) / (np.abs(record).max() + 1e-300)
    onset = max(onset, 0)  # A fit that has gone astray may put it just before the record.
    steep = max(BALANCE.tail_delay, BALANCE.travel_times * np.nan_to_num(distance_km) * KILOMETRE / LIGHT_SPEED)
    tail = record[:, round((onset + steep) * rate) :][:, : round(BALANCE.longest_tail * rate)]
    gain_db, sameness = _of_tail(tail, rate)
    if silent := _silent_channel(record[:, round(onset * rate) :], rate):
        gain_db, sameness = SILENT_DB if silent == 1 else -SILENT_DB, math.nan
    return Balance(*_of_pulse(record[:, : round((onset + 2 * BALANCE.longest_delay) * rate)], rate), gain_db, sameness)


def _silent_channel(samples: np.ndarray, rate: float) -> int:
    """The one, from 1, that does not rise above its own noise while the other gets a loud stroke, or else 0.

    A sound loop that is side-on to a stroke still gets what the ionosphere has turned.
    """
    length = round(BALANCE.loud_span * rate)
    blocks = (samples[:, : samples.shape[1] // length * length] ** 2).reshape(2, -1, length).mean(axis=2)
    rise = blocks[:, 0] / (np.quantile(blocks, 0.25, axis=1) + 1e-9 * blocks.max() + 1e-300)
    return int(rise.argmin()) + 1 if rise.min() < BALANCE.rises[0] and rise.max() > BALANCE.rises[1] else 0


def _of_pulse(samples: np.ndarray, rate: float) -> tuple[float, float]:
    """The delay at which the second channel is most like the front of the first, and the axis."""
    frequency, factor = np.fft.rfftfreq(2 * samples.shape[1], 1 / rate), math.ceil(BALANCE.fine_rate / rate)
    spectra = np.fft.rfft(samples, 2 * samples.shape[1]) * smooth_step(frequency / BALANCE.pulse_band - 1)
    first, second = np.fft.irfft(spectra, 2 * factor * samples.shape[1])
    before, after, reach = (round(seconds * factor * rate) for seconds in (*BALANCE.front, BALANCE.longest_delay))
    edge, second_edge = (
        int((np.abs(own) >= BALANCE.edge_part * np.abs(own).max()).argmax()) for own in (first, second)
    )
    front = first.take(np.arange(edge - before, edge + after), mode="wrap")
    around = second.take(np.arange(edge - before - reach, edge + after + reach), mode="wrap")
    shifted, lags = sliding_window_view(around, len(front)), np.arange(-reach, reach + 1) / (factor * rate)
    products, energies = np.correlate(around, front), np.convolve(around**2, np.ones(len(front)), "valid")
    energy = front @ front + 1e-300
    likeness = np.abs(products) / np.sqrt(energy * energies + 1e-300)
    # A channel with little of the pulse holds the field along the path instead, which comes at another time.
    comparable = (energies > BALANCE.least_share * energy) & (energy > BALANCE.least_share * energies)
    short = np.abs(lags) < BALANCE.short_delay
    comparable &= short | (np.abs(np.arange(-reach, reach + 1) - (second_edge - edge)) < after)  # And no later ray.
    best = int((comparable * likeness * np.where(short, 1, BALANCE.long_discount)).argmax())
    if not (comparable[best] and likeness[best] > BALANCE.least_likeness):
        return math.nan, 90.0 * (np.abs(second).max() > np.abs(first).max())
    return lags[best], math.degrees(math.atan(front @ shifted[best] / energy))


def _of_tail(samples: np.ndarray, rate: float) -> tuple[float, float]:
    """The gain and the sameness, where the strongest harmonic rings."""
    if samples.shape[1] < BALANCE.tail_delay * rate:
        return math.nan, math.nan
    frequency = np.fft.rfftfreq(2 * samples.shape[1], 1 / rate)
    inside = (frequency > BALANCE.band[0]) & (frequency < BALANCE.band[1])
    spectra = np.fft.rfft(samples * np.hanning(samples.shape[1]), 2 * samples.shape[1])[:, inside]
    stronger = int((np.abs(spectra) ** 2).max(axis=1).argmax())
    strength = np.abs(spectra[stronger]) ** 2
    ringing = strength > BALANCE.least_contrast * np.quantile(strength, 0.25)
    ringing &= np.abs(frequency[inside] - frequency[inside][strength.argmax()]) < BALANCE.harmonic_width
    if not ringing.any():
        return math.nan, math.nan
    # The weaker channel is regressed on the stronger, so that its own noise does not count as its signal.
    ratio = np.vdot(spectra[stronger, ringing], spectra[1 - stronger, ringing]) / strength[ringing].sum() + 1e-9
    return (-20 if stronger else 20) * math.log10(abs(ratio)), abs(ratio.real) / abs(ratio)


def by_direction(values: np.ndarray, axes: np.ndarray, shared_sd: float) -> Measured:
    """The median of the values that are known, and its SD. `axes` are in degrees.

    The values of one direction share an error of `shared_sd`, and so do not average it away.
    """
    values, left = values[np.isfinite(values)], axes[np.isfinite(values)]
    if not len(values):
        return Measured(math.nan, math.nan, 0)
    shares, left = [], left[:: 1 + len(left) // MOST_AXES]
    count = len(left)
    while len(left):
        centres = left[:: 1 + len(left) // 360, None]
        near = np.abs((centres - left + 90) % 180 - 90) < BALANCE.one_direction
        members = near[near.sum(axis=1).argmax()]
        shares.append(members.sum() / count)
        left = left[~members]
    squares = sum(share**2 for share in shares)
    return Measured(float(np.median(values)), shared_sd * math.sqrt(squares), round(1 / squares))


def _is_clear(values: np.ndarray, measured: Measured, least: float) -> bool:
    """Whether most of the known values show what was `measured` of them, and that is beyond doubt."""
    values, size = values[np.isfinite(values)], abs(measured.value)
    if len(values) < BALANCE.fewest_events:
        return False
    most_agree = np.mean(np.abs(values - measured.value) < size / 2) >= BALANCE.agreeing_part
    return bool(most_agree and size > max(BALANCE.clear_sds * measured.sd, least))


def compared(balances: Sequence[Balance], dip_deg: float) -> LoopsCompared:
    """The lower the dip, the less is a tail like a circle."""
    delays, axes, gains, sameness = np.array(balances).T
    steepness = max(abs(math.sin(math.radians(dip_deg))), 0.1)
    gain, delay = by_direction(gains, axes, BALANCE.gain_sd / steepness), by_direction(delays, axes, BALANCE.delay_sd)
    fault = None
    if abs(gain.value) > BALANCE.dead_db:
        fault = DEAD
    elif _is_clear(delays, delay, BALANCE.least_delay):
        fault = DELAYED
    elif np.isfinite(sameness).sum() > 1 and np.nanmedian(sameness) > 1 - BALANCE.copy_margin * steepness**2:
        fault = COPIED
    elif _is_clear(gains, gain, BALANCE.least_db):
        fault = WEAK
    return LoopsCompared(gain, delay, fault)


def faults_of(balances: Sequence[Balance], dip_deg: float) -> list[str | None]:
    """For each of a night's events in turn. A fault may begin or end, so each is judged with those around it.

    The runs of events that are judged overlap by half. An event has the fault that either of its runs shows.
    Away from the magnetic equator, a dead channel shows in fewer events.
    """
    size = BALANCE.judged_together // 2
    starts = range(0, max(len(balances) - size, 1), size) if balances else range(0)
    faults: list[str | None] = [None] * len(balances)
    for start in starts:
        own = slice(min(start, max(len(balances) - 2 * size, 0)), start + 2 * size)
        if fault := compared(balances[own], dip_deg).fault:
            faults[own] = [earlier or fault for earlier in faults[own]]
    if abs(dip_deg) < ROTATION.least_dip:
        return faults
    return [DEAD if _is_dead_at(balances, place) else fault for place, fault in enumerate(faults)]


def _is_dead_at(balances: Sequence[Balance], place: int) -> bool:
    """Whether this event shows a dead channel, with the help of those just before and after it.

    A burst of noise on one loop drowns the other's tail too. But it leaves the pulse on both, and does not last.
    """
    own = balances[place]
    if abs(own.gain_db) == SILENT_DB:
        return True
    around = balances[max(place - 1, 0) : place + 2]
    same_way = [one.gain_db * np.sign(own.gain_db) > BALANCE.dead_db and math.isnan(one.delay) for one in around]
    return abs(own.gain_db) > BALANCE.dead_db and sum(same_way) > 1
