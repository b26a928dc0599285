"""The fund and the cash when the defaulters are named, in place of the worst two. The rules are this project's own."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa

from stressgrid.base.errors import no_such, some
from stressgrid.commands.daily.block_totals import add_up
from stressgrid.commands.daily.cure import Curable
from stressgrid.commands.daily.named_default import NamedDefault, as_defaulters, pairs_suffice
from stressgrid.commands.daily.verdicts import CashTest, TestedDay
from stressgrid.commands.explain.cash_parts import member_costs
from stressgrid.grid.default import Block, DefaultTerms, Shocked
from stressgrid.grid.member_vm import SIDES, as_accounts
from stressgrid.grid.runner import fold, task
from stressgrid.market.members import Members, fund_rule
from stressgrid.results.columns import rands, text
from stressgrid.results.summaries import CoverSummary, LiquidityVerdict, Verdict
from stressgrid_engine.arrays import Cents, Flags, Ints
from stressgrid_engine.collateral import Collateral
from stressgrid_engine.default_loss import Accounts, account_outcomes
from stressgrid_engine.positions import Positions
from stressgrid_engine.stress import TILE

# The plain rule holds positions × scenarios, so it is given about this many positions at a time.
_POSITIONS_AT_ONCE = 20_000


def known_names(members: Members, typed: Sequence[str], what: str) -> list[str]:
    """Each is a member or a group. A name that is neither may be several, with commas between them."""
    known = sorted({*members.names.to_pylist(), *members.groups.to_pylist()})
    names = [part.strip() for name in typed for part in ([name] if name in known else name.split(","))]
    for name in names:
        if name not in known:
            raise no_such(what, name, known)
    return list(dict.fromkeys(names))


def _owed_together(accounts: Accounts, shocked: Shocked, terms: DefaultTerms, groups: list[int]) -> Cents:
    """In each scenario, the VM that these accounts owe one by one, when all of `groups` default."""
    owed = np.zeros(len(shocked), dtype=np.int64)
    parts = np.array_split(np.arange(len(accounts.group)), 1 + len(accounts.positions.contract) // _POSITIONS_AT_ONCE)
    for first in range(0, len(shocked), TILE):
        scenarios = np.arange(first, min(first + TILE, len(shocked)))
        values = shocked.values(scenarios)
        for part in filter(len, parts):
            outcomes = account_outcomes(
                accounts.select(part),
                terms.issuers,
                values,
                liquidation_cost=None,
                together=dict.fromkeys(groups, groups),
            )
            owed[scenarios] += outcomes.gross.sum(axis=0)
    return owed


def _owed_netted(
    netted: Positions, shocked: Shocked, terms: DefaultTerms, *, defaults: Flags, groups: list[int]
) -> Cents:
    accounts = as_accounts(netted, terms).select(np.flatnonzero(np.repeat(defaults, SIDES)))
    return _owed_together(accounts, shocked, terms, groups)


def _owed_by_accounts(block: Block, shocked: Shocked, *, defaults: Flags, groups: list[int]) -> Cents:
    failing = block.of_members(defaults)
    no_cover = Collateral.of_cash(np.zeros(len(failing.book), dtype=np.int64))
    return _owed_together(Accounts(failing.book.positions, no_cover, failing.group), shocked, block.terms, groups)


def _cash_need(tested: TestedDay, cash: CashTest, named: NamedDefault) -> Cents:
    """In each scenario: the VM that the defaulters owe, and the cost of closing them out."""
    margined = tested.margined
    graph = margined.graph(tested.scenario_set)
    fetch = margined.loaded.runner.fetch
    cost = fetch("Liquidity", [fold(add_up, margined.on_blocks(graph, member_costs))])[0][named.defaults].sum()
    if pairs_suffice(named.groups, cash.owed):
        return np.asarray(as_defaulters(cash.owed, named.members, named.defaults)[named.defaults].sum(axis=0) + cost)
    who = {"defaults": named.defaults, "groups": named.groups}
    tasks = [
        fold(add_up, margined.on_blocks(graph, _owed_by_accounts, shocked, **who))
        if margined.netted is None
        else task(_owed_netted, margined.netted, shocked, graph.terms, **who)
        for shocked in graph.shocks
    ]
    return np.asarray(np.concatenate(fetch("Liquidity", tasks)) + cost)


@dataclass(frozen=True)
class NamedTest:
    """`need` is the cash that the default takes in each scenario, and is None on a day with no liquidity test."""

    tested: TestedDay
    named: NamedDefault
    need: Cents | None

    @classmethod
    def of(cls, tested: TestedDay, names: Sequence[str], *, with_cash: bool = True) -> "NamedTest":
        named = NamedDefault.of(tested, names)
        return cls(tested, named, _cash_need(tested, tested.cash, named) if tested.cash and with_cash else None)

    def select(self, scenarios: Ints) -> "NamedTest":
        need = None if self.need is None else self.need[scenarios]
        return NamedTest(self.tested.select(scenarios), self.named.select(scenarios), need)

    @cached_property
    def losses(self) -> Cents:
        """Each group's loss after margin, (groups, scenarios). A survivor has none."""
        return self.named.members.by_group(self.named.uncovered)

    @cached_property
    def net_losses(self) -> Cents:
        return np.asarray(np.maximum(self.losses - self.named.members.extra_margin[:, None], 0))

    def _headroom_of(self, net_losses: Cents) -> Cents:
        """headroom = resources − Σ losses − (Σ unused contributions − the least of them)

        One defaulter's unused contribution can still meet more of its own loss, so the least is not taken away.
        For two groups this is the daily run's figure. It is negative exactly when the waterfall passes the prefunded
        layers.
        """
        members = self.named.members
        groups = self.named.groups
        assert members.resources
        contributions = members.by_group(members.resources.contributions * self.named.defaults)
        unused = np.maximum(contributions[groups, None] - net_losses[groups], 0)
        withheld = 0 if fund_rule(self.tested.test.options).shared else unused.sum(axis=0) - unused.min(axis=0)
        return np.asarray(members.resources.prefunded - net_losses.sum(axis=0) - withheld)

    @cached_property
    def headroom(self) -> Cents | None:
        return self._headroom_of(self.net_losses) if self.named.members.resources else None

    @property
    def tightest_first(self) -> Ints:
        """The scenarios by headroom, and on a tie by the larger loss."""
        if self.headroom is None:
            return np.argsort(-self.losses.sum(axis=0), kind="stable")
        return np.lexsort((-self.net_losses.sum(axis=0), self.headroom))

    def as_shown(self) -> "NamedTest":
        """Without the default with no market move, unless that is the tightest for the fund or the cash."""
        listed = self.tested.scenario_set.listed
        worst = [self.tightest_first[0], *([] if self.need is None else [self.need.argmax()])]
        return self if listed in worst else self.select(np.arange(listed))

    @property
    def curable(self) -> Curable:
        assert self.headroom is not None
        losses = self.net_losses
        return Curable(
            worst_loss=losses.max(axis=1),
            headroom=self.headroom,
            headroom_after=lambda calls, at: self._headroom_of(np.maximum(losses[:, at] - calls[:, None], 0)),
        )

    def _described(self, losses: Cents, scenario: int) -> CoverSummary:
        groups = sorted(self.named.groups, key=lambda group: -losses[group, scenario])
        return {
            "cover": self.tested.test.options.cover,
            "requirement": int(losses[:, scenario].sum()) / 100,
            "scenario": self.tested.scenarios[scenario],
            "groups": self.named.members.groups.take(groups).to_pylist(),
            "group_losses": [int(losses[group, scenario]) / 100 for group in groups],
        }

    @property
    def cover(self) -> CoverSummary:
        return self._described(self.losses, int(self.losses.sum(axis=0).argmax()))

    @property
    def verdict(self) -> Verdict | None:
        resources = self.named.members.resources
        if resources is None or self.headroom is None:
            return None
        worst = int(self.tightest_first[0])
        headroom = int(self.headroom[worst])
        return {
            "sufficient": headroom >= 0,
            "headroom": headroom / 100,
            "resources": resources.prefunded / 100,
            "fund": resources.fund / 100,
            "skin_in_the_game": resources.skin_in_the_game / 100,
            "unused_contributions": (resources.prefunded - int(self.net_losses[:, worst].sum()) - headroom) / 100,
            "extra_margin": int((self.losses - self.net_losses)[:, worst].sum()) / 100,
            "fund_alone": False,
            "scenarios_breached": int((self.headroom < 0).sum()),
            **self._described(self.net_losses, worst),
        }

    def _cash(self) -> tuple[int, int, Cents]:
        """The liquid resources, those that the defaulters' groups provide, and the need."""
        assert self.tested.cash is not None
        assert self.need is not None
        resources = self.tested.cash.resources
        return resources.total, int(resources.provided[self.named.groups].sum()), self.need

    @property
    def liquidity(self) -> LiquidityVerdict | None:
        if self.need is None:
            return None
        total, lost, need = self._cash()
        headroom = total - lost - int(need.max())
        return {
            "sufficient": headroom >= 0,
            "headroom": headroom / 100,
            "scenario": self.tested.scenarios[int(need.argmax())],
            "parties": self.named.members.groups.take(self.named.groups).to_pylist(),
            "resources": total / 100,
            "need": int(need.max()) / 100,
            "resources_lost": lost / 100,
            "scenarios_breached": int((need > total - lost).sum()),
        }

    @property
    def tables(self) -> dict[str, pa.Table]:
        names = text(self.tested.scenarios)
        requirement = rands(self.net_losses.sum(axis=0))
        tables = {
            "scenarios": pa.table(
                {"scenario": names, "requirement": requirement, "headroom": rands(self.headroom, len(names))}
            )
        }
        if self.need is not None:
            total, lost, need = self._cash()
            figures = {"need": need, "resources_lost": np.full_like(need, lost), "headroom": total - lost - need}
            tables["liquidity"] = pa.table(
                {"scenario": names} | {name: rands(cents) for name, cents in figures.items()}
            )
        return tables

    @property
    def left_standing(self) -> list[str]:
        members = self.named.members
        return list(members.names.filter(np.isin(members.group, self.named.groups) & ~self.named.defaults).to_pylist())

    @property
    def words(self) -> list[str]:
        words = [f"The defaulters are {some(self.named.names, 20)}, in place of the worst two."]
        if self.left_standing:
            words.append(f"These affiliates of theirs are left standing: {some(self.left_standing, 20)}.")
        return words
