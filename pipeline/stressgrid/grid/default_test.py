"""Which parts of the default test apply, and what they need to know of the day."""

from dataclasses import dataclass

from stressgrid.base.settings import Fund
from stressgrid.market.market import Market
from stressgrid.market.members import Members
from stressgrid_engine.arrays import Floats, Ints


@dataclass(frozen=True)
class DefaultTest:
    """The parts to apply. Each applies only as far as the day's inputs and settings ask for it."""

    as_posted: bool = True
    collateral_stressed: bool = True
    wrong_way: bool = True
    liquidation_cost: bool = True


@dataclass(frozen=True)
class CoverTerms:
    """What every block of accounts shares in a default test.

    `after_haircut` is cents for a unit of each security. The issuers are groups, or -1 for none.
    """

    test: DefaultTest
    fund: Fund
    members: Members
    minimum_cash_pct: float
    after_haircut: Floats
    contract_issuer: Ints
    security_issuer: Ints

    @classmethod
    def of(cls, market: Market, members: Members, test: DefaultTest) -> "CoverTerms":
        return cls(
            test=test,
            fund=market.settings.fund,
            members=members,
            minimum_cash_pct=market.settings.collateral.minimum_cash_pct,
            after_haircut=cents_after_haircut(market),
            contract_issuer=members.issuer_group[market.contracts.underlying],
            security_issuer=members.issuer_group[market.securities.underlying],
        )

    @property
    def as_posted(self) -> bool:
        return self.test.as_posted and self.fund.margin_held == "posted"

    @property
    def has_jumps(self) -> bool:
        return self.test.wrong_way and bool((self.members.issuer_group >= 0).any())

    @property
    def revalues(self) -> bool:
        """Whether any account's cover or VM can differ from the plain stress test's."""
        return self.has_jumps or (self.test.collateral_stressed and len(self.after_haircut) > 0)


def cents_after_haircut(market: Market) -> Floats:
    """Today's value of a unit of each security."""
    return market.securities.value * (100 - market.securities.haircut_pct)
