"""Rounding, whole cents, and the size of figure that stays exact."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from stressgrid_engine.arrays import Cents, Floats, Ints

# Past this a float64 output cannot hold every cent.
MAX_CENTS = float(2**53)
# A few units in the last place: the error that binary adds to a product of typed decimals.
TIE_TOLERANCE = 8e-16


class TooLargeError(OverflowError):
    """An account's figures could pass what is computed exactly."""

    def __init__(self, account: int) -> None:
        super().__init__(account)
        self.account = account


def round_half_up(values: ArrayLike, decimals: int = 0, operand: ArrayLike = 0.0) -> Floats:
    """`values` in units of 10**-decimals, to the nearest whole unit, with ties toward +infinity.

    A tie is a tie in the decimals as typed. Where `values` is a difference, `operand` is the size of
    what was subtracted, which sets the binary error.
    """
    scale = 10.0**decimals
    scaled = np.asarray(values, dtype=np.float64) * scale
    slack = np.minimum((np.abs(scaled) + np.abs(operand) * scale) * TIE_TOLERANCE, 0.01)
    whole = np.floor(scaled)
    return np.asarray(whole + (scaled - whole + slack >= 0.5))


def whole(values: Floats) -> Cents:
    """Rounded floats as int64. Unknown is 0, and the huge stay huge enough to be refused when held."""
    clipped = np.asarray(np.clip(values, -4 * MAX_CENTS, 4 * MAX_CENTS))
    clipped[np.isnan(clipped)] = 0
    return clipped.astype(np.int64)


def to_cents(rands: ArrayLike) -> Cents:
    """Whole cents of the same shape and sign, rounded half up. NaN becomes 0."""
    return whole(round_half_up(rands, 2))


def to_rands(cents: ArrayLike) -> Floats:
    """cents / 100, as floats of the same shape and sign."""
    return np.asarray(np.asarray(cents) / 100.0)


def apportion(total: int, weights: Ints | Sequence[int]) -> Cents:
    """Split `total` cents pro rata†, so that the shares, shaped as `weights`, sum to it exactly.

        share = ⌊total × weight / Σ weights⌋

    The odd cents go one each to the largest remainders, and on a tie to the first. No weight is negative.
    """
    if total == 0:
        return np.zeros(len(weights), dtype=np.int64)
    parts = [int(weight) for weight in weights]
    denominator = sum(parts)
    if denominator <= 0:
        raise ValueError("there are no weights to apportion by")
    shares = [divmod(total * part, denominator) for part in parts]
    result = np.array([share for share, _ in shares], dtype=np.int64)
    by_remainder = sorted(range(len(parts)), key=lambda index: -shares[index][1])
    result[by_remainder[: total - int(result.sum())]] += 1
    return result
