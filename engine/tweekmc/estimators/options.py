"""What an estimator may be told: where to search and what to assume. Never the truth."""

from dataclasses import dataclass

LOWEST_SAMPLE_RATE = 6000.0
"""In hertz. Below it too little of mode 1's chirp is left under the Nyquist frequency."""

SHORTEST_RECORD = 0.02
"""In seconds."""


@dataclass(frozen=True)
class Options:
    """The options of the built-in estimators. `docs/estimators.md` describes each."""

    min_distance_km: float = 200.0
    max_distance_km: float = 8000.0
    min_h_prime_km: float = 78.0
    max_h_prime_km: float = 96.0
    min_beta_per_km: float = 0.25
    max_beta_per_km: float = 1.0
    default_beta_per_km: float = 0.5
    max_onset_ms: float = 10.0
    max_frequency_hz: float = 15000.0
    max_mode: int = 5
    min_snr_db: float = 15.0
    min_mode_snr_db: float = 12.0
    geometry: str = "flat"
    component: str = "magnetic"

    @property
    def distance_range(self) -> tuple[float, float]:
        """In metres."""
        return self.min_distance_km * 1e3, self.max_distance_km * 1e3

    @property
    def distance_bounds(self) -> tuple[float, float]:
        """How far a fit may stray, in metres: a stroke at the range's edge still has errors both ways."""
        return 0.5 * self.distance_range[0], 1.25 * self.distance_range[1]

    @property
    def zeta_range(self) -> tuple[float, float]:
        """In metres."""
        return 1e3 / self.max_beta_per_km, 1e3 / self.min_beta_per_km

    @property
    def zeta_bounds(self) -> tuple[float, float]:
        """How far a fit may stray, in metres."""
        return 0.5 * self.zeta_range[0], 2 * self.zeta_range[1]

    @property
    def default_zeta(self) -> float:
        """In metres."""
        return 1e3 / self.default_beta_per_km
