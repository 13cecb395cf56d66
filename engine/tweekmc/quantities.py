"""What is estimated, and what is true of a record: the same quantities, in the same order."""

import numpy as np

MODES = 5
QUANTITIES = (
    "distance_km",
    "h_prime_km",
    "beta_per_km",
    *(f"mode{n}_height_km" for n in range(1, MODES + 1)),
)
HEIGHTS = slice(len(QUANTITIES) - MODES, len(QUANTITIES))
"""Where the modes' heights lie among the quantities."""

BEARING = "bearing_deg"
ALL_QUANTITIES = (*QUANTITIES, BEARING)
"""Only records of two loops have the last."""


def quantities_of(loops: bool) -> tuple[str, ...]:
    """What is estimated from records of one antenna, or of two `loops`."""
    return ALL_QUANTITIES if loops else QUANTITIES


def widened(table: np.ndarray, quantities: int) -> np.ndarray:
    """`table` (…, quantity) with so many quantities. One that it lacks is NaN."""
    unknown = np.full((*table.shape[:-1], max(quantities - table.shape[-1], 0)), np.nan, table.dtype)
    return np.concatenate([table, unknown], axis=-1) if unknown.size else table[..., :quantities]


def errors_of(estimate: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """The estimate minus the truth, (…, quantity). That of a bearing is taken the short way round."""
    errors = estimate - truth
    bearing = errors[..., len(QUANTITIES) :]
    bearing[...] = (bearing + 180) % 360 - 180
    return errors


def relative(errors: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """|error/truth|, (…, quantity). A bearing has none, since its zero is only a convention."""
    return np.abs(errors / np.where((truth == 0) | (np.arange(truth.shape[-1]) >= len(QUANTITIES)), np.nan, truth))
