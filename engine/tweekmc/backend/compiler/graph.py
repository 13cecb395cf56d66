"""A kernel as a graph: each `Node` is one operation on single real numbers, and Python's operators add more.

An operation that is asked for twice is made once. Adding zero and multiplying by one cost nothing.
"""

import math
import operator
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

BOOL, WHOLE = "bool", "int64"
"""A node's `kind` is the name of its NumPy type."""

COMPARISONS = ("less", "less_equal", "equal", "not_equal")
_FOLDED: dict[str, Any] = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "negative": operator.neg,
}


class NotCompilableError(TypeError):
    """A fused function does something that no kernel can."""

    def __init__(self, what: str) -> None:
        super().__init__(f"A fused function cannot {what}.")


@dataclass(eq=False)
class Loop:
    """Operations that are repeated `count` times. One that is `once` runs once or not at all, like an `if`."""

    outer: "Loop | None"
    depth: int
    count: "Node"
    once: bool
    index: "Node" = field(init=False)
    carried: list["Node"] = field(default_factory=list)  # The state, as each pass finds it.
    first: list["Node"] = field(default_factory=list)  # Its values before the first pass.
    following: list["Node"] = field(default_factory=list)  # Those after a pass.
    number: int = 0  # Its place among the nodes of the outer loop.


class Node:
    """One number. `varies` says whether it differs between the threads that a CPU runs side by side."""

    __slots__ = ("detail", "graph", "kind", "loop", "number", "operands", "operation", "varies")

    def __init__(self, graph: "Graph", operation: str, kind: str, operands: tuple["Node", ...], detail: Any) -> None:
        self.graph = graph
        self.operation = operation
        self.kind = kind
        self.operands = operands
        self.detail = detail
        self.number = graph.count = graph.count + 1
        self.loop: Loop | None = None  # The innermost one that it depends on.
        self.varies = False
        for operand in operands:
            self.varies |= operand.varies
            if operand.loop and (not self.loop or operand.loop.depth > self.loop.depth):
                self.loop = operand.loop

    def equals(self, value: float) -> bool:
        """Whether it is this constant."""
        return self.operation == "constant" and self.detail == value

    def like(self, value: "Node | float") -> "Node":
        """`value` as a node. A plain number takes this one's kind."""
        return value if isinstance(value, Node) else self.graph.constant(value, self.kind)

    def apply(self, operation: str, *others: "Node | float") -> "Node":
        """The operation with this NumPy name, on this node and others of its kind."""
        operands = (self, *map(self.like, others))
        if operation in _FOLDED and self.kind != BOOL and all(operand.operation == "constant" for operand in operands):
            return self.like(_FOLDED[operation](*(operand.detail for operand in operands)))
        return self.graph.node(operation, BOOL if operation in COMPARISONS else self.kind, operands)

    def cast(self, kind: str) -> "Node":
        """The same value as another kind."""
        if self.operation == "constant":
            return self.graph.constant(self.detail, kind)
        if kind == self.kind:
            return self
        return self.apply("not_equal", 0) if kind == BOOL else self.graph.node("cast", kind, (self,))

    def choose(self, chosen: "Node", other: "Node | float") -> "Node":
        """`chosen` if this node is true, and otherwise `other`."""
        other = chosen.like(other)
        if chosen is other or self.operation == "constant":
            return chosen if self.detail else other
        return self.graph.node("where", chosen.kind, (self, chosen, other))

    def __add__(self, other: "Node | float") -> "Node":
        other = self.like(other)
        if self.equals(0):
            return other
        return self if other.equals(0) else self.apply("add", other)

    def __sub__(self, other: "Node | float") -> "Node":
        other = self.like(other)
        if other.equals(0):
            return self
        return -other if self.equals(0) else self.apply("subtract", other)

    def __mul__(self, other: "Node | float") -> "Node":
        other = self.like(other)
        for factor, rest in ((self, other), (other, self)):
            if factor.equals(0) and not self.graph.guarded:
                return factor
            if factor.equals(1):
                return rest
            if factor.equals(-1):
                return -rest
        if self is other and self in self.graph.squares:
            return self.graph.squares[self]
        return self.apply("multiply", other) if self.number < other.number else other.apply("multiply", self)

    def __truediv__(self, other: "Node | float") -> "Node":
        other = self.like(other)
        return self if other.equals(1) else self.apply("divide", other)

    def __neg__(self) -> "Node":
        return self.operands[0] if self.operation == "negative" else self.apply("negative")

    def __rsub__(self, other: float) -> "Node":
        return self.like(other) - self

    def __rtruediv__(self, other: float) -> "Node":
        return self.like(other) / self

    def __abs__(self) -> "Node":
        return self.apply("absolute")

    def __lt__(self, other: "Node | float") -> "Node":
        return self.apply("less", other)

    def __le__(self, other: "Node | float") -> "Node":
        return self.apply("less_equal", other)

    def __gt__(self, other: "Node | float") -> "Node":
        return self.like(other) < self

    def __ge__(self, other: "Node | float") -> "Node":
        return self.like(other) <= self

    def isnan(self) -> "Node":
        """Whether it is not a number."""
        return self.apply("not_equal", self)

    def isfinite(self) -> "Node":
        """Whether it is a number, and not infinite."""
        return abs(self) < math.inf

    def __and__(self, other: "Node | float") -> "Node":
        return self.apply("bitwise_and", other)

    def __or__(self, other: "Node | float") -> "Node":
        return self.apply("bitwise_or", other)

    def __invert__(self) -> "Node":
        return self.apply("invert")

    __radd__, __rmul__ = __add__, __mul__


class Graph:
    """The nodes of one kernel. `functions` replace the operations that its target lacks.

    Unless it is `guarded`, a product with a constant zero is zero, and a modulus is squared without being scaled.
    """

    def __init__(self, functions: dict[str, Any], guarded: bool) -> None:
        self.functions, self.guarded, self.count = functions, guarded, 0
        self.loop: Loop | None = None  # The innermost that is being traced.
        self.squares: dict[Node, Node] = {}  # Of the roots whose square is at hand already.
        self._known: dict[tuple[Any, ...], Node] = {}

    def node(self, operation: str, kind: str, operands: tuple[Node, ...] = (), detail: Any = None) -> Node:
        """The node for this operation, which is new only if it has not been asked for before."""
        key = operation, kind, operands, repr(detail) if operation == "constant" else detail  # −0.0 is not 0.0.
        if (node := self._known.get(key)) is None:
            replacement = self.functions.get(operation)
            node = replacement(*operands) if replacement else Node(self, operation, kind, operands, detail)
            self._known[key] = node
        return node

    def constant(self, value: Any, kind: str) -> Node:
        """A number that is known now."""
        return self.node("constant", kind, (), np.dtype(kind).type(value).item())

    def open_loop(self, count: Node, first: Sequence[Node], once: bool) -> Loop:
        """Begin a loop whose state starts at `first`. What depends on its state or its index lies within it."""
        self.loop = loop = Loop(self.loop, self.loop.depth + 1 if self.loop else 1, count, once, first=list(first))
        loop.index = Node(self, "index", WHOLE, (), loop)
        loop.carried = [Node(self, "carried", carried.kind, (), (loop, index)) for index, carried in enumerate(first)]
        for node in (loop.index, *loop.carried):
            node.loop, node.varies = loop, node is not loop.index
        return loop

    def confined(self, node: Node) -> Node:
        """The same value, such that what is computed from it lies within the open loop, if it varies."""
        if not node.varies:
            return node
        inner = self.node("confined", node.kind, (node,), self.loop)
        inner.loop = self.loop
        return inner

    def close_loop(self, loop: Loop, following: Sequence[Node]) -> list[Node]:
        """End a loop whose pass leads to the state `following`, and give its final state."""
        loop.following, loop.number, self.loop = list(following), self.count + 1, loop.outer
        self.count += 1
        final = [Node(self, "final", carried.kind, (), (loop, index)) for index, carried in enumerate(loop.carried)]
        for node in final:
            node.loop, node.varies = loop.outer, True
        return final


class Schedule:
    """The nodes that some results need, in an order in which they can be computed."""

    def __init__(self, results: Iterable[Node]) -> None:
        self._needed: set[Node | Loop] = set()
        waiting = list(results)
        while waiting:
            if (node := waiting.pop()) in self._needed:
                continue
            self._needed.add(node)
            waiting += node.operands
            if node.operation in ("carried", "final"):
                loop, at = node.detail
                self._needed.add(loop)
                waiting += [loop.count, loop.first[at], loop.carried[at], loop.following[at]]
        self._ordered = sorted(self._needed, key=lambda step: step.number)

    def nodes(self) -> Iterator[Node]:
        """All of them, within loops too."""
        return (step for step in self._ordered if isinstance(step, Node))

    def within(self, loop: Loop | None) -> Iterator[Node | Loop]:
        """What a loop, or the kernel itself, does directly. A loop's own variables are left out."""
        for step in self._ordered:
            if isinstance(step, Loop):
                if step.outer is loop:
                    yield step
            elif step.loop is loop and step.operation not in ("index", "carried"):
                yield step

    def state(self, loop: Loop) -> list[tuple[Node, Node, Node]]:
        """For each needed part of a loop's state: its first value, its variable, and its following value."""
        parts = zip(loop.first, loop.carried, loop.following, strict=True)
        return [part for part in parts if part[1] in self._needed]
