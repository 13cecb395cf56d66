"""Complex arithmetic on pairs of real nodes. Moduli are squared on the way, so they must lie well within range."""

from dataclasses import dataclass

from tweekmc.backend.compiler.graph import Node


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
        return Complex(self.real * other.real - self.imag * other.imag, self.real * other.imag + self.imag * other.real)

    def __truediv__(self, other: "Complex") -> "Complex":
        if other.imag.equals(0):
            return self._scaled(1 / other.real)
        return self * other.conjugate()._scaled(1 / other._power())

    def __abs__(self) -> Node:
        return self._power().apply("sqrt")

    def _power(self) -> Node:
        return self.real * self.real + self.imag * self.imag

    def _scaled(self, factor: Node) -> "Complex":
        return Complex(self.real * factor, self.imag * factor)

    def conjugate(self) -> "Complex":
        """The mirror image in the real axis."""
        return Complex(self.real, -self.imag)

    def exp(self) -> "Complex":
        """The exponential."""
        return Complex(self.imag.apply("cos"), self.imag.apply("sin"))._scaled(self.real.apply("exp"))

    def log(self) -> "Complex":
        """The principal logarithm."""
        return Complex(0.5 * self._power().apply("log"), self.imag.apply("arctan2", self.real))

    def sqrt(self) -> "Complex":
        """The principal root. Its larger part is found first, since the other would cancel."""
        larger = (0.5 * (abs(self) + abs(self.real))).apply("sqrt")
        smaller = (larger > 0).choose(0.5 * abs(self.imag) / larger, 0)
        right = self.real >= 0
        return Complex(right.choose(larger, smaller), right.choose(smaller, larger).apply("copysign", self.imag))

    def isfinite(self) -> Node:
        """Whether both parts are."""
        return (abs(self.real) < float("inf")) & (abs(self.imag) < float("inf"))
