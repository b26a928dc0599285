"""Fat-tailed, correlated draws that match a history's covariances."""

import numpy as np

from stressgrid_engine.arrays import Floats

DEGREES_OF_FREEDOM = 4


def simulate(moves: Floats, count: int, seed: int) -> Floats:
    """Draws† from a multivariate Student's t with zero mean, (series, count), in the unit of `moves`.

        draw = deviation × (R^½ z) × √((n − 2) / χ²),   n = DEGREES_OF_FREEDOM

    z is standard normal, and χ² is one chi-squared draw with n degrees for all of the series. The deviations and the
    correlations R are those of `moves`, which is (series, days), and NaN if unknown. Any negative eigenvalue of R
    counts as 0.
    """
    known = ~np.isnan(moves)
    centred = np.where(known, moves - np.nanmean(moves, axis=1, keepdims=True), 0.0)
    deviation = np.sqrt((centred**2).sum(axis=1) / (known.sum(axis=1) - 1))
    # Each pair is compared over the days that it shares.
    shared = centred**2 @ known.T
    scale = np.sqrt(shared * shared.T)
    correlation = np.divide(centred @ centred.T, scale, out=np.eye(len(moves)), where=scale > 0)
    values, vectors = np.linalg.eigh(correlation)
    root = vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T
    root /= np.linalg.norm(root, axis=1, keepdims=True)
    random = np.random.default_rng(seed)
    tails = np.sqrt((DEGREES_OF_FREEDOM - 2) / random.chisquare(DEGREES_OF_FREEDOM, count))
    return np.asarray(deviation[:, None] * (root @ random.standard_normal((len(moves), count))) * tails)
