"""Margin against fund size over a range of settings, redoing only the stages that each setting changes.

Positions are read, contracts revalued and the LPAO found once a day. An IMR scale redoes JSPAN and the stress
tiles; a threshold redoes only the accounts that pay the add-on; a cover or a look-back redoes nothing.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import TYPE_CHECKING

import pandas as pd

from stressgrid._errors import Findings
from stressgrid._storage import PathLike
from stressgrid.grid.book import Book
from stressgrid.grid.graph import StressGraph
from stressgrid.grid.intake import LoadedDay, load_day, open_grid
from stressgrid.grid.losses import add_losses
from stressgrid.grid.margins import Margins, Terms, base_margins, margin_terms
from stressgrid.grid.runner import fold, task
from stressgrid.inputs.day import Day, DayLike, read_day
from stressgrid.inputs.market import Market
from stressgrid.inputs.needs import Held, check_needs, require_remargining
from stressgrid.inputs.series import find_days, labelled, series_dates
from stressgrid.inputs.settings_files import Configs, read_settings
from stressgrid.report.wording import COVER_COLUMNS
from stressgrid.results.columns import from_frame
from stressgrid.results.output import Output
from stressgrid.results.result import Result
from stressgrid.studies.common import Overrides, identity, provenance, require, with_cluster
from stressgrid.studies.sizing import sizing_rule
from stressgrid_engine.fund import Cover, sum_by

if TYPE_CHECKING:
    from distributed import Client


def _scaled_terms(market: Market, *, scale: float) -> Terms:
    margin = market.settings.margin.model_copy(update={"imr_scale": scale})
    return margin_terms(replace(market, settings=market.settings.model_copy(update={"margin": margin}), liquidity=None))


def _with_jspan(book: Book, base: Margins, terms: Terms) -> Margins:
    return replace(base, jspan=base_margins(book.with_our_jspan(), terms).jspan)


def _total(*margins: Margins) -> int:
    return sum(int(block.initial.sum()) for block in margins)


def _sweep_day(loaded: LoadedDay, scales: Sequence[float], thresholds: Sequence[float]) -> list[dict[str, float]]:
    """A row for each scale and threshold, with the day's margin and its three requirements in cents."""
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
            tasks += [task(_total, *margins), fold(add_losses, losses)]
    found, rows = loaded.runner.fetch("Sweeping", tasks), []
    for (scale, threshold), margin, losses in zip(product(scales, thresholds), found[::2], found[1::2], strict=True):
        cover = Cover.of(sum_by(losses.by_member(len(members.names))[0], members.group, len(members.groups)))
        rows.append(
            {"imr_scale": scale, "threshold": threshold, "initial_margin": margin}
            | {name: int(cover.requirement(name).max()) for name in COVER_COLUMNS}
        )
    return rows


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
    rules = [sizing_rule(statistic, lookback, buffer_pct) for lookback in dict.fromkeys(lookbacks or [len(series)])]
    series_dates([(files.name, files.settings.valuation_date) for files in series], findings)

    def needs(day: Day, held: Held) -> None:
        check_needs(day, held)
        if scales != [day.settings.margin.imr_scale]:
            require_remargining(day, held, "a scaled IMR")

    with Output(out, own, overwrite) as output:
        rows, inputs = [], dict[str, str]()
        with open_grid(series[-1], client) as (runner, blocks):
            for files in series:
                with labelled(files, findings):
                    loaded = load_day(read_day(files), runner, blocks, needs)
                    require(len(loaded.day.scenarios.names) > 0, "scenarios", "a sweep needs scenarios")
                    rows += [
                        {"date": files.settings.valuation_date, **row} for row in _sweep_day(loaded, scales, thresholds)
                    ]
                inputs |= {f"{files.name}/{label}": digest for label, digest in loaded.digests.items()}
        daily = pd.DataFrame(rows)
        cases = pd.DataFrame(
            {"imr_scale": scale, "threshold": threshold, "cover": cover, "lookback": rule.lookback}
            | {
                "average_margin": replace(rule, statistic="mean").value(part["initial_margin"].tolist()) / 100,
                "fund_size": rule.size(part[cover].tolist()) / 100,
            }
            for ((scale, threshold), part), cover, rule in product(
                daily.groupby(["imr_scale", "threshold"]), covers, rules
            )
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
