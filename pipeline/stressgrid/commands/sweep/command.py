"""Margin against fund size over a range of settings, redoing only the stages that each setting changes.

Positions are read, contracts revalued and the LPAO found once a day. An IMR scale redoes JSPAN and the stress
tiles; a threshold redoes only the accounts that pay the add-on; a cover or a look-back redoes nothing.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from stressgrid.base.errors import Findings
from stressgrid.base.settings import Fund, Settings
from stressgrid.base.storage import PathLike
from stressgrid.commands.common import Overrides, identity, provenance, require, with_cluster
from stressgrid.commands.size.fund_to_pass import GroupLosses
from stressgrid.commands.size.rule import sizing_rule
from stressgrid.commands.size.sharing import Sharing, SharingTerms
from stressgrid.grid.book import Book
from stressgrid.grid.graph import StressGraph
from stressgrid.grid.intake import LoadedDay, load_day, open_grid
from stressgrid.grid.losses import add_losses
from stressgrid.grid.margins import Margins, Terms, base_margins, margin_terms
from stressgrid.grid.needs import check_needs, require_remargining
from stressgrid.grid.runner import fold, task
from stressgrid.market.day import Day, DayLike, read_day
from stressgrid.market.market import Market
from stressgrid.market.needs import Held
from stressgrid.market.series import find_days, labelled, series_calendar, series_dates
from stressgrid.reading.settings_files import Configs, read_settings
from stressgrid.report.wording import COVER_COLUMNS
from stressgrid.results.columns import from_frame
from stressgrid.results.output import Output
from stressgrid.results.result import Result
from stressgrid_engine.fund import Cover, sum_by
from stressgrid_engine.headroom import FundRule
from stressgrid_engine.money import to_cents

if TYPE_CHECKING:
    from distributed import Client


def _with_scale(settings: Settings, scale: float) -> Settings:
    return settings.model_copy(update={"margin": settings.margin.model_copy(update={"imr_scale": scale})})


def _scaled_terms(market: Market, *, scale: float) -> Terms:
    return margin_terms(replace(market, settings=_with_scale(market.settings, scale), liquidity=None))


def _with_jspan(book: Book, base: Margins, terms: Terms) -> Margins:
    return base.with_models_of(base_margins(book.with_our_jspan(), terms))


def _member_margins(book: Book, margins: Margins) -> pd.Series:
    names, member = book.members
    return pd.Series(sum_by(margins.initial, member, len(names)), index=names.to_pylist())


def _total(*blocks: pd.Series) -> pd.Series:
    return pd.concat(blocks).groupby(level=0).sum()


@dataclass(frozen=True)
class _Outcome:
    """One day at one IMR scale and threshold. Money is cents."""

    imr_scale: float
    threshold: float
    members: pd.DataFrame
    losses: GroupLosses

    def row(self) -> dict[str, float]:
        cover = Cover.of(self.losses.losses)
        margin = int(self.members["initial_margin"].sum())
        requirements = {name: int(cover.requirement(name).max()) for name in COVER_COLUMNS}
        return {"imr_scale": self.imr_scale, "threshold": self.threshold, "initial_margin": margin, **requirements}


def _fund_to_pass(outcomes: Sequence[_Outcome], cover: str, options: Fund) -> float:
    """In rands, for a fund shared by average margin. NaN if none passes."""
    rule = FundRule(cover=cover, shared=options.unused_contributions == "shared")
    sharing = Sharing.of([outcome.members for outcome in outcomes], SharingTerms())
    proposal = sharing.proposal(int(to_cents(options.skin_in_the_game)), rule)
    fund = proposal.least_to_pass([outcome.losses for outcome in outcomes])
    return np.nan if fund is None else fund / 100


def _sweep_day(loaded: LoadedDay, scales: Sequence[float], thresholds: Sequence[float]) -> list[_Outcome]:
    settings, members = loaded.day.settings, loaded.members
    graph, tasks = StressGraph(loaded, loaded.day.scenarios.set), []
    today = [task(base_margins, book, loaded.terms) for book in loaded.books]
    for scale in scales:
        terms = task(_scaled_terms, loaded.market, scale=scale)
        bases = [
            base if scale == settings.margin.imr_scale else task(_with_jspan, book, base, terms)
            for book, base in zip(loaded.books, today, strict=True)
        ]
        passes = [(book, base, graph.first_pass(book, base)) for book, base in zip(loaded.books, bases, strict=True)]
        for threshold in thresholds:
            options = settings.large_exposure.model_copy(update={"threshold": threshold})
            margins, losses = zip(*(graph.second_pass(*block, options) for block in passes), strict=True)
            by_member = [task(_member_margins, *block) for block in zip(loaded.books, margins, strict=True)]
            tasks += [task(_total, *by_member), fold(add_losses, losses)]
    found = loaded.runner.fetch("Sweeping", tasks)
    names = members.names.to_pylist()
    outcomes = []
    for (scale, threshold), margin, losses in zip(product(scales, thresholds), found[::2], found[1::2], strict=True):
        uncovered = losses.by_member(len(names))[0]
        figures = {"initial_margin": margin.reindex(names, fill_value=0), "worst_uncovered_loss": uncovered.max(axis=1)}
        outcomes.append(
            _Outcome(
                imr_scale=scale,
                threshold=threshold,
                members=pd.DataFrame(figures),
                losses=GroupLosses.of(names, members.group.tolist(), uncovered),
            )
        )
    return outcomes


def sweep(
    days: DayLike | Sequence[DayLike],
    out: PathLike | None = None,
    *,
    thresholds: Sequence[float] = (),
    imr_scales: Sequence[float] = (),
    covers: Sequence[str] = (),
    lookbacks: Sequence[int] = (),
    statistic: str = "max",
    buffer_pct: float = 0,
    config: Configs = (),
    settings: Overrides = None,
    workers: int | None = None,
    scheduler: str | None = None,
    client: "Client | None" = None,
    overwrite: bool = False,
) -> Result:
    """Fund size and average margin for every combination of the lists. An empty list takes the day's own setting."""
    series = find_days(days, config, with_cluster(settings, workers, scheduler))
    own, findings = series[-1].settings, Findings()
    thresholds = [
        read_settings((), {"large_exposure.threshold": value}).large_exposure.threshold
        for value in dict.fromkeys(thresholds or [own.large_exposure.threshold])
    ]
    scales = [
        read_settings((), {"margin.imr_scale": value}).margin.imr_scale
        for value in dict.fromkeys(imr_scales or [own.margin.imr_scale])
    ]
    covers = [
        read_settings((), {"fund.cover": value}).fund.cover for value in dict.fromkeys(covers or [own.fund.cover])
    ]
    rules = [
        sizing_rule(statistic=statistic, lookback=lookback, buffer_pct=buffer_pct)
        for lookback in dict.fromkeys(lookbacks or [len(series)])
    ]
    series_dates([(files.name, files.settings.valuation_date) for files in series], series_calendar(series), findings)

    if 1 in scales and any(files.settings.margin.imr_scale != 1 for files in series):
        # Only an unscaled day keeps its given JSPAN figures, which the cases at a scale of 1 need.
        series = [replace(files, settings=_with_scale(files.settings, 1)) for files in series]

    def needs(day: Day, held: Held) -> None:
        check_needs(day, held)
        if scales != [day.settings.margin.imr_scale]:
            require_remargining(day, held, "a scaled IMR")

    with Output(out, own, overwrite, inputs=[days, config]) as output:
        rows, inputs = [], dict[str, str]()
        history: dict[tuple[float, float], list[_Outcome]] = {}
        with open_grid(series[-1], client) as (runner, blocks):
            for files in series:
                with labelled(files, findings):
                    loaded = load_day(read_day(files), runner, blocks, needs)
                    require(len(loaded.day.scenarios.names) > 0, "scenarios", "a sweep needs scenarios")
                    for outcome in _sweep_day(loaded, scales, thresholds):
                        rows.append({"date": files.settings.valuation_date, **outcome.row()})
                        history.setdefault((outcome.imr_scale, outcome.threshold), []).append(outcome)
                inputs |= {f"{files.name}/{label}": digest for label, digest in loaded.digests.items()}
        daily = pd.DataFrame(rows)
        cases = pd.DataFrame(
            {"imr_scale": scale, "threshold": threshold, "cover": cover, "lookback": rule.lookback}
            | {
                "average_margin": replace(rule, statistic="mean").value(part["initial_margin"].tolist()) / 100,
                "fund_size": rule.size(part[cover].tolist()) / 100,
                "fund_size_to_pass": _fund_to_pass(history[scale, threshold][-rule.lookback :], cover, own.fund),
            }
            for ((scale, threshold), part), cover, rule in product(
                daily.groupby(["imr_scale", "threshold"]), covers, rules
            )
        )
        failing = int((~(cases["fund_size"] >= cases["fund_size_to_pass"])).sum())
        if failing:
            findings.warn(
                f"in {failing} of {len(cases)} cases the fund, shared by average margin, is insufficient on some day "
                "of the look-back; see fund_size_to_pass"
            )
        daily[["initial_margin", *COVER_COLUMNS]] /= 100
        summary = (
            identity(loaded)
            | provenance(loaded)
            | {"inputs": inputs, "warnings": findings.warnings, "cases": len(cases), "days": len(series)}
        )
        summary |= {
            f"{name}_range": [float(cases[column].min()), float(cases[column].max())]
            for name, column in (("fund_size", "fund_size"), ("margin", "average_margin"))
        }
        summary["rule"] = {"statistic": statistic, "buffer_pct": buffer_pct}
        output.begin()
        return output.finish(
            "sweep", summary, {"cases": from_frame(cases), "days": from_frame(daily.rename(columns=COVER_COLUMNS))}
        )
