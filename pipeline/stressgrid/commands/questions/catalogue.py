"""What a loaded day has, for someone who is browsing it: its groups, each scenario's shocks, and its names."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from stressgrid.base.errors import no_such
from stressgrid.commands.daily.stage import StressedDay
from stressgrid.market.day import Day
from stressgrid.market.targets import known_targets
from stressgrid.results.columns import figures, named, rands, text

_MOST_NAMES = 20


def _groups(stressed: StressedDay) -> pa.Table:
    """A group's loss is its members' together, when it defaults alone."""
    members = stressed.loaded.members
    totals = stressed.grid.totals
    count = len(members.groups)
    losses = np.pad(stressed.test.group_losses.alone, ((0, 0), (1, 0)))
    has_contributions = members.resources is not None and not members.resources.unallocated
    columns = {
        "group": members.groups,
        "initial_margin": rands(members.by_group(totals.initial_margin)),
        "worst_uncovered_loss": rands(losses.max(axis=1) if stressed.scenarios else None, count),
        "worst_scenario": named(text(stressed.scenarios), losses.argmax(axis=1) - 1),
        "fund_contribution": rands(members.group_contributions if has_contributions else None, count),
        "unpaid_margin": rands(members.by_group(totals.unposted)),
    }
    return pa.table(columns).sort_by([("worst_uncovered_loss", "descending")])


@dataclass(frozen=True)
class Catalogue:
    """`known` has each kind of name that a question can use."""

    day: Day
    groups: pa.Table
    known: dict[str, pa.Array]

    @classmethod
    def of(cls, stressed: StressedDay, accounts: pa.ChunkedArray) -> "Catalogue":
        day = stressed.loaded.day
        market = day.market
        members = stressed.loaded.members
        futures = set(market.contract_ids.to_pylist())
        known = {
            # An underlying is more often meant than one of its futures.
            "target": text(sorted(known_targets(market), key=lambda name: (name in futures, name))),
            "scenario": text(day.scenarios.names),
            "member": text(sorted({*members.names.to_pylist(), *members.groups.to_pylist()})),
            "contract": market.contract_ids.filter(~market.expired).sort(),
            "account": accounts.combine_chunks().sort(),
        }
        return cls(day, _groups(stressed), known)

    def names(self, kind: str, typed: str) -> list[str]:
        """The first few names that have what was typed in them, with those that start with it first."""
        if kind not in self.known:
            raise no_such("kind", kind, self.known)
        having = self.known[kind].filter(pc.match_substring(self.known[kind], typed, ignore_case=True))
        starts = pc.starts_with(having, typed, ignore_case=True)
        ordered = pa.concat_arrays([having.filter(starts), having.filter(pc.invert(starts))])
        return list(ordered[:_MOST_NAMES].to_pylist())

    def shocks_of(self, scenario: str) -> pa.Table:
        """The scenario's rows as they were given, or its published prices."""
        prices = self.day.tables["stressed_prices"]
        if scenario in prices.wide:
            return pa.table(
                {"contract_id": prices.text("contract_id"), "stressed_price": figures(prices.wide[scenario])}
            )
        table = self.day.tables["scenarios"]
        rows = np.flatnonzero(pc.equal(table.text("scenario"), scenario).to_numpy(zero_copy_only=False))
        given = [column for column in table.schema.columns[1:] if table.has(column.name)]
        return pa.table({column.name: pa.array(table.values[column.name]).take(rows) for column in given})
