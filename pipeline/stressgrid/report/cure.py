"""What a report says of the calls that would make the fund pass."""

from collections.abc import Iterator, Mapping
from typing import Any

from stressgrid.report.blocks import Section, rows
from stressgrid.report.wording import counted, gap, rands
from stressgrid.results.result import Result
from stressgrid.results.summaries import Cure


def _aim(cure: Cure) -> str:
    target = cure["target_headroom"]
    return f"reach the target headroom of {gap(target)}" if target else "make the fund pass"


def cure_notes(summary: Mapping[str, Any]) -> list[str]:
    """Who to call and for how much, for the first screen."""
    cure: Cure | None = summary.get("cure")
    if not cure:
        return []
    if cure["total"] is None:
        return [f"No call for extra margin can {_aim(cure)}: the fund itself is too small."]
    calls = [
        f"{call['group']} for {rands(call['call'])}"
        + (f" (it has {gap(call['unpaid_margin'])} of margin unpaid)" if call["unpaid_margin"] else "")
        for call in cure["largest_calls"]
    ]
    if others := cure["groups"] - len(calls):
        calls.append(f"and {counted(others, 'more group')}")
    note = f"To {_aim(cure)}, call {rands(cure['total'])} of extra margin: {', '.join(calls)}."
    if (liquidity := summary.get("liquidity")) and not liquidity["sufficient"]:
        note += " These calls do not mend the shortfall of liquidity."
    return [note]


def cure_sections(result: Result) -> Iterator[Section]:
    cure: Cure | None = result.summary.get("cure")
    if not cure or cure["level"] is None:
        return
    lead = (
        f"These calls {_aim(cure)} in every scenario. Each brings a group's worst uncovered loss down to "
        f"{rands(cure['level'])}. Collecting a group's unpaid margin may do in place of its call."
    )
    columns = {
        "group": "Group",
        "worst_uncovered_loss": "Worst uncovered loss",
        "call": "Call",
        "unpaid_margin": "Margin unpaid",
    }
    yield Section("Who to call", lead, [rows(result.cure, columns, table="cure")])
