"""Where a cell leads: a name to its own page, and a figure to the parts that add up to it."""

from collections.abc import Mapping
from typing import Any

from stressgrid.serve.query import address

_SCENARIOS = ("scenario", "worst_scenario")
_GROUPS = ("group", "first_group", "second_group", "third_group", "beside")
# A row's figures belong to the first of these that it has.
_SUBJECTS = ("account", "clearing_member", "group", "scenario")
_MARGINS = (
    "initial_margin",
    "jspan",
    "offset_cap",
    "portfolio_var",
    "lpao",
    "large_exposure",
    "fund_contribution",
    "unpaid_margin",
)


def _name(row: Mapping[str, Any], column: str) -> str | None:
    value = row.get(column)
    return value if isinstance(value, str) and value else None


def _of_subject(column: str, name: str, scenario: str | None) -> str:
    """The subject's loss in a scenario, or with none its own page."""
    if column == "scenario":
        return address("/scenario", name=name)
    if scenario is None:
        return address("/member" if column == "clearing_member" else f"/{column}", name=name)
    if column == "group":
        return address("/scenario", name=scenario, table="member_parts", where="group", equals=name)
    return address("/scenario", name=scenario, **{"account" if column == "account" else "member": name})


def link_of(row: Mapping[str, Any], column: str, *, is_figure: bool, scenario: str | None) -> str | None:
    """`scenario` is the page's own, if it is about one."""
    scenario = _name(row, "scenario") or scenario
    subject = next((each for each in _SUBJECTS if _name(row, each)), None)
    if is_figure:
        if subject is None:
            return None
        if column.startswith("worst_"):
            scenario = _name(row, "worst_scenario")
        return _of_subject(subject, row[subject], None if column in _MARGINS else scenario)
    name = _name(row, column)
    if name is None:
        return None
    if column in _SCENARIOS:
        return address("/scenario", name=name)
    if column in _GROUPS:
        return _of_subject("group", name, scenario)
    return _of_subject(column, name, scenario) if column in _SUBJECTS else None
