"""What a report says to do, and above all the calls that would make the fund pass."""

from collections.abc import Iterator, Mapping
from typing import Any

from stressgrid.report.blocks import Notes, Rows, Section, rows
from stressgrid.report.wording import counted, gap, rands
from stressgrid.results.result import Result
from stressgrid.results.summaries import Cure, CureCall

_CALLS_IN_OVERVIEW = 5


def _aim(cure: Cure) -> str:
    target = cure["target_headroom"]
    return f"reach the target headroom of {gap(target)}" if target else "make the fund pass"


def _instead(calls: list[CureCall]) -> list[str]:
    owing = [f"{call['group']} has {gap(call['unpaid_margin'])}" for call in calls if call["unpaid_margin"]]
    if not owing:
        return []
    return [f"Collecting unpaid margin may do instead of some or all of a call: {', '.join(owing)} unpaid."]


def cure_notes(summary: Mapping[str, Any]) -> list[str]:
    """Who to call and for how much, for the first screen."""
    cure: Cure | None = summary.get("cure")
    if not cure:
        return []
    if cure["total"] is None:
        return [f"No call for extra margin can {_aim(cure)}: the fund itself is too small."]
    calls = [f"{call['group']} for {gap(call['call'])}" for call in cure["largest_calls"]]
    if others := cure["groups"] - len(calls):
        calls.append(f"and {counted(others, 'more group')}")
    sentences = [f"To {_aim(cure)}, call {gap(cure['total'])} of extra margin: {', '.join(calls)}."]
    sentences += _instead(cure["largest_calls"])
    if (liquidity := summary.get("liquidity")) and not liquidity["sufficient"]:
        sentences.append("These calls do not mend the shortfall of liquidity.")
    return [" ".join(sentences)]


def _calls(result: Result, most: int) -> Rows:
    columns = {
        "group": "Who to call",
        "worst_uncovered_loss": "Worst uncovered loss",
        "call": "Call",
        "unpaid_margin": "Unpaid margin",
    }
    return rows(result.cure, columns, table="cure", most=most)


def _for_the_fund(summary: Mapping[str, Any]) -> str:
    cure: Cure | None = summary.get("cure")
    if not cure:
        if not summary["verdict"]:
            return "To get a verdict, give the fund's size in fund.size, or each member's fund_contribution."
        if summary["verdict"]["sufficient"]:
            return "The fund needs no call for extra margin in these scenarios."
        return "The fund needs more resources, or the defaulters more margin. This result does not work out the calls."
    if cure["level"] is None:
        return f"Enlarge the fund or the skin in the game, because no call for extra margin can {_aim(cure)}."
    return (
        f"Call {rands(cure['total'])} of extra margin from {counted(cure['groups'], 'group')}, to {_aim(cure)} in "
        f"every scenario tested. Each call brings that group's worst uncovered loss down to {gap(cure['level'])}."
    )


def action_sections(result: Result) -> Iterator[Section]:
    """What to do about the fund, the cash, unpaid margin and the warnings, with the largest calls."""
    summary = result.summary
    if not (summary["verdict"] or summary["cover"]):
        return
    actions = [_for_the_fund(summary)]
    has_calls = "cure" in result.tables and len(result.cure) > 0
    if has_calls and result.cure["unpaid_margin"].any():
        actions.append("Collect a group's unpaid margin first, since that may do instead of some or all of its call.")
    elif unpaid := summary.get("margin_held", {}).get("unposted"):
        actions.append(f"Collect the {gap(unpaid)} of unpaid margin.")
    if (cash := summary.get("liquidity")) and not cash["sufficient"]:
        actions.append(
            f"Arrange {gap(cash['headroom'])} more in liquid resources. The cash falls that far short if "
            f"{' and '.join(cash['parties'])} cannot pay in the scenario “{cash['scenario']}”."
        )
    if warnings := summary.get("warnings"):
        actions.append(f"Read the {counted(len(warnings), 'warning')} before you rely on the verdict.")
    calls = [_calls(result, _CALLS_IN_OVERVIEW)] if has_calls else []
    yield Section("What to do", "", [Notes(actions), *calls])


def cure_sections(result: Result) -> Iterator[Section]:
    """The calls, if there are more than the overview has room for."""
    if "cure" in result.tables and len(result.cure) > _CALLS_IN_OVERVIEW:
        yield Section("Who to call", "The largest calls for extra margin come first.", [_calls(result, most=50)])
