"""The loops and the branch that a fused function may use. Each has one meaning for NumPy and for a kernel.

A state is an array or a tuple of them. A count is an integer, or an array of them that broadcasts against the state.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from tweekmc.backend.compiler.graph import BOOL, WHOLE, Node
from tweekmc.backend.compiler.program import leaves, mapped
from tweekmc.backend.compiler.tracing import Traced

State = TypeVar("State")

NEUTRAL: dict[np.ufunc, float] = {np.add: 0, np.multiply: 1, np.maximum: -math.inf}

CACHE_ELEMENTS = 4096
"""Scattered elements that NumPy takes at once, so that the temporaries stay in the cache."""

DENSE = 0.8
"""Where this part of some neighbouring bins is wanted, NumPy computes them all rather than pick them out."""


def _traced_loop(count: Traced, step: Callable[[Any, Traced], Any], state: Any, once: bool = False) -> Any:
    xp = count.xp
    state = mapped(xp.asarray, state)

    def nodes_of(tree: Any) -> list[Node]:
        def fitted(old: Traced, new: Any) -> Traced:
            return Traced(xp, np.broadcast_to(xp.numbers(new, old.dtype), old.shape), old.dtype)

        return [node for leaf in leaves(mapped(fitted, state, tree)) for node in leaf.nodes()]

    def state_of(nodes: Sequence[Node]) -> Any:
        rest = iter(nodes)
        return mapped(lambda leaf: leaf.with_nodes([next(rest) for _ in leaf.nodes()]), state)

    (passes,) = count.nodes()
    loop = xp.graph.open_loop(passes.cast(BOOL if once else WHOLE), nodes_of(state), once)
    following = step(state_of(loop.carried), Traced(xp, loop.index, np.dtype(WHOLE), weak=True))
    return state_of(xp.graph.close_loop(loop, nodes_of(following)))


def fold(step: Callable[[State, Any], State], state: State, count: Any) -> State:
    """`state` after `step(state, index)` for each index below `count`. A step keeps the state's shapes and types."""
    if traced := [leaf for leaf in leaves((count, state)) if isinstance(leaf, Traced)]:
        return _traced_loop(traced[0].xp.asarray(count), step, state)
    fewest = np.min(count)
    for index in range(np.max(count)):
        following = step(state, index)
        if index >= fewest:
            following = mapped(lambda new, old, going=index < count: np.where(going, new, old), following, state)
        state = following
    return state


def reduced(operations: Sequence[np.ufunc], terms: Callable[[Any], Sequence[Any]], count: Any) -> tuple[Any, ...]:
    """Each of `terms(index)`, combined by its own operation over the indices below `count`, which is an array.

    NumPy takes all indices at once, along a further first axis. The terms must have that axis too.
    """
    shape = (1,) * (count.ndim + 1)
    if isinstance(count, Traced):

        def step(totals: Any, index: Traced) -> Any:
            parts = zip(operations, totals, terms(index.reshape(shape)), strict=True)
            return tuple(operation(total, term[0]) for operation, total, term in parts)

        examples = zip(
            operations, terms(Traced(count.xp, count.numbers, count.dtype, True).reshape(shape)), strict=True
        )
        return fold(step, tuple(count.xp.full_like(term[0], NEUTRAL[operation]) for operation, term in examples), count)
    index = np.arange(max(count.max(), 1)).reshape(-1, *shape[1:])
    totals = []
    for operation, term in zip(operations, terms(index), strict=True):
        beyond = slice(count.min(), None)
        ended = (index[beyond] >= count).reshape(-1, *(1,) * (term.ndim - index.ndim), *count.shape)
        np.copyto(term[beyond], np.asarray(NEUTRAL[operation], term.dtype), where=ended)
        totals.append(operation.reduce(term, axis=0))
    return tuple(totals)


def chebyshev_sums(coefficients: Any, place: Any, terms: Any, x: Any) -> list[Any]:
    """Σ c_n T_n(x) over the first `terms`, for each series in the `place` of `coefficients` (place, series, term).

    `place` and `terms` have one shape, which is that of the last axes of `x`, or is (row, 1) against its (row, bin).
    """
    if isinstance(x, np.ndarray):  # NumPy is far quicker with a product of matrices.
        moved = np.moveaxis(x, -place.ndim, 0)
        polynomials = np.polynomial.chebyshev.chebvander(moved.reshape(place.size, -1), terms.max() - 1)
        own = coefficients[place.ravel(), :, : terms.max()]
        if terms.min() < terms.max():
            own *= np.arange(terms.max()) < terms.reshape(-1, 1, 1)
        sums = (own @ polynomials.swapaxes(1, 2)).swapaxes(0, 1)
        return [np.moveaxis(total.reshape(moved.shape), 0, -place.ndim).copy() for total in sums]

    def added(state: tuple[Any, ...], term: Any) -> tuple[Any, ...]:
        polynomial, following, *totals = state
        own = (_plus_product(total, coefficients[place, row, term], polynomial) for row, total in enumerate(totals))
        return following, _plus_product(-polynomial, doubled, following), *own

    doubled, nothing = 2 * x, x.xp.zeros_like(x)
    return list(fold(added, (x.xp.ones_like(x), x, *[nothing] * coefficients.shape[1]), terms)[2:])


def _plus_product(total: Traced, first: Traced, second: Traced) -> Traced:
    """`total + first * second`, in the order that makes a complex product four fused multiply-adds."""
    return total + first.real * second + (1j * first.imag) * second


def only_where(wanted: Any, compute: Callable[..., State], arguments: tuple[Any, ...], otherwise: State) -> State:
    """`compute(*arguments)` where `wanted`, and elsewhere `otherwise`, which NumPy overwrites.

    The work for the other elements is saved. `compute` must treat each element alone, whatever the shape in which it
    gets them. All arguments broadcast against `wanted`, and `otherwise` has its very shape.
    """
    if isinstance(wanted, Traced):
        return _branch(wanted, compute, arguments, otherwise)
    count = np.count_nonzero(wanted)
    if not count:
        return otherwise
    columns = np.flatnonzero(wanted.reshape(-1, wanted.shape[-1]).any(axis=0))
    span = np.s_[..., columns[0] : columns[-1] + 1]
    if count >= DENSE * wanted[span].size:
        with np.errstate(all="ignore"):  # What is not wanted may overflow.
            found = compute(*mapped(lambda values: values[span] if values.shape[-1] > 1 else values, arguments))
        where = True if count == wanted[span].size else wanted[span]
        mapped(lambda old, new: np.copyto(old[span], new, where=where), otherwise, found)
        return otherwise
    for part in np.array_split(np.flatnonzero(wanted), -(-count // CACHE_ELEMENTS)):
        place = np.unravel_index(part, wanted.shape)
        found = compute(*mapped(lambda values, at=place: np.broadcast_to(values, wanted.shape)[at], arguments))
        mapped(lambda old, new, at=place: old.__setitem__(at, new), otherwise, found)
    return otherwise


def _branch(wanted: Traced, compute: Callable[..., State], arguments: tuple[Any, ...], otherwise: State) -> State:
    """One `if` for all of a thread's elements."""
    xp = wanted.xp

    def confined(values: Traced) -> Traced:
        return values.with_nodes([xp.graph.confined(node) for node in values.nodes()])

    def step(old: Any, _: Traced) -> Any:
        found = compute(*mapped(confined, arguments))
        return found if wanted.numbers.size == 1 else mapped(lambda new, kept: xp.where(wanted, new, kept), found, old)

    return _traced_loop(
        wanted.reshape(-1).sum(axis=0) > 0 if wanted.numbers.size > 1 else wanted, step, otherwise, True
    )
