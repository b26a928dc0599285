"""What an account loses when its group defaults: the rule, in plain NumPy.

The rule is this project's own† (docs/reference/default-test.md). `stress.py` is its fast twin, which adds the same
figures up by member for a whole book, and a property test holds the two equal.
"""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from stressgrid_engine.arrays import Cents, Flags, Floats, Ints
from stressgrid_engine.collateral import Collateral, StressedCover
from stressgrid_engine.fund import after_house_surplus, sum_by
from stressgrid_engine.positions import Positions

# By group: the other groups that default beside it. A group that is not listed defaults alone.
Together = Mapping[int, Collection[int]]


@dataclass(frozen=True)
class Issuers:
    """The group whose paper each contract is written on, and that issued each security, or -1."""

    of_contract: Ints
    of_security: Ints

    @cached_property
    def groups(self) -> Ints:
        """The groups that issued anything, in rising order."""
        return np.setdiff1d(np.concatenate([self.of_contract, self.of_security]), [-1])

    @cached_property
    def contracts(self) -> Ints:
        """The contracts that have an issuer."""
        return np.flatnonzero(self.of_contract >= 0)

    def positions_in(self, group: int, positions: Positions) -> Positions:
        """The positions in one group's paper, numbered among `contracts`."""
        held = positions.without(self.of_contract != group)
        return Positions(held.start, np.searchsorted(self.contracts, held.contract), held.quantity)


class Accounts(NamedTuple):
    """Some accounts: what each holds, what stands behind it, and its member's group."""

    positions: Positions
    collateral: Collateral
    group: Ints

    def select(self, accounts: Ints) -> "Accounts":
        return Accounts(self.positions.select(accounts), self.collateral.select(accounts), self.group[accounts])


class Values(NamedTuple):
    """What things are worth in some scenarios. Each array has a column for each scenario.

    `pnl` is the cents that one long contract gains. `jump` is the change in that when its issuer defaults, with a
    row for each of `Issuers.contracts`. `ratio` is each security's stressed value per cent of its worth today, and
    `jumped_ratio` is that when its issuer defaults.
    """

    pnl: Cents
    jump: Cents
    ratio: Floats
    jumped_ratio: Floats


@dataclass(frozen=True)
class Outcomes:
    """Cents, shaped (accounts, scenarios). A gain is positive.

    `vm` and `unjumped` are the variation margin and the cover before any jump. `jump_vm` is what the jumps that the
    account takes add to its VM, and `cover` is after them. `jumps` is (`Issuers.groups`, accounts, scenarios), and says
    which it takes.
    """

    vm: Cents
    jump_vm: Cents
    unjumped: StressedCover
    cover: StressedCover
    jumps: Flags
    liquidation_cost: Cents

    @property
    def wrong_way_loss(self) -> Cents:
        """What the jumps take from the VM and the cover together."""
        return self.unjumped.total - self.cover.total - self.jump_vm

    @property
    def result(self) -> Cents:
        """What is left of the cover, which is negative for an uncovered loss."""
        return self.vm + self.jump_vm + self.cover.total - self.liquidation_cost

    @property
    def uncovered(self) -> Cents:
        return np.maximum(-self.result, 0)

    @property
    def gross(self) -> Cents:
        """The loss before any cover."""
        return np.asarray(np.maximum(self.liquidation_cost - self.vm - self.jump_vm, 0))


def _may_jump(group: Ints, issuers: Issuers, together: Together) -> tuple[Flags, Flags]:
    """Each is (issuers, accounts, 1): the account's own group, and the groups that default beside that."""
    own = issuers.groups[:, None] == group
    beside = np.zeros_like(own)
    for defaulter, others in together.items():
        beside[np.ix_(np.isin(issuers.groups, list(others)), group == defaulter)] = True
    return own[..., None], (beside & ~own)[..., None]


def account_outcomes(
    accounts: Accounts, issuers: Issuers, values: Values, *, liquidation_cost: Cents | None, together: Together
) -> Outcomes:
    """Each account's result when its group defaults, with the groups that `together` puts beside it.

        VM               Σ quantity × the contract's P&L
        cover            the stressed value of the cash and securities that count (`Collateral.stressed`)
        result           VM + cover − liquidation cost
        uncovered loss   max(0, −result)

    What a defaulter issued may jump, which changes both the VM and the cover. The account takes the worst VM + cover
    of: no jump; its own group's; each other defaulter's; all that hurt alone; and all. With two defaulters that is
    the worst of four. On a tie it takes the first in that order, so no account gains by a default.

    `liquidation_cost` has the cents that each account bears in every scenario, and is not negative.
    """
    collateral = accounts.collateral
    vm = accounts.positions.total(values.pnl)
    own, beside = _may_jump(accounts.group, issuers, together)
    jump_vm = np.zeros((len(issuers.groups), *vm.shape), dtype=np.int64)
    for number in np.flatnonzero((own | beside).any(axis=(1, 2))):
        jump_vm[number] = issuers.positions_in(issuers.groups[number], accounts.positions).total(values.jump)
    issued_by = issuers.groups[:, None, None] == issuers.of_security[collateral.security, None]

    def cover_after(jumps: Flags) -> StressedCover:
        jumped = (issued_by & jumps[:, collateral.account]).any(axis=0)
        security = collateral.security
        return collateral.stressed(np.where(jumped, values.jumped_ratio[security], values.ratio[security]))

    def result_after(jumps: Flags) -> Cents:
        return np.asarray(vm + (jump_vm * jumps).sum(axis=0) + cover_after(jumps).total)

    taken = np.zeros(jump_vm.shape, dtype=bool)
    unjumped = cover_after(taken)
    without_jumps = vm + unjumped.total

    def candidates() -> Iterator[tuple[Flags, Cents]]:
        hurts_alone = np.zeros_like(taken)
        each_other = [beside & (issuers.groups == group)[:, None, None] for group in issuers.groups]
        for jumps in filter(np.any, [own, *each_other]):
            result = result_after(jumps)
            hurts_alone |= jumps & (result < without_jumps)
            yield jumps, result
        if beside.any():
            yield from ((jumps, result_after(jumps)) for jumps in (hurts_alone, own | beside))

    worst = without_jumps
    for jumps, result in candidates():
        taken = np.where(result < worst, jumps, taken)
        worst = np.minimum(result, worst)
    cost = np.zeros(len(vm), dtype=np.int64) if liquidation_cost is None else liquidation_cost
    return Outcomes(
        vm=vm,
        jump_vm=(jump_vm * taken).sum(axis=0),
        unjumped=unjumped,
        cover=cover_after(taken) if taken.any() else unjumped,
        jumps=taken,
        liquidation_cost=np.broadcast_to(cost[:, None], vm.shape),
    )


class PositionVms(NamedTuple):
    """Cents, shaped (positions, scenarios): each position's VM, and what a jump adds to it where it is `jumped`."""

    unjumped: Cents
    jump: Cents
    jumped: Flags


def position_vms(positions: Positions, issuers: Issuers, values: Values, jumps: Flags) -> PositionVms:
    """`Outcomes.vm` and `Outcomes.jump_vm` position by position, given the `jumps` that each account takes."""
    quantity = positions.quantity.astype(np.int64)[:, None]
    unjumped = quantity * values.pnl[positions.contract]
    issued = np.flatnonzero(issuers.of_contract[positions.contract] >= 0)
    contract = positions.contract[issued]
    jumped = np.zeros(unjumped.shape, dtype=bool)
    jumped[issued] = jumps[np.searchsorted(issuers.groups, issuers.of_contract[contract]), positions.account[issued]]
    jump = np.zeros_like(unjumped)
    jump[issued] = jumped[issued] * quantity[issued] * values.jump[np.searchsorted(issuers.contracts, contract)]
    return PositionVms(unjumped=unjumped, jump=jump, jumped=jumped)


class MemberSums(NamedTuple):
    """Cents, shaped (members, scenarios).

    `house` is the uncovered loss of the house accounts that cover their member's clients, and `house_surplus` is what
    is left of their cover. `others` is the uncovered loss of every other account, and `gross` is of all of them.
    """

    others: Cents
    house: Cents
    house_surplus: Cents
    gross: Cents

    @classmethod
    def of(cls, outcomes: Outcomes, *, member: Ints, members: int, covers_clients: Flags) -> "MemberSums":
        """`member` and `covers_clients` have an element for each account."""
        lends = covers_clients[:, None]
        return cls(
            others=sum_by(outcomes.uncovered * ~lends, member, members),
            house=sum_by(outcomes.uncovered * lends, member, members),
            house_surplus=sum_by(np.maximum(outcomes.result, 0) * lends, member, members),
            gross=sum_by(outcomes.gross, member, members),
        )

    @property
    def uncovered(self) -> Cents:
        return after_house_surplus(self.others, self.house, self.house_surplus)
