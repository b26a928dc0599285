"""What the verdict assumes, in plain words: the warnings, the first screen's notes and the report's section."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from stressgrid.report.blocks import Section, named_figures
from stressgrid.report.wording import amount, gap
from stressgrid.results.summaries import Assumption


class _Words(NamedTuple):
    if_it_fails: str
    remedy: str


_WORDS = {
    "blank_collateral_is_paid": _Words(
        "If the accounts with no collateral figure have posted nothing",
        "Give each of them its figure in accounts.collateral.",
    ),
    "add_on_is_paid": _Words(
        "If the accounts with no collateral figure have not paid their large exposure add-on",
        "Give each of them its figure in accounts.collateral.",
    ),
    "closing_out_is_free": _Words(
        "If closing out costs what the add-on expects", "Set stress.liquidation_cost to 1 to charge that cost."
    ),
    "no_client_is_ported": _Words(
        "If the defaulters' winning clients move to other members", 'Set stress.porting to "winners" to test that.'
    ),
    "deltas_stay": _Words(
        "If options are closed out at the worst scenario's prices and deltas",
        "Raise stress.liquidation_cost to allow for that.",
    ),
    "contributions_are_unknown": _Words(
        "If the second defaulter paid in the whole fund, so that none of it meets the first one's loss",
        "Give each member's fund_contribution in members.",
    ),
}
# What each assumption adds to the row `all`, in which they fail together.
_TOGETHER = {
    "blank_collateral_is_paid": "the accounts with no collateral figure have posted nothing",
    "add_on_is_paid": "the accounts with no collateral figure have not paid their large exposure add-on",
    "closing_out_is_free": "closing out costs what the add-on expects",
    "no_client_is_ported": "the defaulters' winning clients move to other members",
}
_LEADS = {
    "run": "The test makes some simplifying assumptions. Each row gives its figures if that assumption is wrong.",
    "search": "Each row is the test of the listed scenarios if that assumption failed and all else stayed.",
}
_LEAD_OF_A_STUDY = (
    "The fund sizes here make these assumptions too. Each row has the worst day's figures if that one failed and all "
    "else stayed, with the day's own settings and the fund that stood on it."
)


def _failing_together(rows: Sequence[Assumption]) -> list[str]:
    names = {row["assumption"] for row in rows if row["requirement"] is not None}
    if "closing_out_is_free" in names:
        # Porting matters once closing out is charged, even on a day when it has no row of its own.
        names.add("no_client_is_ported")
    if "blank_collateral_is_paid" in names:
        names.discard("add_on_is_paid")
    return [words for name, words in _TOGETHER.items() if name in names]


def _if_it_fails(row: Assumption, rows: Sequence[Assumption]) -> str:
    if row["assumption"] == "all":
        return f"If {', and '.join(_failing_together(rows))}"
    return _WORDS[row["assumption"]].if_it_fails


def _standing(what: str, headroom: float) -> str:
    return f"{what} is short by {gap(headroom)}" if headroom < 0 else f"{what} has {gap(headroom)} to spare"


def warning_of(row: Assumption) -> str:
    """For an assumption that would turn a sufficient verdict."""
    turned = [
        ("the fund", row["headroom"] if row["turns_the_fund"] else None),
        ("the cash", row["liquidity_headroom"] if row["turns_liquidity"] else None),
    ]
    words = _WORDS[row["assumption"]]
    effects = " and ".join(_standing(what, headroom) for what, headroom in turned if headroom is not None)
    return f"{words.if_it_fails}, {effects}. {words.remedy}"


def _note(row: Assumption, lead: str, *, is_sizing: bool) -> str:
    if row["requirement"] is None:
        return f"{lead}, the figures are not known: {row['limit']}."
    if is_sizing:
        effects = [f"the largest daily requirement is {gap(row['requirement'])}"]
    elif row["headroom"] is None:
        effects = [f"the cover requirement is {gap(row['requirement'])}"]
    else:
        effects = [_standing("the fund", row["headroom"])]
    if row["liquidity_headroom"] is not None and not is_sizing:
        effects.append(_standing("the cash", row["liquidity_headroom"]))
    limit = f" Even then, {row['limit']}." if row["limit"] else ""
    return f"{lead}, {' and '.join(effects)}.{limit}"


def assumption_notes(summary: Mapping[str, Any]) -> list[str]:
    """A sentence for each assumption that changes a figure, unless a warning already says it."""
    is_sizing = summary["kind"] in ("sizing", "sweep")
    rows: list[Assumption] = [row for row in summary.get("assumptions", []) if row["changes_a_figure"]]
    figures = [(row["headroom"], row["liquidity_headroom"], row["requirement"]) for row in rows]
    notes = []
    for place, row in enumerate(rows):
        repeats_another = row["assumption"] == "all" and figures[place] in figures[:place]
        if is_sizing:
            # A sizing gives the contributions itself.
            is_said = row["assumption"] == "contributions_are_unknown"
        else:
            is_said = (row["turns_the_fund"] or row["turns_liquidity"]) and not row["limit"]
        if not (repeats_another or is_said):
            notes.append(_note(row, _if_it_fails(row, summary["assumptions"]), is_sizing=is_sizing))
    if notes and summary["kind"] == "search":
        notes.insert(
            0, "The search makes the daily run's assumptions. In the listed scenarios they are worth this much."
        )
    return notes


def assumption_sections(summary: Mapping[str, Any]) -> Iterator[Section]:
    rows: list[Assumption] = summary.get("assumptions", [])
    if len(_failing_together(rows)) < 2:
        # With one assumption, the row for all of them would repeat it.
        rows = [row for row in rows if row["assumption"] != "all"]
    columns = {"Cover requirement": [row["requirement"] for row in rows]}
    columns["Headroom"] = [row["headroom"] for row in rows]
    columns["Liquidity headroom"] = [row["liquidity_headroom"] for row in rows]
    known = {header: figures for header, figures in columns.items() if any(each is not None for each in figures)}
    if known:
        lines = [
            [_if_it_fails(row, rows) + (f" ({row['limit']})" if row["limit"] else ""), *map(amount, figures)]
            for row, *figures in zip(rows, *known.values(), strict=True)
        ]
        lead = _LEADS.get(summary["kind"], _LEAD_OF_A_STUDY)
        yield Section("What the verdict assumes", lead, [named_figures(["Assumption", *known], lines)])
