"""The functions of NumPy that a kernel has, each as a formula on single numbers. Any other is refused."""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from tweekmc.backend.compiler.complexes import Complex
from tweekmc.backend.compiler.graph import Node, NotCompilableError

Formula = Callable[..., Any]

TYPES = ("bool", "uint8", "int32", "int64", "float32", "float64", "complex64", "complex128")
"""Those that a kernel can hold."""


def _operations(*names: str) -> dict[str, Formula]:
    """Those that the graph has under NumPy's own names."""
    return {name: lambda x, *others, name=name: x.apply(name, *others) for name in names}


def _extreme(wins: Callable[[Node, Node], Node]) -> Callable[[Node, Node], Node]:
    """The greater or the lesser of two numbers. A NaN is passed on."""

    def choose(x: Node, y: Node) -> Node:
        for fixed, other in ((x, y), (y, x)):
            if fixed.operation == "constant":  # One comparison is then enough.
                return fixed if math.isnan(fixed.detail) else wins(fixed, other).choose(fixed, other)
        if x.kind.startswith("float"):
            return (wins(x, y) | x.isnan()).choose(x, y)
        return wins(x, y).choose(x, y)

    return choose


def _hypot(x: Node, y: Node) -> Node:
    """It is infinite if either side is, even beside a NaN."""
    endless = abs(x).apply("equal", math.inf) | abs(y).apply("equal", math.inf)
    return endless.choose(x.like(math.inf), abs(Complex(x, y)))


def _is_whole(x: Node) -> Node:
    return x.apply("floor").apply("equal", x)


def _power(x: Node, y: Node) -> Node:
    """exp(y ln|x|), with the sign and the special cases of C's `pow`."""
    size = (y * abs(x).apply("log")).apply("exp")
    odd = _is_whole(y) & ~_is_whole(0.5 * y)
    undefined = (x < 0) & x.isfinite() & ~_is_whole(y)
    one = y.apply("equal", 0) | x.apply("equal", 1) | (x.apply("equal", -1) & abs(y).apply("equal", math.inf))
    signed = undefined.choose(x.like(math.nan), odd.choose(size.apply("copysign", x), size))
    return one.choose(x.like(1), signed)


_ARITHMETIC: dict[str, Formula] = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "negative": operator.neg,
    "absolute": abs,
    "square": lambda x: x * x,
}
_ORDER: dict[str, Formula] = {
    **_operations("equal", "not_equal", "less", "less_equal"),
    "greater": operator.gt,
    "greater_equal": operator.ge,
    "maximum": _extreme(operator.gt),
    "minimum": _extreme(operator.lt),
}

_ON_BOOLS: dict[str, Formula] = {
    **_operations("equal", "not_equal", "invert", "bitwise_and", "bitwise_or"),
    **dict.fromkeys(("add", "maximum"), operator.or_),
    **dict.fromkeys(("multiply", "minimum"), operator.and_),
}
_ON_INTEGERS: dict[str, Formula] = {**_ARITHMETIC, **_ORDER, **_operations("bitwise_and", "bitwise_or")}
_ON_FLOATS: dict[str, Formula] = {
    **_ARITHMETIC,
    **_ORDER,
    **_operations("sqrt", "exp", "log", "sin", "cos", "arctan2", "floor", "rint", "copysign"),
    "divide": operator.truediv,
    "hypot": _hypot,
    "power": _power,
    "conjugate": lambda x: x,
    "isnan": Node.isnan,
    "isfinite": Node.isfinite,
}
_ON_COMPLEX: dict[str, Formula] = {
    **_ARITHMETIC,
    **{name: getattr(Complex, name) for name in ("conjugate", "sqrt", "exp", "log", "isnan", "isfinite")},
    "divide": operator.truediv,
}
FORMULAS = {"b": _ON_BOOLS, "i": _ON_INTEGERS, "u": _ON_INTEGERS | {"absolute": lambda x: x}}
FORMULAS |= {"f": _ON_FLOATS, "c": _ON_COMPLEX}
"""By NumPy's letter for the kind of the arguments, and then by the function's name."""


def check_type(kind: np.dtype) -> None:
    """Refuse a type that a kernel cannot hold."""
    if kind.name not in TYPES or not kind.isnative:
        raise NotCompilableError(f"hold numbers of the type {kind}")


def formula_of(name: str, kind: np.dtype) -> Formula:
    """NumPy's function of this name, for arguments of this type."""
    if name not in FORMULAS.get(kind.kind, ()) or kind.name not in TYPES:
        raise NotCompilableError(f"use numpy.{name} on {kind}")
    return FORMULAS[kind.kind][name]
