"""exp, log, sin, cos and atan2 from additions, multiplications and bits, since a C library's do not vectorise.

Each reduces its argument to a small range, and sums a Taylor series there. All are right to a few units of the
last place. The sine and the cosine are so up to 10⁵ radians in single precision, and 10⁹ in double. Beyond,
they are as right as the angle's own rounding allows, until that exceeds half a radian and they are NaN.
"""

import math
from collections.abc import Iterable
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from tweekmc.backend.compiler.graph import Node

HALF_PI = Fraction("1.57079632679489661923132169163975144209858")
LOG_TWO = Fraction("0.69314718055994530941723212145817656807550")


class _Format(NamedTuple):
    """A floating-point format, and how many terms each series needs in it."""

    integer: str  # The kind with as many bits.
    mantissa: int  # Bits.
    largest_exponent: int
    piece_bits: int  # Of each piece of a constant, so that its product with a count of periods is exact.
    exp_terms: int
    log_terms: int
    sine_terms: int
    arctan_terms: int


FORMATS = {
    "float32": _Format("int32", 23, 127, 8, exp_terms=8, log_terms=5, sine_terms=5, arctan_terms=8),
    "float64": _Format("int64", 52, 1023, 22, exp_terms=14, log_terms=10, sine_terms=9, arctan_terms=20),
}


def _series(coefficients: Iterable[float], x: Node) -> Node:
    """Σ c_n xⁿ, by Horner's rule."""
    total = x.like(0)
    for coefficient in reversed(list(coefficients)):
        total = total * x + coefficient
    return total


def _bits(x: Node, kind: str) -> Node:
    """The bits of `x`, read as another kind."""
    return x.graph.node("bits", kind, (x,))


def _reduced(x: Node, period: Fraction, pieces: int) -> tuple[Node, Node]:
    """r and n in x = r + n × period, with the least |r|. n is given in the low bits of an integer."""
    form = FORMATS[x.kind]
    rounder = 1.5 * 2.0**form.mantissa  # Adding it leaves no bits for a fraction.
    shifted = x * float(1 / period) + rounder
    count = shifted - rounder
    for _ in range(pieces - 1):
        unit = Fraction(2) ** (math.frexp(period)[1] - form.piece_bits)
        piece = round(period / unit) * unit
        x, period = x - count * float(piece), period - piece
    return x - count * float(period), _bits(shifted, form.integer)


def exp(x: Node) -> Node:
    """2ⁿ exp(r). What would be denormal is zero."""
    form = FORMATS[x.kind]
    rest, count = _reduced(x, LOG_TWO, pieces=2)
    scale = _bits((count + form.largest_exponent).apply("left_shift", form.mantissa), x.kind)
    value = _series((1 / math.factorial(n) for n in range(form.exp_terms)), rest) * scale
    value = (x < (1 - form.largest_exponent) * math.log(2)).choose(x.like(0), value)
    return (x > (form.largest_exponent + 0.49) * math.log(2)).choose(x.like(math.inf), value)


def log(x: Node) -> Node:
    """n ln 2 + 2 artanh((m − 1)/(m + 1)), for x = 2ⁿ m with m near one. What is denormal counts as zero."""
    form = FORMATS[x.kind]
    bits = _bits(x, form.integer)
    exponent = (bits - np.array(math.sqrt(0.5), x.kind).view(form.integer).item()).apply("right_shift", form.mantissa)
    near_one = _bits(bits - exponent.apply("left_shift", form.mantissa), x.kind)
    ratio = (near_one - 1) / (near_one + 1)
    value = ratio * _series((2 / (2 * n + 1) for n in range(form.log_terms)), ratio * ratio)
    value += exponent.cast("int32").cast(x.kind) * math.log(2)
    value = (x < float(np.finfo(x.kind).tiny)).choose((x < 0).choose(x.like(math.nan), -math.inf), value)
    return (x < math.inf).choose(value, x)


def _sine(x: Node, quarter_turns: int) -> Node:
    """sin(x + `quarter_turns` π/2)."""
    form = FORMATS[x.kind]
    rest, quadrant = _reduced(x, HALF_PI, pieces=4 if x.kind == "float32" else 3)
    rest = (abs(x) < 2.0 ** (form.mantissa - 1)).choose(rest, math.nan)
    quadrant += quarter_turns
    odd = rest * _series(((-1) ** n / math.factorial(2 * n + 1) for n in range(form.sine_terms)), rest * rest)
    even = _series(((-1) ** n / math.factorial(2 * n) for n in range(form.sine_terms)), rest * rest)
    value = (quadrant & 1).apply("equal", 0).choose(odd, even)
    return (quadrant & 2).apply("equal", 0).choose(value, -value)


def arctan2(y: Node, x: Node) -> Node:
    """The angle is folded into the first octant, and measured from that octant's nearer edge."""
    steep = abs(y) > abs(x)
    small, large = steep.choose(abs(x), abs(y)), steep.choose(abs(y), abs(x))
    far = small > math.tan(math.pi / 8) * large
    nonzero = large.apply("equal", 0).choose(x.like(1), large)
    ratio = far.choose(small - large, small) / far.choose(small + large, nonzero)
    angle = ratio * _series(((-1) ** n / (2 * n + 1) for n in range(FORMATS[x.kind].arctan_terms)), ratio * ratio)
    angle = far.choose(angle + math.pi / 4, angle)
    angle = (small.apply("equal", math.inf) & large.apply("equal", math.inf)).choose(x.like(math.pi / 4), angle)
    angle = steep.choose(math.pi / 2 - angle, angle)
    return (x < 0).choose(math.pi - angle, angle).apply("copysign", y)


FUNCTIONS = {"exp": exp, "log": log, "sin": lambda x: _sine(x, 0), "cos": lambda x: _sine(x, 1), "arctan2": arctan2}
