"""One scenario's headroom as a sum of parts, and its groups' and members' losses."""

import numpy as np
import pyarrow as pa

from stressgrid.commands.daily.fund_test import FundTest
from stressgrid.commands.explain.account_losses import MemberSums
from stressgrid.results.columns import named, rands, text

_NO_GROUP = -1


def defaulting_groups(test: FundTest) -> list[int]:
    """The groups that default in the test's one scenario."""
    if test.members.resources is None:
        return test.cover.defaulters(test.options.cover, 0)
    return [int(group) for group in test.outcome.defaulters[:, 0] if group >= 0]


def headroom_parts(test: FundTest) -> pa.Table:
    """The resources, less each defaulter's loss and the contribution that is left unused. Empty with no fund."""
    parts: list[tuple[str, int, int]] = []
    if resources := test.members.resources:
        outcome = test.outcome
        parts.append(("default fund", _NO_GROUP, resources.fund))
        if not outcome.fund_alone[0]:
            parts.append(("skin in the game", _NO_GROUP, resources.skin_in_the_game))
        parts += [("uncovered loss", group, -int(test.group_losses[group, 0])) for group in defaulting_groups(test)]
        if unused := int(outcome.unused_contributions[0]):
            parts.append(("unused contributions", _NO_GROUP, -unused))
    return pa.table(
        {
            "part": text([part for part, _, _ in parts]),
            "group": named(test.members.groups, np.array([group for _, group, _ in parts], dtype=np.int64)),
            "amount": rands(np.array([cents for _, _, cents in parts], dtype=np.int64)),
        }
    )


def group_losses(test: FundTest) -> pa.Table:
    groups = test.members.groups
    table = pa.table(
        {
            "group": groups,
            "defaults": np.isin(np.arange(len(groups)), defaulting_groups(test)),
            "uncovered_loss": rands(test.group_losses[:, 0]),
        }
    )
    return table.sort_by([("defaults", "descending"), ("uncovered_loss", "descending"), ("group", "ascending")])


def member_parts(test: FundTest, sums: MemberSums) -> pa.Table:
    members = test.members
    table = pa.table(
        {
            "clearing_member": members.names,
            "group": members.groups.take(members.group),
            "accounts_loss": rands(sums.clients + sums.house),
            "house_surplus_used": rands(np.minimum(sums.clients, sums.house_surplus)),
            "uncovered_loss": rands(test.uncovered[:, 0]),
        }
    )
    return table.sort_by([("uncovered_loss", "descending"), ("clearing_member", "ascending")])
