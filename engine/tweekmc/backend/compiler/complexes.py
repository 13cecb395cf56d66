"""Complex arithmetic on pairs of real nodes."""

import math
from dataclasses import dataclass

from tweekmc.backend.compiler.graph import Node

SAFE_EXPONENTS = {"float32": (60, 90), "float64": (500, 600)}
"""For each kind: the power of two up to which, and down to whose inverse, a number can be squared, and that by which
one beyond is scaled first."""


def _product(first: Node, second: Node) -> Node:
    """A real or an imaginary number has a part that is the constant zero. Its products are left out."""
    if first.equals(0) or second.equals(0):
        return first.like(0)
    return first * second


@dataclass(frozen=True, slots=True)
class Complex:
    """One complex number. Its methods are named after NumPy's functions."""

    real: Node
    imag: Node

    def __add__(self, other: "Complex") -> "Complex":
        return Complex(self.real + other.real, self.imag + other.imag)

    def __sub__(self, other: "Complex") -> "Complex":
        return Complex(self.real - other.real, self.imag - other.imag)

    def __neg__(self) -> "Complex":
        return Complex(-self.real, -self.imag)

    def __mul__(self, other: "Complex") -> "Complex":
        times = Node.__mul__ if self._is_zero() or other._is_zero() else _product  # Zero times NaN is NaN.
        return Complex(
            times(self.real, other.real) - times(self.imag, other.imag),
            times(self.real, other.imag) + times(self.imag, other.real),
        )

    def __truediv__(self, other: "Complex") -> "Complex":
        if other.imag.equals(0):
            return self._scaled(1 / other.real)
        moderate, scale, _ = other._moderate()
        return self * moderate.conjugate()._scaled(1 / moderate._power())._scaled(scale)

    def __abs__(self) -> Node:
        moderate, _, inverse_scale = self._moderate()
        modulus = moderate._power().apply("sqrt") * inverse_scale
        modulus.graph.squares[modulus] = self._power()
        return modulus

    def _is_zero(self) -> bool:
        return self.real.equals(0) and self.imag.equals(0)

    def _power(self) -> Node:
        return self.real * self.real + self.imag * self.imag

    def _scaled(self, factor: Node) -> "Complex":
        return self * Complex(factor, factor.like(0))

    def _moderate(self) -> tuple["Complex", Node, Node]:
        """The number times a scale that lets it be squared, that scale, and its inverse. It is nearly always one."""
        safe, shift = SAFE_EXPONENTS[self.real.kind]
        size, one = abs(self.real) + abs(self.imag), self.real.like(1)
        if not self.real.graph.guarded:
            return self, one, one
        large, small = size > 2.0**safe, size < 2.0**-safe
        up, down = one.like(2.0**shift), one.like(2.0**-shift)
        scale = large.choose(down, small.choose(up, one))
        return self._scaled(scale), scale, large.choose(up, small.choose(down, one))

    def conjugate(self) -> "Complex":
        """The mirror image in the real axis."""
        return Complex(self.real, -self.imag)

    def exp(self) -> "Complex":
        """The exponential."""
        return Complex(self.imag.apply("cos"), self.imag.apply("sin"))._scaled(self.real.apply("exp"))

    def log(self) -> "Complex":
        """The principal logarithm."""
        moderate, scale, _ = self._moderate()
        shift = SAFE_EXPONENTS[self.real.kind][1] * math.log(2)
        size = 0.5 * moderate._power().apply("log")
        if not scale.equals(1):
            size = (scale < 1).choose(size + shift, (scale > 1).choose(size - shift, size))
        return Complex(size, self.imag.apply("arctan2", self.real))

    def sqrt(self) -> "Complex":
        """The principal root. Its larger part is found first, since the other would cancel."""
        larger = (0.5 * (abs(self) + abs(self.real))).apply("sqrt")
        smaller = larger.apply("equal", 0).choose(larger, 0.5 * abs(self.imag) / larger)
        right = self.real >= 0
        return Complex(right.choose(larger, smaller), right.choose(smaller, larger).apply("copysign", self.imag))

    def isnan(self) -> Node:
        """Whether either part is."""
        return self.real.isnan() | self.imag.isnan()

    def isfinite(self) -> Node:
        """Whether both parts are."""
        return self.real.isfinite() & self.imag.isfinite()
