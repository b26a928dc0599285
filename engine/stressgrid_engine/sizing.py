"""The size of the default fund from daily requirements, and members' shares of it. Exact in cents."""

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
        return _nearest(self._statistic(requirements))

    def unlimited(self, requirements: Sequence[int]) -> int:
        return _nearest(self._statistic(requirements) * (1 + Fraction(str(self.buffer_pct)) / 100))

    def size(self, requirements: Sequence[int]) -> int:
        """`requirements` are in date order."""
        size = max(self.unlimited(requirements), self.floor)
        return size if self.cap is None else min(size, self.cap)

    def known_before(self, requirements: Sequence[int]) -> list[int]:
        """The fund on each day after the first, sized on the days before it."""
        return [self.size(requirements[:day]) for day in range(1, len(requirements))]


def blended_weights(margin: Sequence[Fraction], loss: Sequence[Fraction], loss_weight_pct: float) -> list[int]:
    """Whole numbers in proportion to a blend of each member's two shares. A basis of all zeros is shared equally."""
    weight = Fraction(str(loss_weight_pct)) / 100

    def shares(amounts: Sequence[Fraction]) -> list[Fraction]:
        total = sum(amounts)
        return [amount / total if total else Fraction(1, len(amounts)) for amount in amounts]

    blend = [(1 - weight) * a + weight * b for a, b in zip(shares(margin), shares(loss), strict=True)]
    common = math.lcm(*(share.denominator for share in blend))
    return [int(share * common) for share in blend]


def contributions(fund: int, weights: Sequence[int], minimum: int, small: Flags, flat: int) -> Cents:
    """Small members pay `flat`, and the others pro rata but at least `minimum`. They sum to `fund`."""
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
