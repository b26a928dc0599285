"""The moves within a distance of history: √(xᵀ Σ⁻¹ x), where Σ is the mean of x xᵀ over the history's windows.

The measure is this project's own choice†, and is under "Distance" in docs/questions/search.md. Each series of x keeps
its own unit, and a rise is positive.
"""

from dataclasses import dataclass

import numpy as np

from stressgrid_engine.arrays import Floats, Ints

# With fewer windows than this for each distinct series, Σ's smallest directions are mostly noise.
WINDOWS_PER_SERIES = 2
# An eigenvalue of the correlations below this share of the largest is rounding error.
_NO_VARIANCE = 1e-12
# A move may miss Σ's range by this many standard deviations, as a rounded one does, and still be in it.
_IN_RANGE = 1e-5


def first_alike(moves: Floats) -> Ints:
    """For each series, the first one that made exactly the same moves."""
    first: dict[bytes, int] = {}
    # Adding zero turns -0.0 into 0.0.
    return np.array([first.setdefault((row + 0.0).tobytes(), at) for at, row in enumerate(moves)], dtype=np.int64)


def _shrinkage(standardised: Floats) -> float:
    """The weight of no correlation, by Ledoit and Wolf (2004), or 0 where the windows are enough."""
    series, windows = standardised.shape
    if windows >= WINDOWS_PER_SERIES * series:
        return 0.0
    correlation = standardised @ standardised.T / windows
    noise = (((standardised**2).sum(axis=0) ** 2).mean() - (correlation**2).sum()) / windows
    signal = ((correlation - np.eye(series)) ** 2).sum()
    return float(noise / signal) if signal > noise else 1.0


@dataclass(frozen=True)
class Ellipsoid:
    """`root` is L, (series, directions), with L Lᵀ = Σ. A move x = L z is at distance |z|, and z = `inverse` x.

    A move is (series,), and several are (series, moves).
    """

    root: Floats
    inverse: Floats
    deviation: Floats
    shrinkage: float

    @classmethod
    def of(cls, moves: Floats) -> "Ellipsoid":
        """`moves` is (series, windows), and some series must move. Series that are alike stay so, even if shrunk."""
        deviation = np.sqrt((moves**2).mean(axis=1))
        alike = first_alike(moves)
        distinct = np.unique(alike[deviation > 0])
        # Correlations are decomposed, so that a series' unit cannot decide whether its direction counts.
        standardised = moves[distinct] / deviation[distinct, None]
        shrinkage = _shrinkage(standardised)
        correlation = standardised @ standardised.T / moves.shape[1]
        values, vectors = np.linalg.eigh((1 - shrinkage) * correlation + shrinkage * np.eye(len(distinct)))
        kept = np.flatnonzero(values > _NO_VARIANCE * values[-1])[::-1]
        lengths = np.sqrt(values[kept])
        axes = vectors[:, kept]
        # An eigenvector's sign is arbitrary, and a seed should mean the same on any machine.
        axes = axes * np.where(axes[0] < 0, -1, 1)
        root = np.zeros((len(moves), len(kept)))
        root[distinct] = deviation[distinct, None] * axes * lengths
        inverse = np.zeros((len(kept), len(moves)))
        inverse[:, distinct] = (axes / lengths / deviation[distinct, None]).T
        return cls(root=root[alike], inverse=inverse, deviation=deviation, shrinkage=shrinkage)

    def distance(self, moves: Floats) -> Floats:
        """In standard deviations. A move outside Σ's range, of which history has no example, is infinitely far."""
        coordinates = self.inverse @ moves
        residual = np.abs(moves - self.root @ coordinates).T
        missed = residual > _IN_RANGE * self.deviation
        return np.where(missed.any(axis=-1), np.inf, np.linalg.norm(coordinates, axis=0))
