"""Why the verdict is what it is: who defaults, the sum that gives the headroom, and what the scenario does."""

from collections.abc import Iterator

import pyarrow as pa
import pyarrow.compute as pc

from stressgrid.base.errors import some
from stressgrid.report.blocks import Columns, Section, named_figures, rows
from stressgrid.report.wording import COVERS, amount, counted, gap
from stressgrid.results.result import Result
from stressgrid.results.summaries import CoverSummary, Verdict

_MOST_MEMBERS = 6
_MOST_UNDERLYINGS = 6


def _with_members(result: Result, group: str) -> str:
    """A member that is a group of its own needs no list. A what-if with named defaulters has no table of groups."""
    table = next((name for name in ("members", "member_losses") if name in result.tables), None)
    if table is None:
        return group
    members: pa.Table = result._arrow(table)
    names = members["clearing_member"].filter(pc.equal(members["group"], group)).unique().to_pylist()
    if names in ([], [group]):
        return group
    return f"{group} ({'member' if len(names) == 1 else 'members'} {some(names, _MOST_MEMBERS)})"


def _losses(result: Result, case: CoverSummary, sign: int) -> list[list[str]]:
    losses = zip(case["groups"], case["group_losses"], strict=True)
    return [[f"Loss beyond margin of {_with_members(result, group)}", amount(sign * loss)] for group, loss in losses]


def _who_defaults(case: CoverSummary) -> str:
    if not case["scenario"]:
        return "No scenario leaves a loss beyond the margin held."
    return f"The test takes the default of {' and '.join(case['groups'])} in the scenario “{case['scenario']}”."


def _headroom(result: Result, verdict: Verdict, verb: str) -> Section:
    lead = [_who_defaults(verdict)]
    lines = [["Default fund", amount(verdict["fund"])]]
    if verdict.get("fund_alone"):
        lead.append("EMIR's test of the fund alone is the tighter one, so skin in the game does not count.")
    else:
        lines.append(["Skin in the game (the clearing house's own capital)", amount(verdict["skin_in_the_game"])])
    lines += _losses(result, verdict, sign=-1)
    if extra := verdict.get("extra_margin"):
        lead.append(f"The losses are after {gap(extra)} of the defaulters' extra margin has been used.")
    if unused := verdict.get("unused_contributions"):
        lead.append(
            "A defaulter's contribution meets only its own loss, so any part that it leaves unused is taken off."
        )
        lines.append(["The defaulters' unused contributions", amount(-unused)])
    lines.append(["Headroom" if verdict["sufficient"] else "Headroom (a shortfall)", amount(verdict["headroom"])])
    title = f"Why the fund {verb} {'sufficient' if verdict['sufficient'] else 'insufficient'}"
    return Section(title, " ".join(lead), [named_figures(["", "Amount"], lines)])


def _requirement(result: Result, cover: CoverSummary) -> Section:
    name = f"{COVERS[cover['cover']]} requirement"
    lines = [*_losses(result, cover, sign=1), [name, amount(cover["requirement"])]]
    return Section(f"What sets the {name}", _who_defaults(cover), [named_figures(["", "Amount"], lines)])


def _shocks(result: Result, scenario: str) -> Section:
    moved = result.worst_underlyings
    columns: Columns = {"underlying": "Underlying"}
    lead = f"These are the underlyings on which the defaulters lose most in “{scenario}”."
    if "worst_shocks" in result.tables:
        moved = moved.merge(result.table("worst_shocks"), on="underlying", how="left")
        columns["shock"] = "Shock"
    else:
        lead += " This run was stored without the scenario's shocks; run the day again to see them."
    accounts = result.worst_accounts
    if "wrong_way_loss" in accounts and accounts["wrong_way_loss"].any():
        lead += " Where a defaulter issued the underlying, each account takes the worse of the shock and the default."
    columns["stressed_vm"] = "Gain or loss before margin"
    caption = "The figures are for the defaulters' accounts that lose more than their margin held."
    if len(moved) > _MOST_UNDERLYINGS:
        caption += f" The table worst_underlyings has {counted(len(moved) - _MOST_UNDERLYINGS, 'more row')}."
    shown = rows(moved.head(_MOST_UNDERLYINGS), columns, table="worst_underlyings", caption=caption)
    return Section("What the worst scenario does", lead, [shown])


def worst_case_sections(result: Result, verb: str = "is") -> Iterator[Section]:
    verdict: Verdict | None = result.summary["verdict"]
    case: CoverSummary | None = verdict or result.summary["cover"]
    if not case:
        return
    yield _headroom(result, verdict, verb) if verdict else _requirement(result, case)
    if case["scenario"] and "worst_underlyings" in result.tables and len(result.worst_underlyings):
        yield _shocks(result, case["scenario"])
