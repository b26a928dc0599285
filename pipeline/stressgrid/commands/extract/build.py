"""A member's extract: its rows of what `allowed.py` lists, its totals, and notes on whatever it lacks."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd
import pyarrow.compute as pc

from stressgrid.base.errors import no_such, refusal, some
from stressgrid.commands.extract import allowed
from stressgrid.commands.extract.names import OtherNames
from stressgrid.commands.extract.totals import FEWEST_IN_A_TOTAL, summed_by_member, totals_table
from stressgrid.report.page import flattened
from stressgrid.report.titles import component_titles
from stressgrid.report.wording import ALONE, counted, rands
from stressgrid.results.column_kinds import title_of
from stressgrid.results.columns import from_frame
from stressgrid.results.result import Result
from stressgrid_engine.money import to_cents

_AGAINST_INITIAL_MARGIN = "margin == 'initial_margin'"


@dataclass
class _Draft:
    """`tables` and `settings` start as what is allowed, and each kind of result then takes out what it must."""

    source: Result
    member: str
    tables: dict[str, pd.DataFrame]
    settings: dict[str, Any]
    groups: Mapping[str, str] = field(default_factory=dict)
    figures: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def lacks(self, what: str) -> None:
        self.notes.append(f"This result was stored by an earlier version of stressgrid, which did not keep {what}.")


def _withhold_names(draft: _Draft) -> None:
    others = OtherNames(draft.groups, draft.member)
    if others.are_in(draft.groups[draft.member]):
        for table in draft.tables.values():
            if "group" in table:
                table["group"] = None
        draft.notes.append("The name of this member's group is withheld.")
    columns = [(table, name) for table in draft.tables.values() for name in table if name.endswith("scenario")]
    stand_ins = others.stand_ins(scenario for table, name in columns for scenario in table[name].dropna().unique())
    if not stand_ins:
        return
    for table, name in columns:
        table[name] = table[name].replace(stand_ins)
    if listed := draft.settings.get("stress.margin_under"):
        draft.settings["stress.margin_under"] = [stand_ins.get(name, name) for name in listed]
    draft.notes.append(f"The name is withheld for {counted(len(stand_ins), 'scenario')}. No figure is affected.")


def _of_run(draft: _Draft) -> pd.DataFrame:
    members = draft.source.members
    draft.groups = dict(zip(members["clearing_member"], members["group"], strict=True))
    _withhold_names(draft)
    own = draft.tables["members"]
    draft.figures = from_frame(own[["worst_uncovered_loss", "worst_scenario"]]).to_pylist()[0]
    accounts = draft.tables["accounts"]
    if "collateral" not in accounts:
        draft.notes.append("The run has no collateral figures, so it gives no total call or cash held.")
    elif len(blank := accounts[accounts["collateral"].isna()]):
        margin = int(to_cents(blank["initial_margin"]).sum()) / 100
        draft.notes.append(
            f"The run has no collateral figure for {counted(len(blank), 'account')}, whose initial margin of "
            f"{rands(margin)} it takes as paid. That is in neither the total call nor the cash held."
        )
    if own["fund_contribution"].isna().all():
        draft.notes.append("The run has no fund contributions.")
    if "unpaid_margin" not in own:
        draft.lacks("the margin that is called and not posted")
    if "member_losses" not in draft.tables or own["worst_uncovered_loss"].isna().all():
        draft.notes.append("The run has no scenarios, so it gives no losses.")
    elif "pair_losses" in draft.source.tables:
        draft.notes.append(ALONE)
    of_members = summed_by_member(members, ["initial_margin", "fund_contribution"])
    of_accounts = summed_by_member(draft.source.accounts, ["margin_call", "collateral", "securities_counted"])
    # With no collateral figure at all, a call of 0 is only the run's assumption.
    of_accounts.loc[of_accounts["collateral"].isna(), "margin_call"] = float("nan")
    if "collateral" in accounts:
        # A member with no accounts owes nothing and holds nothing.
        of_accounts = of_accounts.dropna(axis=1, how="all").reindex(of_members.index, fill_value=0)
    return of_members.join(of_accounts).reindex(
        columns=["initial_margin", "margin_call", "collateral", "securities_counted", "fund_contribution"]
    )


def _of_call(draft: _Draft) -> pd.DataFrame:
    # With `excess` too, a total that is withheld could be worked out from the rest.
    columns = ["initial_margin", "additional_margin", "variation_margin", "collateral", "call"]
    return summed_by_member(draft.source.members, columns)


def _of_sizing(draft: _Draft) -> pd.DataFrame:
    own = draft.tables["contributions"]
    if "current_contribution" not in own:
        draft.lacks("the current contribution or the top-up")
    elif own["current_contribution"].isna().all():
        draft.notes.append("The latest run has no contributions, so there is no top-up.")
    if "contribution_to_pass" not in own:
        draft.lacks("the contribution to a fund that passes the daily test")
    elif own["contribution_to_pass"].isna().all():
        draft.notes.append("No fund that is shared out in this way passes the daily test.")
    draft.figures = from_frame(own.reindex(columns=["top_up"])).to_pylist()[0]
    columns = ["average_margin", "current_contribution", "contribution", "contribution_to_pass"]
    return summed_by_member(draft.source.contributions, columns)


def _withhold_moved_accounts(draft: _Draft) -> bool:
    """Whether an account is seen to have come or gone. Its row is under its latest member, with its whole record."""
    listed = draft.source.breaches
    accounts = draft.tables["accounts"]
    came = accounts["account"].isin(listed.loc[listed["clearing_member"] != draft.member, "account"])
    went = ~draft.tables["breaches"]["account"].isin(accounts["account"])
    in_rows = accounts.query(_AGAINST_INITIAL_MARGIN)["breaches"].sum()
    if not came.any() and not went.any() and in_rows == draft.tables["member_days"]["breaches"].sum():
        return False
    draft.tables["accounts"] = accounts[~came]
    portfolio = draft.tables["clearing_members"]
    portfolio[[name for name in portfolio if name.startswith("account_")]] = float("nan")
    draft.notes.append(
        "Accounts changed clearing members during the period. The breaches are those that happened at this member, "
        "but its account-days are not known, so there is no coverage. An account with a listed breach at another "
        "member is left out of the accounts table."
    )
    return True


def _of_backtest(draft: _Draft) -> pd.DataFrame:
    source = draft.source
    by_member = summed_by_member(source.accounts.query(_AGAINST_INITIAL_MARGIN), ["observations", "breaches"])
    by_member = by_member.reindex(by_member.index.union(_members(source)), fill_value=0)
    peaks = []
    if "member_days" in draft.tables:
        # This table counts a breach under the member that had the account at the time.
        at_the_time = source.member_days.groupby("clearing_member")["breaches"].sum()
        by_member["breaches"] = at_the_time.reindex(by_member.index, fill_value=0)
        if _withhold_moved_accounts(draft):
            by_member["observations"] = float("nan")
        listed = draft.tables["breaches"]
        peaks = listed["shortfall"].tolist()
        breaches = int(by_member.loc[draft.member, "breaches"])
        if len(listed) < breaches:
            draft.notes.append(
                f"The list of breaches is cut: it has the {len(listed):,} largest of this member's {breaches:,}. "
                "Every other figure counts them all."
            )
    else:
        draft.lacks("the list of breaches or their count by day")
    peaks += draft.tables["accounts"].query(_AGAINST_INITIAL_MARGIN)["peak_shortfall"].tolist()
    draft.figures = {"peak_shortfall": max(peaks, default=0.0)}
    if source.summary["margin_mode"] not in ("fixed", "rolling"):
        draft.notes.append("An account's record covers all of its days, including any at another clearing member.")
    if left_out := source.summary.get("windows_left_out"):
        draft.notes.append(f"The backtest leaves out {counted(left_out, 'window')}, for want of prices.")
    if source.summary.get("calendar_spreads", {}).get("untested_accounts"):
        draft.notes.append(
            "The history does not move the legs of every calendar spread apart, so coverage may be overstated for an "
            "account that holds one."
        )
    return by_member


# Each finishes a draft, and gives every member's figures for `totals`.
_FINISHERS: dict[str, Callable[[_Draft], pd.DataFrame]] = {
    "run": _of_run,
    "call": _of_call,
    "backtest": _of_backtest,
    "sizing": _of_sizing,
}


def _allowed_tables(source: Result) -> dict[str, tuple[str, ...]]:
    tables = allowed.BY_KIND[source.summary["kind"]].tables
    return {name: columns for name, columns in tables.items() if name in source.tables}


def _members(source: Result) -> list[str]:
    columns = [source._arrow(name)["clearing_member"] for name in _allowed_tables(source)]
    return sorted({member for column in columns for member in column.unique().to_pylist() if member})


def _own_tables(source: Result, member: str) -> dict[str, pd.DataFrame]:
    tables = {}
    for name, columns in _allowed_tables(source).items():
        rows = source._arrow(name).filter(pc.field("clearing_member") == member)
        kept = [column for column in rows.column_names if column in ("clearing_member", *columns)]
        tables[name] = rows.select(kept).to_pandas()
    return tables


def _notes_on_the_source(summary: Mapping[str, Any]) -> list[str]:
    """These give no text of the source's own."""
    notes = []
    if titles := list(component_titles(summary.get("not_computed", {})).values()):
        notes.append(f"Initial margin leaves out what was not computed: {some(titles)}.")
    if warnings := summary.get("warnings"):
        notes.append(
            f"The whole result has {counted(len(warnings), 'warning')}. An extract leaves warnings out, since they "
            "can name other members; ask the clearing house whether any bears on these figures."
        )
    return notes


def extract(source: Result, member: str) -> Result:
    kind = source.summary["kind"]
    if kind not in allowed.BY_KIND:
        cause = f"a member's extract is of a run, a call, a backtest or a sizing, and this result's kind is {kind}"
        raise refusal(source.path or "result", cause)
    if member not in (members := _members(source)):
        raise no_such("member", member, members)
    of_kind = allowed.BY_KIND[kind]
    recorded = dict(flattened(source.summary["settings"]))
    settings = {key: recorded[key] for key in (*allowed.SETTINGS, *of_kind.settings) if key in recorded}
    draft = _Draft(source, member, _own_tables(source, member), settings)
    totals, withheld = totals_table(_FINISHERS[kind](draft), member, draft.groups)
    if withheld:
        draft.notes.append(
            f"These totals of the other members are withheld: {some([title_of(name).lower() for name in withheld])}. "
            f"A total can give a member's figure away if fewer than {FEWEST_IN_A_TOTAL} have a part in it."
        )
    tables = {name: from_frame(table) for name, table in ({"totals": totals} | draft.tables).items()}
    summary = {key: source.summary[key] for key in (*allowed.SUMMARY, *of_kind.summary) if key in source.summary}
    if kind == "sizing":
        summary["rule"] = {key: value for key, value in source.summary["rule"].items() if key in allowed.RULE}
    summary |= {
        "kind": "extract",
        "of": kind,
        "member": member,
        "figures": tables["totals"].drop_columns("party").to_pylist()[0] | draft.figures,
        "withheld": withheld,
        "notes": draft.notes + _notes_on_the_source(source.summary),
        "settings": draft.settings,
        "files": [f"{name}.parquet" for name in tables],
    }
    return Result(summary, None, tables)
