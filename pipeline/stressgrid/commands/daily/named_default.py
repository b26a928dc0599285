"""The default of members or groups that the user names, in place of the worst two."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from stressgrid.base.arrow import among, places_in
from stressgrid.commands.daily.block_totals import add_up
from stressgrid.commands.daily.verdicts import TestedDay
from stressgrid.grid.default import Block, Shocked
from stressgrid.grid.runner import fold
from stressgrid.market.members import Members
from stressgrid_engine.arrays import Cents, Flags, Ints
from stressgrid_engine.default_loss import MemberSums
from stressgrid_engine.fund import NO_GROUP, PairLosses
from stressgrid_engine.stress import FIRST_CASE, GROSS, TILE

# The plain rule holds positions × scenarios, so it is given this many accounts at a time.
_ACCOUNTS_AT_ONCE = 500


def other_defaulter(members: Members, defaults: Flags) -> Ints:
    """For each member, the group that defaults beside its own, if exactly two groups do."""
    groups = set(members.group[defaults].tolist())
    return np.where(defaults & (len(groups) == 2), sum(groups) - members.group, NO_GROUP)


def as_defaulters(losses: PairLosses, members: Members, defaults: Flags) -> Cents:
    """Each member's loss, (members, scenarios), beside the other defaulter if `pairs_suffice`."""
    layer = losses.layer_of(other_defaulter(members, defaults))
    return np.asarray(losses.amounts[layer, np.arange(len(layer))])


def pairs_suffice(groups: list[int], losses: PairLosses) -> bool:
    """The tiles know only pairs, so a default of more goes back to the workers if any of them issued paper."""
    return len(groups) <= 2 or not np.isin(groups, losses.issuers).any()


def _holds_paper_of_several(block: Block, groups: list[int]) -> Flags:
    """The accounts with positions in, or pledges of, what two or more of `groups` besides their own have issued."""
    issuers = block.terms.issuers
    holds = np.zeros((len(block.book), len(groups)), dtype=bool)
    for held, issuer_of in ((block.book.positions, issuers.of_contract), (block.book.holdings, issuers.of_security)):
        account = held.account
        issuer = issuer_of[held.contract]
        of_another = np.isin(issuer, groups) & (issuer != block.group[account])
        holds[account[of_another], np.searchsorted(groups, issuer[of_another])] = True
    return np.asarray(holds.sum(axis=1) > 1)


def _sums_together(block: Block, shocked: Shocked, *, groups: list[int]) -> Cents:
    """A block's `MemberSums` when these groups all default, as one array."""
    defaulting = block.of_groups(groups)
    names = block.terms.members.names
    sums = np.zeros((len(MemberSums._fields), len(names), len(shocked)), dtype=np.int64)
    is_exposed = _holds_paper_of_several(defaulting, groups)

    # An account that holds the paper of at most one other defaulter loses what it would in that pair,
    # which the fast tile gives.
    apart = defaulting.select(np.flatnonzero(~is_exposed))
    if len(apart.book):
        layers = np.append(True, np.isin(block.terms.issuers.groups, groups))
        lines = apart.stress(shocked)[1][:, layers].sum(axis=1).swapaxes(0, 1)
        member = places_in(apart.book.members.names, names)
        sums[: len(lines) - FIRST_CASE, member] = lines[FIRST_CASE:]
        sums[MemberSums._fields.index("gross"), member] = lines[GROSS]

    exposed = np.flatnonzero(is_exposed)
    parts = [
        defaulting.select(exposed[at : at + _ACCOUNTS_AT_ONCE]) for at in range(0, len(exposed), _ACCOUNTS_AT_ONCE)
    ]
    for first in range(0, len(shocked) if parts else 0, TILE):
        scenarios = np.arange(first, min(first + TILE, len(shocked)))
        values = shocked.values(scenarios)
        for part in parts:
            sums[..., scenarios] += part.member_sums(part.outcomes(values, dict.fromkeys(groups, groups)))
    return sums


@dataclass(frozen=True)
class NamedDefault:
    """`defaults` flags the members that fail: those that `names` has, and those whose group it has.

    `uncovered` and `gross` are (members, scenarios), and are the defaulters' losses after margin and before it.
    """

    names: Sequence[str]
    members: Members
    defaults: Flags
    uncovered: Cents
    gross: Cents

    @classmethod
    def of(cls, tested: TestedDay, names: Sequence[str]) -> "NamedDefault":
        test = tested.test
        members = test.members
        defaults = among(members.names.to_pylist(), names) | among(members.groups.to_pylist(), names)[members.group]
        groups = np.unique(members.group[defaults]).tolist()
        if pairs_suffice(groups, test.losses):
            uncovered = as_defaulters(test.losses, members, defaults)
            gross = as_defaulters(test.gross, members, defaults)
        else:
            margined = tested.margined
            graph = margined.graph(tested.scenario_set)
            tasks = [
                fold(add_up, margined.on_blocks(graph, _sums_together, shocked, groups=groups))
                for shocked in graph.shocks
            ]
            sums = MemberSums(*np.concatenate(margined.loaded.runner.fetch("Named defaulters", tasks), axis=-1))
            uncovered = sums.uncovered
            gross = sums.gross
        return cls(names, members, defaults, uncovered=uncovered * defaults[:, None], gross=gross * defaults[:, None])

    @property
    def groups(self) -> list[int]:
        """The groups of which any member fails."""
        return [int(group) for group in np.unique(self.members.group[self.defaults])]

    def select(self, scenarios: Ints) -> "NamedDefault":
        return replace(self, uncovered=self.uncovered[:, scenarios], gross=self.gross[:, scenarios])
