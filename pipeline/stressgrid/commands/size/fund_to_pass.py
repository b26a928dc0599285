"""A proposed fund, shared out among the members, put to the daily run's test on past days. Money is cents."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from stressgrid_engine.arrays import Cents
from stressgrid_engine.fund import PairLosses
from stressgrid_engine.headroom import FundRule, fund_test
from stressgrid_engine.money import MAX_CENTS

# The most cents below the bisection's answer that are tried one by one.
_CENTS_TRIED = 2000


@dataclass(frozen=True)
class GroupLosses:
    """A day's uncovered losses by group, and each member's row among them."""

    losses: PairLosses
    row: Mapping[str, int]

    def headroom(self, paid: Mapping[str, int], fund: int, skin_in_the_game: int, rule: FundRule) -> Cents:
        """Per scenario. A contributor that was not yet a member counts as a group with no loss."""
        contributions = [0] * len(self.losses.alone)
        for member, amount in paid.items():
            if member in self.row:
                contributions[self.row[member]] += amount
            else:
                contributions.append(amount)
        losses = self.losses.padded(len(contributions))
        return fund_test(losses, np.array(contributions, dtype=np.int64), fund, skin_in_the_game, rule).headroom


@dataclass(frozen=True)
class Proposal:
    """`share` gives each member's part of any fund from `smallest` to `largest`."""

    share: Callable[[int], Mapping[str, int]]
    skin_in_the_game: int
    rule: FundRule
    smallest: int = 0
    largest: int = int(MAX_CENTS)

    def _headrooms(self, fund: int, days: Sequence[GroupLosses]) -> list[Cents]:
        paid = self.share(fund)
        return [day.headroom(paid, fund, self.skin_in_the_game, self.rule) for day in days]

    def headroom(self, fund: int, days: Sequence[GroupLosses]) -> int:
        """The least in any scenario of any day."""
        return min(int(each.min()) for each in self._headrooms(fund, days))

    def least_to_pass(self, days: Sequence[GroupLosses]) -> int | None:
        """None if no fund passes, as when one group would pay in all of it."""
        if self.headroom(self.largest, days) < 0:
            return None
        # Headroom grows with the fund, but for the rounding of a group's contributions: a cent a member either way.
        rounding = 2 * max(int(np.bincount(list(day.row.values()), minlength=1).max()) for day in days)
        failing = self.smallest - 1
        passing = self.largest
        while passing - failing > 1:
            fund = (failing + passing) // 2
            if self.headroom(fund, days) >= 0:
                passing = fund
            else:
                failing = fund
                days = self._near_failing(fund, days, rounding)
        for fund in range(failing, max(failing - _CENTS_TRIED, self.smallest - 1), -1):
            headroom = self.headroom(fund, days)
            if headroom >= 0:
                passing = fund
            elif headroom < -rounding:
                break
        return passing

    def _near_failing(self, fund: int, days: Sequence[GroupLosses], rounding: int) -> list[GroupLosses]:
        """Only the scenarios that can still fail at a fund that the search has yet to try."""
        near = [headroom < rounding + _CENTS_TRIED for headroom in self._headrooms(fund, days)]
        return [
            replace(day, losses=day.losses.select(np.flatnonzero(kept)))
            for day, kept in zip(days, near, strict=True)
            if kept.any()
        ]
