"""What the iterative fits share: the loop over their Gauss–Newton steps, and the limit on a step's length.

Each fit forms its own normal equations, since each eliminates other linear unknowns first.
"""

from collections.abc import Callable
from functools import partial

from tweekmc.backend.arrays import Array, Index, Rows, namespace, update_rows


def descend(
    state: Rows, moving: Callable[[Rows], Array], step: Callable[[Rows, int, Index], Rows], passes: int
) -> Rows:
    """`state` after up to `passes` steps, each of only those rows that are still `moving`.

    `step` takes the state, the number of the pass from 0, and the rows, and gives the new state of those rows.
    """
    for number in range(passes):
        before, state = state, update_rows(state, moving(state), partial(step, state, number))
        if state is before:
            break
    return state


def shortened(step: Array, lengths: Array) -> Array:
    """Each `step` (row, unknown), cut so that none of its `lengths` (row, …) exceeds one. Its direction stays."""
    xp = namespace(step)
    return step / xp.maximum(xp.abs(lengths).max(axis=1, keepdims=True), 1)
