"""The cure stage: who must pay how much extra margin for the fund to pass. The rule is this project's own."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from stressgrid.commands.daily.stage import Additions, Stage, StressedDay
from stressgrid.commands.daily.verdicts import FundTest
from stressgrid.results.columns import rands
from stressgrid.results.summaries import Cure
from stressgrid_engine.arrays import Cents, Ints
from stressgrid_engine.money import to_cents

_CALLS_IN_SUMMARY = 3


class Curable(NamedTuple):
    """`worst_loss` is by group. `headroom_after` takes each group's call, and gives the headroom in some scenarios."""

    worst_loss: Cents
    headroom: Cents
    headroom_after: Callable[[Cents, Ints], Cents]

    @classmethod
    def of(cls, test: FundTest) -> "Curable":
        losses = test.net_losses
        worst = losses.alone if test.options.cover == "cover1" else losses.amounts.max(axis=0)
        return cls(
            worst_loss=worst.max(axis=1),
            headroom=test.outcome.headroom,
            headroom_after=lambda calls, scenarios: test.select(scenarios).headroom_after(calls),
        )

    def calls(self, level: int) -> Cents:
        """call = max(0, the group's worst uncovered loss − level)"""
        return np.maximum(self.worst_loss - level, 0)

    def highest_level(self, target: int) -> int | None:
        """The highest level, in cents, at which every scenario's headroom meets the target. None if even 0 fails."""
        # Headroom never falls with the level, so a scenario that passes at one level passes at all below it.
        failing = np.flatnonzero(self.headroom < target)
        passes = -1
        fails = int(self.worst_loss.max(initial=0))
        while fails - passes > 1:
            level = (passes + fails) // 2
            still_failing = failing[self.headroom_after(self.calls(level), failing) < target]
            if len(still_failing):
                fails = level
                failing = still_failing
            else:
                passes = level
        return None if passes < 0 else passes


def cure_of(curable: Curable, test: FundTest, unpaid: Cents) -> Additions:
    """`unpaid` is each member's margin that was called and not posted."""
    target = int(to_cents(test.options.target_headroom))
    if curable.headroom.min() >= target:
        return Additions(summary={"cure": None})
    level = curable.highest_level(target)
    calls = np.zeros_like(curable.worst_loss) if level is None else curable.calls(level)
    columns = {
        "group": test.members.groups,
        "worst_uncovered_loss": rands(curable.worst_loss),
        "call": rands(calls),
        "unpaid_margin": rands(test.members.by_group(unpaid)),
    }
    table = pa.table(columns).filter(calls > 0).sort_by([("call", "descending"), ("group", "ascending")])
    cure: Cure = {
        "target_headroom": target / 100,
        "level": None if level is None else level / 100,
        "total": None if level is None else int(calls.sum()) / 100,
        "groups": len(table),
        "largest_calls": table.select(["group", "call", "unpaid_margin"]).slice(0, _CALLS_IN_SUMMARY).to_pylist(),
    }
    return Additions(tables={"cure": table}, summary={"cure": cure})


def _compute(stressed: StressedDay) -> Additions:
    test = stressed.with_no_move
    if test.members.resources is None or not stressed.scenarios:
        return Additions(summary={"cure": None})
    return cure_of(Curable.of(test), test, stressed.grid.totals.unposted)


STAGE = Stage(compute=_compute)
