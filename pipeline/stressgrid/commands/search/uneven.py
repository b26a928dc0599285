"""Σ from series of uneven length, so that a young one does not shorten the others' history.

`moves` and `known` are (series, windows), and a move that is not known is 0.
"""

from dataclasses import replace

import numpy as np

from stressgrid_engine.arrays import Flags, Floats
from stressgrid_engine.ellipsoid import WINDOWS_PER_SERIES, Ellipsoid, first_alike

# Two series that share fewer windows than this are taken as uncorrelated.
LEAST_SHARED_WINDOWS = 20


def shared_windows(known: Flags) -> Floats:
    """(series, series)."""
    ones = known.astype(np.float64)
    return ones @ ones.T


def _correlation(moves: Floats, known: Flags) -> Floats:
    """Each pair's is over the windows that both have, with no mean removed."""
    squares = moves**2 @ known.T.astype(np.float64)
    scale = np.sqrt(squares * squares.T)
    measured = (scale > 0) & (shared_windows(known) >= LEAST_SHARED_WINDOWS)
    correlation = np.divide(moves @ moves.T, scale, out=np.zeros_like(scale), where=measured)
    np.fill_diagonal(correlation, 1.0)
    return np.asarray(correlation)


def ellipsoid_of(moves: Floats, known: Flags) -> Ellipsoid:
    """Each series' deviation is over all of its own windows."""
    as_given = Ellipsoid.of(moves)
    if known.all():
        return as_given
    deviation = np.sqrt((moves**2).sum(axis=1) / known.sum(axis=1))
    distinct, place = np.unique(first_alike(moves), return_inverse=True)
    shrinkage = as_given.shrinkage
    correlation = _correlation(moves[distinct], known[distinct])
    values, vectors = np.linalg.eigh((1 - shrinkage) * correlation + shrinkage * np.eye(len(distinct)))
    # Pairs from different periods can disagree, and give a direction a negative variance. Zero would hide it.
    root = vectors * np.sqrt(np.abs(values))
    root /= np.linalg.norm(root, axis=1, keepdims=True)
    # These stand-in windows have exactly that Σ, and are too many to be shrunk again.
    stand_ins = np.tile(deviation[:, None] * root[place] * np.sqrt(len(distinct)), WINDOWS_PER_SERIES)
    return replace(Ellipsoid.of(stand_ins), shrinkage=shrinkage)


def completed(moves: Floats, known: Flags, ellipsoid: Ellipsoid) -> Floats:
    """Each unknown move becomes the one that Σ expects beside the known ones, which adds nothing to the distance."""
    whole = moves.copy()
    scale = np.where(ellipsoid.deviation > 0, ellipsoid.deviation, 1.0)[:, None]
    for given in np.unique(known[:, ~known.all(axis=0)], axis=1).T:
        windows = (known == given[:, None]).all(axis=0)
        standardised = (moves[:, windows] / scale)[given]
        points = np.linalg.lstsq((ellipsoid.root / scale)[given], standardised, rcond=1e-6)[0]
        whole[np.ix_(~given, windows)] = ellipsoid.root[~given] @ points
    return whole
