"""Posterior samples of one event, in the units that the rest of the package uses."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from ..core.arrays import Array


@dataclass(frozen=True, eq=False)
class Samples:
    """N weighted samples. Whatever the file does not give is None.

    Attributes
    ----------
    xyz : array (N, 3)
        Directions.
    distance_mpc : array
        Luminosity distances.
    theta_deg : array
        Viewing angles, folded to 0-90.
    mass_1, mass_2 : array
        The heavier and the lighter mass, in the source frame, in solar masses.
    weight : array
        Positive, with sum 1.
    time_unix : float
        The mean time of the merger.
    analysis : str
        Which of the file's analyses these are.
    columns : mapping
        Every numeric column, as the file has it.
    spin_1 : array
        The heavier body's dimensionless spin along the orbit's axis.
    """

    xyz: Array | None
    distance_mpc: Array
    theta_deg: Array | None
    mass_1: Array | None
    mass_2: Array | None
    weight: Array
    time_unix: float | None = None
    analysis: str = ""
    columns: Mapping[str, Array] = field(default_factory=dict)
    spin_1: Array | None = None

    def __len__(self) -> int:
        return len(self.distance_mpc)

    @property
    def varies_over_sky(self) -> bool:
        """Whether the samples have more than one sky position."""
        return self.xyz is not None and bool(np.ptp(self.xyz, axis=0).max() > 1e-9)

    @property
    def effective_count(self) -> float:
        """The number of equally weighted samples that would say as much."""
        return float(1 / np.sum(self.weight**2))
