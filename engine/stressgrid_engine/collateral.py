"""Cash and securities as cover: how much of each counts, and what that is worth in a scenario."""

from typing import NamedTuple

import numpy as np

from stressgrid_engine.arrays import Cents, Floats, Ints
from stressgrid_engine.money import MAX_CENTS
from stressgrid_engine.positions import gross_sums

# Binary error can leave a whole number of cents just below itself. This share of the amounts is added before
# rounding down, up to a hundredth of a cent.
_BINARY_ERROR = 2e-15
_MOST_SLACK = 0.01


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
        """Per account, the sum of quantity × the security's value, added in the stress kernel's order."""
        # No holding is negative, so the gross sum is the sum.
        return gross_sums(self.start, self.security, self.quantity, unit_value)


class Counted(NamedTuple):
    """What counts toward each account's margin, in unrounded cents.

    `share` is the part of its holdings that counts, and `slack` allows for binary error when rounding down.
    """

    cash: Floats
    securities: Floats
    share: Floats
    slack: Floats

    @classmethod
    def of(cls, *, margin: Cents, cash: Floats, after_haircuts: Floats, minimum_cash_pct: float) -> "Counted":
        """Securities count first, since excess cash would be withdrawn."""
        securities = np.minimum(after_haircuts, margin * (100 - minimum_cash_pct) / 100)
        share = np.divide(securities, after_haircuts, out=np.zeros(len(margin)), where=after_haircuts > 0)
        cash_counted = np.minimum(cash, margin - securities)
        slack = np.minimum((cash_counted + 4 * securities) * _BINARY_ERROR, _MOST_SLACK)
        return cls(cash=cash_counted, securities=securities, share=share, slack=slack)

    def round_down(self, cents: Floats) -> Cents:
        return np.asarray(np.floor(np.minimum(cents + self.slack, MAX_CENTS)), dtype=np.int64)

    @property
    def posted(self) -> Cents:
        """The cover with securities at today's value, after haircuts."""
        return self.round_down(self.cash + self.securities)

    def unstressed(self) -> "Counted":
        """The same cover, with the securities as good as cash."""
        nothing = np.zeros_like(self.cash)
        return self._replace(cash=self.cash + self.securities, securities=nothing, share=nothing)

    def cover(self, worth: Floats) -> Cents:
        """The cover when all of an account's holdings are `worth` this much, before haircuts."""
        return self.round_down(self.cash + self.share * worth)
