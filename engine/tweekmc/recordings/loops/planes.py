"""Two loops as a station has set them up, and the sense in which a tweek's tail turns in them."""

import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from tweekmc.errors import InputError
from tweekmc.text.numbers import number_in
from tweekmc.tuning.events import ROTATION

Loops = tuple[float, float]
"""The true bearings of their planes, in degrees."""

LEAST_ANGLE = 30.0
"""In degrees. Between planes that are nearer to parallel, the noise would swamp the bearing."""


def loops_of(given: Any) -> Loops:
    """From a pair of numbers, or from text such as "0,90"."""
    if isinstance(given, str):
        text = given.replace("−", "-").replace("°", "").strip("()[] ")
        parts = re.split(
            r"\s*[;/]\s*|,?\s+" if re.search(r"[;/\s]", text.replace(" ,", ",")) else ",", text.replace(" ,", ",")
        )
    else:
        parts = list(map(str, given)) if np.iterable(given) else []
    angles = [angle for part in parts if (angle := number_in(part)) is not None and abs(angle) <= 720]
    if len(parts) != 2 or len(angles) != 2:
        raise InputError(f"Give the loops as the bearings of their planes in degrees, such as 0,90, not {given!r:.40}.")
    if abs(math.sin(math.radians(angles[1] - angles[0]))) < math.sin(math.radians(LEAST_ANGLE)) - 1e-9:
        raise InputError(f"Loops at {angles[0]:g}° and {angles[1]:g}° are too nearly parallel to give a bearing.")
    return angles[0], angles[1]


def mixing_for(loops: Loops | None) -> np.ndarray:
    """The matrix that turns their channels into those of loops at 0° and 90°."""
    if loops is None:
        return np.eye(1)
    return np.linalg.inv(np.c_[np.cos(np.radians(loops)), np.sin(np.radians(loops))])


def tail_rotation(record: np.ndarray, rate: float, onset: float) -> float:
    """For loops at 0° and 90°, (channel, time): 1 if the tail is a circle from the first toward the second, or −1."""
    tail = record[:, round((onset + ROTATION.tail[0]) * rate) : round((onset + ROTATION.tail[1]) * rate)].astype(float)
    frequency = np.fft.rfftfreq(tail.shape[1], 1 / rate)
    in_band = (frequency > ROTATION.band[0]) & (frequency < ROTATION.band[1])
    first, second = np.fft.rfft(tail * np.hanning(tail.shape[1]))[:, in_band]
    energy = np.vdot(first, first).real + np.vdot(second, second).real
    return float(2 * np.vdot(second, first).imag / (energy + 1e-300))


def mirror_warning(loops: Loops, rotations: Sequence[float], dip_deg: float) -> str:
    """What to tell the user if the tails turn the wrong way. Seen from above they turn anticlockwise in the north."""
    if not len(rotations) or abs(dip_deg) < ROTATION.least_dip:
        return ""
    against = math.copysign(1, dip_deg) * np.mean(rotations)
    if against < ROTATION.clear_sds * max(float(np.std(rotations)), ROTATION.least_scatter) / math.sqrt(len(rotations)):
        return ""
    first, second = loops
    return (
        "The tweeks' tails turn the wrong way for this hemisphere, so the bearings are mirrored and the fits are poor. "
        f"If the channels are swapped, type --loops {second:g},{first:g}. If either loop is reversed, type --loops "
        f"{first:g},{(second + 180) % 360:g}. A storm of known place, or --strokes, tells which it is."
    )
