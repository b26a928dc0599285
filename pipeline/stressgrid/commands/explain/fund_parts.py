"""One scenario's headroom as a sum of parts, and its groups' and members' losses."""

import numpy as np
import pyarrow as pa

from stressgrid.commands.daily.verdicts import FundTest
from stressgrid.results.columns import named, rands, text
from stressgrid_engine.arrays import Cents
from stressgrid_engine.default_loss import MemberSums
from stressgrid_engine.fund import NO_GROUP


def _group_losses(test: FundTest) -> Cents:
    """A defaulter's loss is the one beside the other's default."""
    return test.group_losses.beside(test.beside(0), 0)


def headroom_parts(test: FundTest) -> pa.Table:
    """The resources, less each defaulter's loss past its extra margin, and what is left unused. Empty with no fund."""
    parts: list[tuple[str, int, int]] = []
    if resources := test.members.resources:
        outcome = test.outcome
        losses = _group_losses(test)
        parts.append(("default fund", NO_GROUP, resources.fund))
        if not outcome.fund_alone[0]:
            parts.append(("skin in the game", NO_GROUP, resources.skin_in_the_game))
        parts += [("uncovered loss", group, -int(losses[group])) for group in test.default.defaulters(0)]
        extra = test.extra_margin_used(0)
        parts += [("extra margin", group, int(extra[group])) for group in np.flatnonzero(extra).tolist()]
        if unused := int(outcome.default.unused[0]):
            parts.append(("unused contributions", NO_GROUP, -unused))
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
            "defaults": np.isin(np.arange(len(groups)), test.default.defaulters(0)),
            "uncovered_loss": rands(_group_losses(test)),
            "beside": named(groups, test.beside(0)),
        }
    )
    return table.sort_by([("defaults", "descending"), ("uncovered_loss", "descending"), ("group", "ascending")])


def member_parts(test: FundTest, sums: MemberSums) -> pa.Table:
    members = test.members
    table = pa.table(
        {
            "clearing_member": members.names,
            "group": members.groups.take(members.group),
            "accounts_loss": rands((sums.others + sums.house)[:, 0]),
            "house_surplus_used": rands(np.minimum(sums.others, sums.house_surplus)[:, 0]),
            "uncovered_loss": rands(sums.uncovered[:, 0]),
        }
    )
    return table.sort_by([("uncovered_loss", "descending"), ("clearing_member", "ascending")])
