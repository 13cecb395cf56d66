"""What a tweek is made from: a batch's `Setup`, each record's `Scene`, and the `Waveguide` between stroke and station.

Records that differ only in their noise have one scene. The axis over the distinct scenes is called `set`.
"""

from typing import NamedTuple, Protocol

from tweekmc.backend.arrays import Array, Namespace
from tweekmc.parameters import LOOPS
from tweekmc.physics.receiver import Response
from tweekmc.physics.transform import RecordTransform


class Setup(NamedTuple):
    """What all records of a batch share, because it sets the shape of the work."""

    sample_rate: float
    samples: int
    component: str
    geometry: str
    modes: int
    filter_order: int
    response: Response | None = None
    level: bool = False  # Whether the strokes have a level channel.
    second: bool = False  # Whether they have a second pulse.
    turned: bool = False  # Whether a single loop is turned away from the path.
    saturated: bool = False
    rough: bool = False  # Whether the ceiling is.

    @property
    def components(self) -> tuple[str, ...]:
        """The fields that the antenna senses."""
        return ("magnetic", "along") if self.turned or self.component == LOOPS else (self.component,)


class Scene(NamedTuple):
    """What may differ from record to record: single-precision arrays (set,) in SI units."""

    distance: Array
    h_prime: Array
    zeta: Array
    peak_moment: Array
    rise: Array
    decay: Array
    highpass: Array
    lowpass: Array
    onset: Array
    forward: Array  # Mx of the level channel, over Mz
    leftward: Array  # My, likewise
    level_height: Array
    level_delay: Array
    conductivity: Array
    second_ratio: Array
    second_delay: Array
    loop_angle: Array  # b − φ of a single loop, or of the first of two


class Waveguide(Protocol):
    """The waveguide of each of some scenes. Its fields are in A/m or V/m for a moment of 1 A m, advanced by ρ/c.

    They come as a list: that of an upright moment, and if the strokes have a level channel, those of Mx and of My.
    """

    @property
    def magnetised(self) -> bool:
        """Whether there is a magnetic field along the path too."""

    def of_sets(self, sets: slice) -> "Waveguide":
        """That of some of the scenes."""

    def transform(self, xp: Namespace, setup: Setup) -> RecordTransform:
        """One that is fine enough for its cutoffs."""

    def fields(self, transform: RecordTransform, scene: Scene, setup: Setup) -> list[Array]:
        """Each is (set, frequency), at the transform's frequencies."""

    def fields_with_slopes(self, frequency: Array, scene: Scene, setup: Setup) -> list[Array]:
        """Each is (set, 4, frequency): the field, and its derivatives by ρ, h′ and ζ."""

    def stretch(self, h_prime: Array, setup: Setup) -> Array | None:
        """If a longer flat guide stands for a spherical one, the ratio of their lengths."""

    def height_slopes(self, scene: Scene, modes: int) -> Array:
        """The derivatives of the modes' heights by h′ and ζ, (set, mode, 2)."""
