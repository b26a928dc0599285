"""The reverse stress stage: the smallest multiple of a scenario that fails the fund, with today's margin held."""

from dataclasses import replace

import numpy as np

from stressgrid.commands.daily.frontier import FundTrials, frontier_table
from stressgrid.commands.daily.reverse_search import choose, search, search_summary
from stressgrid.commands.daily.stage import Additions, Stage, StressedDay
from stressgrid_engine.arrays import Cents, Ints
from stressgrid_engine.money import whole


def _with_fewest_defaulters(chosen: Ints, fewest: Ints, first_shock: int) -> Ints:
    """Add the scenario that fails today with the fewest defaulters, unless one of those chosen needs as few."""
    needed = np.where(fewest > 0, fewest, np.inf)
    if not len(chosen) or needed[chosen].min() == needed[first_shock:].min():
        return chosen
    return np.union1d(chosen, [first_shock + needed[first_shock:].argmin()])


def _compute(stressed: StressedDay) -> Additions:
    loaded = stressed.loaded
    test = stressed.with_no_move
    if test.members.resources is None or not stressed.scenarios:
        return Additions(summary={"reverse_stress": None})

    def estimate(multiple: float) -> Cents:
        # Losses before margin are scaled, since there may be no uncovered loss yet.
        grown = test.losses.amounts + whole(np.rint((multiple - 1) * test.gross.amounts))
        return replace(test, losses=replace(test.losses, amounts=grown)).outcome.headroom

    trials = FundTrials(stressed)
    nearest = choose(loaded, trials.outcome, today=test.outcome, estimate=estimate)
    chosen = _with_fewest_defaulters(nearest, test.fewest_defaulters[:-1], loaded.day.scenarios.set.first_shock)
    table = search(loaded.day, trials.outcome, chosen, today=test.outcome)
    tables = {} if table is None else {"reverse_stress": table}
    if len(chosen):
        tables["defaulters_frontier"] = frontier_table(stressed, trials, chosen)
    return Additions(tables=tables, summary={"reverse_stress": search_summary(table, loaded.day.scenarios.names)})


STAGE = Stage(compute=_compute)
