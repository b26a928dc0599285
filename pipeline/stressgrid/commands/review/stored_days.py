"""The stored runs of a review: finding them, and what is kept of each. No run's `accounts` is read."""

import datetime
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from stressgrid.base.errors import Findings, InputError, some
from stressgrid.base.settings import Storage
from stressgrid.base.storage import Location, PathLike, locate
from stressgrid.market.method import Keyed, method_of
from stressgrid.report.studies import members_by_group
from stressgrid.results.ownership import PLAN
from stressgrid.results.record import SUMMARY, damage
from stressgrid.results.result import DRAFT, PREVIOUS, Result, as_result, open_folder
from stressgrid.results.stored_losses import read_group_losses
from stressgrid.results.summaries import RunSummary, Verdict, summary_as
from stressgrid_engine.fund import NO_GROUP, PairLosses, cover_default
from stressgrid_engine.headroom import FundRule, fund_test
from stressgrid_engine.money import to_cents

# A folder with any of these is one run, whole or not, and not a folder of runs.
_SIGNS_OF_A_RUN = {SUMMARY, DRAFT, PREVIOUS, "members.parquet", "accounts.parquet"}

UNPAID_MARGIN_UNKNOWN = (
    "this run does not store each member's unpaid margin, so that limit was not tested; run the day again"
)

# Cents, by the group's name. A figure that the run does not have leaves it empty.
ByGroup = dict[str, int]


class Unreadable(NamedTuple):
    """A damaged or unfinished run. Its `date` is None if neither its summary nor its folder's name gives one."""

    name: str
    date: datetime.date | None
    cause: str

    @classmethod
    def of(cls, name: str, date: datetime.date | None, error: InputError) -> "Unreadable":
        return cls(name, date, "; ".join(f"{problem.file}: {problem.cause}" for problem in error.problems))


@dataclass(frozen=True)
class StoredDay:
    """Money is cents, and None where the run did not test it. `worst_loss` is before extra margin.

    So are `covers`, the largest losses of one group and of two, which a run with no scenarios lacks.
    """

    name: str
    date: datetime.date
    summary: RunSummary
    method: Keyed
    requirement: int | None
    covers: dict[str, int]
    resources: int | None
    headroom: int | None
    liquidity_headroom: int | None
    scenario: str | None
    defaulters: list[str]
    members: dict[str, list[str]]
    initial_margin: ByGroup
    worst_loss: ByGroup
    contribution: ByGroup
    unpaid_margin: ByGroup
    extra_margin: ByGroup
    warnings: list[str]

    @property
    def failed(self) -> bool:
        """Whether the fund that stood on the day was short."""
        return self.headroom is not None and self.headroom < 0


def date_of(run: Result) -> datetime.date:
    return datetime.date.fromisoformat(run.summary["valuation_date"])


def name_of(run: Result) -> str:
    return run.path or f"the run of {date_of(run)}"


def _open(folder: Location) -> Result | Unreadable:
    try:
        return open_folder(folder)
    except InputError as error:
        date = None
        with suppress(ValueError):
            date = datetime.date.fromisoformat(folder.name)
        return Unreadable.of(str(folder), date, error)


def find_runs(
    given: Result | PathLike | Sequence[Result | PathLike],
    out: Location | None,
    storage: Storage,
    findings: Findings,
    kind: str = "run",
) -> Iterator[Result | Unreadable]:
    """Every folder inside a folder of runs is taken for a run, so that one with no summary is not passed over.

    With another `kind`, such as "call", it finds those results in the same way.
    """
    wanted = "daily run" if kind == "run" else kind
    for one in given if isinstance(given, Sequence) and not isinstance(given, str) else [given]:
        if isinstance(one, Result):
            yield as_result(one, storage, kind)
            continue
        folder = locate(one, storage)
        entries = folder.entries()
        inside = sorted(entry.name for entry in entries if entry.is_folder and not entry.name.startswith("."))
        if not inside or any(entry.name in _SIGNS_OF_A_RUN for entry in entries):
            found = _open(folder)
            yield as_result(found, storage, kind) if isinstance(found, Result) else found
            continue
        for child in (folder / name for name in inside):
            if str(child) == str(out):
                continue
            found = _open(child)
            if isinstance(found, Result) and found.summary["kind"] != kind:
                findings.warn(f"{child}: this is a {found.summary['kind']} and not a {wanted}, so it is left out")
            else:
                yield found


def _by_group(members: pd.DataFrame, column: str) -> ByGroup:
    totals: ByGroup = {}
    if column in members:
        known = members[column].notna()
        for group, cents in zip(members["group"][known], to_cents(members[column][known]).tolist(), strict=True):
            totals[group] = totals.get(group, 0) + cents
    return totals


def _with_contributions_withheld(
    verdict: Verdict, losses: PairLosses, groups: list[str], paid: ByGroup, scenarios: list[str]
) -> Verdict:
    """A verdict of format 1 let one defaulter's unused contribution meet the other's loss, so it is redone."""
    test = fund_test(
        losses,
        np.array([paid.get(group, 0) for group in groups], dtype=np.int64),
        int(to_cents(verdict["fund"])),
        int(to_cents(verdict["skin_in_the_game"])),
        FundRule(cover=verdict["cover"], shared=False),
    )
    redone = verdict.copy()
    redone["headroom"] = int(test.headroom[test.worst]) / 100
    redone["scenario"] = scenarios[test.worst]
    redone["groups"] = [groups[group] for group in test.default.groups[:, test.worst] if group != NO_GROUP]
    return redone


def read_stored_day(run: Result, storage: Storage) -> StoredDay:
    """Raises InputError if the run has lost a file, or a table that is read here is damaged."""
    summary = summary_as(run.summary, RunSummary)
    warnings = list(summary["warnings"])
    if run.path:
        folder = locate(run.path, storage)
        if lost := sorted(set(run.summary["files"]) - {entry.name for entry in folder.entries()}):
            raise damage(folder, f"this run has lost {some(lost)}")
        if (folder / DRAFT / PLAN).entry():
            warnings.append("a later run into this folder did not finish, so these figures may be stale; run it again")
    members = run.members
    groups = members["group"].unique().tolist()
    contribution = _by_group(members, "fund_contribution")
    verdict = summary["verdict"]
    cover = summary["cover"]
    worst_loss: ByGroup = {}
    covers = {}
    if summary["counts"]["scenarios"]:
        losses, _ = read_group_losses(run)
        covers = {name: int(cover_default(losses, name).loss.max()) for name in ("cover1", "cover2")}
        # Over the scenarios, and over the other groups that could default beside it.
        worst_loss = dict(zip(groups, losses.amounts.max(axis=(0, 2)).tolist(), strict=True))
        if verdict and "unused_contributions" not in verdict:
            scenarios = run.scenarios["scenario"].tolist()
            verdict = _with_contributions_withheld(verdict, losses, groups, contribution, scenarios)
            warnings.append(
                "this run was stored when unposted margin still counted as cover, so its losses may be too small by "
                "that much. Its headroom is redone here with unused contributions withheld; run the day again"
            )
    if verdict and "unpaid_margin" not in members:
        warnings.append(UNPAID_MARGIN_UNKNOWN)
    case = verdict or cover
    liquidity = summary.get("liquidity")
    return StoredDay(
        name=name_of(run),
        date=date_of(run),
        summary=summary,
        method=method_of(summary["settings"]) | {"stressgrid's version": run.summary["versions"]["stressgrid"]},
        requirement=int(to_cents(cover["requirement"])) if cover else None,
        covers=covers,
        resources=int(to_cents(verdict["resources"])) if verdict else None,
        headroom=int(to_cents(verdict["headroom"])) if verdict else None,
        liquidity_headroom=int(to_cents(liquidity["headroom"])) if liquidity else None,
        scenario=case["scenario"] if case else None,
        defaulters=case["groups"] if case else [],
        members=members_by_group(members),
        initial_margin=_by_group(members, "initial_margin"),
        worst_loss=worst_loss,
        contribution=contribution,
        unpaid_margin=_by_group(members, "unpaid_margin"),
        extra_margin=_by_group(members, "extra_margin"),
        warnings=warnings,
    )
