"""The cases that the daily run's one pass tests: the day's own, and each in which an assumption of it fails."""

from dataclasses import replace

from stressgrid.grid.closeout import can_close_out, closing_of
from stressgrid.grid.default import Case
from stressgrid.grid.intake import LoadedDay

OWN = "own"


def cases_of(loaded: LoadedDay) -> dict[str, Case]:
    """By the name of the assumption that fails, with the day's own case first and `all` last.

    Whether any account owes an add-on is known only after the pass, so `add_on_is_paid` may turn out not to apply.
    """
    day = loaded.day
    own = Case(closing_of(day.market))
    cases = {OWN: own}
    if not day.scenarios.names:
        return cases
    blank = loaded.accounts_taken_as_paid if day.settings.fund.margin_held == "posted" else 0
    if 0 < blank < loaded.accounts:
        cases["blank_collateral_is_paid"] = replace(own, blank_is_paid=False)
    if blank and day.scenarios.set.counted.any():
        cases["add_on_is_paid"] = replace(own, add_on_is_paid=False)
    if own.closing.multiple < 1 and can_close_out(day.market):
        cases["closing_out_is_free"] = Case(own.closing._replace(multiple=1))
    if not own.closing.sides_apart and (own.closing.multiple or day.tests_liquidity):
        cases["no_client_is_ported"] = Case(own.closing._replace(sides_apart=True))
    if len(cases) > 1:
        multiple = max(case.closing.multiple for case in cases.values())
        cases["all"] = Case(
            # Once closing out is charged, porting matters even on a day where it does not on its own.
            closing=own.closing._replace(multiple=multiple, sides_apart=True),
            blank_is_paid="blank_collateral_is_paid" not in cases,
            add_on_is_paid="add_on_is_paid" not in cases,
        )
    return cases
