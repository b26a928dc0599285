"""What the first screen says of the default fund and of liquidity: the verdicts, and whatever qualifies them.

A run stored by an earlier version lacks some of these figures, and they are then left unsaid.
"""

from collections.abc import Mapping
from typing import Any

from stressgrid.base.errors import some
from stressgrid.report.blind_spots import blind_spot_notes
from stressgrid.report.bridge import bridge_sentence
from stressgrid.report.cure import cure_notes
from stressgrid.report.layout import Banner
from stressgrid.report.wording import COVERS, Fact, counted, gap, short_rands
from stressgrid.results.summaries import CoverSummary, MarginHeld, ReverseStress, RunSummary, Verdict

# The parts of the full default test, by their keys in `not_computed`.
_TESTS = {
    "collateral_stress": "securities as collateral",
    "haircuts": "haircuts",
    "wrong_way": "wrong-way risk",
    "liquidation_cost": "liquidation cost",
    "liquidity": "liquidity",
}


def _tone(summary: Mapping[str, Any], turned: str) -> str:
    """The tone of a sufficient verdict, which is amber if one assumption would turn it."""
    return "amber" if any(row[turned] for row in summary.get("assumptions", [])) else "good"


def liquidity_banner(summary: RunSummary, verb: str = "is") -> Banner | None:
    """What stands beside the verdict on the fund."""
    liquidity = summary.get("liquidity")
    if not liquidity:
        return Banner("Liquidity was not tested", "plain") if summary["cover"] else None
    lead = f"Liquidity {verb}"
    if liquidity["sufficient"]:
        return Banner(
            f"{lead} sufficient, with {gap(liquidity['headroom'])} to spare", _tone(summary, "turns_liquidity")
        )
    return Banner(f"{lead} insufficient, by {gap(liquidity['headroom'])}", "bad")


def fund_tone(summary: Mapping[str, Any]) -> str:
    """Good, amber, bad or plain."""
    if verdict := summary.get("verdict"):
        if not verdict["sufficient"]:
            return "bad"
        has_blind_spot = (summary.get("blind_spots") or {}).get("that_matter")
        return "amber" if has_blind_spot else _tone(summary, "turns_the_fund")
    return "plain"


def verdict_title(summary: RunSummary) -> str:
    verdict = summary["verdict"]
    if not verdict:
        return f"No verdict on the default fund: {summary['not_computed']['verdict']}"
    shown = gap(verdict["headroom"])
    if verdict["sufficient"]:
        return f"The default fund is sufficient, with {shown} to spare"
    return f"The default fund is insufficient, by {shown}"


def _multiple(summary: RunSummary, reverse: ReverseStress | None) -> str:
    if not reverse or not reverse["searched"]:
        return "not searched"
    if reverse["multiple"] is None:
        return f"none found up to {summary['settings']['reverse']['max_multiple']:g}×"
    if reverse["multiple"] == 0:
        return "0×: it fails with no market move"
    return f"{reverse['multiple']:.3f}× {reverse['scenario']}"


def verdict_facts(summary: RunSummary) -> list[Fact]:
    verdict = summary["verdict"]
    cover = summary["cover"]
    facts = []
    if verdict:
        facts.append(Fact("Headroom" if verdict["sufficient"] else "Shortfall", gap(verdict["headroom"])))
        facts.append(Fact("Resources", gap(verdict["resources"])))
    if cover:
        case = verdict or cover
        facts.append(Fact(f"{COVERS[cover['cover']]} requirement", gap(cover["requirement"])))
        facts.append(Fact("Worst scenario", case["scenario"] or "none leaves an uncovered loss"))
        facts.append(Fact("Defaulting groups", " and ".join(case["groups"]) or "none"))
    facts.append(Fact("Initial margin", short_rands(summary["margin"]["initial_margin"])))
    if cover and (uncapped := loss_without_add_on(cover)):
        facts.append(Fact(f"{COVERS[cover['cover']]} requirement with no large exposure add-on", gap(uncapped)))
    if verdict and "reverse_stress" in summary:
        facts.append(Fact("Smallest multiple that exhausts the fund", _multiple(summary, summary["reverse_stress"])))
    if summary.get("liquidity"):
        multiple = _multiple(summary, summary.get("liquidity_reverse_stress"))
        facts.append(Fact("Smallest multiple that exhausts the cash", multiple))
    return facts


def loss_without_add_on(cover: CoverSummary) -> float | None:
    """None if it is not known, or if the add-on makes no difference to the cover requirement."""
    uncapped = cover.get("requirement_without_large_exposure")
    return None if uncapped == cover["requirement"] else uncapped


def _headroom_sum(verdict: Verdict) -> str:
    left = f"{'headroom' if verdict['sufficient'] else 'a shortfall'} of {gap(verdict['headroom'])}"
    loss = f"the defaulters' loss of {gap(verdict['requirement'])}"
    if verdict["fund_alone"]:
        return (
            "EMIR's test of the fund alone, Article 42(3), is the tighter one. "
            f"The fund of {gap(verdict['fund'])}, less {loss}, leaves {left}."
        )
    lead = "EMIR's test of two defaults, Article 43(2), is the tighter one. " if verdict["cover"] == "emir" else ""
    if unused := verdict["unused_contributions"]:
        loss += f" and their unused contributions of {gap(unused)}"
    return f"{lead}Resources of {gap(verdict['resources'])}, less {loss}, leave {left}."


def _why_the_requirement_differs(verdict: Verdict, cover: CoverSummary) -> str:
    extra = verdict.get("extra_margin")
    net = f", after {gap(extra)} of their extra margin" if extra else ""
    return (
        f"That loss is for the defaulters who leave the least headroom{net}. "
        f"The {COVERS[cover['cover']]} requirement of {gap(cover['requirement'])} is the largest loss, which is for "
        f"{' and '.join(cover['groups'])} in {cover['scenario']}."
    )


def _margin_held(held: MarginHeld) -> list[str]:
    notes = []
    if held["accounts_short"]:
        fate = "does not count it as cover"
        if held["basis"] != "posted":
            fate = 'still counts it as cover, because fund.margin_held is "called"'
        accounts = counted(held["accounts_short"], "account")
        notes.append(f"There is {gap(held['unposted'])} of unpaid margin, on {accounts}. The test {fate}.")
    if blank := held["accounts_blank_collateral"]:
        notes.append(f"Margin is taken as paid on {counted(blank, 'account')} with no collateral figure.")
    return notes


def _not_searched(reverse: ReverseStress, resource: str) -> str:
    left = reverse["not_searched"]
    return (
        f"Reverse stress did not search {counted(len(left), 'scenario')} ({some(left, 3)}), "
        f"which may exhaust {resource} at a smaller multiple."
    )


def untested(reasons: Mapping[str, str]) -> list[str]:
    parts = [f"{words} ({reasons[name]})" for name, words in _TESTS.items() if name in reasons]
    return [f"Not tested: {'; '.join(parts)}."] if parts else []


def _unpriced_limits(summary: RunSummary) -> list[str]:
    """What a run left out if it was stored before assumptions were priced."""
    reasons = summary["not_computed"]
    notes = []
    if (cost := summary.get("liquidation_cost")) and cost["lpao_without_cost"]:
        notes.append(
            f"The test counts {gap(cost['lpao_without_cost'])} of margin that was collected for closing out, "
            "but charges nothing for closing out."
        )
    if "issuer_default_pct" in summary["settings"]["stress"] and "wrong_way" not in reasons:
        notes.append("Wrong-way risk is on a defaulter's own paper. Its exposure to another defaulter's is left out.")
        if summary.get("liquidity"):
            notes.append("The liquidity need leaves out the wrong-way jump.")
    return notes


def run_notes(summary: RunSummary) -> list[str]:
    """The sentences under the figures of a daily run."""
    verdict = summary["verdict"]
    cover = summary["cover"]
    change = [f"{bridge_sentence(summary['bridge'])}."] if "bridge" in summary else []
    if not cover:
        return change
    notes = []
    if verdict and "unused_contributions" in verdict:
        notes.append(_headroom_sum(verdict))
    elif verdict:
        notes.append(
            "This stored verdict counts unposted margin and defaulters' unused contributions; run the day again."
        )
    if verdict and cover["requirement"] != verdict["requirement"]:
        notes[-1] += f" {_why_the_requirement_differs(verdict, cover)}"
    notes += change + cure_notes(summary)
    if verdict and (reverse := summary.get("reverse_stress")) and reverse["searched"] and reverse["not_searched"]:
        notes.append(_not_searched(reverse, "the fund"))
    if (reverse := summary.get("liquidity_reverse_stress")) and reverse["searched"] and reverse["not_searched"]:
        notes.append(_not_searched(reverse, "the cash"))
    if held := summary.get("margin_held"):
        notes += _margin_held(held)
    notes += blind_spot_notes(summary.get("blind_spots"))
    notes += untested(summary["not_computed"])
    return notes if "assumptions" in summary else notes + _unpriced_limits(summary)
