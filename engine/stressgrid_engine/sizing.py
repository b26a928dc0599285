"""The size of the default fund from daily cover requirements, and members' shares of it. Exact in cents.

The rules are this project's own†, and are in docs/month/sizing.md. No amount is negative.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from stressgrid_engine.arrays import Cents, Flags
from stressgrid_engine.money import apportion

STATISTICS = ("max", "mean", "quantile")


def _nearest(value: Fraction) -> int:
    return math.floor(value + Fraction(1, 2))


@dataclass(frozen=True)
class SizingRule:
    """fund = min(cap, max(floor, statistic × (1 + buffer_pct / 100))), to the cent.

    The statistic is one of `STATISTICS`, over the last `lookback` cover requirements. Money is cents.
    """

    statistic: str
    lookback: int
    buffer_pct: float = 0
    quantile_pct: float = 99
    floor: int = 0
    cap: int | None = None

    def _statistic(self, requirements: Sequence[int]) -> Fraction:
        recent = sorted(requirements[-self.lookback :])
        if self.statistic == "mean":
            return Fraction(sum(recent), len(recent))
        # The quantile is by nearest rank, so it is always a day that happened.
        share = Fraction(str(self.quantile_pct)) / 100 if self.statistic == "quantile" else 1
        return Fraction(recent[math.ceil(share * len(recent)) - 1])

    def value(self, requirements: Sequence[int]) -> int:
        """The statistic alone, to the cent."""
        return _nearest(self._statistic(requirements))

    def unlimited(self, requirements: Sequence[int]) -> int:
        """The statistic with its buffer, before the floor and the cap."""
        return _nearest(self._statistic(requirements) * (1 + Fraction(str(self.buffer_pct)) / 100))

    def size(self, requirements: Sequence[int]) -> int:
        """`requirements` are in date order."""
        size = max(self.unlimited(requirements), self.floor)
        return size if self.cap is None else min(size, self.cap)

    def known_before(self, requirements: Sequence[int]) -> list[int]:
        """The fund on each day after the first, sized on the days before it."""
        return [self.size(requirements[:day]) for day in range(1, len(requirements))]


def blended_weights(margin: Sequence[Fraction], loss: Sequence[Fraction], loss_weight_pct: float) -> list[int]:
    """A whole number for each member, in proportion to a blend† of its two shares.

        (1 − w) × margin / Σ margin + w × loss / Σ loss,   w = loss_weight_pct / 100

    `margin` and `loss` have an element for each member, in any unit. A basis of all zeros is shared equally.
    """
    weight = Fraction(str(loss_weight_pct)) / 100

    def shares(amounts: Sequence[Fraction]) -> list[Fraction]:
        total = sum(amounts)
        return [amount / total if total else Fraction(1, len(amounts)) for amount in amounts]

    blend = [(1 - weight) * a + weight * b for a, b in zip(shares(margin), shares(loss), strict=True)]
    common = math.lcm(*(share.denominator for share in blend))
    return [int(share * common) for share in blend]


def contributions(fund: int, weights: Sequence[int], minimum: int, small: Flags, flat: int) -> Cents:
    """Each member's contribution†: cents, (members,), which sum to `fund`.

        a `small` member   flat
        any other          max(minimum, k × its weight),   with the one k that makes the sum

    `fund`, `minimum` and `flat` are cents. Raises ValueError if the flat and minimum amounts cannot sum to the fund.
    """
    paid = np.where(small, flat, minimum).astype(np.int64)
    if paid.sum() > fund or (small.all() and paid.sum() != fund):
        raise ValueError(f"the flat and minimum contributions come to {paid.sum():,} cents, and cannot sum to {fund:,}")
    sharing = [member for member in range(len(paid)) if not small[member]]
    while sharing:
        rest = fund - int(paid.sum()) + minimum * len(sharing)
        parts = [weights[member] for member in sharing]
        parts = parts if any(parts) else [1] * len(sharing)
        above = [member for member, part in zip(sharing, parts, strict=True) if rest * part >= minimum * sum(parts)]
        if above == sharing:
            paid[sharing] = apportion(rest, parts)
            break
        sharing = above
    return paid
