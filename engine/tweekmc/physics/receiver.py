"""The receiver: causal analogue Butterworth filters."""

import math
from typing import Any

from tweekmc.backend.arrays import Array


def _butterworth(laplace: Array, order: int) -> Array:
    """The low-pass response at `laplace` = jf/f_corner."""
    response: Any = 1 / (1 + laplace) if order % 2 else 1
    for pair in range(order // 2):
        damping = 2 * math.sin((2 * pair + 1) * math.pi / (2 * order))
        response = response / ((laplace + damping) * laplace + 1)
    return response


def receiver_response(frequency: Array, highpass: Array, lowpass: Array, order: int) -> Array:
    """The gain of a high-pass and a low-pass filter of one order, with corners in hertz."""
    laplace = 1j * frequency
    return _butterworth(highpass * (1 / laplace), order) * _butterworth(laplace * (1 / lowpass), order)
