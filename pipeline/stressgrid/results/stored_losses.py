"""Groups' losses as a run stores them, so that `size` can put another fund to the very same defaults."""

import numpy as np
import pandas as pd
import pyarrow as pa

from stressgrid.results.columns import rands, text
from stressgrid.results.result import Result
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


def read_group_losses(run: Result) -> tuple[PairLosses, dict[str, int]]:
    """The losses by group, and each member's row among them."""
    members = run.members
    group, groups = pd.factorize(members["group"])
    scenarios = pd.Index(run.scenarios["scenario"])
    # The table is in scenario order, then member order.
    by_member = to_cents(run.member_losses["uncovered_loss"]).reshape(len(scenarios), len(members)).T
    losses = PairLosses.with_no_paper(sum_by(by_member, group, len(groups)))
    if "pair_losses" in run.tables:
        pairs = run.pair_losses
        issuers, layer = np.unique(groups.get_indexer(pairs["beside"]), return_inverse=True)
        losses = PairLosses(losses.amounts.repeat(1 + len(issuers), axis=0), issuers)
        cells = (1 + layer, groups.get_indexer(pairs["group"]), scenarios.get_indexer(pairs["scenario"]))
        losses.amounts[cells] = to_cents(pairs["uncovered_loss"])
    return losses, dict(zip(members["clearing_member"], group.tolist(), strict=True))
