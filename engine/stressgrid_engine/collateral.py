"""Cash and securities as cover: how much of each counts, and what that is worth in a scenario.

The rules are this project's own, and are under "Collateral" in docs/reference/default-test.md.
"""

from typing import NamedTuple

import numpy as np

from stressgrid_engine.arrays import Cents, Floats, Ints
from stressgrid_engine.money import MAX_CENTS, round_half_up, whole
from stressgrid_engine.positions import gross_sums, rows_of

# Binary error can leave a whole number of cents just below itself. This share of the amounts is added before
# rounding down, up to a hundredth of a cent.
_BINARY_ERROR = 2e-15
_MOST_SLACK = 0.01


def _round_down(cents: Floats, slack: Floats) -> Cents:
    return np.asarray(np.floor(np.minimum(cents + slack, MAX_CENTS)), dtype=np.int64)


class Holdings(NamedTuple):
    """Account `a` holds rows `start[a]` to `start[a + 1]`, in an order that does not depend on its block."""

    start: Ints
    security: Ints
    quantity: Floats

    @property
    def account(self) -> Ints:
        """The account of each row."""
        return np.repeat(np.arange(len(self.start) - 1), np.diff(self.start))

    def worth(self, unit_value: Floats) -> Floats:
        """Per account, the sum of quantity × the security's value."""
        # No holding is negative, so the gross sum is the sum.
        return gross_sums(self.start, self.security, self.quantity, unit_value)


class Counted(NamedTuple):
    """What counts toward each account's margin at today's prices, in unrounded cents.

    `share` is the part of its holdings that counts, and `slack` allows for binary error when rounding down.
    """

    cash: Floats
    securities: Floats
    share: Floats
    slack: Floats

    @classmethod
    def of(cls, *, margin: Cents, cash: Floats, after_haircuts: Floats, minimum_cash_pct: float) -> "Counted":
        """From an account's margin M, its cash C, and its securities' worth H after haircuts.

            securities counted   S = min(H, M × (1 − minimum_cash_pct / 100))
            cash counted         min(C, M − S)

        Each array has one element per account, in cents, and none is negative. `cash` may be infinite.
        """
        securities = np.minimum(after_haircuts, margin * (100 - minimum_cash_pct) / 100)
        share = np.divide(securities, after_haircuts, out=np.zeros(len(margin)), where=after_haircuts > 0)
        cash_counted = np.minimum(cash, margin - securities)
        slack = np.minimum((cash_counted + 4 * securities) * _BINARY_ERROR, _MOST_SLACK)
        return cls(cash=cash_counted, securities=securities, share=share, slack=slack)

    def round_down(self, cents: Floats) -> Cents:
        return _round_down(cents, self.slack)

    @property
    def posted(self) -> Cents:
        """The cover with securities at today's value, after haircuts."""
        return self.round_down(self.cash + self.securities)


def measure_of(after_haircut: Floats) -> Floats:
    """The cents in which a unit of each security is measured: its value after its haircut, or 1 if that is nothing."""
    return np.where(after_haircut > 0, after_haircut, 1.0)


class StressedCover(NamedTuple):
    """Cents by scenario. `cash` and `total` have a row for each account, and are rounded down.

    `counted` and `value` have a row for each holding: how much of its worth counts, and what that part fetches.
    """

    cash: Cents
    total: Cents
    counted: Floats
    value: Floats


class Collateral(NamedTuple):
    """The assets that can meet each account's loss, in unrounded cents.

    Assets count up to the account's `limit`, and its securities up to its `cap`. Account `a` holds rows `start[a]` to
    `start[a + 1]` of `security` and `worth`, which is the holding's value today after its haircut.
    """

    limit: Floats
    cap: Floats
    cash: Floats
    slack: Floats
    start: Ints
    security: Ints
    worth: Floats

    @classmethod
    def of_cash(cls, cash: Cents) -> "Collateral":
        nothing = np.zeros(len(cash))
        amount = cash.astype(np.float64)
        return cls(
            limit=amount,
            cap=nothing,
            cash=amount,
            slack=nothing,
            start=np.zeros(len(cash) + 1, dtype=np.int64),
            security=np.empty(0, dtype=np.int64),
            worth=np.empty(0),
        )

    @classmethod
    def pro_rata(cls, counted: Counted, holdings: Holdings, after_haircut: Floats) -> "Collateral":
        """What counts today counts in every scenario: the cash counted, and the same share of each holding."""
        unlimited = np.full(len(counted.cash), np.inf)
        units = counted.share[holdings.account] * holdings.quantity
        return cls(
            limit=unlimited,
            cap=unlimited,
            cash=counted.cash,
            slack=counted.slack,
            start=holdings.start,
            security=holdings.security,
            worth=units * measure_of(after_haircut)[holdings.security],
        )

    @classmethod
    def weakest_first(
        cls, *, margin: Cents, cash: Floats, holdings: Holdings, after_haircut: Floats, minimum_cash_pct: float
    ) -> "Collateral":
        """All that was posted, of which a scenario counts the weakest. `after_haircut` is cents for a unit."""
        today = Counted.of(
            margin=margin, cash=cash, after_haircuts=holdings.worth(after_haircut), minimum_cash_pct=minimum_cash_pct
        )
        return cls(
            limit=margin.astype(np.float64),
            cap=margin * (100 - minimum_cash_pct) / 100,
            cash=np.minimum(cash, margin),
            slack=today.slack,
            start=holdings.start,
            security=holdings.security,
            worth=holdings.quantity * after_haircut[holdings.security],
        )

    @property
    def account(self) -> Ints:
        """The account of each holding."""
        return np.repeat(np.arange(len(self.cash)), np.diff(self.start))

    @property
    def cash_alone(self) -> Cents:
        """The cover of an account that has no holdings."""
        return _round_down(self.cash, self.slack)

    def select(self, accounts: Ints) -> "Collateral":
        start, rows = rows_of(self.start, accounts)
        return Collateral(
            limit=self.limit[accounts],
            cap=self.cap[accounts],
            cash=self.cash[accounts],
            slack=self.slack[accounts],
            start=start,
            security=self.security[rows],
            worth=self.worth[rows],
        )

    def fall(self, ratio: Floats, haircut_pct: Floats) -> Cents:
        """The fall, after haircuts, in the securities that count, in cents shaped (accounts, scenarios).

            max(0, Σ counted × (1 − stressed value / today's value)), to the nearest cent

        `ratio` is as `stressed` takes it, and `haircut_pct` has each holding's.
        """
        share_left = ratio * (100 - haircut_pct[:, None]) / 100
        counted = self.stressed(ratio).counted * (haircut_pct[:, None] < 100)
        lost = np.zeros((len(self.cash), ratio.shape[1]))
        np.add.at(lost, self.account, counted * (1 - share_left))
        return np.maximum(whole(round_half_up(lost)), 0)

    def _worth_ahead(self, ratio: Floats) -> Floats:
        """For each holding, the worth of the account's weaker ones. Of two that are as weak, the first is ahead."""
        account = self.account
        row = np.arange(len(account))
        ahead = np.zeros(ratio.shape)
        for place in range(np.diff(self.start).max(initial=0)):
            other = self.start[account] + place
            mine = row[other < self.start[account + 1]]
            other = other[mine]
            weaker = np.where((other < mine)[:, None], ratio[other] <= ratio[mine], ratio[other] < ratio[mine])
            ahead[mine] += weaker * self.worth[other, None]
        return ahead

    def stressed(self, ratio: Floats) -> StressedCover:
        """The cover that is left when the member has withdrawn its best spare assets.

        Assets count in rising order of `ratio`, their stressed value per cent of worth, which is 1 for cash:

            room of a holding   the cap; but if it is stronger than cash, min(cap, limit − cash)
            counted             min(its worth, max(0, room − the worth of weaker holdings))
            cash counted        min(cash, limit − Σ counted)
            cover               cash counted + Σ counted × ratio, rounded down to the cent

        `ratio` is (holdings, scenarios), and is not negative.
        """
        account = self.account
        cap = self.cap[account, None]
        room = np.where(ratio > 1, np.minimum(cap, (self.limit - self.cash)[account, None]), cap)
        counted = np.minimum(np.maximum(room - self._worth_ahead(ratio), 0), self.worth[:, None])
        value = counted * ratio
        securities_counted, securities_value = np.zeros((2, len(self.cash), ratio.shape[1]))
        np.add.at(securities_counted, account, counted)
        np.add.at(securities_value, account, value)
        cash = np.minimum(self.cash[:, None], self.limit[:, None] - securities_counted)
        slack = self.slack[:, None]
        total = _round_down(cash + securities_value, slack)
        return StressedCover(cash=_round_down(cash, slack), total=total, counted=counted, value=value)
