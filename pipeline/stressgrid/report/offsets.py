"""The daily report's test of the offsets between products."""

from collections.abc import Iterator

import pandas as pd

from stressgrid.grid.components.offset_cap import REGULATORY_CAP_PCT
from stressgrid.report.blocks import Section, rows
from stressgrid.report.wording import counted, gap
from stressgrid.results.result import Result
from stressgrid.results.summaries import RunSummary

_TESTED = {
    "ssg": "SSG",
    "accounts": "Accounts with several products",
    "separate_margin": "Separate margins",
    "margin": "JSPAN",
    "accounts_over_cap": "Accounts over the cap",
    "top_up": "Top-up",
}
_UNTESTED = {"untested": "Not tested", "accounts": "Accounts", "margin": "Margin"}


def _rule(set_pct: float | None) -> str:
    cap_pct = REGULATORY_CAP_PCT if set_pct is None else set_pct
    rule = (
        f"An offset between different products may be at most {cap_pct:g}% of the gap between their separate margins "
        "and their combined loss†."
    )
    if cap_pct > REGULATORY_CAP_PCT:
        rule += f" That is this run's setting, and it is looser than the regulations' {REGULATORY_CAP_PCT}%."
    return rule


def _finding(tested: pd.DataFrame, *, is_charged: bool) -> str:
    over = tested[tested["top_up"] > 0]
    if not len(over):
        return "No tested account is over the cap."
    where = f"JSPAN gives some accounts more than that in {counted(len(over), 'series spread group')}."
    top_up = gap(over["top_up"].sum())
    if is_charged:
        return f"{where} Initial margin includes the top-up of {top_up} that brings them within the cap."
    return (
        f"{where} Bringing them within the cap would take a top-up of {top_up}, which initial margin does not "
        "include. Set margin.offset_cap_pct to charge it."
    )


def offset_sections(result: Result, summary: RunSummary) -> Iterator[Section]:
    """There is none for a day on which nothing offsets and nothing is untested."""
    if "offsets" not in result.tables or not len(table := result.table("offsets")):
        return
    set_pct = summary["settings"]["margin"].get("offset_cap_pct")
    tested = table[table["untested"].isna()]
    untested = table[table["untested"].notna()]
    sentences = [_rule(set_pct)]
    blocks = []
    if len(tested):
        sentences.append(_finding(tested, is_charged=set_pct is not None))
        blocks.append(rows(tested, _TESTED, table="offsets", most=10))
    if len(untested):
        sentences.append(
            "The offsets within a given margin or a netting set were not tested, and could be over the cap."
        )
        blocks.append(rows(untested, _UNTESTED, table="offsets"))
    yield Section("Offsets between products", " ".join(sentences), blocks)
