"""Groups' losses as a run stores them, so that `size` can put another fund to the very same defaults."""

import numpy as np
import pandas as pd
import pyarrow as pa

from stressgrid.results.columns import rands, text
from stressgrid.results.result import Result
from stressgrid_engine.arrays import Cents
from stressgrid_engine.fund import PairLosses, sum_by
from stressgrid_engine.money import to_cents


def pair_losses_table(losses: PairLosses, groups: pa.Array, scenarios: list[str]) -> pa.Table:
    """A row for each group's loss beside an issuer's default, where that is more than its loss alone."""
    scenario, group, issuer = np.nonzero((losses.amounts[1:] != losses.alone).T)
    return pa.table(
        {
            "scenario": text(scenarios).take(scenario),
            "group": groups.take(group),
            "beside": groups.take(losses.issuers[issuer]),
            "uncovered_loss": rands(losses.amounts[1 + issuer, group, scenario]),
        }
    )


def no_move_table(losses: PairLosses, groups: pa.Array) -> pa.Table:
    """The losses in a default with no market move: those alone, which have no `beside`, and then those of pairs."""
    group = np.flatnonzero(losses.alone)
    beside = pa.nulls(len(group), pa.string())
    alone = pa.table({"group": groups.take(group), "beside": beside, "uncovered_loss": rands(losses.alone[group, 0])})
    return pa.concat_tables([alone, pair_losses_table(losses, groups, [""]).drop_columns("scenario")])


def read_group_losses(run: Result) -> tuple[PairLosses, dict[str, int]]:
    """The losses by group, and each member's row among them. A last scenario has any `no_move_losses`."""
    members = run.members
    group, groups = pd.factorize(members["group"])
    scenarios = pd.Index(run.scenarios["scenario"])
    # The table is in scenario order, then member order.
    by_member = to_cents(run.member_losses["uncovered_loss"]).reshape(len(scenarios), len(members)).T
    alone = sum_by(by_member, group, len(groups))
    pairs = []
    if "pair_losses" in run.tables:
        pairs.append(run.pair_losses.assign(scenario=scenarios.get_indexer(run.pair_losses["scenario"])))
    if "no_move_losses" in run.tables:
        rows = run.no_move_losses
        own = rows[rows["beside"].isna()]
        no_move = sum_by(to_cents(own["uncovered_loss"]), groups.get_indexer(own["group"]), len(groups))
        alone = np.column_stack([alone, no_move])
        pairs.append(rows.dropna(subset="beside").assign(scenario=len(scenarios)))
    losses = _with_pairs(alone, pd.concat(pairs), groups) if pairs else PairLosses.with_no_paper(alone)
    return losses, dict(zip(members["clearing_member"], group.tolist(), strict=True))


def _with_pairs(alone: Cents, pairs: pd.DataFrame, groups: pd.Index) -> PairLosses:
    """`pairs` has the columns of `pair_losses`, with each scenario as its number."""
    issuers, layer = np.unique(groups.get_indexer(pairs["beside"]), return_inverse=True)
    amounts = alone[None].repeat(1 + len(issuers), axis=0)
    amounts[1 + layer, groups.get_indexer(pairs["group"]), pairs["scenario"]] = to_cents(pairs["uncovered_loss"])
    return PairLosses(amounts, issuers)
